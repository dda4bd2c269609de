"""P-values of rare columns against a rare class, where the normal law is far too kind.

A column with two ones has a t statistic without bound if both fall on a class of two rows in 60.
That happens once in 1770 times.
"""

import numpy as np
from scipy import special, stats

from skrw._design import BLOCK_ENTRIES, DataDesign, spans
from skrw._runtime import Floats, Mask

# Scores below this are no discovery at any level.
LEAST_SCORE = 1.6
# A tail is counted out if the first terms of Edgeworth's series change its logarithm by this much.
FAR = 0.25
# The most hits, on each side of the likeliest number, that are added up.
REACH = 200


def log_rare_tails(design: DataDesign, is_case: Mask, z: Floats, is_adjusted: bool) -> Floats:
    """Two-sided log P of the scores z = √n r under shuffling; -inf where the normal law will do.

    It covers the columns that mostly hold one value, and is exact for those with two values.
    A score that `is_adjusted` lies between the possible ones, and counts as the nearest.
    """
    n, k = len(is_case), min(is_case.sum(), (~is_case).sum())
    z, log_p = z * (1 if 2 * is_case.sum() <= n else -1), np.full(len(z), -np.inf)
    skew, spread = (n - 2 * k) / np.sqrt(k * (n - k)), np.sqrt(k * (n - k)) / n
    large = np.flatnonzero(np.abs(z) > LEAST_SCORE)
    for span in spans(len(large), BLOCK_ENTRIES // 2 // max(n, 2 * REACH)):
        features = large[span]
        columns = design.columns(features)
        # Judged at a score that decides, since every column is far from normal at a huge one.
        tilted = columns * np.minimum(np.abs(z[features]), 5)
        squares = tilted * tilted
        error = np.abs(skew * np.sum(squares * tilted, axis=0)) / 6
        error += max(skew**2 - 2, 0) * np.sum(squares * squares, axis=0) / 24
        usual = np.partition(columns[:, error > FAR], n // 2, axis=0)[n // 2]
        others = columns[:, error > FAR] - usual
        is_rare = 2 * np.count_nonzero(others, axis=0) < n
        features = features[error > FAR][is_rare]
        if len(features):
            others = others[:, is_rare]
            slack = is_adjusted * np.abs(others.sum(axis=0)) / np.count_nonzero(others, axis=0) / 2
            log_p[features] = _log_tails(others, k, (np.abs(z[features]) * spread - slack).clip(0))
    return log_p


def _log_tails(others: Floats, k: int, distance: Floats) -> Floats:
    """That the sum of k rows lies this far from its mean, given how many of them are not 0."""
    n, count = len(others), np.count_nonzero(others, axis=0)
    mean = others.sum(axis=0) / count
    centred = (others - mean) * (others != 0)
    second, third = (np.sum(centred**2 * centred**power, axis=0) / count for power in (0, 1))
    tails = []
    for sign in (1, -1):
        bound = k * mean * count / n + sign * distance * (1 - 1e-9)
        edge = np.clip(np.nan_to_num(bound / np.where(mean, mean, np.inf)), 0, np.minimum(k, count))
        first = np.maximum(np.round(edge) - REACH, 0)
        hits = first + np.arange(min(2 * REACH, k, count.max()) + 1)[:, None]
        # The sum of those rows' values is taken as a shifted gamma, with their three moments.
        left = np.maximum(1 - hits / count, 0)
        deviation = np.sqrt(hits * second * left * count / np.maximum(count - 1, 1))
        excess = sign * (bound - hits * mean)
        is_exact = deviation <= 1e-9 * np.abs(distance)
        deviation[is_exact] = 1
        skews = sign * hits * third * left * (2 * left - 1) / deviation**3
        given = np.where(is_exact, excess <= 0, stats.pearson3.sf(excess / deviation, skews))
        with np.errstate(divide="ignore"):
            tails.append(_log_hypergeometric(hits, n, count, k) + np.log(given))
    return np.minimum(special.logsumexp(np.vstack(tails), axis=0), 0)


def _log_hypergeometric(hits: Floats, n: int, count: Floats, k: int) -> Floats:
    def choose(total: Floats | int, some: Floats | int) -> Floats:
        rest = np.subtract(total, some)
        logs = -np.log1p(total) - special.betaln(np.maximum(some, 0) + 1, np.maximum(rest, 0) + 1)
        return np.where((rest >= 0) & (np.asarray(some) >= 0), logs, -np.inf)

    return choose(count, hits) + choose(n - count, k - hits) - choose(n, k)
