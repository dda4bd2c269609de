"""Reading the weights, groups, times and kinship of the rows."""

from datetime import UTC, date, datetime
from numbers import Number
from typing import Any

import numpy as np
from scipy.linalg import lapack

from skrw._design._summary import ROUNDING
from skrw._input._labels import labels_of, match, row_index
from skrw._input._linkage import read_numbers
from skrw._runtime import Floats, Indices, refuse_masked


def read_weights(weights: Any, n_samples: int) -> Floats:
    """At a scale at which their sums cannot overflow."""
    if weights is None or isinstance(weights, Number):
        weights = np.full(n_samples, 1 if weights is None else weights)
    weights = read_numbers("sample_weight", _vector("sample_weight", weights, n_samples))
    if weights.min() < 0:
        raise ValueError(f"sample_weight must not be negative; got {weights.min():g}.")
    if not weights.any():
        raise ValueError("sample_weight is zero for all rows, so there is nothing to fit.")
    return np.ldexp(weights, -np.frexp(weights.max())[1])


def read_group_labels(groups: Any, n_samples: int) -> Indices:
    labels, known = _vector("groups", groups, n_samples), dict[Any, int]()
    if labels.dtype == object:  # of mixed types, they may have no order
        labels = np.array([known.setdefault(label, len(known)) for label in labels])
    codes = np.unique(labels, return_inverse=True)[1]
    if not codes.any():
        raise ValueError(
            "groups puts all rows in one group, whose shared noise is just the intercept. Give a "
            "label for each person, litter or plate, or leave groups out."
        )
    return codes


def read_times(times: Any, n_samples: int) -> Floats:
    """From the earliest on, in any unit."""
    values = _vector("times", times, n_samples)
    try:
        if values.dtype.kind in "OUST":
            values = np.array([_moment(value) for value in values.tolist()])
        if values.dtype.kind in "iumM":  # subtracted first, since a float would round them
            values = values.astype(np.int64) - values.astype(np.int64).min()
    except (TypeError, ValueError) as error:
        raise ValueError(f"times must hold numbers or dates: {error}.") from error
    values = read_numbers("times", values)
    return values - values.min()


def _moment(value: Any) -> Any:
    value = datetime.fromisoformat(value) if isinstance(value, str) else value
    if isinstance(value, datetime):
        return (value - datetime(1970, 1, 1, tzinfo=value.tzinfo and UTC)).total_seconds()
    if isinstance(value, date):
        return _moment(value.isoformat())
    if hasattr(value, "total_seconds"):
        return value.total_seconds()
    return getattr(value, "ordinal", value)  # that of a pandas Period


def read_kinship(kinship: Any, X: Any, n_samples: int) -> Floats:
    """A symmetric matrix in the order of the rows of X, with a mean of 1 on its diagonal."""
    refuse_masked("kinship", kinship)
    matrix = read_numbers("kinship", _in_order(kinship, X))
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f"kinship must be square; got shape {matrix.shape}. Cross-validation slices only its "
            "rows, so label it: pass a pandas frame with the same labels on its rows and columns."
        )
    if len(matrix) != n_samples:
        raise other_length("kinship", len(matrix), n_samples)
    if np.isnan(matrix).any():
        raise ValueError("kinship contains NaN.")
    if (unit := matrix.diagonal().mean()) <= 0:
        raise ValueError(f"kinship is zero or indefinite: its diagonal has the mean {unit:g}.")
    matrix /= unit
    if (gap := np.abs(matrix - matrix.T).max()) > 2 * ROUNDING:
        raise ValueError(
            f"kinship is asymmetric: it differs from its transpose by {gap:.3g} of its diagonal. "
            "Pass the whole matrix, with its rows and columns in the same order."
        )
    matrix = (matrix + matrix.T) / 2
    allowed = ROUNDING * (2 + np.sqrt(n_samples))
    if lapack.dpotrf(matrix + allowed * np.eye(n_samples), overwrite_a=True)[1]:
        raise ValueError(
            f"kinship is indefinite: it has an eigenvalue below {-allowed:.2g} times its diagonal, "
            "which rounding cannot explain. Pass covariances or relatedness, not distances."
        )
    return matrix


def _in_order(kinship: Any, X: Any) -> Any:
    """Of a pandas frame, the rows that X names and the columns that those rows name."""
    if (index := row_index(kinship)) is None or kinship.ndim != 2:
        return kinship
    rows, columns = list(map(str, index)), list(map(str, kinship.columns))
    is_labelled = labels_of(kinship, "index") and labels_of(kinship, "columns")
    if rows != columns and (is_labelled or set(rows) <= set(columns)):
        kinship = kinship.iloc[:, _places(columns, rows, "the columns of kinship", "its rows")]
    wanted = None if row_index(X) is None else labels_of(X, "index")
    if (
        not wanted
        or wanted == rows
        or not labels_of(kinship, "index")
        or len(rows) != kinship.shape[1]
    ):
        return kinship
    # Slicing turns a default index into whole numbers, which name nothing on the other side.
    if "i" in (index.dtype.kind, X.index.dtype.kind) and set(wanted).isdisjoint(rows):
        return kinship
    places = _places(rows, wanted, "kinship", "the rows of X")
    return kinship.iloc[places, places]


def _places(given: list[str], wanted: list[str], name: str, other: str) -> Indices:
    """Where each wanted label is given. More may be given, and one may be wanted again."""
    distinct, again = np.unique(wanted, return_inverse=True)
    used = np.flatnonzero(np.isin(given, distinct))
    return used[match([given[k] for k in used], distinct.tolist(), name, other)][again]


def _vector(name: str, given: Any, n_samples: int) -> Any:
    refuse_masked(name, given)
    values = np.asarray(given)
    if values.dtype.kind == "U" and not hasattr(given, "dtype"):  # NaN would have become text
        values = np.array(given, dtype=object)
    if values.ndim == 0 or values.shape[1:] not in ((), (1,)):
        raise ValueError(f"{name} must hold one value for each row; got shape {values.shape}.")
    if len(values) != n_samples:
        raise other_length(name, len(values), n_samples)
    if has_gaps(values := values.ravel()):
        raise ValueError(f"{name} contains missing values (NaN). Fill them in, or drop those rows.")
    return values


def other_length(name: str, length: int, n_samples: int) -> ValueError:
    return ValueError(
        f"X and {name} have inconsistent numbers of samples: X has {n_samples}, {name} has "
        f"{length}. Their lengths must agree."
    )


def has_gaps(values: Any) -> bool:
    if values.dtype.kind not in "OT":
        return bool((values != values).any())
    try:
        return any(v is None or (not isinstance(v, np.ndarray) and v != v) for v in values)
    except TypeError:  # pandas.NA is neither equal nor unequal to itself
        return True
