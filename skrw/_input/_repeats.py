"""Finding rows that are copies of one another, and telling them from rows that are alike by chance.

Where two rows can agree by chance, others nearly agree with them: in the first half of the columns
alone, and in the second half alone; or in X but not in y, and in y but not in X. A copy has no
such company.
"""

from typing import NamedTuple

import numpy as np

from skrw._design import DataDesign
from skrw._input._given import Given
from skrw._runtime import Floats, Indices, Mask

# Rows are compared along random directions, to this share of their spread there.
ROUNDING = 1e-10
# If these many columns tell all rows apart, the others are not read.
FIRST_LOOK = 64
# If chance explains this share of the repeated rows, it is taken to explain them all.
COMMON = 0.25


class Repeats(NamedTuple):
    copies: Indices  # for each row, the first that it is a copy of
    groups: Indices  # codes that rows share if they are the same in X, and not by chance


def find_repeats(design: DataDesign, given: Given) -> Repeats | None:
    """None if no two rows are the same in X."""
    n, features = design.n_samples, np.flatnonzero(design.varies)
    rng, own = np.random.default_rng(0), np.arange(n)
    few = features[:: 1 + len(features) // FIRST_LOOK]
    if not len(features) or (n < len(features) and _are_distinct(design.take(few), rng)):
        return None
    if _are_distinct(design, rng):
        return None
    weights, middle = np.zeros((design.n_features, 4)), features[len(features) // 2]
    weights[:middle, :2] = rng.standard_normal((middle, 2))
    weights[middle:, 2:] = rng.standard_normal((design.n_features - middle, 2))
    keys = [_rounded(key) for key in design.combine(weights).T]
    first, second = _codes(*keys[:2]), _codes(*keys[2:])
    in_x = _codes(first, second)
    told = [given.target.values, *(column.values for column in given.covariates.columns)]
    told += [values for values in (given.groups, given.times) if values is not None]
    if given.kinship is not None:
        told.append(_rounded(given.kinship @ rng.standard_normal(n)))
    in_rest = _codes(*told)
    in_all = _codes(in_x, in_rest)

    is_crowded = _has_company(first, in_x) & _has_company(second, in_x)
    is_chance = _has_company(in_rest, in_all) & (is_crowded | _has_company(in_x, in_all))
    firsts = np.unique(in_all, return_index=True)[1][in_all]
    return Repeats(
        np.where(_spread(is_chance, in_all), own, firsts),
        np.where(_spread(is_crowded, in_x), n + own, in_x),
    )


def _are_distinct(design: DataDesign, rng: np.random.Generator) -> bool:
    key = design.combine(rng.standard_normal(design.n_features))
    return bool(np.diff(np.sort(key)).min() > ROUNDING * key.std())


def _rounded(key: Floats) -> Indices:
    order, codes = np.argsort(key), np.zeros(len(key), np.intp)
    codes[order[1:]] = np.cumsum(np.diff(key[order]) > ROUNDING * key.std())
    return codes


def _codes(*vectors: Floats | Indices) -> Indices:
    """Numbers that rows share if they agree in all the vectors."""
    codes = np.zeros(len(vectors[0]), np.intp)
    for values in vectors:
        codes = codes * len(codes) + np.unique(values, return_inverse=True)[1]
        codes = np.unique(codes, return_inverse=True)[1]
    return codes


def _has_company(coarse: Indices, fine: Indices) -> Mask:
    """Whether some row has this row's coarse code, but not its fine one."""
    return np.bincount(coarse)[coarse] > np.bincount(fine)[fine]


def _spread(is_chance: Mask, codes: Indices) -> Mask:
    is_repeated = np.bincount(codes)[codes] > 1
    return is_chance | (is_chance[is_repeated].sum() >= COMMON * is_repeated.sum())
