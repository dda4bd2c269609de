"""From the chance of a jump at each index to change points with credible sets."""

import numpy as np

from skrw._runtime import Floats, Indices, Mask

COVERAGE = 0.95
# A change gathers the chances around it until it has this much, which leaves no second one there.
WHOLE = 0.99
# It looks this many times as far as the window in which it was found, and at least MIN_REACH.
REACH, MIN_REACH = 6, 10
# Windows widen by this factor.
GROWTH = 1.3


def decide(chances: Floats) -> dict[int, Indices]:
    """The credible set of each change, by location. Jumps down and up are gathered apart."""
    changes = dict(change for row in chances for change in _gather(row.copy()))
    return {location: changes[location] for location in sorted(changes)}


def _gather(left: Floats) -> list[tuple[int, Indices]]:
    """Narrowest first, the windows that hold half a jump more than an average one does."""
    n, rate, width = len(left), left.mean(), 1
    is_taken, changes = np.zeros(n, dtype=bool), []
    while width <= n and (needed := 0.5 + rate * (width - 1)) < min(left.sum(), 1):
        total = np.r_[0, left.cumsum()]
        masses = total[width:] - total[:-width]
        starts = np.flatnonzero(masses > needed)
        for start in starts[np.argsort(-masses[starts], kind="stable")]:
            if not is_taken[start : start + width].any():
                changes.append(_claim(left, is_taken, start, start + width))
        width = int(width * GROWTH) + 1
    return changes


def _claim(left: Floats, is_taken: Mask, start: int, stop: int) -> tuple[int, Indices]:
    """Take one jump's worth of chance, from the window outward. Returns its median and its set."""
    reach = max(REACH * (stop - start), MIN_REACH)
    near = np.arange(max(start - reach, 0), min(stop + reach, len(left)))
    near = near[np.argsort(np.abs(2 * near - (start + stop - 1)), kind="stable")]
    total = left[near].cumsum()
    # An index that would bring it further from one jump belongs to the next change.
    is_own = (total - left[near] < WHOLE) & (total - left[near] / 2 < 1)
    near = near[: max(np.count_nonzero(is_own), 1)]
    near = near[np.argsort(-left[near], kind="stable")]
    total = left[near].cumsum()
    members = np.sort(near[: np.searchsorted(total, min(COVERAGE, WHOLE * total[-1])) + 1])
    total = left[members].cumsum()
    is_taken[near] = is_taken[start:stop] = True
    left[near] = 0
    return int(members[np.searchsorted(total, total[-1] / 2)]), members
