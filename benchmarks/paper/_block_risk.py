"""A selector's expected errors in the block example at any p, from one stratified simulation.

At the boundary of exact recovery one feature in p is wrong, which plain draws cannot show for a
large p. But blocks are independent, and in units of τ a selector's errors on a block depend on
neither p, ϑ nor r. So noise is drawn on rings, the far ones as densely as the near ones, and the
errors on each ring are weighted by its probability.
"""

from collections.abc import Callable

import numpy as np

from benchmarks.paper._block_selectors import BLOCK
from skrw._runtime._typing import Floats

# What a block can hold, up to symmetry.
PATTERNS = np.array([[0, 0], [1, 0], [1, 1], [1, -1]])
# The rings' radii for whitened noise, in units of τ. Steps of 0.9% place a boundary to about 1%.
RADII = np.geomspace(0.1, 4, 400)
DRAWS_PER_RING = 40


class BlockRisk:
    """The errors of one selector for each of its tunings, with effects of random sign."""

    def __init__(self, select: Callable[[Floats, float], Floats], tunings: Floats) -> None:
        jitter = np.random.default_rng(0).random((len(RADII), 1))
        angles = 2 * np.pi * (np.arange(DRAWS_PER_RING) + jitter) / DRAWS_PER_RING
        white = RADII[:, None, None] * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
        truth = PATTERNS[:, None, None, :]
        y = truth + white @ np.linalg.inv(np.linalg.cholesky(BLOCK))
        wrong = (np.sign(select(y.ravel(), t)).reshape(y.shape) != truth for t in tunings)
        self.tunings = tunings
        # By tuning, pattern and ring.
        self.errors = np.array([signs.sum(axis=-1).mean(axis=-1) for signs in wrong])

    def expected(self, rarity: float, strength: float, p: float) -> Floats:
        """The expected number of wrong signs among p features, for each tuning."""
        share = p**-rarity
        patterns = [(1 - share) ** 2, 2 * share * (1 - share), share**2 / 2, share**2 / 2]
        # The length of white noise in the plane exceeds xτ with probability exp(-x²τ²/2).
        edges = np.concatenate([[0], np.sqrt(RADII[1:] * RADII[:-1]), [np.inf]])
        rings = -np.diff(np.exp(-(edges**2) * strength * np.log(p)))
        return p / 2 * (self.errors @ rings) @ patterns

    def ideal(self, rarity: float, strength: float, p: float) -> float:
        """The tuning with the fewest errors."""
        return float(self.tunings[self.expected(rarity, strength, p).argmin()])
