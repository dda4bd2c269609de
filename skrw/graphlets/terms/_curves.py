"""Curves: a small dictionary of shapes for a numeric column, and a term for its gaps.

A column that shows curvature gets the whole dictionary, and the sampler combines the few shapes
that it needs. Most shapes are functions of the rank, so that neither skew nor a wild value matters.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from skrw._runtime import Floats, Indices
from skrw.graphlets.terms._bins import GAP, N_BINS, SCORES, Binned, Bins
from skrw.graphlets.terms._residual import COLLINEAR, Proposal, WorkingResidual, by_chance
from skrw.graphlets.terms._term import Shape, Term

RANKS = special.ndtr(SCORES)
# A U or an inverted U is the distance of the rank from one of these quantiles.
TURNING_POINTS = (0.25, 0.5, 0.75)
# The dictionary has a step at each of these quantiles. The best step elsewhere is added if needed.
STEPS = (0.1, 0.3, 0.5, 0.7, 0.9)
# It has the column itself, clipped at each of these pairs of quantiles. The first three disarm wild
# values and long tails, and the others are effects that level off on one side.
CLIPS = ((0.005, 0.995), (0.02, 0.98), (0.06, 0.94), (0.005, 0.7), (0.3, 0.995))
# A shape that correlates by this with an earlier one adds nothing, as in a column of few values.
SAME_SHAPE = 0.9995
# A clipped line ends at this many standard deviations, which few normal values pass.
LINE_REACH = 3.0
# It is left out if it correlates by this with the whole line, as it does for a normal column.
SAME_LINE = 0.998
# The two lines each have these odds, so that one, the other or both have the odds 1 in all.
LINE_ODDS = 2**0.5 - 1

RANK_SHAPES = np.array(
    [
        RANKS,
        SCORES,
        SCORES**2,
        *(np.abs(RANKS - point) for point in TURNING_POINTS),
        *(step < RANKS for step in STEPS),
    ]
)
ALL_STEPS = 1.0 * (np.arange(N_BINS) > np.arange(N_BINS - 1)[:, None])
# The last shape of the dictionary is the square of the column itself.
N_SHAPES = len(RANK_SHAPES) + len(CLIPS) + 1


# The labels of the rank and of the column clipped at 2%. Between them they follow most effects that
# level off in the tails.
MONOTONE = (1, len(RANK_SHAPES) + 2)


def curve_terms(column: int, binned: Binned) -> list[Term]:
    """The shapes of the dictionary that differ on this column, from its line and each other."""
    tables = binned.standardised(np.vstack([_values(binned), _dictionary(binned)]))
    correlations = np.abs((tables * binned.counts) @ tables.T) / max(binned.counts[:GAP].sum(), 1)
    is_new = tables.any(axis=1) & (np.tril(correlations, -1).max(axis=1) < SAME_SHAPE)
    return [_curve(column, binned, k, tables[k]) for k in np.flatnonzero(is_new[1:]) + 1]


def clipped_line(column: int, binned: Binned) -> Iterator[Term]:
    """The column cut back to a few standard deviations, if its tails are long enough to matter."""
    line = binned.standardised(_values(binned))
    table = binned.standardised(line[:GAP].clip(-LINE_REACH, LINE_REACH))
    if line.any() and np.average((line * table)[:GAP], weights=binned.counts[:GAP]) < SAME_LINE:
        yield Term("line", None, (Shape(column, binned.codes, table),), np.log(LINE_ODDS))


def same_steps(terms: list[Term], column: int, binned: Binned, is_mirrored: bool) -> Iterator[Term]:
    """For this column, the steps that another one has among its `terms` beyond the dictionary."""
    for term in terms:
        assert isinstance(term.label, int)
        if (step := term.label - 1 - N_SHAPES) >= 0:
            step = len(ALL_STEPS) - 1 - step if is_mirrored else step
            yield _curve(column, binned, 1 + N_SHAPES + step, binned.standardised(ALL_STEPS[step]))


def curves_of_active(
    residual: WorkingResidual, bins: Bins, columns: Indices, n_found: float
) -> Iterator[Proposal]:
    """For columns that are in the model already, tests of each shape given all the regressors."""
    chance = by_chance(N_SHAPES * len(columns), n_found)
    for column in columns.tolist():
        binned = bins[column]
        if np.count_nonzero(binned.counts[:GAP]) < 3:
            continue
        tables = binned.standardised(np.vstack([_dictionary(binned), ALL_STEPS]))
        tests = np.round(residual.table_tests(binned, tables), 6)
        best = int(tests.argmax())
        if (excess := tests[best] - chance) > 0:
            step = [_curve(column, binned, best + 1, tables[best])] if best >= N_SHAPES else []
            yield Proposal(curve_terms(column, binned) + step, excess)


def hidden_curves(
    residual: WorkingResidual, bins: Bins, columns: Indices, n_found: float, n_columns: int
) -> Iterator[Proposal]:
    """For others of the `n_columns`, marginal tests of the shapes of the rank, all at once."""
    totals = np.reshape([residual.totals(bins[j])[:, :GAP] for j in columns], (-1, 3, N_BINS))
    scores, weights, squares = totals.swapaxes(0, 1)
    means = weights @ RANK_SHAPES.T / np.maximum(weights.sum(axis=1, keepdims=True), COLLINEAR)

    def spread(totals: Floats) -> Floats:
        """Σ (shape − mean)² · total, for each column and shape."""
        plain = totals @ RANK_SHAPES.T**2 - 2 * means * (totals @ RANK_SHAPES.T)
        return plain + means**2 * totals.sum(axis=1, keepdims=True)

    centred = scores @ RANK_SHAPES.T - means * scores.sum(axis=1, keepdims=True)
    variances = np.maximum(spread(weights), spread(squares)) + COLLINEAR * weights.sum(1)[:, None]
    excesses = np.max(centred**2 / np.maximum(variances, COLLINEAR), axis=1)
    excesses -= by_chance(N_SHAPES * n_columns, n_found)
    for column, excess in zip(columns[excesses > 0].tolist(), excesses[excesses > 0], strict=True):
        yield Proposal(curve_terms(column, bins[column]), excess)


def gap_term(column: int, binned: Binned) -> Term:
    """Whether the value is missing."""
    return Term("gaps", None, (Shape(column, binned.is_gap, np.arange(2) - binned.is_gap.mean()),))


def gaps(
    residual: WorkingResidual, bins: Bins, columns: Indices, chance: float
) -> Iterator[Proposal]:
    for column in columns.tolist():
        term = gap_term(column, bins[column])
        if (excess := residual.term_tests(term.values()[None])[0] - chance) > 0:
            yield Proposal([term], excess)


def _values(binned: Binned) -> Floats:
    assert binned.values is not None
    return binned.values


def _dictionary(binned: Binned) -> Floats:
    values = _values(binned)
    bounds = values[np.searchsorted(RANKS, CLIPS)]
    return np.vstack([RANK_SHAPES, values.clip(bounds[:, :1], bounds[:, 1:]), values**2])


def _curve(column: int, binned: Binned, label: Any, table: Floats) -> Term:
    return Term("curve", int(label), (Shape(column, binned.codes, table),), -np.log(N_SHAPES))
