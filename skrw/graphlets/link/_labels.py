"""Whether a y of whole numbers holds class labels, whose order means nothing.

For ratings and counts, a column's mean changes smoothly from each value of y to the next. For
labels it jumps about. So what y explains of each column is split into a smooth part, which is a
line and a parabola in the normal scores of y, and the rough part that is left. In y itself, the
long tail of counts would decide both.
"""

import numpy as np
from scipy import stats

from skrw._input import Problem, orthonormal
from skrw._runtime import Floats

# More values than this are taken for a measurement. Each label costs a search of its own.
MAX_LABELS = 50
# A label has at least this many rows on average. Rarer values have no say, since one wild cell in
# one of their rows would look like a jump.
ROWS_PER_LABEL = 3
# Each part is judged on this many of the columns that show most of it.
STRONGEST = 20
# y holds labels if its rough part is at least this share of its smooth one, times the square root
# of how many more dimensions it has. On the benchmarks, skewed counts with 20 values reach a share
# of 0.33, and nine classes have 0.6 or more.
ROUGH_SHARE = 0.2
# The roughest column must also have a P-value below this, after Bonferroni's correction, so that a
# y which no column explains stays a number.
LEVEL = 0.01


def label_indicators(problem: Problem) -> Floats | None:
    """A column for each value of y if those are labels, and otherwise None."""
    y, design = problem.target.values, problem.design
    values, counts = np.unique(y, return_counts=True)
    is_few = 3 <= len(values) <= min(MAX_LABELS, len(y) / ROWS_PER_LABEL)
    if not is_few or np.any(values % 1) or design.freedom <= len(values) or not design.varies.any():
        return None
    indicators = 1.0 * (y[:, None] == values)
    line = stats.norm.ppf((stats.rankdata(y)[:, None] - 0.5) / len(y))
    # A parabola would pass through any three values.
    smooth = _basis(problem, np.hstack([line, line**2]) if len(values) > 3 else line, None)
    rough = _basis(problem, indicators[:, counts >= ROWS_PER_LABEL], smooth)
    if not rough.size or not smooth.size:
        return None
    smooth_size, _ = _beyond_chance(problem, smooth)
    rough_size, pvalue = _beyond_chance(problem, rough)
    least_share = ROUGH_SHARE * np.sqrt(max(rough.shape[1] / smooth.shape[1], 1))
    return indicators if rough_size >= least_share * smooth_size and pvalue < LEVEL else None


def _basis(problem: Problem, functions: Floats, before: Floats | None) -> Floats:
    """Orthonormal responses that span these functions of y, given those `before`."""
    responses = problem.design.whiten(functions - functions.mean(axis=0)) / len(functions) ** 0.5
    if before is not None:
        responses -= before @ (before.T @ responses)
    return orthonormal(responses)[0]


def _beyond_chance(problem: Problem, basis: Floats) -> tuple[float, float]:
    """What the basis explains of the strongest columns beyond chance, and the least P-value."""
    design, count = problem.design, basis.shape[1]
    shares = np.sort(np.sum(design.correlate(basis)[design.varies] ** 2, axis=1))[::-1]
    null, strongest = stats.beta(count / 2, (design.freedom - count) / 2), shares[:STRONGEST]
    by_chance = null.isf(np.arange(1, len(strongest) + 1) / (len(shares) + 1))
    return float(np.maximum(strongest - by_chance, 0).sum()), float(
        null.sf(shares[0]) * len(shares)
    )
