"""Planted problems in series. Each takes a seed, and returns the truth last."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import linalg, signal

from skrw._runtime._typing import Floats, Indices


def steps(seed: int, n: int = 5000) -> tuple[Floats, Indices]:
    """Lasting jumps and short pulses, and where each new level starts."""
    rng = np.random.default_rng(seed)
    jumps = np.zeros(n)
    for k, at in enumerate(rng.choice(np.arange(50, n - 50, 50), n // 250, replace=False)):
        at, sign = at + rng.integers(-10, 10), rng.choice([-1, 1])
        if k % 2:
            jumps[at] = sign * rng.uniform(1, 3)
        else:
            width = rng.integers(1, 10)
            jumps[[at, at + width]] = np.array([1, -1]) * sign * rng.uniform(5, 7) / np.sqrt(width)
    return np.cumsum(jumps) + rng.standard_normal(n), np.flatnonzero(jumps)


def long_memory(seed: int, p: int = 4000, d: float = 0.35) -> tuple[Floats, Floats, Floats]:
    """X'X and X'y, where X'X is the correlation of fractional noise."""
    rng = np.random.default_rng(seed)
    lag = np.arange(1, p)
    gram = linalg.toeplitz(np.r_[1, np.cumprod((lag - 1 + d) / (lag - d))])
    beta = np.zeros(p)
    sites = 2 * rng.choice(p // 2, 30, replace=False)
    beta[sites] = rng.choice([-7.0, 7.0], 30)
    beta[sites[:15] + 1] = -beta[sites[:15]]
    return gram, gram @ beta + linalg.cholesky(gram, lower=True) @ rng.standard_normal(p), beta


def step_errors(found: Any, true: Any, margin: int = 3) -> int:
    """Missed plus false change points, matched one to one within a margin."""
    left, hits = sorted(found), 0
    for at in sorted(true):
        near = [guess for guess in left if abs(guess - at) <= margin]
        if near:
            left.remove(near[0])
            hits += 1
    return len(found) + len(true) - 2 * hits


def _autoregressive(rng: Generator, n: int, phi: float) -> Floats:
    return signal.lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.standard_normal(n))


def _spiked(rng: Generator, n: int) -> Floats:
    spikes = (rng.random(n) < 0.01) * rng.choice([-1, 1], n) * rng.uniform(6, 20, n)
    return spikes + rng.standard_normal(n)


NOISES: dict[str, Callable[[Generator, int], Floats]] = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "t, 3 degrees of freedom": lambda rng, n: rng.standard_t(3, n),
    "AR(1), 0.5": lambda rng, n: _autoregressive(rng, n, 0.5),
    "AR(1), 0.9": lambda rng, n: _autoregressive(rng, n, 0.9),
    "1% outliers": _spiked,
    "size 0.3, then 1.5": lambda rng, n: rng.normal(0, np.where(np.arange(n) < n / 2, 0.3, 1.5)),
    "exponential": lambda rng, n: rng.exponential(size=n),
}


def _curve(shape: Callable[[Floats], Floats], size: float) -> Callable[[Generator, int], Floats]:
    return lambda rng, n: shape(np.linspace(0, 1, n)) + size * rng.standard_normal(n)


# Series without a change, each with the size of a step that is clear on top of it.
DRIFTS: dict[str, tuple[Callable[[Generator, int], Floats], float]] = {
    "a slow, rounded sensor": (lambda rng, n: np.round(20 + 0.4 * _autoregressive(rng, n, 0.9)), 4),
    "noise held five times": (lambda rng, n: np.repeat(rng.standard_normal(n // 5), 5), 8),
    "a line, noise of 0.01": (_curve(lambda t: 10 * t, 0.01), 0.2),
    "a line, noise of 1": (_curve(lambda t: 10 * t, 1), 5),
    "a line, no noise": (_curve(lambda t: 10 * t, 0), 0.2),
    "three waves, noise of 0.01": (_curve(lambda t: np.sin(6 * np.pi * t), 0.01), 0.2),
    "three waves, noise of 0.3": (_curve(lambda t: np.sin(6 * np.pi * t), 0.3), 2.5),
    "three waves, no noise": (_curve(lambda t: np.sin(6 * np.pi * t), 0), 0.2),
    "growth, noise of 0.01": (_curve(lambda t: np.exp(4 * t), 0.01), 0.3),
}


def drifting(seed: int, kind: str, has_step: bool, n: int = 600) -> tuple[Floats, Indices]:
    rng, (draw, size) = np.random.default_rng(seed), DRIFTS[kind]
    x, at = draw(rng, n), 5 * rng.integers(n // 25, n * 4 // 25, size=int(has_step))
    return x + size * (np.arange(n) >= at[:, None]).sum(axis=0), at


def staircase(seed: int, noise: str, n: int, gap: int, size: float) -> tuple[Floats, Indices]:
    """A jump of ±size after every `gap` points."""
    rng = np.random.default_rng(seed)
    jumps = np.zeros(n)
    jumps[gap::gap] = size * rng.choice([-1, 1], len(jumps[gap::gap]))
    return jumps.cumsum() + NOISES[noise](rng, n), np.flatnonzero(jumps)
