"""Columns that do not look normal: Kolmogorov-Smirnov scores, and Higher Criticism's choice."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from skrw._runtime import Floats, Mask

# Normal columns drawn for the null law. Standardised, it hardly changes beyond this many rows.
NULL_COLUMNS, NULL_ROWS = 30_000, 100
# Fewer scores than this give no usable mean and spread. Each is then tested by itself.
MIN_SCORES, LEVEL = 50, 0.05
# With a larger share of ties a column scores low, and would distort that mean and spread.
COARSE = 0.25
# A column has a floor if this share of its values lie on it. With the second share, it scores 0.
FLOORED, ALL_FLOOR = 0.05, 0.75


def normality_scores(rows: Floats) -> tuple[Floats, Mask, Mask]:
    """√n times the distance from the normal law of each standardised row, which this sorts.

    Ties are no evidence: rounding and floors make them. Also returns which rows are coarse, and
    which have a floor.
    """
    n = rows.shape[1]
    rows.sort(axis=1)
    law, share = ndtr(rows), np.arange(1, n + 1) / n
    distance = np.maximum((share - law).max(axis=1), (law - share).max(axis=1) + 1 / n)
    ties = np.count_nonzero(rows[:, 1:] == rows[:, :-1], axis=1)
    tied = np.flatnonzero(ties)
    distance[tied] = _tied_distance(rows[tied], law[tied])
    return (
        math.sqrt(n) * distance,
        ties > COARSE * n,
        rows[:, 0] == rows[:, max(int(FLOORED * n), 1)],
    )


def _tied_distance(rows: Floats, law: Floats) -> Floats:
    n = rows.shape[1]
    share, is_tie = np.arange(1, n) / n, rows[:, 1:] == rows[:, :-1]
    padded = np.pad(is_tie, [(0, 0), (1, 1)])
    # Beside a tie, the laws are compared halfway between the values, where rounding would cut.
    halfway = np.abs(ndtr((rows[:, 1:] + rows[:, :-1]) / 2) - share)
    usual = np.maximum(share - law[:, :-1], law[:, 1:] - share)
    distance = np.where(is_tie, 0, np.where(padded[:, :-2] | padded[:, 2:], halfway, usual))
    # Values piled up at a floor or a ceiling can move the law by as much as their share.
    piled = (rows == rows[:, :1]).sum(axis=1) + (rows == rows[:, -1:]).sum(axis=1) - 2
    return np.maximum(distance.max(axis=1) - piled / n, 0)


def are_counts(has_floor: Mask) -> bool:
    """Whether most columns have a floor. Then none is normal, and no distance tells of clusters."""
    return bool(len(has_floor) >= MIN_SCORES and has_floor.mean() > 0.5)


def normality_threshold(scores: Floats, is_coarse: Mask, n: int) -> float:
    """The least score to keep, of columns with n rows. It is 0 if none stands out."""
    if np.count_nonzero(scores[~is_coarse]) >= MIN_SCORES:
        scores = scores[~is_coarse]
    scores = np.sort(scores[scores > 0])[::-1]
    p, null = len(scores), _null_scores(min(n, NULL_ROWS))
    if p < MIN_SCORES or scores[0] == scores[-1]:
        return float(min(scores[_survival(null, scores) * p < LEVEL], default=0))
    pvalues = _survival(null, null.mean() + null.std() * (scores - scores.mean()) / scores.std())
    share = np.arange(1, p + 1) / p
    excess = share - pvalues
    criticism = excess / np.sqrt(np.maximum(math.sqrt(n) * excess, 0) + share)
    allowed = (share < 0.5) & (pvalues > math.log(p) / p)
    return float(scores[allowed][criticism[allowed].argmax()]) if allowed.any() else 0.0


def _survival(null: Floats, scores: Floats) -> Floats:
    return 1 - null.searchsorted(scores) / len(null)


@lru_cache(maxsize=8)
def _null_scores(n: int) -> Floats:
    rows = np.random.default_rng(0).standard_normal((NULL_COLUMNS, n))
    rows -= rows.mean(axis=1, keepdims=True)
    return np.sort(normality_scores(rows / rows.std(axis=1, ddof=1, keepdims=True))[0])
