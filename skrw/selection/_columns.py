"""How an estimator reads X: whole in `fit`, and a few columns of it afterwards."""

from typing import Any

from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skrw._design import SPARSE_FORMATS, DataDesign, data_design
from skrw._typing import Floats, Indices, Mask

# A mean, one effect and the noise need three rows.
MIN_SAMPLES = 3


class ColumnReader(BaseEstimator):
    """An estimator that takes X in any storage."""

    missing: str = "raise"

    def _read_columns(self, X: Any) -> DataDesign:
        """Validate the X of `fit`, and record what later calls must know of it."""
        checks = {"ensure_min_samples": MIN_SAMPLES, "ensure_all_finite": False}
        X = validate_data(self, X, accept_sparse=SPARSE_FORMATS, **checks)
        return data_design(X)

    def _product(self, X: Any, used: Indices, coef: Floats) -> Floats:
        """X[:, used] @ coef[..., used].T, for the X of a later call."""
        X = validate_data(self, X, accept_sparse=SPARSE_FORMATS, reset=False)
        return X[:, used] @ coef[..., used].T

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class ColumnSelector(SelectorMixin, ColumnReader):
    """One whose `transform` keeps the columns marked in `support_`."""

    support_: Mask

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self, "support_")
        return self.support_

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "support_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
