"""Ranking for prediction: forward selection in a ridge regression, with the signals first.

The columns of X have norm 1. Each step adds the feature that lowers the penalised sum of squares
most. So a near copy of a feature in the model ranks low, however well it predicts by itself.
"""

from typing import NamedTuple

import numpy as np

from skrw._design import DataDesign
from skrw._runtime import Floats, Indices
from skrw.selection._forward import ForwardFit

# Beside the signals, the search chooses among this many features with the largest marginal scores.
# It is a computing budget: their Gram matrix costs their number squared for each row of X.
CANDIDATES = 500
# The search takes this many steps, which is also a computing budget. The other candidates follow
# in the order of their gains after the last step.
STEPS = 300
# However many signals there are, the search takes at least this many steps beyond them.
MIN_FURTHER_STEPS = 100
# This many of the posterior's next best features are candidates too, since an effect that shows
# only beside a correlated partner has no large marginal score. The number is a convention.
RUNNERS_UP = 50
# This is the ridge penalty of a feature that is not a signal. Anything from 0.3 to 3 ranks about
# as well.
PENALTY = 1.0
# This is the largest ridge penalty of a signal. A signal is known to have an effect, so it is
# hardly shrunk. The value is a convention.
SIGNAL_PENALTY = 0.1
# Gains that agree to about this share are tied, and the earlier candidate wins. So rounding error
# never decides between copies of a column.
TIE = 1e-9


class Lead(NamedTuple):
    """The features that lead the ranking, which are the signals, and their ridge penalty."""

    features: Indices
    penalty: float

    def penalties(self, count: int, others: float = PENALTY) -> Floats:
        """The penalty of each of `count` features, of which the signals come first."""
        return np.where(np.arange(count) < len(self.features), self.penalty, others)


def predictive_order(design: DataDesign, responses: Floats, lead: Lead, rest: Indices) -> Indices:
    """All features, with the best first.

    `rest` is the posterior's ranking. Features that are not candidates keep their order in it.
    """
    n_signals = len(lead.features)
    if n_signals > CANDIDATES:  # The signals alone would exceed the computing budget.
        return rest
    scores = design.correlate(responses)
    runners_up = rest[n_signals:][:RUNNERS_UP]
    features = candidates(design, scores, lead, runners_up[design.varies[runners_up]])
    gram = design.block(features)
    gram[np.diag_indices(len(features))] += lead.penalties(len(features))
    first = features[forward(gram, scores[features], n_signals)]
    return np.concatenate([first, rest[~np.isin(rest, first)]])


def candidates(design: DataDesign, scores: Floats, lead: Lead, more: Indices) -> Indices:
    """The features among which the search chooses.

    The signals come first. The features with the largest `scores` and those in `more` follow, in
    the order of their indices.
    """
    squares = np.einsum("jk,jk->j", scores, scores)
    squares = np.round(squares / (squares.max() or 1), 9)  # Copies of a column then tie exactly.
    squares[lead.features] = -1
    squares[~design.varies] = -1
    best = np.argsort(-squares, kind="stable")[: min(CANDIDATES, np.sum(squares >= 0))]
    return np.concatenate([lead.features, np.setdiff1d(np.union1d(best, more), lead.features)])


def n_steps(n_first: int, count: int) -> int:
    """How many of `count` candidates the search orders, if `n_first` of them are signals."""
    return min(max(STEPS, n_first + MIN_FURTHER_STEPS), count)


def forward(gram: Floats, scores: Floats, n_first: int) -> Indices:
    """The positions of the candidates, in the order in which forward selection adds them.

    `gram` has the penalties on its diagonal. The first `n_first` candidates come before any other.
    """
    count = len(gram)
    steps = n_steps(n_first, count)
    fit, order = ForwardFit(gram, scores, steps), np.empty(steps, np.intp)
    tie_breaker = 1 - TIE * np.arange(count)
    # With this added, gains that are nothing but rounding error are tied too.
    floor = TIE**2 * np.max(scores**2, initial=0) + 1e-100
    for step in range(steps + 1):
        # This is 0 for the features in the model, and positive for all others.
        gains = (np.einsum("kj,kj->j", fit.scores, fit.scores) + floor) * tie_breaker / fit.norms
        if step < steps:
            order[step] = gains[: n_first if step < n_first else count].argmax()
            fit.add(order[step])
    return np.concatenate([order, np.argsort(-gains, kind="stable")[: count - steps]])
