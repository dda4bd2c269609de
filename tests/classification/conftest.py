import numpy as np
import pytest

from benchmarks._classes import banded_noise


@pytest.fixture(scope="session")
def chained():
    """Draw two classes at ±μ, with a rare μ of size τ / √n and Ω tridiagonal with 0.45."""

    def draw(p, n, n_test=0, share=0.02, tau=4.0):
        rng = np.random.default_rng(0)
        planted = rng.random(p) < share
        y = np.arange(n + n_test) % 2
        noise = banded_noise(rng, len(y), p, 0.45)
        return noise + np.outer(2 * y - 1, planted * tau / np.sqrt(n)), y, planted

    return draw
