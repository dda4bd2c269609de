"""Graphlet Screening from marginal statistics and a linkage matrix, as studies publish them.

The scores z are modelled as N(Rβ, s(R + λI)), where R is the linkage matrix and β the effects. The
inflation s and the ridge λ allow for a matrix that comes from other people than the scores. Once
they are learned, the scores are whitened, and the usual search runs on them.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from skrw._design import GramDesign
from skrw._input import (
    Linkage,
    by_label,
    capped_variances,
    check_spectrum,
    read_linkage,
    read_numbers,
    read_prior_weights,
    some,
)
from skrw._runtime import Floats, Indices, Runner, handed_out, warn
from skrw.graphlets import (
    Auto,
    FitSettings,
    GraphSettings,
    Mismatch,
    Tuning,
    draw_seed,
    fit_scores,
    report,
    signal_factors,
)
from skrw.selection._signal_table import signal_table
from skrw.selection._summary import GraphletScreeningResult

# The scores do not belong to the matrix if the ridge λ, the part that ignores the correlations,
# explains more than this share of their squares. The value is a convention.
MAX_RIDGE_SHARE = 0.25
# From this size on, a t statistic is far from linear in the effect unless the study is huge.
LARGE_SCORE = 40
# Patterns of signs are checked among at least this many scores. Among fewer they may be chance.
MIN_SCORES = 20
# Every message about a mismatch ends with this sentence.
OTHER_MODELS = (
    "Scores from a mixed model or a logistic one can also disagree with a linkage matrix, above "
    "all at rare variants or with few cases."
)


@dataclass(frozen=True, eq=False)
class FineMapResult(GraphletScreeningResult):
    """A :class:`GraphletScreeningResult` whose `coef` is in units of a z-score.

    Attributes
    ----------
    mismatch : float
        The share of a score's noise that is owed to the matrix: 0 where the two agree.
    suspects : ndarray of int
        The positions in `z` of the scores that the others contradict. Those scores were ignored,
        but their variants may still hold an effect.
    log_bayes_factors : ndarray of shape (n_signals, n_variants)
        The log Bayes factor that each signal lies at each variant, against nowhere, given the other
        signals. It leaves out `prior_weights`, and is -inf for a variant that was left out. It is
        NaN in a result that an earlier release stored.

    See Also
    --------
    fine_map : Returns this result.
    skrw.plot.LocusDisplay : Draws it.
    """

    mismatch: float = 0.0
    suspects: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    log_bayes_factors: Floats = field(default_factory=lambda: np.empty((0, 0)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        unknown = np.full((len(state["credible_sets"]), len(state["coef"])), np.nan)
        super().__setstate__({"log_bayes_factors": unknown} | state)


def fine_map(
    z: Any,
    linkage: Any,
    *,
    n_samples: Any = None,
    fdr: float | None = None,
    prior_weights: Any = None,
    u: float | Auto = "auto",
    v: float | Auto = "auto",
    q: float | Auto = "auto",
    max_graphlet_size: int = 2,
    graph_threshold: float | Auto = "auto",
    max_degree: int | Auto | None = "auto",
    max_iter: int = 40,
    n_jobs: int | None = None,
    random_state: Any = 0,
    verbose: int = 0,
) -> FineMapResult:
    """Find the variants with an effect at a locus, from the statistics of an association study.

    The linkage matrix holds the correlations between the variants. It may come from a reference
    panel, that is, from other people than the scores. Its error is learned and allowed for. Scores
    that the others contradict, as when an allele is coded the other way round, are named and
    ignored. The parameters not listed here are those of :class:`GraphletScreeningSelector`.

    Parameters
    ----------
    z : array-like of shape (n_variants,)
        Signed marginal t or z statistics. A Series is matched to a frame by label. NaN is left out.
    linkage : array-like or sparse matrix of shape (n_variants, n_variants)
        Signed correlations (r, not r²), or one triangle of them. Rows of NaN are left out.
    n_samples : int or array-like of shape (n_variants,), default=None
        The rows behind the scores, or behind each. It matters where an effect explains more than a
        few percent of the trait, or where some scores come from fewer rows.

    Returns
    -------
    FineMapResult
        Its indices refer to `z` as given. A variant that was left out has the probability 0.

    See Also
    --------
    graphlet_screening : Takes the exact X'X and X'y of one sample.
    GraphletScreeningSelector : Starts from the rows of X and y.
    skrw.stats.set_test : Tests only whether the locus holds any effect.
    skrw.plot.LocusDisplay : Draws the result.

    Notes
    -----
    The model is z ~ N(Rβ, s(R + λI)), where R is `linkage` and β holds the effects. The inflation
    s ≥ 1 and the ridge λ ≥ 0 stand for the error of R, and are learned by maximum likelihood.

    References
    ----------
    J. Jin and Z. T. Ke, "Rare and Weak effects in Large-Scale Inference: methods and phase
    diagrams", arXiv:1410.4578. Section 4.2 describes Graphlet Screening.

    Examples
    --------
    >>> import numpy as np
    >>> from skrw import fine_map
    >>> linkage = 0.95 ** np.abs(np.subtract.outer(range(100), range(100)))
    >>> fine_map(12 * linkage[50], linkage, n_samples=5000).signals["feature"]
    array([50])
    """
    tuning, settings = Tuning(u, v, q), FitSettings("posterior", "auto", max_iter, fdr)
    graph_settings = GraphSettings(max_graphlet_size, None, graph_threshold, max_degree)
    seed, runner = draw_seed(random_state), Runner(n_jobs, verbose)
    locus = read_linkage(z, linkage)
    prior = read_prior_weights(prior_weights, locus.names, locus.n_given, "z")
    scores, extra_variances = _on_one_scale(locus, n_samples)
    extra_variances = extra_variances + capped_variances(locus) * scores**2
    design = GramDesign(locus.matrix, np.ones(len(scores)))
    mismatch = Mismatch.learn(design, scores, extra_variances)
    _check_match(locus, mismatch)
    evidence, suspects = mismatch.whitened(design, scores, extra_variances)
    _warn_of_suspects(locus.kept[suspects], locus.names)
    evidence = evidence.weighted(None if prior is None else prior[locus.kept])

    estimate = fit_scores(evidence, tuning, settings, graph_settings, seed, runner)
    results = report([estimate]) | {"coef": estimate.columns.effects}
    names = (
        locus.names[locus.kept]
        if locus.names is not None
        else np.char.add("x", locus.kept.astype(str))
    )
    results["signals"] = signal_table(
        [estimate], design, estimate.columns.effects, names, design.scale
    )
    factors = np.full((len(estimate.columns.signals), locus.n_given), -np.inf)
    factors[:, locus.kept] = signal_factors(evidence, estimate)
    return FineMapResult(
        **_as_given(results, locus),
        mismatch=mismatch.share,
        suspects=locus.kept[suspects],
        log_bayes_factors=factors,
    )


def _on_one_scale(locus: Linkage, n_samples: Any) -> tuple[Floats, Floats]:
    """The scores on a scale that is linear in the effects, and the variance to add to each.

    A t statistic from n rows becomes its correlation with the trait, t / √(t² + n - 2), times
    √(N - 1), where N is the largest n. A score from fewer rows has the extra variance
    (N - 1) / (n - 1) - 1.
    """
    if n_samples is None:
        if (largest := np.abs(locus.z).max()) > LARGE_SCORE:
            warn(
                f"z holds a score of {largest:.0f}, which can pass for several effects unless "
                "n_samples is given."
            )
        return locus.z, np.zeros(len(locus.z))
    n_samples = by_label(n_samples, locus.names, "n_samples", "z", needs_names=True)
    counts = read_numbers("n_samples", n_samples)
    if counts.shape not in [(), (locus.n_given,), (locus.n_given, 1), (1, locus.n_given)]:
        raise ValueError(
            f"n_samples must be one number, or one for each of the {locus.n_given} scores; got "
            f"shape {counts.shape}."
        )
    counts = np.broadcast_to(counts.ravel(), locus.n_given)[locus.kept]
    if not (counts >= 3).all():
        raise ValueError(f"n_samples must be at least 3; got {counts[~(counts >= 3)][0]:g}.")
    largest = counts.max() - 1
    scores = locus.z * np.sqrt(largest) / np.hypot(locus.z, np.sqrt(counts - 2))
    return scores, largest / (counts - 1) - 1


def _check_match(locus: Linkage, mismatch: Mismatch) -> None:
    """Refuse scores and a matrix that cannot describe the same variants."""
    check_spectrum(mismatch.eigenvalues)
    if mismatch.foreign > MAX_RIDGE_SHARE:
        symptom = f"{min(mismatch.foreign, 1):.0%} of the scores' variance ignores the correlations"
    elif _lacks_signs(locus.z, locus.matrix):
        symptom = "no score has a sign other than the rest, though some variants oppose each other"
    elif _is_squared(locus.matrix):
        symptom = "the weak correlations are noise, yet none is negative"
    else:
        return
    raise ValueError(
        f"z and linkage do not belong together: {symptom}. Check that z has its signs, that "
        "linkage holds r and not r², that both count the same alleles, and that they are in the "
        f"same order. {OTHER_MODELS}"
    )


def _lacks_signs(z: Floats, matrix: Floats) -> bool:
    """Whether all scores have one sign, although some variants correlate strongly negatively."""
    if len(z) < MIN_SCORES or z.min() < 0 < z.max():
        return False
    clear = np.flatnonzero(np.abs(z) > 1)
    return any(matrix[j, clear].min() < -0.5 for j in clear)


def _is_squared(matrix: Floats) -> bool:
    """Whether the matrix holds the squares of a sample's correlations.

    Such a matrix has no negative entry, but neither has one whose correlations are all truly
    positive. In the latter, the rows of two linked variants keep roughly one ratio. Among squared
    correlations the weak ones are noise, and that ratio varies widely.
    """
    if matrix.min() < 0:
        return False
    first = matrix[matrix.sum(axis=1).argmax()]
    partner = np.abs(first - 0.5).argmin()
    second = matrix[partner]
    are_known = (first > 0) & (second > 0) & (first + second > 1e-4)
    ratios = np.exp(-np.abs(np.log(first[are_known] / second[are_known])))
    return bool(len(ratios) >= MIN_SCORES and np.mean(ratios < first[partner] / 2) > 0.05)


def _warn_of_suspects(suspects: Indices, names: Any) -> None:
    if len(suspects):
        labels = (suspects if names is None else names[suspects]).tolist()
        warn(
            f"The other scores contradict {len(suspects)} in z, which are ignored and listed in "
            f"suspects: {some(labels)}. Check their alleles, and whether they were filled in. "
            + OTHER_MODELS
        )


def _as_given(results: dict[str, Any], locus: Linkage) -> dict[str, Any]:
    """The results for the variants that were kept, as results for all. The others rank last."""
    kept, count = locus.kept, locus.n_given
    graph = results["graph"].tocoo()
    whole: dict[str, Any] = {name: np.zeros(count) for name in ("coef", "inclusion_probabilities")}
    whole["ranking"] = len(kept) + np.cumsum(~np.isin(np.arange(count), kept))
    for name, values in whole.items():
        values[kept] = results[name]
    sets = [kept[members] for members in results["credible_sets"]]
    signals = results["signals"]
    edges = sparse.coo_array((graph.data, (kept[graph.row], kept[graph.col])), (count, count))
    return (
        results
        | whole
        | {
            "screened": kept[results["screened"]],
            "credible_sets": sets,
            "signals": signals | {"feature": kept[signals["feature"]], "credible_set": list(sets)},
            "graph": handed_out(edges),
        }
    )
