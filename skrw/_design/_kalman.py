"""Whitening noise that groups share, or that is correlated in time, by a Kalman filter.

Row i has the noise loading[i] (g + a(t_i)) + e_i, where

- g is a random intercept that the rows of a group share;
- a is an autoregression in continuous time within each group, whose correlation over a gap is
  exp(−gap / length);
- e is white.

The three variances add up to 1. The filter turns each row into its standardised innovation: what
the earlier rows do not predict of it, over the standard deviation of that. It takes linear time.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from skrw._runtime import Floats, Indices, compiled

# What the filter needs to know at each row.
STEP = np.dtype(
    [
        ("follows", float),  # 1 if an earlier row has the same group, and otherwise 0
        ("decay", float),  # the correlation of a with its value at that row
        ("loading", float),
        ("group", float),  # the Kalman gain for g
        ("serial", float),  # the Kalman gain for a
        ("gain", float),  # one over the standard deviation of the innovation
    ]
)


class Series(NamedTuple):
    """The `order` that sorts the rows by group and time, and the gap before each sorted row."""

    order: Indices
    gaps: Floats  # in units of the median gap; −1 marks the first row of a group

    @classmethod
    def of(cls, groups: Indices | None, times: Floats | None) -> "Series":
        keys = [key for key in (times, groups) if key is not None]
        order = np.lexsort(keys)
        gaps = np.zeros(len(order)) if times is None else np.diff(times[order], prepend=np.inf)
        starts = [0] if groups is None else np.diff(groups[order], prepend=-1) != 0
        gaps[starts] = 0
        gaps /= np.median(gaps[gaps > 0]) if gaps.any() else 1
        gaps[starts] = -1
        return cls(order, gaps)


class Innovations(LinearOperator):
    """The filter as an n × n operator, for these `shares` of g and a in the noise's variance."""

    def __init__(
        self, series: Series, shares: tuple[float, float], length: float, loadings: Floats
    ) -> None:
        super().__init__(np.float64, (len(loadings),) * 2)
        self._order = series.order
        self._steps = np.empty(len(loadings), STEP)
        self._steps["follows"] = series.gaps >= 0
        self._steps["loading"] = loadings[series.order]
        self._steps["decay"] = np.exp(-series.gaps.clip(0) / length) * (series.gaps >= 0)
        _gains(self._steps, *map(float, shares))

    @property
    def log_volume(self) -> float:
        """The logarithm of its determinant."""
        return float(np.log(self._steps["gain"]).sum())

    def _matmat(self, vectors: Floats) -> Floats:
        return self._applied(_forward, vectors)

    def _rmatmat(self, vectors: Floats) -> Floats:
        return self._applied(_backward, vectors)

    def _rmatvec(self, vector: Floats) -> Floats:
        return self._rmatmat(vector.reshape(-1, 1))

    def _applied(self, loop: Any, vectors: Floats) -> Floats:
        rows = np.array(vectors, np.float64, order="C")
        order, steps = (np.require(array, requirements="W") for array in (self._order, self._steps))
        loop(order, steps, rows, *np.zeros((2, rows.shape[1])))
        return rows


@compiled
def _gains(steps: Any, group: float, serial: float) -> None:
    """Fill in the gains of each step. They depend on the variances, and not on the data."""
    gg = ga = aa = 0.0  # Var(g), Cov(g, a) and Var(a), given the rows so far
    for step in steps:
        gg = gg if step.follows else group
        ga, aa = step.decay * ga, serial + step.decay**2 * (aa - serial)
        # These are the covariances of the innovation with g and with a.
        with_g, with_a = step.loading * (gg + ga), step.loading * (ga + aa)
        variance = step.loading * (with_g + with_a) + 1 - group - serial
        step.group, step.serial, step.gain = with_g / variance, with_a / variance, variance**-0.5
        gg, ga, aa = gg - with_g * step.group, ga - with_g * step.serial, aa - with_a * step.serial


@compiled
def _forward(order: Indices, steps: Any, rows: Floats, g: Floats, a: Floats) -> None:
    """Filter each column of `rows` in place. `g` and `a` hold the states, and start at 0."""
    for k in range(len(order)):
        row, step = rows[order[k]], steps[k]
        follows, decay, loading, gain = step.follows, step.decay, step.loading, step.gain
        to_g, to_a = step.group, step.serial
        for j in range(len(row)):
            shared, serial = follows * g[j], decay * a[j]
            innovation = row[j] - loading * (shared + serial)
            g[j] = shared + to_g * innovation
            a[j] = serial + to_a * innovation
            row[j] = gain * innovation


@compiled
def _backward(order: Indices, steps: Any, rows: Floats, g: Floats, a: Floats) -> None:
    """Apply the transpose of `_forward` in place, from the last row to the first."""
    for k in range(len(order) - 1, -1, -1):
        row, step = rows[order[k]], steps[k]
        follows, decay, loading, gain = step.follows, step.decay, step.loading, step.gain
        to_g, to_a = step.group, step.serial
        for j in range(len(row)):
            row[j] = gain * row[j] + to_g * g[j] + to_a * a[j]
            g[j], a[j] = follows * (g[j] - loading * row[j]), decay * (a[j] - loading * row[j])
