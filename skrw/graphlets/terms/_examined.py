"""Which columns are examined for curves, gaps and pairs. That depends on the shape of X alone."""

import numpy as np

from skrw._design import DataDesign, spans
from skrw._input import Problem
from skrw._runtime import Floats, Indices, Runner
from skrw.graphlets.terms._residual import COLLINEAR, WorkingResidual, by_chance

# Up to this many columns are all examined. Sorting them and scoring all their pairs then takes less
# time than the search.
MAX_COLUMNS = 600
# Their bins, a byte for each entry, take at most 32 MB.
MAX_BINNED_ENTRIES = 2**25
# A wider X gets one pass that looks for hidden curves, if it has at most this many entries. That
# reads every entry even of a sparse matrix, and so takes about a tenth of a second at this limit.
MAX_SCANNED_ENTRIES = 2**25
# The pass standardises this many entries at a time, which stay in cache.
SCANNED_AT_ONCE = 2**17
# A Dask task takes this many such blocks, since each task has a fixed cost.
REMOTE_BATCHES = 64
# A column has wild values if its squared mean absolute deviation is below this share of its
# variance. A normal column has 0.64. One cell of 99 standard deviations in 1000 rows gives 0.07.
WILD = 0.1
# The pass adds at most this many columns for each of its reasons.
MAX_ADDED = 50


def examined(problem: Problem, residuals: list[WorkingResidual], runner: Runner) -> Indices:
    """All columns that may hold an effect, or in wide data those in use and those with promise."""
    n, p = problem.raw.n_samples, problem.raw.n_features
    eligible = np.union1d(np.flatnonzero(problem.is_eligible), problem.fixed).astype(np.intp)
    if p <= min(MAX_COLUMNS, MAX_BINNED_ENTRIES // n):
        return eligible
    chosen = [
        np.flatnonzero(problem.is_factor | problem.is_date),
        problem.fixed,
        *(each.active for each in residuals),
    ]
    if n * p <= MAX_SCANNED_ENTRIES or p <= MAX_COLUMNS or problem.has_gaps.any():
        chosen += _promising(problem, residuals, runner)
    return np.intersect1d(np.concatenate(chosen), eligible)


def _promising(problem: Problem, residuals: list[WorkingResidual], runner: Runner) -> list[Indices]:
    """Columns whose distance from their mean, or whose gaps, follow a residual; and wild ones."""
    raw, has_gaps = problem.raw, bool(problem.has_gaps.any())
    scores = np.column_stack([each.scores for each in residuals])
    scores -= scores.mean(axis=0)
    scores /= np.maximum(scores.std(axis=0), COLLINEAR)
    parts = list(
        spans(
            raw.n_features,
            (REMOTE_BATCHES if raw.is_remote else 1) * SCANNED_AT_ONCE // len(scores),
        )
    )
    tasks = ((raw.part(span), scores, has_gaps) for span in parts)
    scanned = runner.map(_scan, tasks, total=len(parts), stage="Curves")
    evenness, curves, gaps = np.hstack(list(scanned))
    chance = by_chance(raw.n_features, 0)
    # A column that has one value beside its gaps is constant once they are filled.
    only_gaps = np.flatnonzero(problem.has_gaps & ~raw.varies)
    excesses = (WILD - evenness) * raw.varies, curves - chance, (gaps - chance) * problem.has_gaps
    return [only_gaps[:MAX_COLUMNS], *map(_largest, excesses)]


def _largest(excesses: Floats) -> Indices:
    passed = np.flatnonzero(excesses > 0)
    return passed[np.argsort(-np.round(excesses[passed], 6), kind="stable")[:MAX_ADDED]]


def _scan(design: DataDesign, scores: Floats, has_gaps: bool) -> Floats:
    """For each column x: (Σ|x|)²/n, and the largest χ² of |x| and of its gaps, which read as 0."""
    distances, n = design.columns(slice(None)), len(scores)
    np.abs(distances, out=distances)
    sums = np.column_stack([np.ones(n), scores]).T @ distances
    evenness, gaps = sums[0] ** 2 / n, np.zeros(design.n_features)
    if has_gaps:
        is_gap = distances < COLLINEAR**2
        variances = is_gap.sum(axis=0) * (1 - is_gap.mean(axis=0))
        gaps = np.max((scores.T @ is_gap) ** 2, axis=0) / np.maximum(variances, COLLINEAR)
    curves = np.max(sums[1:] ** 2, axis=0) / np.maximum(1 - evenness, COLLINEAR)
    return np.array([evenness, curves, gaps])
