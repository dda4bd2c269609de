"""Gibbs moves on the lasting jumps. Given its neighbours, one depends on the data between them.

The innovations ``r[t] - phi * r[t - 1]`` of the noise are normal with known precisions, and a jump
is normal around the size of its kind. Each move integrates out the two levels that meet at it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from skrw._runtime import Floats, Indices, Mask, compiled, inner

# A place whose log weight is this far below the best is not worth an exponential.
NEGLIGIBLE = 20.0


class Steps(NamedTuple):
    """A piecewise constant mean. The first piece starts at 0 and has an infinite size."""

    starts: Indices
    levels: Floats
    sizes: Floats  # the prior mean of the jump into each piece
    spread: float  # its prior standard deviation, as a share of that

    def curve(self, n: int) -> Floats:
        return np.repeat(self.levels, np.diff(self.starts, append=n))

    def without_boxes(self, max_width: int) -> "Steps":
        """Give each spike, and each lone pair of close jumps that cancel, to the nearer level."""
        jumps, lengths, starts = np.diff(self.levels), np.diff(self.starts), self.starts.copy()
        is_narrow = np.r_[False, lengths[1:] <= max_width, False][: len(starts)]
        is_box = is_narrow.copy()
        cancels = np.abs(jumps[1:] + jumps[:-1]) < np.abs(jumps[1:] - jumps[:-1]) / 4
        is_box[1:-1] &= (lengths[1:] == 1) | (cancels & ~is_narrow[:-2] & ~is_narrow[2:])
        is_box[1:-1] &= jumps[1:] * jumps[:-1] < 0
        is_box[1:] &= ~is_box[:-1]
        boxes = np.flatnonzero(is_box)
        to_next = boxes[np.abs(jumps[boxes]) < np.abs(jumps[boxes - 1])]
        starts[to_next + 1] = starts[to_next]
        return Steps(starts[~is_box], self.levels[~is_box], self.sizes[~is_box], self.spread)


class Sums(NamedTuple):
    """A series' innovations and their precisions, with the running totals before each index."""

    phi: float
    innovation: Floats
    precision: Floats
    total_precision: Floats
    total_score: Floats


def cumulate(y: Floats, precision: Floats, phi: float) -> Sums:
    return Sums(phi, *_cumulate(y, precision, phi))


@compiled
def _cumulate(y: Floats, precision: Floats, phi: float) -> tuple[Floats, Floats, Floats, Floats]:
    innovation, total, score = np.empty(len(y)), np.empty(len(y) + 1), np.empty(len(y) + 1)
    total[0] = score[0] = 0.0
    for t in range(len(y)):
        innovation[t] = y[t] - (phi * y[t - 1] if t else 0.0)
        total[t + 1] = total[t] + precision[t]
        score[t + 1] = score[t] + precision[t] * innovation[t]
    return innovation, precision, total, score


@inner
def _prior(size: float, spread: float) -> tuple[float, float]:
    """The precision of a jump of this kind, and that times its mean."""
    return 1 / (spread * size) ** 2, 1 / (spread**2 * size)


@inner
def _window(sums: Sums, a: int, before: float, size: float, steps: Steps, j: int) -> Any:
    """One level from `a`, where it leaves the level `before`, up to piece `j` of `steps`.

    Returns its end, its precision and mean, and the running totals as they stand at its end.
    """
    phi, u, p, total, score = sums
    b, end_precision, end_score = len(u), 0.0, 0.0
    if j < len(steps.starts):
        b, after, (tight, pull) = (
            steps.starts[j],
            steps.levels[j],
            _prior(steps.sizes[j], steps.spread),
        )
        end_precision = p[b] * phi**2 + tight
        end_score = phi * p[b] * (after - u[b]) + after * tight - pull
    end_precision += (1 - phi) ** 2 * total[b]
    end_score += (1 - phi) * score[b]
    tight, pull = _prior(size, steps.spread)
    precision = p[a] + tight + end_precision - (1 - phi) ** 2 * total[a + 1]
    pull += p[a] * (u[a] + phi * before) + before * tight + end_score - (1 - phi) * score[a + 1]
    return b, precision, pull / precision, end_precision, end_score


@inner
def _contrast(sums: Sums, window: Any, t: int) -> tuple[float, float, float]:
    """The score and squared norm of a jump at `t`, and how far it lowers the level before it."""
    _, precision, mean, end_precision, end_score = window
    k, p = 1 - sums.phi, sums.precision[t]
    tail = end_precision - k * k * sums.total_precision[t + 1]
    shared = k * p + tail
    score = p * sums.innovation[t] + end_score - k * sums.total_score[t + 1] - shared * mean
    lever = shared / precision
    return score, max(p + tail - shared * lever, 0.0), lever


@inner
def _level_before(
    rng: Generator, sums: Sums, window: Any, t: int, tight: float, pull: float
) -> float:
    c, d, lever = _contrast(sums, window, t)
    jump = (c + pull) / (d + tight) + rng.standard_normal() / math.sqrt(d + tight)
    return window[2] - lever * jump + rng.standard_normal() / math.sqrt(window[1])


@compiled
def toggle(
    rng: Generator,
    sums: Sums,
    old: Steps,
    is_open: Mask,
    log_odds: float,
    kinds: Floats,
    cumulative_shares: Floats,
) -> tuple[Indices, Floats, Floats]:
    """Redraw, at each index in turn, whether a step is there. Returns the arrays of `Steps`."""
    n = len(is_open)
    starts, levels, sizes = np.empty(n, np.int64), np.empty(n), np.empty(n)
    starts[0], sizes[0] = 0, np.inf
    last, j, before = 0, 1, 0.0
    window = _window(sums, 0, before, np.inf, old, j)
    for t in range(1, n):
        exists = t == window[0]
        if exists:
            j += 1
            window = _window(sums, starts[last], before, sizes[last], old, j)
        elif not is_open[t]:
            continue
        c, d, _ = _contrast(sums, window, t)
        # Metropolis. No Bayes factor exceeds exp(z²/2), which spares most indices a logarithm.
        bar = -log_odds + (1.0 if exists else -1.0) * rng.standard_exponential()
        if c * c < 2 * bar * d:
            continue
        if exists:
            size = old.sizes[j - 1]
        else:
            kind, draw = 0, rng.random()
            while kind < len(kinds) - 1 and cumulative_shares[kind] < draw:
                kind += 1
            size = kinds[kind]
        tight, pull = _prior(size, old.spread)
        if (c + pull) ** 2 / (d + tight) - old.spread**-2 - math.log1p(d / tight) > 2 * bar:
            before = levels[last] = _level_before(rng, sums, window, t, tight, pull)
            last += 1
            starts[last], sizes[last] = t, size
            window = _window(sums, t, before, size, old, j)
    levels[last] = window[2] + rng.standard_normal() / math.sqrt(window[1])
    return starts[: last + 1].copy(), levels[: last + 1].copy(), sizes[: last + 1].copy()


@compiled
def relocate(rng: Generator, sums: Sums, steps: Steps, is_open: Mask, chances: Floats) -> None:
    """Redraw each step's place between its neighbours, and add its law to `chances[is_up]`."""
    starts, levels, sizes, spread = steps
    weight = np.empty(len(is_open))
    for j in range(1, len(starts)):
        a, (tight, pull) = starts[j - 1], _prior(sizes[j], spread)
        window = _window(sums, a, levels[j - 2] if j > 1 else 0.0, sizes[j - 1], steps, j + 1)
        best, total = 0.0, 0.0
        for t in range(a + 1, window[0]):
            c, d, _ = _contrast(sums, window, t)
            weight[t] = (c + pull) ** 2 / (d + tight) / 2 if is_open[t] else -np.inf
            best = max(best, weight[t])
        for t in range(a + 1, window[0]):
            if weight[t] - best < -NEGLIGIBLE:
                weight[t] = 0.0
            else:
                d = _contrast(sums, window, t)[1]
                weight[t] = math.exp(weight[t] - best) / math.sqrt(d + tight)
                total += weight[t]
        draw = rng.random() * total
        for t in range(a + 1, window[0]):
            if weight[t]:
                chances[int(pull > 0), t] += weight[t] / total
                if draw >= 0:
                    starts[j] = t
                draw -= weight[t]
        levels[j - 1] = _level_before(rng, sums, window, starts[j], tight, pull)
        window = _window(sums, starts[j], levels[j - 1], sizes[j], steps, j + 1)
        levels[j] = window[2] + rng.standard_normal() / math.sqrt(window[1])
