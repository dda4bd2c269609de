"""What `precision="auto"` makes of the correlations in a sample."""

import numpy as np
from scipy import stats

from skrw._runtime import Floats
from skrw.classification._noise import Noise, estimate_noise, independent
from skrw.classification._sample import Sample
from skrw.covariance._nearest import correlation_pvalues
from skrw.covariance._precision import SparsePrecision
from skrw.stats._feature_choice import ALPHA0
from skrw.stats._input import rank_limit

# Past this n·p², some ten seconds on one core, the classifier does not try to estimate all of Ω.
MAX_WORK = 2e11
# Nor does it look for links or neighbours among more entries, 400 MB, since that makes them dense.
MAX_DENSE = 5e7
# With fewer degrees of freedom only correlations near 1 are significant, and those that get there
# by luck overstate their features' scores severalfold.
MIN_DOF = 20
# Rare signals and their neighbours can explain this much variance in the bulk of the scores.
MAX_INFLATION = 1.25
# Features tested for a neighbour, at this level, before and after their rows are shuffled.
PROBES, PROBE_LEVEL = 100, 0.05
# A share of the probes with a neighbour by chance that is far beyond what normal data gives.
MAX_CHANCE_SHARE = 0.2
# A neighbour that leaves less than this share of a feature's variance begins to stand for the rest.
CLOSE_NEIGHBOUR = 0.5


def most_telling_noise(sample: Sample) -> tuple[Noise, bool]:
    """A sparse or a diagonal Ω, by the larger top scores; and whether it leaves correlation unused.

    Both sets of scores are standard normal without signal. The innovated ones gain where a feature
    differs between classes and its neighbours do not, and lose where they all move together.
    """
    plain, n, p = independent(sample), len(sample.codes), len(sample.divisor)
    if sample.dof < MIN_DOF or _outliers_fake_correlation(sample):
        return plain, False
    if n * p > MAX_DENSE:
        return plain, False
    if n * p**2 > MAX_WORK or _is_tangled(sample):
        return plain, True
    linked = estimate_noise(sample, SparsePrecision())
    if (linked.unit != 0).sum() == p:
        return plain, True
    marginal, innovated = (
        noise.scores("innovated")[:, sample.noisy] ** 2 for noise in (plain, linked)
    )
    # Neighbours that were fitted to the residuals inflate all the scores, not just the top ones.
    inflation = max(np.median(innovated) / stats.chi2.median(1) / MAX_INFLATION, 1)
    if _top_sum(innovated) / inflation > _top_sum(marginal):
        return linked, False
    return plain, True


def _outliers_fake_correlation(sample: Sample) -> bool:
    """Whether most of the features' neighbours would be there with their rows shuffled too.

    Skewed or mostly zero columns correlate whenever their few large values share a row.
    """
    p = int(sample.noisy.sum())
    if p < PROBES:
        return False
    chance, found = (
        np.mean(correlation_pvalues(_strongest(sample, shuffled), sample.dof) < PROBE_LEVEL / p)
        for shuffled in (True, False)
    )
    return bool(chance > MAX_CHANCE_SHARE and chance > found / 2)


def _is_tangled(sample: Sample) -> bool:
    """Whether features correlate with so many others that the sample cannot show the direct links.

    Along a spectrum they correlate with hundreds, but only through a very close neighbour.
    """
    excess = _correlated_count(sample) / sample.dof
    if excess <= 1:
        return False
    unexplained = 1 - np.median(_strongest(sample, shuffled=False)) ** 2
    return bool(excess * unexplained > CLOSE_NEIGHBOUR)


def _strongest(sample: Sample, shuffled: bool) -> Floats:
    """The largest absolute correlation of each probe, a fixed draw of features, with any other."""
    rng, noisy, n = np.random.default_rng(0), np.flatnonzero(sample.noisy), len(sample.codes)
    probes = rng.choice(noisy, min(PROBES, len(noisy)), replace=False)
    rows = rng.permutation(n) if shuffled else np.arange(n)
    products = sample.products(sample.residuals_of(probes)[rows])
    products[np.arange(len(probes)), probes] = 0
    return np.maximum(products.max(axis=1), -products.min(axis=1)) / sample.dof


def _correlated_count(sample: Sample) -> float:
    """A feature's squared correlations with all others, summed, less chance; on average."""
    vectors, p = sample.residuals / np.sqrt(sample.dof), max(sample.noisy.sum(), 1)
    gram = vectors @ vectors.T if len(vectors) < p else vectors.T @ vectors
    return float(np.sum(gram**2) / p - 1 - (p - 1) / sample.dof)


def _top_sum(squares: Floats) -> float:
    return float(np.sort(squares)[:, -rank_limit(squares.shape[1], ALPHA0) :].sum())
