"""A regression to which features are added one at a time, from its Gram matrix alone.

Let G be the Gram matrix, with any ridge penalties on its diagonal, and let Y hold the responses.
Given the set S of features that are already in the model, let

    c_j = X_j'Y - G_jS G_SS⁻¹ X_S'Y    and    d_j = G_jj - G_jS G_SS⁻¹ G_Sj.

Adding feature j lowers the penalised sum of squares by its gain ‖c_j‖²/d_j. It also gives one row
of a pivoted Cholesky factor of G, which updates every c_j and d_j.
"""

import numpy as np

from skrw._runtime import Floats, Indices


class ForwardFit:
    """It starts empty, and has room for `max_steps` features. `scores` is X'Y."""

    def __init__(self, gram: Floats, scores: Floats, max_steps: int | None = None) -> None:
        self.scores = np.array(scores.T)  # Column j is c_j.
        self.norms = gram.diagonal().copy()  # Entry j is d_j, or infinity once j is in the model.
        self._gram, self._count = gram, 0
        self._factor = np.empty((len(gram) if max_steps is None else max_steps, len(gram)))

    def add(self, j: int) -> float:
        """Add a feature, and return its gain."""
        factor, pivot = self._factor[: self._count], self.norms[j] ** 0.5
        row = (self._gram[j] - factor[:, j] @ factor) / pivot
        projection = self.scores[:, j] / pivot
        self._factor[self._count] = row
        self._count += 1
        self.scores -= projection[:, None] * row
        self.norms -= row * row
        self.norms[j] = np.inf
        return float(projection @ projection)

    def joint_gain(self, features: Indices) -> float:
        """What these features would gain together."""
        factor, scores = self._factor[: self._count, features], self.scores[:, features].T
        left = self._gram[np.ix_(features, features)] - factor.T @ factor
        return float(np.sum(scores * np.linalg.solve(left, scores)))
