"""Whitening noise that groups share, or that runs on in time, in one pass of a Kalman filter.

Row i has the noise loading[i] (g + a(t_i)) + e_i. Its group shares g; a is correlated by a decay to
the power of the gap; e is white. Each row becomes what the earlier ones do not predict of it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from skrw._runtime import Floats, Indices, compiled

# For each row: whether one comes before it in its series, the decay since then, its loading,
# what g and a learn from its innovation, and one over the spread of that.
STEP = np.dtype(
    [(name, float) for name in ["follows", "decay", "loading", "group", "serial", "gain"]]
)


class Series(NamedTuple):
    """Rows in the `order` of their groups and times, and the gap before each; -1 starts a group."""

    order: Indices
    gaps: Floats  # in units of the median one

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
    """The filter for these shares of g and a in the noise's variance."""

    def __init__(
        self, series: Series, shares: tuple[float, float], decay: float, loadings: Floats
    ) -> None:
        super().__init__(np.float64, (len(loadings),) * 2)
        self._order, self._steps = series.order, np.empty(len(loadings), STEP)
        self._steps["follows"], self._steps["loading"] = series.gaps >= 0, loadings[series.order]
        self._steps["decay"] = np.exp(series.gaps.clip(0) * math.log(decay)) * (series.gaps >= 0)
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
    gg = ga = aa = 0.0  # the covariance of g and a, given the rows so far
    for step in steps:
        gg = gg if step.follows else group
        ga, aa = step.decay * ga, serial + step.decay**2 * (aa - serial)
        with_g, with_a = step.loading * (gg + ga), step.loading * (ga + aa)
        variance = step.loading * (with_g + with_a) + 1 - group - serial
        step.group, step.serial, step.gain = with_g / variance, with_a / variance, variance**-0.5
        gg, ga, aa = gg - with_g * step.group, ga - with_g * step.serial, aa - with_a * step.serial


@compiled
def _forward(order: Indices, steps: Any, rows: Floats, g: Floats, a: Floats) -> None:
    for k in range(len(order)):
        row, step = rows[order[k]], steps[k]
        follows, decay, loading, gain = step.follows, step.decay, step.loading, step.gain
        to_g, to_a = step.group, step.serial
        for j in range(len(row)):
            shared, running = follows * g[j], decay * a[j]
            news = row[j] - loading * (shared + running)
            g[j], a[j], row[j] = shared + to_g * news, running + to_a * news, gain * news


@compiled
def _backward(order: Indices, steps: Any, rows: Floats, g: Floats, a: Floats) -> None:
    """The transpose of `_forward`."""
    for k in range(len(order) - 1, -1, -1):
        row, step = rows[order[k]], steps[k]
        follows, decay, loading, gain = step.follows, step.decay, step.loading, step.gain
        to_g, to_a = step.group, step.serial
        for j in range(len(row)):
            row[j] = gain * row[j] + to_g * g[j] + to_a * a[j]
            g[j], a[j] = follows * (g[j] - loading * row[j]), decay * (a[j] - loading * row[j])
