"""set_test under real linkage: its level, its small P-values, and its power beside two others."""

import time
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy.stats import norm

from benchmarks._common import Rows, load, run, table
from skrw._runtime._typing import Floats
from skrw.datasets import make_genotypes
from skrw.stats import higher_criticism, set_test


def columns(data: Path | None) -> Floats:
    """Human genotypes, or generated ones without them, centred and of length 1."""
    human = load(data, "human")
    X = (human["X"] if human else make_genotypes(574, 1002, random_state=0)).astype(float)
    X -= X.mean(axis=0)
    return X / np.linalg.norm(X, axis=0)


def _window(rng: Generator, X: Floats, size: int) -> Floats:
    start = rng.integers(X.shape[1] - size + 1)
    return X[:, start : start + size]


def _level(X: Floats, size: int, count: int) -> list[object]:
    rng, pvalues, start = np.random.default_rng(size), [], time.process_time()
    for _ in range(count):
        gene = _window(rng, X, size)
        z = rng.standard_normal(len(X)) @ gene
        pvalues.append(set_test(z, gene.T @ gene, rng=rng).pvalue)
    each = 1000 * (time.process_time() - start) / count
    return [size, count, *(100 * np.mean(np.less_equal(pvalues, a)) for a in (0.05, 0.01)), each]


def level(data: Path | None) -> None:
    X, cases = columns(data), [(20, 4000), (100, 3000), (300, 1000)]
    header = ["Scores", "Draws", "% rejected at 5%", "At 1%", "CPU ms a set"]
    table("Null sets", header, (_level(X, *case) for case in cases))


def _tails(gene: Floats, count: int = 20_000_000, batch: int = 100_000) -> Rows:
    linkage, rng = gene.T @ gene, np.random.default_rng(0)
    root, share = np.linalg.qr(gene, mode="r"), np.arange(1, len(linkage) // 2 + 1) / len(linkage)
    scores = [size * linkage[5] for size in (4.0, 4.6, 5.2)]
    statistics = [higher_criticism(2 * norm.sf(np.abs(z))).statistic for z in scores]
    hits, start = np.zeros(len(scores)), time.process_time()
    for _ in range(count // batch):
        null = np.abs(rng.standard_normal((batch, len(root))) @ root)
        # With no score above 2.5, Higher Criticism is too small to matter.
        null = 2 * norm.sf(np.sort(null[null.max(axis=1) > 2.5])[:, : -len(share) - 1 : -1])
        terms = np.sqrt(len(linkage)) * (share - null) / np.sqrt(null * (1 - null))
        hits += np.greater_equal.outer(terms.max(axis=1), statistics).sum(axis=0)
    plain = time.process_time() - start
    for z, hit in zip(scores, hits, strict=True):
        start = time.process_time()
        found = [set_test(z, linkage, rng=seed).pvalue for seed in range(20)]
        each = (time.process_time() - start) / 20
        yield [hit / count, np.sqrt(hit) / count, np.mean(found), np.std(found), each, each / plain]


def tails(data: Path | None) -> None:
    header = [
        "Plain, 2e7 draws",
        "±",
        "set_test",
        "± of one call",
        "CPU s a call",
        "Ratio to plain",
    ]
    table("Small P-values, 30 scores", header, _tails(columns(data)[:, 300:330]))


def _statistics(z: Floats) -> Floats:
    """Larger is more significant: the smallest P-value, and the sum of squares."""
    return np.array([np.abs(z).max(axis=-1), (z**2).sum(axis=-1)])


def _power(X: Floats, n_signals: int, effect: float, size: int = 100) -> list[object]:
    rng, rejected = np.random.default_rng(n_signals), []
    for _ in range(40):
        gene = _window(rng, X, size)
        linkage = gene.T @ gene
        null = rng.standard_normal((4000, size)) @ np.linalg.qr(gene, mode="r")
        cutoffs = np.quantile(_statistics(null), 0.99, axis=1)
        for _ in range(10):
            causal, signs = (
                rng.choice(size, n_signals, replace=False),
                rng.choice([-1, 1], n_signals),
            )
            z = effect * signs @ linkage[causal] + rng.standard_normal(len(X)) @ gene
            ours = set_test(z, linkage, rng=rng).pvalue <= 0.01
            rejected.append([ours, *(_statistics(z) > cutoffs)])
    return [n_signals, effect, *np.mean(rejected, axis=0)]


def power(data: Path | None) -> None:
    X, cases = columns(data), [(1, 4.0), (3, 2.2), (10, 1.2)]
    header = ["Effects", "z of each", "set_test", "Smallest P-value", "Sum of squares"]
    table("Power at 1%, 100 scores, 400 draws", header, (_power(X, *case) for case in cases))


if __name__ == "__main__":
    run(__doc__, level, tails, power)
