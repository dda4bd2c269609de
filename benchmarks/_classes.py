"""Simulated classification problems, with several kinds of noise."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import linalg, sparse

TEST_SIZE = 1000


def banded_precision(p: int, *bands: float) -> Any:
    offsets = range(-len(bands), len(bands) + 1)
    return sparse.diags_array([*bands[::-1], 1.0, *bands], offsets=offsets, shape=(p, p))


def banded_noise(rng: Generator, n: int, p: int, *bands: float) -> Any:
    """Rows from N(0, Ω⁻¹), where Ω has a unit diagonal and these values beside it."""
    factor = linalg.cholesky_banded([np.full(p, value) for value in (*bands[::-1], 1.0)])
    return linalg.solve_banded((0, len(bands)), factor, rng.normal(size=(p, n))).T


def independent(rng: Generator, n: int, p: int) -> Any:
    return rng.normal(size=(n, p))


def blocks(rng: Generator, n: int, p: int) -> Any:
    shared = np.repeat(rng.normal(size=(n, p // 20)), 20, axis=1)
    return np.sqrt(0.6) * shared + np.sqrt(0.4) * independent(rng, n, p)


def factors(rng: Generator, n: int, p: int) -> Any:
    return independent(rng, n, p) + rng.normal(size=(n, 5)) @ rng.normal(size=(5, p)) / np.sqrt(5)


def skewed(rng: Generator, n: int, p: int) -> Any:
    return rng.lognormal(size=(n, p)) / np.sqrt(np.e * (np.e - 1))


@dataclass(frozen=True)
class Design:
    """In each class but the first, a share `epsilon` of the features is raised by 2τ / √n."""

    noise: Callable[[Generator, int, int], Any] = independent
    tau: float = 3
    epsilon: float = 0.02
    sizes: tuple[int, ...] = (100, 100)
    p: int = 2000
    adjacent: bool = False  # whether the raised features lie side by side


DESIGNS = {
    "Independent": Design(),
    "Independent, 10 rows": Design(sizes=(5, 5)),
    "Independent, classes of 180 and 20": Design(tau=5, sizes=(180, 20)),
    "Independent, skewed": Design(skewed),
    "Independent, 30% of the features useful": Design(epsilon=0.3, p=300),
    "Five-band Ω (0.45, 0.25)": Design(lambda *size: banded_noise(*size, 0.45, 0.25), tau=4),
    "Tridiagonal Ω, classes of 100, 60 and 40": Design(
        lambda *size: banded_noise(*size, 0.45), tau=5, sizes=(100, 60, 40)
    ),
    "Blocks of 20 (0.6), scattered signals": Design(blocks),
    "Blocks of 20 (0.6), signals fill blocks": Design(blocks, tau=6, epsilon=0.05, adjacent=True),
    "Five shared factors": Design(factors, tau=4),
}


def planted_classes(design: Design, rng: Generator) -> tuple[tuple[Any, Any], tuple[Any, Any]]:
    """A training and a test set, with the classes in the same proportions."""
    n, p, count = sum(design.sizes), design.p, round(design.epsilon * design.p)
    y = np.tile(np.repeat(np.arange(len(design.sizes)), design.sizes), 1 + TEST_SIZE // n)
    X = design.noise(rng, len(y), p)
    order = np.arange(p) if design.adjacent else rng.permutation(p)
    for k in range(1, len(design.sizes)):
        X[np.ix_(y == k, order[(k - 1) * count : k * count])] += 2 * design.tau / np.sqrt(n)
    return (X[:n], y[:n]), (X[n:], y[n:])
