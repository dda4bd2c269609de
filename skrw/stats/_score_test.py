"""The score test of each column under a family's own likelihood, given the covariates."""

import numpy as np

from skrw._design import BLOCK_ENTRIES, reciprocal, spans
from skrw._families import Basis, Family, penalised_fit, regularised
from skrw._input import Problem
from skrw._runtime import Floats

# The test rests on a parabola. That is doubted if its step moves some row's η by more than this.
MAX_MOVE = 2.5
# A smaller score passes no threshold, whatever the error of the parabola.
LEAST_SCORE = 2.0
# The true likelihood is then tried at these fractions of the step.
STEPS = (1.0, 0.6, 0.35, 0.2, 0.1, 0.03)


def score_tests(problem: Problem, family: Family) -> Floats:
    """The signed z-scores. Where a few rows decide one, it is lowered to the likelihood ratio's."""
    design, y, weights = problem.design, problem.target.matrix, problem.weights
    roots = np.sqrt(weights)[:, None]
    known = design.nuisance / roots * np.sqrt(len(y))
    null = penalised_fit(family, Basis.shared(known), y, weights)
    at, z = null.parabola, np.empty(design.n_features)
    slopes = np.linalg.solve(
        regularised(null.information + family.ridge * np.eye(known.shape[1])), at.product(known).T
    )
    least = family.loss(y, null.eta, weights)
    for span in spans(design.n_features, BLOCK_ENTRIES // 4 // len(y)):
        columns = design.columns(span) / roots
        columns -= known @ (slopes @ columns)
        gains = reciprocal(np.einsum("ij,ij->j", columns, at.product(columns)))
        scores = (weights * at.scores[:, 0]) @ columns
        moves, own = columns * scores * gains, scores * np.sqrt(gains)
        for k in np.flatnonzero((np.abs(moves).max(axis=0) > MAX_MOVE) & (abs(own) > LEAST_SCORE)):
            loss = min(family.loss(y, null.eta + step * moves[:, [k]], weights) for step in STEPS)
            own[k] = np.sign(own[k]) * min(abs(own[k]), np.sqrt(2 * max(least - loss, 0)))
        z[span] = own
    return z
