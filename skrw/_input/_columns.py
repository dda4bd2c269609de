"""How an estimator reads X: whole in `fit`, and a few columns of it afterwards."""

from dataclasses import replace
from typing import Any

from sklearn.utils.validation import validate_data

from skrw._design import MIN_SAMPLES, check_matrix, product, read_matrix
from skrw._input._given import Given, read_given
from skrw._input._labels import labels_of
from skrw._input._prior import read_prior_weights
from skrw._runtime import Floats, Indices, check_number, check_option, is_dask_array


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
    named = X if hasattr(X, "shape") and not is_dask_array(X) else matrix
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
