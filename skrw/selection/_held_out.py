"""How many of the ranked features to keep, and how far to shrink them, by cross-validation.

Each fold repeats the forward selection of `_ranking.py` on its training rows. It also chooses its
own candidates, since otherwise the held-out rows would have helped to choose them. Only the signals
come from all rows. That flatters them: among many useful genes, one always fits a few rows well. So
a short list must also beat a ridge regression on all the candidates, which favours none of them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from skrw._design import BLOCK_ENTRIES, spans
from skrw._input import Problem
from skrw._runtime import Floats, Indices
from skrw.selection._ranking import PENALTY, Lead, candidates, forward, n_steps

# This is the number of folds, which is scikit-learn's convention.
N_FOLDS = 5
# At most this many rows are used, since more would change little and cost time.
MAX_ROWS = 5000
# These numbers of features beyond the signals are tried, and so is the whole length of the search.
# They roughly double, since the loss changes slowly with the size.
FURTHER_SIZES = (0, 2, 5, 10, 20, 50, 100, 200)
# Features beyond the signals must lower the held-out loss by at least this share, so that a
# negligible gain does not add hundreds of columns. The value is a convention.
MIN_GAIN = 0.04
# Their part of the prediction must also covary with the signals' residuals by this many standard
# errors, so that a gain by chance is seldom accepted. The value is a convention.
MIN_Z_SCORE = 3.0
# A short list beats all the candidates if its loss is lower by this many standard errors. The value
# is a convention.
CLEARLY_LOWER = 2.0
# These ridge penalties are tried for a shrunken fit. For columns of norm 1, they run from almost
# no shrinkage to almost total shrinkage.
PENALTIES = np.geomspace(1e-3, 1e3, 13)


class _Fold(NamedTuple):
    """The data of one fold, with the features in the order in which its search added them."""

    gram: Floats  # X'X on the training rows
    scores: Floats  # X'Y on the training rows
    test_columns: Floats  # X' on the held-out rows
    test_responses: Floats  # Y on the held-out rows


@dataclass(frozen=True)
class HeldOut:
    """The folds of one problem, from which the held-out loss of any size and penalty follows."""

    lead: Lead
    folds: list[_Fold]
    training_share: float  # the share of all rows that one fold is fitted to
    bounds: Floats  # the least and the largest value of each response

    @classmethod
    def of(cls, problem: Problem, responses: Floats, lead: Lead) -> "HeldOut":
        """Split the rows, and run the forward selection on the training rows of each fold."""
        design = problem.design
        rows, labels = _folds(problem)
        training_masks = [labels != k for k in np.unique(labels)]
        fold_candidates = []
        for train in training_masks:
            # A response of 0 keeps a row out of X'Y.
            masked = np.zeros_like(responses)
            masked[rows[train]] = responses[rows[train]]
            fold_candidates.append(candidates(design, design.correlate(masked), lead, rows[:0]))

        # The folds share most of their candidates, so each column is read only once.
        used = np.unique(np.concatenate(fold_candidates))
        columns = np.empty((len(used), len(rows)))
        for span in spans(len(used), BLOCK_ENTRIES // design.n_samples):
            columns[span] = design.columns(used[span])[rows].T

        y = responses[rows]
        training_share = len(rows) * (1 - 1 / N_FOLDS) / design.n_samples
        folds = []
        for train, features in zip(training_masks, fold_candidates, strict=True):
            # The penalties are meant for columns of norm 1, here on the training rows.
            scaled = columns[np.searchsorted(used, features)] / np.sqrt(training_share)
            training_columns = scaled[:, train]
            gram = training_columns @ training_columns.T
            scores = training_columns @ y[train]
            penalised = gram + np.diag(lead.penalties(len(features)))
            order = forward(penalised, scores, len(lead.features))
            test_columns = scaled[:, ~train][order]
            folds.append(_Fold(gram[order][:, order], scores[order], test_columns, y[~train]))
        return cls(lead, folds, training_share, np.array([y.min(axis=0), y.max(axis=0)]))

    def best_size(self) -> int:
        """The number of features to keep, including the signals.

        A size qualifies if it beats the signals alone by `MIN_GAIN` and `MIN_Z_SCORE`. Of those,
        the largest whose loss is within one standard error of the least is returned, since the
        next step of a Pipeline can shrink a feature but cannot add one. For that reason the largest
        of all sizes is returned if the candidates do predict, and not clearly worse.
        """
        n_signals = len(self.lead.features)
        most = n_steps(n_signals, len(self.folds[0].gram))
        sizes = np.unique(np.minimum([*(n_signals + more for more in FURTHER_SIZES), most], most))
        y = np.vstack([fold.test_responses for fold in self.folds])
        predictions = np.hstack([self._predictions(fold, sizes) for fold in self.folds])
        from_signals = predictions[0]
        # Both arrays have a row for each size and a column for each held-out row.
        losses = np.sum((y - predictions) ** 2, axis=2)
        products = np.sum((y - from_signals) * (predictions - from_signals), axis=2)
        is_better = _z_scores(products) > MIN_Z_SCORE
        is_better &= losses.mean(axis=1) < (1 - MIN_GAIN) * losses[0].mean()
        chosen = 0
        if is_better.any():
            best = losses[is_better][losses[is_better].mean(axis=1).argmin()]
            chosen = np.flatnonzero(is_better & (_z_scores(losses - best) <= 1))[-1]
        if sizes[chosen] < most:
            from_all = np.vstack([self._ridge_predictions(fold) for fold in self.folds])
            excess = np.sum((y - from_all) ** 2, axis=1) - losses[chosen]
            z_gain, z_excess = _z_scores(np.array([np.sum(y * from_all, axis=1), excess]))
            chosen = -1 if z_gain > MIN_Z_SCORE and z_excess < CLEARLY_LOWER else chosen
        return int(sizes[chosen])

    def best_penalty(self, size: int) -> float:
        """The ridge penalty of the features after the signals, in a fit on the first `size`."""
        losses = np.zeros(len(PENALTIES))
        for gram, scores, test_columns, y in self.folds:
            count = min(size, len(gram))
            for k, penalty in enumerate(PENALTIES):
                penalised = gram[:count, :count] + np.diag(self.lead.penalties(count, penalty))
                weights = linalg.cho_solve(linalg.cho_factor(penalised), scores[:count])
                losses[k] += np.sum((y - test_columns[:count].T @ weights) ** 2)
        best = PENALTIES[np.round(losses / losses.max(), 9).argmin()]
        # The final fit has more rows than a fold, and the same prior weighs less against them.
        return float(best * self.training_share)

    def _ridge_predictions(self, fold: _Fold) -> Floats:
        """The held-out predictions of a ridge fit on all the candidates, with one penalty."""
        factor = linalg.cho_factor(fold.gram + PENALTY * np.eye(len(fold.gram)))
        return (fold.test_columns.T @ linalg.cho_solve(factor, fold.scores)).clip(*self.bounds)

    def _predictions(self, fold: _Fold, sizes: Indices) -> Floats:
        """The held-out predictions of the ridge fit of each size.

        With G = LL', the fit on the first k features uses the first k rows of L⁻¹X'Y and of L⁻¹X',
        so one factorisation serves all sizes. Predictions are clipped to the range of y, or else
        one row with a large value in a rare column could dominate the loss.
        """
        count = sizes[-1]
        if not count:
            return np.zeros((1, *fold.test_responses.shape))
        factor = np.linalg.cholesky(fold.gram[:count, :count] + np.diag(self.lead.penalties(count)))
        weights = linalg.solve_triangular(factor, fold.scores[:count], lower=True)
        columns = linalg.solve_triangular(factor, fold.test_columns[:count], lower=True)
        return np.array([columns[:size].T @ weights[:size] for size in sizes]).clip(*self.bounds)


def _z_scores(terms: Floats) -> Floats:
    """The mean of each row over its standard error, which is 0 for a row of zeros."""
    return terms.sum(axis=1) / np.sqrt(terms.shape[1] * terms.var(axis=1) + 1e-300)


def _folds(problem: Problem) -> tuple[Indices, Indices]:
    """The rows that are used, and the fold of each.

    A group stays within one fold, and rows with times are cut into consecutive periods. Other rows
    are dealt out in the order of y, which stratifies the folds. Ties are broken by a fixed random
    projection of X, so that the folds do not depend on the order of the rows.
    """
    raw, rows = problem.raw, problem.rows
    n = raw.n_samples
    key = raw.combine(np.random.default_rng(0).standard_normal(raw.n_features))
    order = np.lexsort([key, *problem.target.keys])
    if rows.groups is not None and len(np.unique(rows.groups)) >= N_FOLDS:
        # The groups are dealt out in the order of their first rows.
        _, firsts, codes = np.unique(rows.groups[order], return_index=True, return_inverse=True)
        labels = np.argsort(np.argsort(firsts))[codes] % N_FOLDS
    elif rows.times is not None:
        order = np.lexsort([key, rows.times])
        labels = np.arange(n) * N_FOLDS // n
    else:
        labels = np.arange(n) % N_FOLDS
    used = np.sort(np.random.default_rng(0).permutation(n)[:MAX_ROWS])
    return order[used], labels[used]
