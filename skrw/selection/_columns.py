"""How an estimator reads X: whole in `fit`, and a few columns of it afterwards."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skrw._design import (
    MIN_SAMPLES,
    DataDesign,
    check_matrix,
    data_design,
    filled_columns,
    is_mixed_frame,
    product,
    read_matrix,
)
from skrw._runtime import Floats, Indices, Mask, check_option, is_dask_array


class ColumnReader(BaseEstimator):
    """An estimator that takes X in any storage."""

    missing: str = "raise"
    feature_means_: Floats  # only under missing="mean"

    def _read_columns(self, X: Any) -> DataDesign:
        """Validate the X of `fit`, and record what later calls must know of it."""
        check_option("missing", self.missing, ["raise", "mean"])
        design = data_design(self._matrix(X, reset=True), self.missing)
        if self.missing == "mean":
            self.feature_means_ = design.mean
        elif hasattr(self, "feature_means_"):
            del self.feature_means_
        return design

    def _product(self, X: Any, used: Indices, coef: Floats) -> Floats:
        """X[:, used] @ coef[..., used].T, for the X of a later call."""
        matrix, means = self._matrix(X, reset=False), self._means(used)
        if len(used) < matrix.shape[1]:  # the product checks what it reads
            check_matrix(matrix, "raise" if means is None else "mean")
        return product(matrix, used, coef[..., used].T, means)

    def _matrix(self, X: Any, *, reset: bool) -> Any:
        matrix = read_matrix(X, MIN_SAMPLES if reset else 1, self)
        named = X if hasattr(X, "shape") and not is_dask_array(X) else matrix
        validate_data(self, named, reset=reset, skip_check_array=True)
        return matrix

    def _means(self, used: Indices) -> Floats | None:
        """What stands in for NaN in these columns, if anything does."""
        is_filling = self.missing == "mean" and hasattr(self, "feature_means_")
        return self.feature_means_[used] if is_filling else None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = isinstance(self.missing, str) and self.missing == "mean"
        return tags


class ColumnSelector(SelectorMixin, ColumnReader):
    """One whose `transform` keeps the columns marked in `support_`."""

    support_: Mask

    def transform(self, X: Any) -> Any:
        """Keep the selected columns, with their training means for NaN if `missing="mean"`.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask array of shape (n_samples, n_features)

        Returns
        -------
        array, sparse matrix or Dask array of shape (n_samples, n_selected_features)
        """
        used = np.flatnonzero(self._get_support_mask())
        # scikit-learn's own neither fills gaps, nor spares a lazy or mixed X a whole conversion.
        if self.missing != "mean" and not is_dask_array(X) and not is_mixed_frame(X):
            return super().transform(X)
        matrix, means = self._matrix(X, reset=False), self._means(used)
        check_matrix(matrix, "raise" if means is None else "mean")
        # Asked for pandas, scikit-learn keeps the types of the columns, and converts nothing.
        if hasattr(X, "iloc") and hasattr(super().transform(X.iloc[:1]), "iloc"):
            kept = super().transform(X)
            if not kept.isna().to_numpy().any():
                return kept
        return filled_columns(matrix, used, means)

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self, "support_")
        return self.support_

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "support_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
