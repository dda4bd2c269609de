"""The prior on effects, and the Gibbs steps for its parameters and for the noise.

Effects arrive at rare features alone, or on rare edges as two that are bonded. Each has a label,
which gives the normal law of its size: the bump at plus or minus a learned size, or one rung of a
ladder of widths around zero.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy import special

from skrw._runtime import Floats, Indices, inner
from skrw.graphlets.posterior.sampler._draws import gamma, pick
from skrw.graphlets.posterior.sampler._state import (
    ABSENT,
    N_BANDS,
    N_LABELS,
    PRIOR,
    SITE,
    Draw,
    Givens,
    Records,
)

# The bump has the first two labels, and the rungs the rest. These are the signs of their means.
RUNGS = 2
SIGNS = np.r_[1, -1, np.zeros(N_LABELS - RUNGS, int)]
# The rungs' variances, in units of the noise. The last ones reach a perfect fit.
LADDER = 12 * np.r_[4.0 ** np.arange(4), 256 * 32.0 ** np.arange(7)]
# The Dirichlet prior of the shares of the bump and of each rung, as imagined effects.
IMAGINED = np.r_[0.3, 0.1 * (LADDER[0] / LADDER) ** 0.25]
# The bump's size is Pareto's from this z-score up, and its relative spread is log-uniform.
LEAST_SIZE, SPREADS = 4.0, (0.1, 0.5)
# The expected numbers of lone effects, and in each band of bonds that cancel and that agree, have
# gamma priors with these shapes. Their rate is the last figure over the rows, so that the prior
# expects no more than the rows can support.
IMAGINED_LONE, IMAGINED_BONDS, ROWS_PER_EFFECT = (0.4, 3.0), (0.06, 0.01), 30.0
# Most problems hold no effect or one, but where there are several there tend to be more. So lone
# effects have a mixture of two shapes, and these are the odds of the second given no effect.
CROWDED = 0.012
# Bonds have a rate for each band of |correlation|, and for cancelling and agreeing signs.
BANDS = np.array([0.4, 0.6, 0.85])


def edge_kinds(correlation: Floats) -> Indices:
    """Twice the band of each correlation, and one more if it is negative."""
    return 2 * np.searchsorted(BANDS, np.abs(correlation)) + (correlation < 0)


def empty_draw(count: int) -> Draw:
    """No effects among `count` candidates. A sweep then draws the prior before it reads it."""
    sites = np.zeros(count, SITE)
    sites["label"] = sites["partner"] = ABSENT
    return Draw(sites, np.ones(1, PRIOR))


def log_bayes_factors(scores: Floats, norms: Floats, priors: Records, odds: Floats) -> Floats:
    """Of a lone effect, times each prior's `odds` and averaged over them.

    The scores and squared norms are those given the other effects, in units of the noise.
    """
    size = (priors["size"] / priors["noise"])[:, None]
    bump = np.repeat((priors["spread"][:, None] * size) ** 2, RUNGS, axis=1)
    variances, means = np.hstack([bump, np.tile(LADDER, (len(priors), 1))]), SIGNS * size
    c, d = scores[:, None, None], norms[:, None, None]
    gains = (variances * c**2 + 2 * c * means - d * means**2) / (1 + d * variances)
    weights = odds[:, None] * priors["shares"] / len(priors)
    return special.logsumexp((gains - np.log1p(d * variances)) / 2, b=weights, axis=(1, 2))


@inner
def redraw_noise(
    sites: Records, prior: Records, active: Indices, givens: Givens, rng: Generator
) -> None:
    """The noise, given the effects. Its prior is uniform on the log scale."""
    # An empty bump is integrated out. Otherwise its prior holds one power of the noise.
    squares = max(prior.unexplained, givens.freedom * givens.least_noise**2)
    freedom, in_bump = givens.freedom, False
    for j in active:
        if sites[j].label < RUNGS:
            in_bump = True
        else:
            squares += sites[j].effect ** 2 / LADDER[sites[j].label - RUNGS]
            freedom += 1
    noise = math.sqrt(squares / 2 / gamma((freedom - in_bump) / 2, rng))
    if not in_bump or prior.size >= LEAST_SIZE * noise:
        prior.noise = noise


@inner
def redraw_bump(sites: Records, prior: Records, active: Indices, v: float, rng: Generator) -> None:
    """The bump's size and spread, given the effects in it. A fixed v is its lower edge."""
    count = first = second = 0.0
    for j in active:
        if sites[j].label < RUNGS:
            count += 1
            first += SIGNS[sites[j].label] * sites[j].effect
            second += sites[j].effect ** 2
    least = LEAST_SIZE * prior.noise
    if v:
        deviation = max(v / 4, 1.0)
        prior.size, prior.spread = (v + deviation) * prior.noise, deviation / (v + deviation)
    elif not count:
        prior.size = least / (1 - rng.random())
        prior.spread = SPREADS[0] * (SPREADS[1] / SPREADS[0]) ** rng.random()
    else:
        prior.size, density = max(prior.size, least), -np.inf
        for step in range(5):  # Metropolis steps on the log scale, the first of them in place
            reach = min(step, 1) / math.sqrt(count)
            size = prior.size * math.exp(reach * (rng.random() - 0.5))
            spread = prior.spread * math.exp(3 * reach * (rng.random() - 0.5))
            scatter = (second / size**2 - 2 * first / size + count) / spread**2
            proposed = -count * math.log(size * spread) - scatter / 2 - math.log(size)
            is_possible = size >= least and SPREADS[0] <= spread <= SPREADS[1]
            if is_possible and rng.random() < math.exp(proposed - density):
                prior.size, prior.spread, density = size, spread, proposed


@inner
def redraw_labels(
    sites: Records, prior: Records, active: Indices, fit: Records, work: Floats, rng: Generator
) -> None:
    """Each effect's label given its size, and then the labels' shares. `fit` gets their laws."""
    size, means, variances = prior.size / prior.noise, fit.means, fit.variances
    for label in range(N_LABELS):
        means[label] = SIGNS[label] * size
        variances[label] = (prior.spread * size) ** 2 if label < RUNGS else LADDER[label - RUNGS]
    for j in active:
        site, total = sites[j], 0.0
        for label in range(N_LABELS):
            exponent = (site.effect / prior.noise - means[label]) ** 2 / (2 * variances[label])
            work[label] = prior.shares[label] * math.exp(-exponent) / math.sqrt(variances[label])
            if site.partner != ABSENT:
                product = SIGNS[label] * SIGNS[sites[site.partner].label]
                work[label] *= prior.bond_odds[site.bond_kind, 1 + product]
            total += work[label]
        if total > 0:
            site.label = pick(work[:N_LABELS], total, rng)

    shares, total = prior.shares, 0.0
    for label in range(1, N_LABELS):
        shares[label] = IMAGINED[label - 1]
    for j in active:
        shares[max(sites[j].label, 1)] += 1
    for label in range(1, N_LABELS):
        shares[label] = gamma(shares[label], rng)
        total += shares[label]
    shares[0] = shares[1] = shares[1] / 2
    for label in range(N_LABELS):
        shares[label] /= total


@inner
def redraw_rates(
    sites: Records, prior: Records, active: Indices, givens: Givens, work: Floats, rng: Generator
) -> None:
    """The odds of a lone effect and of each kind of bond, given how many there are."""
    odds, scale = prior.bond_odds, 1 / (1 + ROWS_PER_EFFECT / givens.freedom)
    (few, many), crowded = IMAGINED_LONE, CROWDED
    for k in range(2 * N_BANDS):  # by band, the bonds that cancel and those that agree
        work[k] = IMAGINED_BONDS[k % 2]
    for j in active:
        partner, kind = sites[j].partner, sites[j].bond_kind
        if partner == ABSENT:
            few, many, crowded = few + 1, many + 1, crowded * many / few
        elif partner > j:
            product = SIGNS[sites[j].label] * SIGNS[sites[partner].label]
            if product == 0:  # a label around zero suits either
                product = 1 if rng.random() * 2 * odds[kind, 1] < odds[kind, 2] else -1
            work[kind // 2 * 2 + ((product > 0) != kind % 2)] += 1
    shape = few if rng.random() * (1 + crowded) < 1 else many
    learned = max(gamma(shape, rng), 1e-12) * scale / givens.n_features
    prior.lone_odds = givens.lone_odds if givens.lone_odds else learned
    for k in range(2 * N_BANDS):
        work[k] = gamma(work[k], rng) * scale / givens.n_edges[k // 2]
    for kind in range(2 * N_BANDS):
        # Knowing which it does fixes one of a bond's two signs, and doubles the odds of the rest.
        opposite, equal = work[kind], work[kind ^ 1]
        odds[kind, 0], odds[kind, 1], odds[kind, 2] = 2 * opposite, opposite + equal, 2 * equal
