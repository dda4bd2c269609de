"""The prior on effects, and the Gibbs steps for its parameters and for the noise.

Effects arrive at rare features alone, or on rare edges as two that are bonded. Each has a label,
which gives the normal law of its size: the bump at plus or minus a learned size, or one of a
ladder of widths around zero.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy import special

from skrw._compiled import inner
from skrw._typing import Floats, Indices
from skrw.graphlets.posterior.sampler._state import (
    ABSENT,
    LONE_ODDS,
    NOISE,
    SIZE,
    SPREAD,
    Draw,
    Givens,
)

# Variances around zero, in units of the noise. The last rungs reach a perfect fit.
LADDER = 12 * np.r_[4.0 ** np.arange(4), 256 * 32.0 ** np.arange(7)]
# The sign of each label's mean: the bump comes first, twice.
SIGNS = np.r_[1, -1, np.zeros(len(LADDER), int)]
RUNGS = 2
# The Dirichlet prior of the shares of the bump and of the rungs, as imagined effects.
IMAGINED_IN_BUMP = 0.3
IMAGINED_ON_RUNGS = 0.4 * (LADDER[0] / LADDER) ** 0.25
# The bump's size is Pareto's from this z-score up, and its relative spread is log-uniform.
LEAST_SIZE = 4.0
SPREADS = (0.1, 0.5)
# The expected numbers of lone effects and of bonds have gamma priors with these shapes. Their rate
# is the third figure over the rows, so that the prior expects no more than the rows can support.
IMAGINED_LONE, IMAGINED_BONDS, ROWS_PER_EFFECT = 3.0, 0.1, 30.0
# Bonds have a rate for each band of |correlation|, and for cancelling and agreeing signs.
BANDS = np.array([0.4, 0.6, 0.85])
N_BANDS = len(BANDS) + 1


def edge_kinds(correlation: Floats) -> Indices:
    """Twice the band of each correlation, and one more if it is negative."""
    return 2 * np.searchsorted(BANDS, np.abs(correlation)) + (correlation < 0)


def empty_draw(count: int, noise: float) -> Draw:
    """No effects among `count` candidates. A sweep draws the prior before it reads it."""
    labels, partners, kinds = np.full((3, count), ABSENT)
    shares, scalars = np.ones(len(SIGNS)), np.array([noise, LEAST_SIZE * noise, SPREADS[1], 0])
    return Draw(
        np.zeros(count), labels, partners, kinds, shares, np.ones((2 * N_BANDS, 3)), scalars
    )


def lone_log_odds(z: Floats, scalars: Floats, odds: Floats) -> Floats:
    """The log odds of an effect at uncorrelated features, given prior `odds` for each label."""
    size = scalars[SIZE] / scalars[NOISE]
    variances = 1 + np.r_[[(scalars[SPREAD] * size) ** 2] * RUNGS, LADDER]
    misfit = (z[:, None] - SIGNS * size) ** 2 / variances + np.log(variances)
    return z**2 / 2 + special.logsumexp(-misfit / 2, b=odds, axis=1)


@inner
def _label_laws(scalars: Floats, means: Floats, variances: Floats) -> None:
    """The mean and the variance of each label's sizes, in units of the noise."""
    size = scalars[SIZE] / scalars[NOISE]
    for label in range(len(SIGNS)):
        means[label] = SIGNS[label] * size
        variances[label] = (scalars[SPREAD] * size) ** 2 if label < RUNGS else LADDER[label - RUNGS]


@inner
def pick(weights: Floats, count: int, total: float, rng: Generator) -> int:
    """A position among the first `count`, by weights that add up to `total`."""
    left, last = rng.random() * total, 0
    for k in range(count):
        if weights[k] > 0:
            left, last = left - weights[k], k
            if left < 0:
                break
    return last


@inner
def redraw_labels(
    draw: Draw, active: Indices, means: Floats, variances: Floats, work: Floats, rng: Generator
) -> None:
    """Each effect's label, given its size."""
    _label_laws(draw.scalars, means, variances)
    for j in active:
        z, partner, total = draw.effects[j] / draw.scalars[NOISE], draw.partners[j], 0.0
        for label in range(len(SIGNS)):
            exponent = (z - means[label]) ** 2 / (2 * variances[label])
            weight = draw.shares[label] * math.exp(-exponent) / math.sqrt(variances[label])
            if partner != ABSENT:
                product = SIGNS[label] * SIGNS[draw.labels[partner]]
                weight *= draw.bond_odds[draw.bond_kinds[j], product + 1]
            work[label] = weight
            total += weight
        if total > 0:
            draw.labels[j] = pick(work, len(SIGNS), total, rng)


@inner
def redraw_shares(draw: Draw, active: Indices, rng: Generator) -> None:
    """The shares of the labels, given how many effects have each."""
    shares = draw.shares
    shares[1] = IMAGINED_IN_BUMP
    for label in range(RUNGS, len(SIGNS)):
        shares[label] = IMAGINED_ON_RUNGS[label - RUNGS]
    for j in active:
        shares[max(draw.labels[j], 1)] += 1
    total = 0.0
    for label in range(1, len(SIGNS)):
        shares[label] = rng.standard_gamma(shares[label])
        total += shares[label]
    shares[0] = shares[1] = shares[1] / 2
    for label in range(len(SIGNS)):
        shares[label] /= total


@inner
def redraw_rates(draw: Draw, active: Indices, givens: Givens, work: Floats, rng: Generator) -> None:
    """The odds of a lone effect and of each kind of bond, given how many there are."""
    odds, lone = draw.bond_odds, IMAGINED_LONE
    for k in range(2 * N_BANDS):  # by band, the bonds that cancel and those that agree
        work[k] = IMAGINED_BONDS / (2 * N_BANDS)
    for j in active:
        if draw.partners[j] == ABSENT:
            lone += 1
        elif draw.partners[j] > j:
            kind, product = (
                draw.bond_kinds[j],
                SIGNS[draw.labels[j]] * SIGNS[draw.labels[draw.partners[j]]],
            )
            if product == 0:  # a label around zero suits either
                product = 1 if rng.random() * 2 * odds[kind, 1] < odds[kind, 2] else -1
            work[kind // 2 * 2 + ((product > 0) != kind % 2)] += 1
    scale = 1 / (1 + ROWS_PER_EFFECT / givens.freedom)
    learned = rng.standard_gamma(lone) * scale / givens.n_features
    draw.scalars[LONE_ODDS] = givens.lone_odds if givens.lone_odds else learned
    for band in range(N_BANDS):
        cancel = rng.standard_gamma(work[2 * band]) * scale / givens.n_edges[band]
        agree = rng.standard_gamma(work[2 * band + 1]) * scale / givens.n_edges[band]
        # Knowing which it does fixes one of a bond's two signs, and doubles the odds of the rest.
        odds[2 * band, 0] = odds[2 * band + 1, 2] = 2 * cancel
        odds[2 * band, 2] = odds[2 * band + 1, 0] = 2 * agree
        odds[2 * band, 1] = odds[2 * band + 1, 1] = cancel + agree


@inner
def redraw_scales(
    draw: Draw, active: Indices, unexplained: float, givens: Givens, rng: Generator
) -> None:
    """The noise, and the size and spread of the bump, given the effects."""
    count, first, second, on_rungs = 0.0, 0.0, 0.0, 0.0
    for j in active:
        effect, label = draw.effects[j], draw.labels[j]
        if label < RUNGS:
            count, first, second = count + 1, first + SIGNS[label] * effect, second + effect**2
        else:
            on_rungs += effect**2 / LADDER[label - RUNGS]
    noise, size, spread = draw.scalars[NOISE], draw.scalars[SIZE], draw.scalars[SPREAD]
    if givens.noise:
        noise = givens.noise
    else:
        # An empty bump is integrated out. Otherwise its prior holds one power of the noise.
        shape = (givens.freedom + len(active) - count - min(count, 1)) / 2
        squares = max(unexplained, givens.freedom * givens.least_noise**2) + on_rungs
        proposed = math.sqrt(squares / 2 / rng.standard_gamma(shape))
        noise = proposed if count == 0 or size >= LEAST_SIZE * proposed else noise

    if givens.least_size:
        deviation = max(givens.least_size / 4, 1.0)
        size, spread = (
            (givens.least_size + deviation) * noise,
            deviation / (givens.least_size + deviation),
        )
    elif count == 0:
        size = LEAST_SIZE * noise / (1 - rng.random())
        spread = SPREADS[0] * (SPREADS[1] / SPREADS[0]) ** rng.random()
    else:
        size, step = max(size, LEAST_SIZE * noise), 1 / math.sqrt(count)
        for _ in range(4):  # Metropolis steps on the log scale
            new_size = size * math.exp(step * (rng.random() - 0.5))
            new_spread = spread * math.exp(3 * step * (rng.random() - 0.5))
            if new_size >= LEAST_SIZE * noise and SPREADS[0] <= new_spread <= SPREADS[1]:
                gain = _bump_density(new_size, new_spread, count, first, second)
                if rng.random() < math.exp(
                    gain - _bump_density(size, spread, count, first, second)
                ):
                    size, spread = new_size, new_spread
    draw.scalars[NOISE], draw.scalars[SIZE], draw.scalars[SPREAD] = noise, size, spread


@inner
def _bump_density(size: float, spread: float, count: float, first: float, second: float) -> float:
    """The log posterior of the bump, from the count and two moments of the effects in it."""
    scatter = second / size**2 - 2 * first / size + count
    return -count * math.log(size * spread) - scatter / (2 * spread**2) - math.log(size)
