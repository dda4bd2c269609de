"""Three selectors for the block example, where each 2 × 2 block can be solved on its own.

Each takes Y, in units of the effect size τ, and one tuning parameter in the same units.
"""

import numpy as np

from skrw import graphlet_screening
from skrw._runtime._typing import Floats
from skrw.datasets import make_block_precision

H0 = 0.5
BLOCK = np.array([[1, H0], [H0, 1]])
# The energy that passes the Screen, over τ². The theory asks only that it be small.
SCREEN = 0.1


def graphlets(y: Floats, u: float) -> Floats:
    """The paper's Graphlet Screening, with v = τ."""
    gram, q = make_block_precision(len(y), H0), SCREEN / (2 * np.log(len(y)))
    return graphlet_screening(
        gram, gram @ y, u=u, v=1.0, q=q, graph_threshold=0, max_degree=None, method="classic"
    ).coef


def best_subset(y: Floats, u: float) -> Floats:
    """The minimiser of β'Ωβ - 2β'ΩY + u²‖β‖₀."""
    pairs = y.reshape(-1, 2)
    z = pairs @ BLOCK
    gain_of_one, gain_of_both = (z**2).max(axis=1) - u**2, (z * pairs).sum(axis=1) - 2 * u**2
    one = _larger_alone(z) * (gain_of_one > 0)[:, None]
    return np.where((gain_of_both > np.maximum(gain_of_one, 0))[:, None], pairs, one).ravel()


def lasso(y: Floats, penalty: float) -> Floats:
    """The minimiser of β'Ωβ - 2β'ΩY + 2 · penalty · ‖β‖₁."""
    pairs = y.reshape(-1, 2)
    larger = _larger_alone(pairs @ BLOCK)
    coef = larger - np.clip(larger, -penalty, penalty)
    # A stationary point with both features in use is the solution if it has the signs assumed.
    for signs in np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]):
        both = pairs - penalty * np.linalg.solve(BLOCK, signs)
        agrees = (both[:, 0] * signs[0] > 0) & (both[:, 1] * signs[1] > 0)
        coef[agrees] = both[agrees]
    return coef.ravel()


def _larger_alone(z: Floats) -> Floats:
    return z * np.eye(2)[np.abs(z).argmax(axis=1)]
