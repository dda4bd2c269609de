"""Problems shaped like users' data, on which the targets for trust are stated.

scenarios.py plants effects of nearly one size in white noise. Here the columns are
real, sizes vary from nothing to large, rows are related, or the linkage matrix comes
from other people. Each function takes a seed, and returns the truth last.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from sklearn.metrics import average_precision_score

from benchmarks._common import load
from benchmarks.scenarios import Array, Problem, chain, plant


def columns(data: Path | None, name: str) -> Array | None:
    arrays = load(data, name)
    return arrays and arrays["X"].astype(float)


def standard(X: Array) -> Array:
    return (X - X.mean(axis=0)) / X.std(axis=0)


def _trait(rng: Generator, X: Array, count: int, explained: float) -> tuple[Array, Array]:
    """Normal effects at random columns, which explain a share of the variance."""
    beta = np.zeros(X.shape[1])
    beta[rng.choice(len(beta), count, replace=False)] = rng.standard_normal(count)
    beta *= np.sqrt(explained) / (X @ beta).std()
    return X @ beta + np.sqrt(1 - explained) * rng.standard_normal(len(X)), beta


def locus(seed: int, X: Array) -> Problem:
    """The design of Wang et al. (2020): 1 to 5 effects in human genotypes. Seeds 0 to 199."""
    explained = (0.05, 0.1, 0.2, 0.4)[seed // 5 % 4]
    return X, *_trait(np.random.default_rng(seed), X, 1 + seed % 5, explained)


def crowded(seed: int, X: Array) -> Problem:
    """Ten effects in the same locus. Seeds 0 to 99."""
    return X, *_trait(np.random.default_rng(seed), X, 10, 0.3)


def annotated(seed: int, X: Array) -> tuple[Array, ...]:
    """A locus where a marked tenth of the variants are 20 times as likely. Seeds 0 to 199."""
    rng = np.random.default_rng(seed)
    weights, beta = np.where(rng.random(X.shape[1]) < 0.1, 20.0, 1.0), np.zeros(X.shape[1])
    sites = rng.choice(len(beta), 1 + seed % 3, replace=False, p=weights / weights.sum())
    beta[sites] = rng.standard_normal(len(sites))
    beta *= np.sqrt(0.15) / (X @ beta).std()
    return X, X @ beta + np.sqrt(0.85) * rng.standard_normal(len(X)), weights, beta


def expression(seed: int, prostate: Array, riboflavin: Array) -> Problem:
    """Five effects in real gene expression, with about 100 rows. Seeds 0 to 39."""
    return plant(np.random.default_rng(seed), (prostate, riboflavin)[seed % 2], 5, 0, 8.0)


def few_rows(seed: int) -> Problem:
    """Twelve effects, 100 rows: none stands out until most are found. Seeds 0 to 39."""
    rng = np.random.default_rng(seed)
    return plant(rng, chain(rng, 100, 3000, 0.5), 12, 0, 10.0)


def related(seed: int, X: Array, count: int = 10, background: float = 0.4) -> Problem:
    """Related mice, where every SNP has a tiny effect beside the planted ones. Seeds 0 to 9."""
    rng = np.random.default_rng(seed)
    X = standard(X)
    n, p = X.shape
    beta = np.zeros(p)
    sizes = rng.choice([-1, 1], count) * rng.uniform(7, 10.5, count) / np.sqrt(n)
    beta[rng.choice(p, count, replace=False)] = sizes
    dense = X @ rng.standard_normal(p)
    noise = np.sqrt(background) * dense / dense.std()
    noise += np.sqrt(1 - background) * rng.standard_normal(n)
    return X, X @ beta + noise, beta


def cohort(rng: Generator, n: int, X: Array) -> Array:
    """New people, each a mosaic of the rows of X that switches about every 100 columns."""
    piece = np.cumsum(rng.random((n, X.shape[1])) < 0.01, axis=1)
    donors = rng.integers(len(X), size=(n, piece.max() + 1))
    return X[np.take_along_axis(donors, piece, axis=1), np.arange(X.shape[1])]


def study(seed: int, X: Array, n: int = 20_000, n_panel: int = 500) -> tuple[Array, ...]:
    """Marginal t statistics, the linkage of those rows, and that of a panel. Seeds 0 to 39.

    A variant that does not vary in a small panel has NaN linkage there, as it does for users.
    """
    rng = np.random.default_rng(seed)
    X = X[:, :500]
    rows, panel = standard(cohort(rng, n, X)), cohort(rng, 500, X)
    y, beta = _trait(rng, rows, 1 + seed % 4, (0.005, 0.02, 0.05)[seed % 3])
    with np.errstate(invalid="ignore"):
        panel = standard(np.vstack([panel, cohort(rng, 2000, X)])[:n_panel])
    r = rows.T @ standard(y) / n
    return r * np.sqrt((n - 2) / (1 - r**2)), rows.T @ rows / n, panel.T @ panel / n_panel, beta


def single_cells(seed: int) -> tuple[Array, Array]:
    """Log-normalised counts of 400 cells in three types, with 30 markers each. Seeds 0 to 9."""
    rng, kind = np.random.default_rng(seed), np.arange(400) % 3
    means = np.tile(rng.lognormal(-1, 1.5, 2000), (400, 1))
    means[:, :90] *= np.where(np.arange(90) // 30 == kind[:, None], 6, 1)
    counts = rng.poisson(means * rng.lognormal(0, 0.3, (400, 1)) * rng.gamma(5, 0.2, means.shape))
    return np.log1p(1e4 * counts / counts.sum(axis=1, keepdims=True)), kind


def trust(
    probabilities: Sequence[Array], sets: Sequence[Any], betas: Sequence[Array]
) -> dict[str, float]:
    """Figures pooled over fits. `sets` holds, for each fit, the sets claimed at 95%."""
    chance, real = np.concatenate(probabilities), np.concatenate(betas) != 0
    claims = [
        (members, beta != 0) for some, beta in zip(sets, betas, strict=True) for members in some
    ]
    caught = sum(
        np.count_nonzero(beta[np.unique(np.concatenate(some))])
        for some, beta in zip(sets, betas, strict=True)
        if len(some)
    )
    return {
        "coverage": np.mean([truth[members].any() for members, truth in claims]),
        "power": caught / real.sum(),
        "median size": np.median([len(members) for members, _ in claims]),
        "average precision": average_precision_score(real, chance),
        "real among 0.9 and up": real[chance >= 0.9].mean(),
    }


def claimed(signals: dict[str, Any]) -> list[Array]:
    """The credible sets of a table of signals that reach 95%."""
    pairs = zip(signals["credible_set"], signals["probability"], strict=True)
    return [members for members, probability in pairs if probability >= 0.95]
