"""What the selectors share: input handling, the mask, and prediction from the selection."""

import warnings
from typing import Any

import numpy as np
from scipy.special import expit, softmax
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import ClassifierTags, RegressorTags, Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skrw._checks import check_number
from skrw._design import DataDesign
from skrw._target import Target, read_target
from skrw._typing import Floats, Indices, Mask
from skrw.selection._columns import ColumnSelector
from skrw.selection._refit import least_squares, logistic_model, regression_model


def _predicts_classes(selector: "PredictingSelector") -> bool:
    return selector.target_type == "classes"


class PredictingSelector(ColumnSelector):
    """A selector that also predicts. Its `fit` opens with `_read` and closes with `_keep`."""

    target_type: str
    min_features_to_select: int
    classes_: Any
    coef_: Floats
    intercept_: Floats | float

    def _read(self, X: Any, y: Any) -> tuple[DataDesign, Target]:
        check_number(
            "min_features_to_select", self.min_features_to_select, at_least=0, integer=True
        )
        design = self._read_columns(X)
        return design, read_target(y, design.n_samples, self.target_type)

    def _keep(
        self,
        design: DataDesign,
        target: Target,
        selected: Indices,
        best_first: Indices,
        weights: Floats | None = None,
    ) -> None:
        """Store the mask, and a linear model on `selected`.

        `weights` are a regression's coefficients for the standardised columns; without them, and
        for classes, the selection is refitted.
        """
        self.target_type_ = target.kind
        if target.classes is None:
            if weights is None:
                weights = least_squares(design, target.responses[:, 0], selected)
            self.coef_, self.intercept_ = regression_model(design, target, weights)
            if hasattr(self, "classes_"):
                del self.classes_
        else:
            self.coef_, self.intercept_ = logistic_model(design, target, selected)
            self.classes_ = target.classes
        self.support_ = self._padded_mask(design, selected, best_first)

    def _padded_mask(self, design: DataDesign, selected: Indices, best_first: Indices) -> Mask:
        mask = np.zeros(design.n_features, dtype=bool)
        mask[selected] = True
        spare = best_first[design.varies[best_first] & ~mask[best_first]]
        padding = spare[: max(self.min_features_to_select - len(selected), 0)]
        mask[padding] = True
        if not len(selected):
            warnings.warn(
                f"No feature passed, so coef_ is all zero; transform keeps the {len(padding)} "
                "best (min_features_to_select).",
                UserWarning,
                stacklevel=3,
            )
        return mask

    def _linear_scores(self, X: Any) -> Floats:
        used = np.flatnonzero(self._get_support_mask())
        return self._product(X, used, self.coef_) + self.intercept_

    def predict(self, X: Any) -> Any:
        """Predict y: `X @ coef_ + intercept_`, or the likeliest class."""
        check_is_fitted(self, "support_")
        if self.target_type_ == "continuous":
            return self._linear_scores(X)
        if self.target_type != "classes":
            raise ValueError(
                "y held class labels, which target_type='auto' selects for but does not predict. "
                "Set target_type='classes'."
            )
        scores = self.decision_function(X)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(1)]

    @available_if(_predicts_classes)
    def decision_function(self, X: Any) -> Floats:
        """Log odds of the second class, or one score for each of three or more."""
        scores = self._linear_scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    @available_if(_predicts_classes)
    def predict_proba(self, X: Any) -> Floats:
        """The probability of each class, in the order of `classes_`."""
        scores = self.decision_function(X)
        if scores.ndim == 1:
            return expit(np.column_stack([-scores, scores]))
        return softmax(scores, axis=1)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R² of the prediction, or its accuracy for `target_type="classes"`."""
        metric = accuracy_score if self.target_type == "classes" else r2_score
        return float(metric(y, self.predict(X), sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        if self.target_type == "classes":
            tags.estimator_type, tags.classifier_tags = "classifier", ClassifierTags()
        else:
            tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags()
        return tags
