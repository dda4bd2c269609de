"""A linear model of y on the columns and the covariates, and its predictions."""

from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.metrics import r2_score
from sklearn.utils import RegressorTags, Tags
from sklearn.utils.validation import check_is_fitted

from skrw._input import (
    ALL_KINDS,
    Batch,
    ColumnsMixin,
    Options,
    centred_covariates,
    check_scored,
    in_days,
    warn_of_other_orders,
)
from skrw._runtime import Floats, Indices, check_option, with_defaults

# Nobody passes covariates for them to be ignored, so metadata routing asks for them by default.
REQUEST = {"covariates": True}
# Weights and groups may be meant for another step or for the splitter, so a user opts in to them.
# `WeightsMixin` overrules that for weights where scikit-learn's own estimators take them unasked.
WEIGHT_REQUESTS = REQUEST | {"sample_weight": False}
ROW_REQUESTS = WEIGHT_REQUESTS | {"groups": False, "times": True, "kinship": True}


class LinearPredictor(ColumnsMixin, BaseEstimator):
    """A regressor for X in any storage, which predicts from what `store_linear` has set."""

    __metadata_request__fit: ClassVar = WEIGHT_REQUESTS
    __metadata_request__predict: ClassVar = REQUEST
    __metadata_request__score: ClassVar = REQUEST

    target_type: str = "continuous"
    missing: str
    coef_: Floats
    intercept_: Floats | float
    covariate_means_: Floats
    _covariate_coding: tuple[Any, Any]

    def _options(self) -> Options:
        """How the arguments are read, after a check of the parameters that say so."""
        check_option("missing", self.missing, ["raise", "mean"])
        return Options(self.target_type, self.missing, kinds=ALL_KINDS)

    def _batch(self, X: Any, needed: Indices) -> Batch:
        may_have_gaps = self.missing != "raise" or self._reader.written
        means = getattr(self, "feature_means_", None) if may_have_gaps else None
        return self._read_batch(X, needed, means)

    def _linear_scores(self, X: Any, covariates: Any) -> Floats:
        """The linear predictor, with a column for each row of a two-dimensional `coef_`."""
        check_is_fitted(self, "coef_")
        used = np.flatnonzero(np.atleast_2d(self.coef_).any(axis=0))
        batch = self._batch(X, used)
        scores = batch.product(used, self.coef_) + self.intercept_
        if level_coef := getattr(self, "level_coef_", None):
            scores = scores + batch.level_sum(level_coef).reshape(scores.shape)
        if covariates is None:
            return scores
        if not hasattr(self, "covariate_coef_"):
            if np.shape(covariates)[1:] == (0,):
                return scores
            raise ValueError("covariates were given, but fit was called without any.")
        warn_of_other_orders(X=X, covariates=covariates)
        labels, levels = self._covariate_coding
        centred = centred_covariates(covariates, len(scores), labels, levels, self.covariate_means_)
        return scores + centred @ self.covariate_coef_.T

    def predict(self, X: Any, covariates: Any = None) -> Any:
        """Predict y as `X @ coef_ + intercept_`, plus `level_coef_` for any factors of strings.

        Without `covariates`, their training means count.
        """
        return self._linear_scores(X, covariates)

    def score(self, X: Any, y: Any, sample_weight: Any = None, covariates: Any = None) -> float:
        """R² of the prediction."""
        check_scored(X, y, sample_weight)
        return float(r2_score(in_days(y), self.predict(X, covariates), sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = isinstance(self.missing, str) and self.missing in (
            "mean",
            "keep",
        )
        tags.target_tags.required = True
        tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags()
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(with_defaults(self, state))
