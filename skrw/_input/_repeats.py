"""Finding rows that are copies of one another, and telling them from rows that agree by chance.

Rows are compared by their projections on a few random directions. Where two rows can agree by
chance, as in a table of a few flags, other rows nearly agree with them: in the first half of the
columns alone and in the second half alone, or in X but not in y and in y but not in X. A true
copy has no such near matches.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skrw._design import DataDesign
from skrw._input._given import Given
from skrw._runtime import Floats, Indices, Mask

# Two projections are equal if they differ by less than this share of their standard deviation.
# That is far above the rounding of float64.
ROUNDING = 1e-10
# In wide data, about this many columns are compared first. If they tell all rows apart, as they
# nearly always do, the others are not read.
FIRST_COLUMNS = 64
# If chance explains this share of the repeated rows, it is taken to explain them all. The value
# is a convention.
CHANCE_SHARE = 0.25


class Repeats(NamedTuple):
    copies: Indices  # for each row, the first row of which it is a copy
    groups: Indices  # codes that rows share if they are the same in X, and not by chance


def find_repeats(
    design: DataDesign, given: Given, patterned: Indices, pattern: Callable[[int], Indices]
) -> Repeats | None:
    """The copies among the rows, or None if no two rows are the same in X.

    The `patterned` columns have levels or gaps, which the design does not show. For each of them,
    `pattern` returns codes in which two rows must agree as well.
    """
    n, varying = design.n_samples, np.flatnonzero(design.varies)
    rng, own = np.random.default_rng(0), np.arange(n)
    features, few = np.union1d(varying, patterned), varying[:: 1 + len(varying) // FIRST_COLUMNS]
    if not len(features) or (n < len(varying) and _are_distinct(design.take(few), rng)):
        return None
    if _are_distinct(design, rng):
        return None

    # Two projections of each half of the columns.
    weights, middle = np.zeros((design.n_features, 4)), features[len(features) // 2]
    weights[:middle, :2] = rng.standard_normal((middle, 2))
    weights[middle:, 2:] = rng.standard_normal((design.n_features - middle, 2))
    projections = design.combine(weights)
    for feature in patterned:
        codes, half = pattern(feature), slice(2) if feature < middle else slice(2, 4)
        projections[:, half] += rng.standard_normal((codes.max() + 1, 2))[codes] / np.sqrt(n)
    keys = [_rounded(key) for key in projections.T]
    first, second = _codes(*keys[:2]), _codes(*keys[2:])
    in_x = _codes(first, second)
    rest = [*given.target.keys, *(column.values for column in given.covariates.columns)]
    rest += [values for values in (given.groups, given.times) if values is not None]
    if given.kinship is not None:
        rest.append(_rounded(given.kinship @ rng.standard_normal(n)))
    in_rest = _codes(*rest)
    in_all = _codes(in_x, in_rest)

    is_crowded = _has_near_match(first, in_x) & _has_near_match(second, in_x)
    is_chance = _has_near_match(in_rest, in_all) & (is_crowded | _has_near_match(in_x, in_all))
    firsts = np.unique(in_all, return_index=True)[1][in_all]
    return Repeats(
        np.where(_all_if_common(is_chance, in_all), own, firsts),
        np.where(_all_if_common(is_crowded, in_x), n + own, in_x),
    )


def _are_distinct(design: DataDesign, rng: np.random.Generator) -> bool:
    """Whether one random projection tells all the rows apart."""
    key = design.combine(rng.standard_normal(design.n_features))
    return bool(np.diff(np.sort(key)).min() > ROUNDING * key.std())


def _rounded(key: Floats) -> Indices:
    """Codes that rows share if their projections are equal up to rounding."""
    order, codes = np.argsort(key), np.zeros(len(key), np.intp)
    codes[order[1:]] = np.cumsum(np.diff(key[order]) > ROUNDING * key.std())
    return codes


def _codes(*vectors: Floats | Indices) -> Indices:
    """Codes that rows share if they agree in all the vectors."""
    codes = np.zeros(len(vectors[0]), np.intp)
    for values in vectors:
        codes = codes * len(codes) + np.unique(values, return_inverse=True)[1]
        codes = np.unique(codes, return_inverse=True)[1]
    return codes


def _has_near_match(coarse: Indices, fine: Indices) -> Mask:
    """Whether some other row has this row's coarse code, but not its fine one."""
    return np.bincount(coarse)[coarse] > np.bincount(fine)[fine]


def _all_if_common(is_chance: Mask, codes: Indices) -> Mask:
    """The mask itself, or all rows if it marks at least `CHANCE_SHARE` of the repeated ones."""
    is_repeated = np.bincount(codes)[codes] > 1
    return is_chance | (is_chance[is_repeated].sum() >= CHANCE_SHARE * is_repeated.sum())
