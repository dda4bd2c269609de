"""What the selectors share: the mask, classes, and prediction from the selection."""

from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, softmax
from sklearn import config_context
from sklearn.feature_selection import SelectorMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import ClassifierTags, Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skrw._input import Given, check_scored, in_days, read_survival, read_weights
from skrw._runtime import (
    Floats,
    Mask,
    check_number,
    warn,
)
from skrw.selection._linear import REQUEST, LinearPredictor
from skrw.stats._concordance import concordance


def _predicts_classes(selector: "PredictingSelector") -> bool:
    return selector.target_type == "classes"


class PredictingSelector(SelectorMixin, LinearPredictor):
    """A selector that keeps the columns marked in `support_`, and also predicts."""

    __metadata_request__predict_proba: ClassVar = REQUEST
    __metadata_request__decision_function: ClassVar = REQUEST

    min_features_to_select: int
    support_: Mask
    target_type_: str
    classes_: Any
    _baseline: tuple[Floats, Floats]

    def _read_fit(self, X: Any, y: Any, covariates: Any = None, **rows: Any) -> tuple[Any, Given]:
        floor = self.min_features_to_select
        check_number("min_features_to_select", floor, at_least=0, integer=True)
        return super()._read_fit(X, y, covariates, **rows)

    def transform(self, X: Any) -> Any:
        """Keep the selected columns, with their training means for NaN if `missing="mean"`.

        If `fit` saw a factor of strings, the result is a frame of the library of `X`. Strings come
        out as categoricals with the training levels, in which a new level is missing, and dates
        come out in days.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or Dask array of shape (n_samples, n_features)

        Returns
        -------
        array, frame, sparse matrix or Dask array of shape (n_samples, n_selected_features)
        """
        check_is_fitted(self, "support_")
        if advice := self._advice():
            warn(
                "A background was found: many columns each say a little about y, too little to be "
                "signals. The signals alone therefore predict poorly. To give the next step those "
                f"columns too, set {advice}."
            )
        used = self.get_support(indices=True)
        batch = self._batch(X, used)
        if not len(used):
            warn("No features were selected, so transform returns no columns.")
        return self._kept_columns(batch, used)

    def inverse_transform(self, X: Any) -> Any:
        """Put the kept columns back in their places, with zeros for the others. Gaps stay."""
        with config_context(assume_finite=self.missing != "raise" or bool(self._reader.written)):
            return super().inverse_transform(X)

    def predict(self, X: Any, covariates: Any = None) -> Any:
        """Predict y, its likeliest class, or for survival times the log relative hazard.

        That is 0 for an average row, and higher means sooner. Without `covariates`, their training
        means count.
        """
        check_is_fitted(self, "support_")
        if self.target_type_ != "classes":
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

    @available_if(lambda selector: selector.target_type in ("auto", "survival"))
    def predict_survival(self, X: Any, at: Any, covariates: Any = None) -> Floats:
        """The chance that each row has had no event by each of the times `at`, as a matrix.

        The baseline hazard is Breslow's. After the last event in `fit`, the chance stays as it is.
        """
        check_is_fitted(self, "support_")
        if self.target_type_ != "survival":
            raise ValueError("predict_survival needs a fit to a y from skrw.survival_target.")
        at = np.atleast_1d(in_days(at))
        if at.ndim != 1 or at.dtype.kind not in "iuf" or not np.all(at >= 0):
            raise ValueError(f"at must be a list of times that are not negative; got {at!r}.")
        times, log_hazards = self._baseline
        logs = np.append(-np.inf, log_hazards)[np.searchsorted(times, at, "right")]
        return np.exp(-np.exp(self.predict(X, covariates)[:, None] + logs))

    def score(self, X: Any, y: Any, sample_weight: Any = None, covariates: Any = None) -> float:
        """R², or accuracy for `target_type="classes"`, or Harrell's concordance for survival."""
        if getattr(self, "target_type_", None) == "survival":
            check_scored(X, y, sample_weight)
            risks = self.predict(X, covariates)
            y = read_survival(y, len(risks), needs_event=False)
            return concordance(y["event"], y["time"], risks, read_weights(sample_weight, len(y)))
        if self.target_type != "classes":
            return super().score(X, y, sample_weight, covariates)
        check_scored(X, y, sample_weight)
        return float(accuracy_score(y, self.predict(X, covariates), sample_weight=sample_weight))

    def _advice(self) -> str | None:
        """The setting that `transform` should recommend, if the signals alone predict poorly."""
        return None

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self, "support_")
        return self.support_

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "support_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        if self.target_type == "classes":
            tags.estimator_type, tags.classifier_tags = "classifier", ClassifierTags()
            tags.regressor_tags = None
        return tags
