"""The `ranking_` of an estimator that thresholds a score for each feature."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skrw._runtime import Indices


class RankingMixin:
    """The ranking follows from other attributes, so a fit of any release has it."""

    @property
    def ranking_(self: Any) -> Indices:
        """A permutation of 1 to n_features: the kept features first, by the size of `scores_`."""
        check_is_fitted(self, "scores_")
        sizes = np.abs(np.atleast_2d(self.scores_)).max(axis=0)
        return np.argsort(np.lexsort([-sizes, ~self.support_])) + 1
