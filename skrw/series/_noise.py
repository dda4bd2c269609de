"""The noise: AR(1), whose innovations are Student's t with a scale that changes now and then."""

import math
from functools import cache

import numpy as np
from numpy.random import Generator
from scipy import stats

from skrw._runtime import Floats, Indices, compiled

# The degrees of freedom. The normal law has as much prior weight as the others together.
DOFS = np.array([1, 1.5, 2, 3, 4, 6, 10, 20, np.inf])
DOF_PRIOR = np.where(np.isfinite(DOFS), 1, len(DOFS) - 1)
# The scale is a volatility, held over blocks of this many points, times a factor for the whole
# series. The factor is drawn with the degrees of freedom, since neither can move far alone.
BLOCK = 20
VOLATILITIES = 2 ** np.arange(-6, 6.1, 0.25)
FACTORS = np.exp(np.arange(-0.7, 0.71, 0.02))
# The bins of log |innovation|, which make that draw cost the same at any length.
BINS = np.arange(-4, 14, 0.04)
# The prior spread of the autocorrelation, and its range.
PHI_SPREAD, PHI_RANGE = 0.3, (-0.95, 0.995)


class Noise:
    """The state of the noise, in units of a first guess at its size. It starts as white."""

    def __init__(self, n: int, floor: float = 0.0) -> None:
        self.phi, self.dof, self.factor, self.floor = 0.0, np.inf, 1.0, floor
        self.volatility = np.ones(-(-n // BLOCK))
        self.weights = np.ones(n)  # given these, the innovations are normal

    def gain(self) -> Floats:
        """One over the scale of each innovation. The first has the stationary variance."""
        gain = np.repeat(1 / (self.factor * self.volatility), BLOCK)[: len(self.weights)]
        gain[0] *= math.sqrt(1 - self.phi**2)
        return gain

    def standardise(self, residual: Floats) -> Floats:
        innovation = residual.copy()
        innovation[1:] -= self.phi * residual[:-1]
        innovation *= self.gain()
        return innovation

    def draw(self, rng: Generator, residual: Floats) -> None:
        """Redraw everything, given what the signal leaves."""
        squares = (self.factor * self.standardise(residual)) ** 2
        self._draw_tails(rng, squares)
        self.draw_weights(rng, squares / self.factor**2)
        self._draw_volatility(rng, squares * self.weights / self.factor**2)
        pull = (self.weights * self.gain() ** 2)[1:] * residual[:-1]
        precision = pull @ residual[:-1] + PHI_SPREAD**-2
        phi = rng.normal(pull @ residual[1:] / precision, precision**-0.5)
        self.phi = float(np.clip(phi, *PHI_RANGE))

    def draw_weights(self, rng: Generator, squares: Floats) -> None:
        if self.dof == np.inf:
            self.weights.fill(1)
        else:
            self.weights = rng.gamma((self.dof + 1) / 2, 2, len(squares)) / (self.dof + squares)

    def _draw_tails(self, rng: Generator, squares: Floats) -> None:
        logs = np.log(np.clip(squares, *np.exp(2 * BINS[[0, -1]]))) / 2
        counts = np.bincount(((logs - BINS[0]) / (BINS[1] - BINS[0]) + 0.5).astype(np.intp))
        log_weight = (counts @ _log_densities()[: len(counts)]).reshape(len(DOFS), -1)
        log_weight += np.log(DOF_PRIOR)[:, None] + rng.gumbel(size=log_weight.shape)
        log_weight[:, FACTORS * self.volatility.min() < self.floor] = -np.inf
        row, column = np.unravel_index(log_weight.argmax(), log_weight.shape)
        self.dof, self.factor = float(DOFS[row]), float(FACTORS[column])

    def _draw_volatility(self, rng: Generator, squares: Floats) -> None:
        totals = np.add.reduceat(squares, np.arange(0, len(squares), BLOCK)) * self.volatility**2
        allowed = VOLATILITIES[VOLATILITIES * self.factor >= self.floor]
        self.volatility = allowed[_sticky_path(rng, totals, len(squares), allowed)]


@cache
def _log_densities() -> Floats:
    """A row for each bin, and a column for each pair of degrees of freedom and factor."""
    sizes = np.exp(BINS)[:, None, None]
    heavy = stats.t.logpdf(sizes, DOFS[:-1, None], scale=FACTORS)
    return np.concatenate([heavy, stats.norm.logpdf(sizes, scale=FACTORS)], axis=1).reshape(
        len(BINS), -1
    )


@compiled
def _sticky_path(rng: Generator, totals: Floats, n: int, scales: Floats) -> Indices:
    """A scale for each block's sum of squares, from a chain that expects under one switch."""
    count, m = len(totals), len(scales)
    switch = 1 / (count + 1)
    logs, halves = np.log(scales), 0.5 / scales**2
    belief, row = np.empty((count, m)), np.empty(m)
    for i in range(count):
        best, total = -np.inf, 0.0
        for k in range(m):
            row[k] = -min(BLOCK, n - i * BLOCK) * logs[k] - totals[i] * halves[k]
            best = max(best, row[k])
        for k in range(m):
            prior = (1 - switch) * belief[i - 1, k] + switch / m if i else 1.0
            belief[i, k] = prior * math.exp(row[k] - best) if row[k] - best > -30 else 0.0
            total += belief[i, k]
        for k in range(m):
            belief[i, k] /= total
    path, k = np.empty(count, np.int64), 0
    for i in range(count - 1, -1, -1):
        stay = (1 - switch) * belief[i, k] if i < count - 1 else 0.0
        if rng.random() * (stay + switch / m) >= stay:
            k, draw = 0, rng.random() - belief[i, 0]
            while draw > 0 and k < m - 1:
                k += 1
                draw -= belief[i, k]
        path[i] = k
    return path
