"""The small dense regression on which a link is fitted: the terms that the search is using."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skrw._design import BLOCK_ENTRIES, DataDesign, spans
from skrw._families import Basis, regularised
from skrw._runtime import Floats, Indices, Mask

# A term stays in the linear predictor while its squared Wald statistic is at least this. Weaker
# terms barely move the weights, and the search still judges them.
LEAST_WALD = 8.0


class Regressors(NamedTuple):
    """Columns for one or several linear predictors, with a row for each row of y."""

    matrix: Floats  # each column has a weighted mean square of about 1
    features: Indices  # the feature in each column, or -1 for the intercept and the covariates
    predictors: Indices  # the linear predictor that each column belongs to

    @classmethod
    def of(cls, design: DataDesign, weights: Floats, used: Sequence[Indices]) -> "Regressors":
        """From a design whose rows were scaled by √weights, with features for each predictor."""
        nuisance = design.nuisance
        features = np.concatenate([np.r_[np.full(nuisance.shape[1], -1), some] for some in used])
        predictors = np.repeat(
            np.arange(len(used)), [nuisance.shape[1] + len(some) for some in used]
        )
        matrix = np.empty((design.n_samples, len(features)), order="F")
        matrix[:, features < 0] = np.tile(nuisance, len(used))
        places = np.flatnonzero(features >= 0)
        for span in spans(len(places), BLOCK_ENTRIES // design.n_samples):
            matrix[:, places[span]] = design.columns(features[places[span]])
        matrix *= np.sqrt(design.n_samples / weights)[:, None]
        return cls(matrix, features, predictors)

    def where(self, kept: Mask) -> "Regressors":
        if kept.all():
            return self
        return Regressors(self.matrix[:, kept], self.features[kept], self.predictors[kept])

    @property
    def used(self) -> list[Indices]:
        """The features of each linear predictor."""
        is_term = self.features >= 0
        count = self.predictors[-1] + 1
        return [self.features[is_term & (self.predictors == k)] for k in range(count)]

    @property
    def basis(self) -> Basis:
        return Basis(self.matrix, np.arange(len(self.features)), self.predictors)

    def significant(self, coef: Floats, information: Floats) -> Mask:
        """Backward elimination by Wald statistics: which columns are left at the end.

        Columns go one at a time, because one may look weak only beside its own proxy.
        """
        covariance, coef = np.linalg.inv(regularised(information)), coef.copy()
        kept = np.ones(len(coef), dtype=bool)
        while (places := np.flatnonzero(kept & (self.features >= 0))).size:
            wald = coef[places] ** 2 / np.abs(covariance.diagonal()[places])
            if wald.min() >= LEAST_WALD:
                break
            weakest = places[np.round(wald, 6).argmin()]
            slopes = covariance[weakest] / covariance[weakest, weakest]
            coef -= coef[weakest] * slopes
            covariance -= np.outer(slopes, covariance[weakest])
            kept[weakest] = False
        return kept
