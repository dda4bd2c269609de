"""How an estimator reads X: whole in `fit`, and a few columns of it afterwards."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.utils.validation import validate_data

from skrw._design import (
    MIN_SAMPLES,
    check_matrix,
    filled_columns,
    is_mixed_frame,
    product,
    read_matrix,
)
from skrw._input._given import Given, read_given
from skrw._input._labels import labels_of
from skrw._input._prior import read_prior_weights
from skrw._runtime import (
    Floats,
    Indices,
    as_dask_array,
    check_number,
    check_option,
    is_dask_array,
    refuse_masked,
)


def read_fit(estimator: Any, X: Any, y: Any, covariates: Any, **rows: Any) -> tuple[Any, Given]:
    """X in its own storage and what is told of its rows. Records the columns' number and names."""
    check_option("missing", estimator.missing, ["raise", "mean"])
    if hasattr(estimator, "min_features_to_select"):
        floor = estimator.min_features_to_select
        check_number("min_features_to_select", floor, at_least=0, integer=True)
    matrix = read_columns(estimator, X, reset=True, min_samples=MIN_SAMPLES)
    given = read_given(X, matrix.shape[0], y, estimator.target_type, covariates, **rows)
    if (prior := getattr(estimator, "prior_weights", None)) is not None:
        prior = read_prior_weights(prior, labels_of(X, "columns"), matrix.shape[1], "X")
    return matrix, replace(given, prior_weights=prior)


def read_columns(estimator: Any, X: Any, *, reset: bool, min_samples: int = 1) -> Any:
    """X in its own storage, once its shape and names are recorded or compared."""
    matrix = read_matrix(X, min_samples, estimator)
    named = X if hasattr(X, "shape") and not is_dask_array(matrix) else matrix
    if hasattr(X, "npartitions") and hasattr(X, "columns"):  # a Dask frame, whose shape is lazy
        named = X.head(0)
    validate_data(estimator, named, reset=reset, skip_check_array=True)
    return matrix


def fill_values(estimator: Any, used: Indices) -> Floats | None:
    """What stands in for NaN in these columns, if anything does."""
    is_filling = getattr(estimator, "missing", None) == "mean" and hasattr(
        estimator, "feature_means_"
    )
    return estimator.feature_means_[used] if is_filling else None


def column_product(estimator: Any, X: Any, used: Indices, coef: Floats) -> Floats:
    """X[:, used] @ coef[..., used].T, for the X of a later call."""
    matrix, means = read_columns(estimator, X, reset=False), fill_values(estimator, used)
    if len(used) < matrix.shape[1]:  # the product checks what it reads
        check_matrix(matrix, "raise" if means is None else "mean")
    return product(matrix, used, coef[..., used].T, means)


def kept_columns(estimator: Any, X: Any, transform: Callable[[Any], Any]) -> Any:
    """What a selector's `transform` returns, given that of scikit-learn."""
    used, is_lazy = np.flatnonzero(estimator.get_support()), is_dask_array(as_dask_array(X))
    # scikit-learn's own neither fills gaps, nor spares a lazy or mixed X a whole conversion.
    if getattr(estimator, "missing", None) != "mean" and not is_lazy and not is_mixed_frame(X):
        return transform(refuse_masked("X", X))
    matrix, means = read_columns(estimator, X, reset=False), fill_values(estimator, used)
    check_matrix(matrix, "raise" if means is None else "mean")
    # Asked for pandas, scikit-learn keeps the types of the columns, and converts nothing.
    is_frame = hasattr(X, "iloc") and not hasattr(X, "npartitions")
    if is_frame and hasattr(transform(X.iloc[:1]), "iloc"):
        kept = transform(X)
        if not kept.isna().to_numpy().any():
            return kept
    kept, settings = (
        filled_columns(matrix, used, means),
        vars(estimator).get("_sklearn_output_config", {}),
    )
    stays_lazy = (
        is_dask_array(X)
        and settings.get("transform", get_config()["transform_output"]) == "default"
    )
    return kept.compute() if is_lazy and not stays_lazy else kept
