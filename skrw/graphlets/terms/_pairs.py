"""Pairs: the product of a function of one column and a function of another.

Let F hold the centred rank of each numeric column and the indicators of each factor's commonest
levels, and let e be the weighted residuals. The χ² of every pair at once is then
(F' diag(e) F)² / ((F²)' diag(e²) F²), entry by entry. The best pairs are tried in further shapes.
"""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from skrw._design import BLOCK_ENTRIES, spans
from skrw._runtime import Floats, Indices
from skrw.graphlets.terms._bins import SCORES, Binned, Bins
from skrw.graphlets.terms._curves import RANKS
from skrw.graphlets.terms._levels import level_term
from skrw.graphlets.terms._residual import COLLINEAR, Proposal, WorkingResidual, by_chance
from skrw.graphlets.terms._term import Shape, Term

# A level may interact if it has this share of the rows. A rarer one seldom has enough to show it.
LEAST_SHARE = 0.02
# The factors outside the model share this many such levels, since the time grows with its square.
MAX_SIDES = 300
# Any factor may interact through this many of its commonest levels, whatever the two above allow.
MIN_LEVELS = 4
# A refit tries this many pairs of each kind. One interaction brings the pairs of its columns'
# proxies too, and those must all be there for its credible sets to be right.
MAX_PAIRS = 12
# The product of two columns that correlate by this is the square of either, and so a curve.
COPY = 0.98
# Of the up to nine shapes of a pair, a refit admits this many of the best.
SHAPES_PER_PAIR = 2
# Those shapes are so alike that they count as about this many separate ones in the prior.
DISTINCT_SHAPES = 3


def pairs(
    residual: WorkingResidual, bins: Bins, columns: Indices, used: list[Term], n_found: float
) -> Iterator[Proposal]:
    """New pairs among these columns, and better shapes for the pair terms that are `used`.

    A pair with both, one or neither of its columns in the model is compared only with its own
    kind, since there are far fewer of the first.
    """
    n_factors = sum(bins[j].values is None for j in columns.tolist())
    most = max(MAX_SIDES // max(n_factors, 1), MIN_LEVELS)
    sides = [
        (j, level)
        for j in columns.tolist()
        for level in _sides(bins[j])[: None if j in residual.active else most]
    ]
    if len(columns) < 2 or len(sides) < 2:
        return
    shapes = [_shapes(*side, bins)[0] for side in sides]
    tests = _all_tests(residual, shapes)
    owners = np.array([column for column, _ in sides])
    is_active = np.isin(owners, residual.active)
    left, right = np.nonzero(owners[:, None] < owners)
    tests, n_active = tests[left, right], is_active[left].astype(int) + is_active[right]
    for count in range(3):
        kind = np.flatnonzero(n_active == count)
        excesses = tests[kind] - by_chance(len(kind), n_found if count else 0)
        passed = np.flatnonzero(excesses > 0)
        passed = passed[np.argsort(-np.round(excesses[passed], 2), kind="stable")]
        distinct = (
            k for k in passed if not _are_copies(shapes[left[kind[k]]], shapes[right[kind[k]]])
        )
        for k in islice(distinct, MAX_PAIRS):
            terms = _best_shapes(residual, bins, sides[left[kind[k]]], sides[right[kind[k]]])[0]
            yield Proposal(terms, excesses[k])
    for first, second in dict.fromkeys(map(_sides_of, used)):
        terms, test = _best_shapes(residual, bins, first, second)
        if (excess := test - by_chance(DISTINCT_SHAPES**2 * len(used), 0)) > 0:
            yield Proposal(terms, excess)


# One column of a pair, with the level that takes part. That is -1 for a numeric column.
Side = tuple[int, int]


def _sides(binned: Binned) -> range:
    if binned.values is not None:
        return range(-1, 0)
    n_levels = len(binned.counts)
    n_common = int(np.sum(binned.counts >= LEAST_SHARE * len(binned.codes)))
    return range(min(max(n_common, MIN_LEVELS), n_levels if n_levels > 2 else n_levels - 1))


def _are_copies(first: Shape, second: Shape) -> bool:
    return bool(abs(np.mean(first.table[first.codes] * second.table[second.codes])) > COPY)


def _sides_of(term: Term) -> tuple[Side, Side]:
    assert isinstance(term.label, tuple)
    return (term.columns[0], term.label[0]), (term.columns[1], term.label[1])


def _shapes(column: int, level: int, bins: Bins) -> list[Shape]:
    """A level's indicator; or a number's rank, its value and its side of the median."""
    if (column, level) not in bins.pair_shapes:
        bins.pair_shapes[column, level] = _new_shapes(column, level, bins[column])
    return bins.pair_shapes[column, level]


def _new_shapes(column: int, level: int, binned: Binned) -> list[Shape]:
    if binned.values is None:
        return list(level_term(column, binned, level).shapes)
    tables = binned.standardised(np.array([RANKS, binned.values, SCORES > 0]))
    is_binary = np.count_nonzero(binned.counts[:-1]) <= 2
    return [Shape(column, binned.codes, table) for table in tables[: 1 if is_binary else 3]]


def _all_tests(residual: WorkingResidual, shapes: list[Shape]) -> Floats:
    """Single precision halves the time of the two products, and is ample for a screen."""
    weights, scores = residual.information, residual.scores.astype(np.float32)
    tables = []
    for _, codes, table in shapes:
        shares = np.bincount(codes, weights, len(table)) / weights.sum()
        centred = table - shares @ table
        tables.append((centred / np.sqrt(shares @ centred**2 + COLLINEAR)).astype(np.float32))
    products, squares = np.zeros((2, len(shapes), len(shapes)))
    for rows in spans(len(scores), BLOCK_ENTRIES // len(shapes)):
        block = np.array([t.take(f.codes[rows]) for t, f in zip(tables, shapes, strict=True)])
        products += (block * scores[rows]) @ block.T
        block *= block * scores[rows]
        squares += block @ block.T
    return products**2 / np.maximum(squares, weights.sum())


def _best_shapes(
    residual: WorkingResidual, bins: Bins, first: Side, second: Side
) -> tuple[list[Term], float]:
    """The best few shapes of a pair given all the regressors, and the χ² of the very best."""
    shapes = product(enumerate(_shapes(*first, bins)), enumerate(_shapes(*second, bins)))
    n_ways = DISTINCT_SHAPES * len(_sides(bins[first[0]])) * len(_sides(bins[second[0]]))
    terms = [
        Term("pair", (first[1], second[1], i, j), (left, right), -np.log(n_ways))
        for (i, left), (j, right) in shapes
    ]
    tests = residual.term_tests(np.array([term.values() for term in terms]))
    best = np.argsort(-np.round(tests, 6), kind="stable")[:SHAPES_PER_PAIR]
    return [terms[k] for k in best], float(tests.max())
