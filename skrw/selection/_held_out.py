"""How many of the ranking to keep, and how far to shrink them, by cross-validating its search.

Each fold chooses its own candidates, or the rows held out would have helped to choose them. Only
the signals come from all rows, which errs toward keeping nothing else.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from skrw._design import BLOCK_ENTRIES, spans
from skrw._input import Problem
from skrw._runtime import Floats, Indices
from skrw.selection._ranking import Lead, candidates, forward, n_steps

N_FOLDS = 5
# More rows than this change little, and only so many are used.
MAX_ROWS = 5000
# The numbers of features that are tried beside the signals. The last is all that are ordered.
EXTRAS = (0, 2, 5, 10, 20, 50, 100, 200)
# They must lower the held-out loss by this share, and their part of the prediction must follow what
# the signals leave by this many standard errors.
GAIN, CLEAR = 0.04, 3.0
# The penalties that are tried for a shrunken fit.
PENALTIES = np.geomspace(1e-3, 1e3, 13)


class _Fold(NamedTuple):
    """With the features in the order of its search."""

    gram: Floats
    scores: Floats
    held_out: Floats  # columns
    responses: Floats  # of those rows


@dataclass(frozen=True)
class HeldOut:
    lead: Lead
    folds: list[_Fold]
    share: float  # of all the rows, that a fold learns from
    bounds: Floats  # the least and the largest value of each response

    @classmethod
    def of(cls, problem: Problem, responses: Floats, lead: Lead) -> "HeldOut":
        design, (rows, labels) = problem.design, _folds(problem)
        trains, chosen = [labels != k for k in np.unique(labels)], []
        for train in trains:
            masked = np.zeros_like(responses)
            masked[rows[train]] = responses[rows[train]]
            chosen.append(candidates(design, design.correlate(masked), lead, rows[:0]))
        used = np.unique(np.concatenate(chosen))
        columns, y, folds = np.empty((len(used), len(rows))), responses[rows], []
        for span in spans(len(used), BLOCK_ENTRIES // design.n_samples):
            columns[span] = design.columns(used[span])[rows].T
        share = len(rows) * (1 - 1 / N_FOLDS) / design.n_samples
        for train, features in zip(trains, chosen, strict=True):
            own = columns[np.searchsorted(used, features)] / np.sqrt(share)
            seen = own[:, train]
            gram, scores = seen @ seen.T, seen @ y[train]
            penalised = gram + np.diag(lead.penalties(len(features)))
            order = forward(penalised, scores, len(lead.features))
            held_out = own[:, ~train][order]
            folds.append(_Fold(gram[order][:, order], scores[order], held_out, y[~train]))
        return cls(lead, folds, share, np.array([y.min(axis=0), y.max(axis=0)]))

    def best_size(self) -> int:
        """The largest that is as good as any, since a later step can shrink but not add."""
        first = len(self.lead.features)
        most = n_steps(first, len(self.folds[0].gram))
        sizes = np.unique(np.minimum([*(first + extra for extra in EXTRAS), most], most))
        y = np.vstack([fold.responses for fold in self.folds])
        predictions = np.hstack([self._predictions(fold, sizes) for fold in self.folds])
        losses = np.sum((y - predictions) ** 2, axis=2)
        follows = np.sum((y - predictions[0]) * (predictions - predictions[0]), axis=2)
        is_better = _z(follows) > CLEAR
        is_better &= losses.mean(axis=1) < (1 - GAIN) * losses[0].mean()
        if not is_better.any():
            return first
        best = losses[is_better][losses[is_better].mean(axis=1).argmin()]
        return int(sizes[is_better & (_z(losses - best) <= 1)].max())

    def best_penalty(self, size: int) -> float:
        """That of the features after the signals, for a fit of all rows on the first `size`."""
        losses = np.zeros(len(PENALTIES))
        for gram, scores, held_out, y in self.folds:
            count = min(size, len(gram))
            for k, penalty in enumerate(PENALTIES):
                penalised = gram[:count, :count] + np.diag(self.lead.penalties(count, penalty))
                weights = linalg.cho_solve(linalg.cho_factor(penalised), scores[:count])
                losses[k] += np.sum((y - held_out[:count].T @ weights) ** 2)
        # The same prior weighs less against more rows.
        return float(PENALTIES[np.round(losses / losses.max(), 9).argmin()] * self.share)

    def _predictions(self, fold: _Fold, sizes: Indices) -> Floats:
        """For each size. A rare column's large value must not make one row count for all."""
        count = sizes[-1]
        if not count:
            return np.zeros((1, *fold.responses.shape))
        factor = np.linalg.cholesky(fold.gram[:count, :count] + np.diag(self.lead.penalties(count)))
        fitted, rows = (
            linalg.solve_triangular(factor, part[:count], lower=True) for part in fold[1:3]
        )
        return np.array([rows[:size].T @ fitted[:size] for size in sizes]).clip(*self.bounds)


def _z(terms: Floats) -> Floats:
    """The mean of each row, in standard errors."""
    return terms.sum(axis=1) / np.sqrt(terms.shape[1] * terms.var(axis=1) + 1e-300)


def _folds(problem: Problem) -> tuple[Indices, Indices]:
    """The rows that are used, and the fold of each. Neither depends on the order of the rows."""
    raw, known, n = problem.raw, problem.rows, problem.raw.n_samples
    key = raw.combine(np.random.default_rng(0).standard_normal(raw.n_features))
    order = np.lexsort([key, problem.target.values])
    if known.groups is not None and len(np.unique(known.groups)) >= N_FOLDS:
        _, firsts, codes = np.unique(known.groups[order], return_index=True, return_inverse=True)
        labels = np.argsort(np.argsort(firsts))[codes] % N_FOLDS
    elif known.times is not None:
        order = np.lexsort([key, known.times])
        labels = np.arange(n) * N_FOLDS // n
    else:
        labels = np.arange(n) % N_FOLDS
    used = np.sort(np.random.default_rng(0).permutation(n)[:MAX_ROWS])
    return order[used], labels[used]
