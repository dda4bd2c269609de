"""Noticing scores that stop at a cap, as they do if made from P-values that stop at 1e-300."""

import numpy as np

from skrw._input._linkage import Linkage
from skrw._runtime import Floats, warn

# No software stops its P-values before this score, and most near the second.
LEAST_CAP, USUAL_CAP = 8.0, 36.0
# Variants this correlated are copies, whose scores tie; from the second figure on they are linked.
COPY, LINKED = 0.9999, 0.5
# Scores are capped if rounding would make them tie with a smaller chance than this.
CHANCE = 1e-3
# A plateau as a whole says that its scores are at the cap, give or take this share of it.
DOUBT = 1 / 3


def capped_variances(locus: Linkage) -> Floats:
    """What a cap adds to the variance of each score, as a share of its square. Warns of one."""
    sizes, added = np.abs(locus.z), np.zeros(len(locus.z))
    cap = sizes.max()
    top = np.flatnonzero(sizes >= cap * (1 - 1e-9))
    likeness = np.abs(locus.matrix[np.ix_(top, top)])
    closest = np.tril(likeness, -1).max(axis=1)
    distinct = closest[(closest >= LINKED) & (closest < COPY)]
    # Two linked scores differ by √(2 − 2r), and tie if that is within the rounding.
    step = max(_rounding(sizes), 1e-9 * cap)
    chance = np.prod(np.minimum(step / np.sqrt(4 * np.pi * (1 - distinct)), 1))
    is_usual = cap >= USUAL_CAP
    if (
        cap < LEAST_CAP
        or len(distinct) < 2 - is_usual
        or chance > CHANCE * (100 if is_usual else 1)
    ):
        return added
    warn(
        f"{len(top)} scores in z stop at a cap of {cap:.4g}, as if made from P-values that "
        "underflow. They count only as being large, so the sets there are wider. Compute z as the "
        "effect over its standard error."
    )
    added[top] = DOUBT**2 * np.sum(likeness**2, axis=1)
    return added


def _rounding(sizes: Floats) -> float:
    """The last decimal that the scores use, or 0 if they use all."""
    for step in 10.0 ** -np.arange(7):
        if np.allclose(sizes / step, np.round(sizes / step), rtol=1e-7, atol=1e-4):
            return float(step)
    return 0.0
