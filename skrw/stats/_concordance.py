"""Harrell's concordance between risks and censored times, in n log n steps."""

from typing import Any

import numpy as np

from skrw._runtime import Floats, Indices

# Risks that differ by no more than this are tied, as in scikit-survival.
TIED = 1e-8


def concordance(is_event: Any, times: Floats, risks: Floats, weights: Floats) -> float:
    """Of the pairs whose order is known, the share in which the higher risk comes first.

    A pair counts by the product of its weights, and half if its risks are tied. A censored row
    outlasts an event at the same time. Without any known pair, the result is NaN.
    """
    order = np.lexsort([~is_event, times])
    is_event, times, risks, weights = (each[order] for each in (is_event, times, risks, weights))
    events = np.flatnonzero(is_event)
    # The rows that outlast an event begin after the last event at its time.
    starts = 1 + events[np.searchsorted(times[events], times[events], "right") - 1]
    values, ranks = np.unique(risks, return_inverse=True)
    bounds = (
        np.searchsorted(values, risks[events] - TIED),
        np.searchsorted(values, risks[events] + TIED, "right"),
    )
    lower = sum(_weight_below(ranks, weights, starts, each) for each in bounds) / 2
    known = weights[events] @ np.append(weights[::-1].cumsum()[::-1], 0)[starts]
    return float(weights[events] @ lower / known) if known else np.nan


def _weight_below(ranks: Indices, weights: Floats, starts: Indices, bounds: Indices) -> Floats:
    """For each start and bound, the weight of the rows from there on whose rank is below it.

    The rows are sorted by one bit of their rank after the other, and each query follows the range
    of those that have agreed with its bound so far (a wavelet matrix).
    """
    total, stops = np.zeros(len(starts)), np.full(len(starts), len(ranks))
    for bit in reversed(range(len(ranks).bit_length())):
        is_low, is_above = ranks >> bit & 1 == 0, bounds >> bit & 1 == 1
        n_low, low = (np.append(0, np.cumsum(each)) for each in (is_low, weights * is_low))
        total += is_above * (low[stops] - low[starts])
        starts, stops = (
            np.where(is_above, n_low[-1] + k - n_low[k], n_low[k]) for k in (starts, stops)
        )
        ranks, weights = (np.append(each[is_low], each[~is_low]) for each in (ranks, weights))
    return total
