"""Choosing the shapes of a model: one for each kept column and cycle, and then some pairs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from skrw._design import BLOCK_ENTRIES, spans
from skrw._families import cross_products
from skrw._input import cycles_of
from skrw._runtime import Floats, Mask
from skrw.additive._axis import looked_up
from skrw.additive._blocks import (
    Block,
    Side,
    cycle_side,
    factor_side,
    number_side,
    principal,
    with_gaps,
)
from skrw.additive._smoothing import Data, Fit

# A curve has this many knots for each cube root of the rows.
KNOTS_PER_ROOT = 1.5
# It has at least this many, which leave room for a bend.
MIN_KNOTS = 6
# It has at most this many, since the time grows with the square of their number.
MAX_KNOTS = 24
# The curves share about this many coefficients, or one for each row, in the order of the ranking.
# Later columns get only a line.
MAX_CURVED = 600
# The factors share this many levels. Rarer ones are fitted afterwards, one factor at a time.
MAX_LEVELS = 600
# In a pair, a number has this many knots.
PAIR_KNOTS = 10
# Its basis there has at most this many columns, so that a pair has a few dozen coefficients.
PAIR_WIDTH = 6
# In a pair, a factor has this many levels.
PAIR_LEVELS = 12
# Pairs are looked for among this many of the leading variables.
N_PAIRED = 15
# "auto" adds up to this many pairs to those of the selector. More gain nothing on real frames.
AUTO_PAIRS = 12
# A pair needs a P-value below this. Its learned variance may still shrink it away.
PAIR_LEVEL = 0.02


class Kept(NamedTuple):
    """The kept columns at the training rows, the best first, as a later batch would be read."""

    values: Floats
    is_factor: Mask
    is_date: Mask
    is_sure: Mask  # whether it is a signal or fixed
    is_bent: Mask  # whether the selector found more than a line there, or it is fixed
    # With fewer than two rows for each column of X, the kept ones were chosen for how well they fit
    # these very rows. They then get only the shapes that the selector found, and lines.
    is_wide: bool


def main_blocks(kept: Kept, data: Data) -> list[Block]:
    """A block for each column, followed by those of its cycles."""
    values, weights = kept.values, data.weights
    rows = data.family.informative_rows(data.y)
    n_knots = int(np.clip(KNOTS_PER_ROOT * len(values) ** (1 / 3), MIN_KNOTS, MAX_KNOTS))
    room = min(MAX_CURVED / data.y.shape[1] ** 0.5, rows) - values.shape[1]
    n_levels, blocks = _levels_each(values[:, kept.is_factor]), []
    for k, is_sure in enumerate(kept.is_sure):
        if kept.is_factor[k]:
            sides = [factor_side(values, k, weights, n_levels, pools_rest=True)]
        else:
            is_curved = room > 0 and (kept.is_bent[k] or not kept.is_wide)
            sides = [with_gaps(number_side(values, k, weights, n_knots if is_curved else 2))]
            room -= len(sides[0].axis.knots) - 1
        cycles = cycles_of(values[:, k]) if kept.is_date[k] else []
        sides += [cycle_side(values, k, weights, cycle, n_knots // 2) for cycle in cycles]
        blocks += [Block.of([side], weights, is_sure) for side in sides]
    if kept.is_wide and not data.has_free_noise:
        # Chosen columns often separate the classes, so their lines get the selector's own prior.
        return [replace(b, known_size=data.family.ridge**-1) if b.width == 1 else b for b in blocks]
    return blocks


def _levels_each(factors: Floats) -> int:
    """The most levels of one factor at which all together stay within `MAX_LEVELS`."""
    counts = np.array([len(np.unique(column)) for column in factors.T])
    totals = np.minimum.outer(np.arange(1, MAX_LEVELS + 1), counts).sum(axis=1)
    return max(int(np.sum(totals <= MAX_LEVELS)), PAIR_LEVELS)


def pair_blocks(
    kept: Kept,
    data: Data,
    main: Sequence[Block],
    fit: Fit,
    found: list[tuple[int, int]],
    max_pairs: int | str,
) -> list[Block]:
    """The pairs of columns that the selector has `found`, and those that the residuals ask for."""
    variables = [(block.axes[0].column, block.axes[0].cycle) for block in main if block.width]
    variables = [each for each in variables if kept.is_bent[each[0]] or not kept.is_wide]
    given = [((j, None), (k, None)) for j, k in found]
    wanted = dict.fromkeys([*variables[:N_PAIRED], *(each for pair in given for each in pair)])
    sides = {variable: _coarse(kept, *variable, data.weights) for variable in wanted}
    tested = {v: sides[v] for v in variables[:N_PAIRED] if sides[v].basis.size}
    ranked = sorted(_tests(tested, fit), key=lambda each: round(each[0], 6))
    chosen = dict.fromkeys(
        [*given, *(pair for log_p, pair in ranked if log_p < np.log(PAIR_LEVEL))]
    )
    most = len(given) + AUTO_PAIRS if isinstance(max_pairs, str) else max_pairs
    blocks = (Block.of([sides[a], sides[b]], data.weights, True) for a, b in list(chosen)[:most])
    return [block for block in blocks if block.width]


def _coarse(kept: Kept, column: int, cycle: str | None, weights: Floats) -> Side:
    if kept.is_factor[column]:
        side = factor_side(kept.values, column, weights, PAIR_LEVELS)
    elif cycle:
        side = cycle_side(kept.values, column, weights, cycle, PAIR_WIDTH)
    else:
        side = number_side(kept.values, column, weights, PAIR_KNOTS)
    return principal(side, weights, PAIR_LEVELS if side.axis.is_factor else PAIR_WIDTH)


def _tests(sides: dict[Any, Side], fit: Fit) -> Iterator[tuple[float, tuple[Any, Any]]]:
    """The log P-value of each pair, by the score test of its variance.

    The statistic sums the squared scores of the products of the two bases, each times its prior
    variance. Its law is taken to be the scaled χ² with the same mean and variance.
    """
    if len(sides) < 2:
        return
    scores = fit.parabola.row_weights[:, None] * fit.parabola.scores
    tables = [
        s.basis * np.sqrt(s.spectra["pair"] / s.spectra["pair"].sum()) for s in sides.values()
    ]
    ends = np.cumsum([0, *(table.shape[1] for table in tables)])
    squares, variances = np.zeros((2, scores.shape[1], ends[-1], ends[-1]))
    for rows in spans(len(scores), BLOCK_ENTRIES // ends[-1]):
        parts = zip(tables, sides.values(), strict=True)
        columns = np.hstack([looked_up(t, [s.axis], [s.places[rows]]) for t, s in parts])
        for k, own in enumerate(scores[rows].T):
            squares[k] += (columns.T * own) @ columns
            variances[k] += cross_products(columns**2, own**2)

    def by_pair(entries: Floats) -> Floats:
        return np.add.reduceat(np.add.reduceat(entries.sum(axis=0), ends[:-1]), ends[:-1], axis=1)

    statistic, mean, spread = (
        by_pair(squares**2),
        by_pair(variances),
        by_pair(variances**2) + 1e-300,
    )
    log_pvalues = stats.chi2.logsf(statistic * mean / spread, mean**2 / spread + 1e-9)
    # Beyond the range of floats, the order is that of the statistic.
    log_pvalues = np.where(np.isinf(log_pvalues), -statistic * mean / spread, log_pvalues)
    for (a, first), (b, second) in combinations(enumerate(sides), 2):
        yield float(log_pvalues[a, b]), (first, second)
