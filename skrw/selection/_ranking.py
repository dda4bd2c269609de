"""Ranking for prediction: forward selection in a ridge regression, the signals first.

With G = X'X + a penalty on its diagonal, let c and d be a feature's products with the responses
and with itself, given the features so far. The next one has the largest ‖c‖²/d.
"""

from typing import NamedTuple

import numpy as np

from skrw._design import DataDesign
from skrw._runtime import Floats, Indices

# The search has this many candidates beside the signals, and orders this many of them.
CANDIDATES, STEPS = 500, 300
# So many more candidates are the posterior's next best, which may only show beside a partner.
DOUBTFUL = 50
# The penalty of a feature that is no signal, for columns of norm 1. Anything from 0.3 to 3 ranks
# about as well. A signal's is at most the second figure.
PENALTY, SIGNAL_PENALTY = 1.0, 0.1
# Gains are compared to about this share, so that rounding never decides between copies.
TIE = 1e-9


class Lead(NamedTuple):
    """The signals' features, and the penalty that they pay."""

    features: Indices
    penalty: float

    def penalties(self, count: int, others: float = PENALTY) -> Floats:
        """For `count` features, of which these come first."""
        return np.where(np.arange(count) < len(self.features), self.penalty, others)


def predictive_order(design: DataDesign, responses: Floats, lead: Lead, rest: Indices) -> Indices:
    """All features, best first. Those that the search does not reach keep their order in `rest`."""
    if len(lead.features) > CANDIDATES:  # the search would end among the signals
        return rest
    scores = design.correlate(responses)
    doubtful = rest[len(lead.features) :][:DOUBTFUL]
    features = candidates(design, scores, lead, doubtful[design.varies[doubtful]])
    gram = design.block(features)
    gram[np.diag_indices(len(features))] += lead.penalties(len(features))
    first = features[forward(gram, scores[features], len(lead.features))]
    return np.concatenate([first, rest[~np.isin(rest, first)]])


def candidates(design: DataDesign, scores: Floats, lead: Lead, more: Indices) -> Indices:
    """The signals, and then in index order the features with the largest scores, and `more`."""
    energy = np.einsum("jk,jk->j", scores, scores)
    energy = np.round(energy / (energy.max() or 1), 9)
    energy[lead.features], energy[~design.varies] = -1, -1
    best = np.argsort(-energy, kind="stable")[: min(CANDIDATES, np.sum(energy >= 0))]
    return np.concatenate([lead.features, np.setdiff1d(np.union1d(best, more), lead.features)])


def n_steps(n_first: int, count: int) -> int:
    """How many of `count` candidates the search orders, if `n_first` of them are signals."""
    return min(max(STEPS, n_first + STEPS // 3), count)


def forward(gram: Floats, scores: Floats, n_first: int) -> Indices:
    """The places in their order, by a pivoted Cholesky factor. The first `n_first` come first."""
    count = len(gram)
    steps = n_steps(n_first, count)
    left, norms, factor = np.array(scores.T), gram.diagonal().copy(), np.empty((steps, count))
    order, bias = np.empty(steps, np.intp), 1 - TIE * np.arange(count)
    floor = TIE**2 * np.max(left**2, initial=0) + 1e-100
    for step in range(steps + 1):
        gains = (np.einsum("kj,kj->j", left, left) + floor) * bias / norms
        if step == steps:
            break
        order[step] = j = gains[: n_first if step < n_first else count].argmax()
        length = norms[j] ** 0.5
        factor[step] = row = (gram[j] - factor[:step, j] @ factor[:step]) / length
        left -= left[:, j, None] / length * row
        norms -= row * row
        norms[j], bias[j] = np.inf, -1
    return np.concatenate([order, np.argsort(-gains, kind="stable")[: count - steps]])
