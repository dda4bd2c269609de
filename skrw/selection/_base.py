"""What the selectors share: the mask, classes, and prediction from the selection."""

from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, softmax
from sklearn.metrics import accuracy_score
from sklearn.utils import ClassifierTags, Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skrw._design import DataDesign
from skrw._input import Problem
from skrw._runtime import Floats, Indices, Mask, check_number, plain, warn_of_empty_selection
from skrw.selection._columns import ColumnSelector
from skrw.selection._linear import REQUEST, LinearPredictor
from skrw.selection._refit import least_squares, logistic_model, regression_model


def _predicts_classes(selector: "PredictingSelector") -> bool:
    return selector.target_type == "classes"


class PredictingSelector(ColumnSelector, LinearPredictor):
    """A selector that also predicts. Its `fit` opens with `_read` and closes with `_keep`."""

    __metadata_request__predict_proba: ClassVar = REQUEST
    __metadata_request__decision_function: ClassVar = REQUEST

    min_features_to_select: int
    classes_: Any

    def _read(self, X: Any, y: Any, covariates: Any = None) -> Problem:
        check_number(
            "min_features_to_select", self.min_features_to_select, at_least=0, integer=True
        )
        return super()._read(X, y, covariates)

    def _keep(
        self,
        problem: Problem,
        selected: Indices,
        best_first: Indices,
        weights: Floats | None = None,
    ) -> None:
        """Store the mask, and a linear model on `selected` and the covariates.

        `weights` are a regression's coefficients for the problem's standardised columns; without
        them, and for classes, the selection is refitted.
        """
        target, design = problem.target, problem.design
        self.target_type_ = target.kind
        if target.classes is None:
            if weights is None:
                weights = least_squares(design, design.whiten(target.responses[:, 0]), selected)
            self._store(problem, regression_model(problem, weights))
            if hasattr(self, "classes_"):
                del self.classes_
        else:
            self._store(problem, logistic_model(problem, selected))
            self.classes_ = target.classes
        self.support_ = self._padded_mask(design, selected, best_first)

    def _padded_mask(self, design: DataDesign, selected: Indices, best_first: Indices) -> Mask:
        mask = np.zeros(design.n_features, dtype=bool)
        mask[selected] = True
        spare = best_first[design.varies[best_first] & ~mask[best_first]]
        padding = spare[: max(plain(self.min_features_to_select) - len(selected), 0)]
        mask[padding] = True
        if not len(selected):
            warn_of_empty_selection(
                f"coef_ is all zero; transform keeps the {len(padding)} best "
                "(min_features_to_select)."
            )
        return mask

    def predict(self, X: Any, covariates: Any = None) -> Any:
        """Predict y, or its likeliest class. Without `covariates`, their training means count."""
        check_is_fitted(self, "support_")
        if self.target_type_ == "continuous":
            return super().predict(X, covariates)
        if self.target_type != "classes":
            raise ValueError(
                "y held class labels, which target_type='auto' selects for but does not predict. "
                "Set target_type='classes'."
            )
        scores = self.decision_function(X, covariates)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(1)]

    @available_if(_predicts_classes)
    def decision_function(self, X: Any, covariates: Any = None) -> Floats:
        """Log odds of the second class, or one score for each of three or more."""
        scores = self._linear_scores(X, covariates)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    @available_if(_predicts_classes)
    def predict_proba(self, X: Any, covariates: Any = None) -> Floats:
        """The probability of each class, in the order of `classes_`."""
        scores = self.decision_function(X, covariates)
        if scores.ndim == 1:
            return expit(np.column_stack([-scores, scores]))
        return softmax(scores, axis=1)

    def score(self, X: Any, y: Any, sample_weight: Any = None, covariates: Any = None) -> float:
        """R² of the prediction, or its accuracy for `target_type="classes"`."""
        if self.target_type != "classes":
            return super().score(X, y, sample_weight, covariates)
        return float(accuracy_score(y, self.predict(X, covariates), sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if self.target_type == "classes":
            tags.estimator_type, tags.classifier_tags = "classifier", ClassifierTags()
            tags.regressor_tags = None
        return tags
