"""What to permute, and how, when there are covariates: orthonormal directions of the rows."""

import numpy as np

from skrw._typing import Floats, Indices

# Rows whose covariates differ by less than this many standard deviations are alike.
ALIKE = 1e-4
# What varies between groups is never permuted, and its signal is lost. So groups may hold only this
# share of the freedom, beyond what their covariates have taken already.
MAX_UNPERMUTED = 0.1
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


def strata(directions: Floats, given: Floats) -> list[Indices]:
    """Groups of rows that share all covariates, or else as many of the `given` columns as can be.

    Within such groups the spread of the noise is the same too, which no regression brings about.
    """
    n, count = directions.shape
    spare = MAX_UNPERMUTED * (n - 1 - count)
    # Rows that differ at all differ along a random combination.
    key = directions @ np.random.default_rng(0).standard_normal(count) * np.sqrt(n)
    order, codes = np.argsort(key), np.zeros(n, dtype=np.intp)
    codes[order[1:]] = np.cumsum(np.diff(key[order]) > ALIKE)
    if codes.max() > count + spare:
        codes[:], used = 0, 0
        for levels in sorted((np.unique(c, return_inverse=True)[1] for c in given.T), key=np.max):
            finer = np.unique(codes * n + levels, return_inverse=True)[1]
            if codes.max() < finer.max() <= used + 1 + spare:
                codes, used = finer, used + 1
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return sorted(groups, key=lambda rows: rows[0])


def orders_within(groups: list[Indices], count: int, rng: np.random.Generator) -> Indices:
    """`count` permutations of the rows, each within the groups."""
    orders = np.empty((count, sum(map(len, groups))), dtype=np.intp)
    for rows in groups:
        orders[:, rows] = rng.permuted(np.tile(rows, (count, 1)), axis=1)
    return orders
