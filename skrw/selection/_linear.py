"""A linear model of y on the columns and the covariates: reading, storing and predicting."""

from typing import Any, ClassVar

import numpy as np
from sklearn.metrics import r2_score
from sklearn.utils import RegressorTags, Tags
from sklearn.utils.validation import check_is_fitted

from skrw._input import Problem, centred_covariates, read_problem
from skrw._runtime import DefaultsMixin, Floats
from skrw.selection._columns import ColumnReader
from skrw.selection._refit import LinearFit

# Nobody passes covariates for them to be ignored, so metadata routing asks for them by default.
REQUEST = {"covariates": True}


class LinearPredictor(DefaultsMixin, ColumnReader):
    """A regressor whose `fit(X, y, covariates=None)` opens with `_read`, and ends with `_store`."""

    __metadata_request__fit: ClassVar = REQUEST
    __metadata_request__predict: ClassVar = REQUEST
    __metadata_request__score: ClassVar = REQUEST

    target_type: str = "continuous"
    coef_: Floats
    intercept_: Floats | float

    def _read(self, X: Any, y: Any, covariates: Any = None) -> Problem:
        return read_problem(self._read_columns(X), y, covariates, self.target_type)

    def _store(self, problem: Problem, fit: LinearFit) -> None:
        """Set `coef_` and `intercept_`, and the attributes of the covariates if there are any."""
        self.coef_, self.intercept_ = fit.coef, fit.intercept
        given = problem.covariates
        if given.levels:
            self.covariate_coef_ = fit.covariate_coef
            self.covariate_names_, self.covariate_means_ = given.names, given.mean
            self._covariate_coding = given.labels, given.levels
        elif hasattr(self, "covariate_coef_"):
            del self.covariate_coef_, self.covariate_names_, self.covariate_means_
            del self._covariate_coding

    def _linear_scores(self, X: Any, covariates: Any) -> Floats:
        check_is_fitted(self, "coef_")
        used = np.flatnonzero(np.atleast_2d(self.coef_).any(axis=0))
        scores = self._product(X, used, self.coef_) + self.intercept_
        if covariates is None:
            return scores
        if not hasattr(self, "covariate_coef_"):
            if np.shape(covariates)[1:] == (0,):
                return scores
            raise ValueError("covariates were given, but fit was called without any.")
        labels, levels = self._covariate_coding
        centred = centred_covariates(covariates, len(scores), labels, levels, self.covariate_means_)
        return scores + centred @ self.covariate_coef_.T

    def predict(self, X: Any, covariates: Any = None) -> Any:
        """Predict y. Without `covariates`, that is `X @ coef_ + intercept_`: their means count."""
        return self._linear_scores(X, covariates)

    def score(self, X: Any, y: Any, sample_weight: Any = None, covariates: Any = None) -> float:
        """R² of the prediction."""
        return float(r2_score(y, self.predict(X, covariates), sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags()
        return tags
