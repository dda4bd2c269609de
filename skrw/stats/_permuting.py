"""What to permute, and how, when there are covariates."""

import numpy as np

from skrw._design import BLOCK_ENTRIES, DataDesign, spans
from skrw._input import Problem
from skrw._runtime import Floats, Indices

# Rows whose covariates differ by less than this many standard deviations are alike.
ALIKE = 1e-4
# What varies between groups is never permuted, and its signal is lost. So groups may hold only this
# share of the freedom, beyond what their covariates have taken already.
MAX_UNPERMUTED = 0.1
# Rows are ranked by their spread over this many columns, and cut into at most this many bands.
SPREAD_COLUMNS = 500
SPREAD_BANDS = 12
# Huber's loss turns linear at this multiple of the median residual: his 1.345 σ, for normal noise.
BEND = 2.0
# Steps of reweighting. The fit only has to stop chasing outliers, not to converge.
HUBER_STEPS = 20


def noise_behind(residuals: Floats, directions: Floats) -> Floats:
    """Centred columns with these least-squares residuals, and tails like those of the noise.

    Least squares spreads each outlier over the other rows. Permutations of what it leaves would
    meet the outliers of a skewed feature too mildly, so Huber's regression gathers them again.
    """
    if not directions.size:
        return residuals
    terms = np.column_stack([np.full(len(residuals), len(residuals) ** -0.5), directions])
    noise = residuals
    # Where most residuals vanish, as for a rare class, the weights must still stay above zero.
    floor = ALIKE * np.linalg.norm(residuals) / np.sqrt(len(residuals))
    for _ in range(HUBER_STEPS):
        sizes = np.linalg.norm(noise, axis=1)
        bend = max(BEND * np.median(sizes), floor)
        weighted = terms.T * (bend / np.maximum(sizes, bend))
        noise = residuals - terms @ np.linalg.solve(weighted @ terms, weighted @ residuals)
    return noise - noise.mean(axis=0)


def strata(problem: Problem) -> list[Indices]:
    """Groups of rows whose noise should have one spread, which no regression brings about.

    They share all covariates if that leaves room to permute, or else as many as can be. Where none
    can, as when they are known only as directions, they share the spread of X.
    """
    n, count = problem.directions.shape
    if not count:
        return [np.arange(n)]
    spare = int(MAX_UNPERMUTED * problem.design.freedom)
    codes = _same_rows(problem.directions)
    if codes.max() > count + spare:
        codes = _same_levels(problem.covariates.matrix, spare)
    if not codes.any():
        codes = _same_spread(problem.design, min(1 + spare, SPREAD_BANDS))
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return sorted(groups, key=lambda rows: rows[0])


def _same_rows(directions: Floats) -> Indices:
    n, count = directions.shape
    # Rows that differ at all differ along a random combination.
    key = directions @ np.random.default_rng(0).standard_normal(count) * np.sqrt(n)
    order, codes = np.argsort(key), np.zeros(n, dtype=np.intp)
    codes[order[1:]] = np.cumsum(np.diff(key[order]) > ALIKE)
    return codes


def _same_levels(matrix: Floats, spare: int) -> Indices:
    """Split by each column in turn, the coarsest first. Each pays for one group of its own."""
    codes, allowed = np.zeros(len(matrix), dtype=np.intp), spare + 1
    for levels in sorted((np.unique(c, return_inverse=True)[1] for c in matrix.T), key=np.max):
        finer = np.unique(codes * len(matrix) + levels, return_inverse=True)[1]
        if codes.max() < finer.max() <= allowed:
            codes, allowed = finer, allowed + 1
    return codes


def _same_spread(design: DataDesign, n_bands: int) -> Indices:
    n, features = design.n_samples, np.flatnonzero(design.varies)
    features = features[:: 1 + len(features) // SPREAD_COLUMNS]
    blocks = (design.columns(features[s]) for s in spans(len(features), BLOCK_ENTRIES // n))
    spread = sum(np.einsum("ij,ij->i", block, block) for block in blocks)
    return np.argsort(np.argsort(spread, kind="stable")) * n_bands // n


def orders_within(groups: list[Indices], count: int, rng: np.random.Generator) -> Indices:
    """`count` permutations of the rows, each within the groups."""
    orders = np.empty((count, sum(map(len, groups))), dtype=np.intp)
    for rows in groups:
        orders[:, rows] = rng.permuted(np.tile(rows, (count, 1)), axis=1)
    return orders
