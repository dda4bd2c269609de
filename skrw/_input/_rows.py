"""Reading the weights, groups, times and kinship of the rows."""

from datetime import date, timedelta
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from skrw._design._summary import ROUNDING
from skrw._input._labels import is_renumbered, keys, labels_of, match, row_index, some, submatrix
from skrw._input._linkage import read_numbers
from skrw._input.reader import as_time, microseconds
from skrw._runtime import Floats, Indices, refuse_masked, warn


def read_weights(weights: Any, n_samples: int) -> Floats:
    """The sample weights, scaled by a power of 2 so that their sums cannot overflow."""
    if weights is None or isinstance(weights, Number):
        weights = np.full(n_samples, 1 if weights is None else weights)
    weights = read_numbers("sample_weight", _vector("sample_weight", weights, n_samples))
    if weights.min() < 0:
        raise ValueError(f"sample_weight must not be negative; got {weights.min():g}.")
    if not weights.any():
        raise ValueError("sample_weight is zero for all rows, so there is nothing to fit.")
    return np.ldexp(weights, -np.frexp(weights.max())[1])


def read_group_labels(groups: Any, n_samples: int) -> Indices:
    """A code 0, 1, ... for the group of each row."""
    labels, known = _vector("groups", groups, n_samples), dict[Any, int]()
    if labels.dtype == object:  # Labels of mixed types may have no order.
        labels = np.array([known.setdefault(label, len(known)) for label in labels])
    codes = np.unique(labels, return_inverse=True)[1]
    if not codes.any():
        raise ValueError(
            "groups puts all rows in one group, whose shared noise is just the intercept. Give a "
            "label for each person, litter or plate, or leave groups out."
        )
    return codes


def read_times(times: Any, n_samples: int) -> Floats:
    """The time of each row since the earliest one, as a number in an arbitrary unit."""
    values = _vector("times", times, n_samples)
    try:
        if values.dtype.kind in "OUST":
            values = np.array([_moment(value) for value in values.tolist()])
        if values.dtype.kind in "iumM":  # These are subtracted first, since floats round.
            values = values.astype(np.int64) - values.astype(np.int64).min()
    except (TypeError, ValueError) as error:
        raise ValueError(f"times must hold numbers or dates: {error}.") from error
    values = read_numbers("times", values)
    return values - values.min()


def _moment(value: Any) -> Any:
    """A date or a duration as a number of seconds, and any other value as it is."""
    if isinstance(value, str) and (value := as_time(text := value)) is None:
        raise ValueError(f"{text!r} is no date in the form 2024-03-01")
    if isinstance(value, date | timedelta):
        return microseconds(value) / 1e6
    return getattr(value, "ordinal", value)  # A pandas Period has an ordinal.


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
    # Rounding can move an eigenvalue this far. A Cholesky factor shows that none is lower.
    allowed = ROUNDING * (2 + np.sqrt(n_samples))
    if lapack.dpotrf(matrix + allowed * np.eye(n_samples), overwrite_a=True)[1]:
        raise ValueError(
            f"kinship is indefinite: it has an eigenvalue below {-allowed:.2g} times its diagonal, "
            "which rounding cannot explain. Pass covariances or relatedness, not distances."
        )
    return matrix


def _in_order(kinship: Any, X: Any) -> Any:
    """Of a frame, the rows that X names and the columns that those rows name."""
    if not hasattr(kinship, "columns") or len(kinship.shape) != 2:
        return kinship
    labels = _KinshipLabels.of(kinship)
    rows, columns = labels.rows, labels.columns
    if rows != columns and (labels.are_sliced or (labels.names_rows and labels.names_columns)):
        kinship = kinship.iloc[:, _places(columns, rows, "the columns of kinship", "its rows")]
    if (index := row_index(X)) is None or kinship.shape[0] != kinship.shape[1]:
        return kinship
    wanted, names_x = keys(list(map(str, index))), bool(labels_of(X, "index"))
    if wanted == rows:
        return kinship
    is_labelled = labels.names_rows or (labels.names_columns and rows == columns)
    if names_x and is_labelled and set(wanted) <= set(rows):
        places = _places(rows, wanted, "kinship", "the rows of X")
        return submatrix(kinship, places, places)
    # Otherwise the position decides, and the caller refuses another length.
    if len(rows) == len(wanted) or (names_x and labels.names_rows):
        _check_positional(labels, wanted, names_x)
    return kinship


class _KinshipLabels(NamedTuple):
    """The labels of a kinship frame, in the form in which they are compared."""

    rows: list[str]
    columns: list[str]
    names_rows: bool  # whether the rows have other labels than the default ones
    names_columns: bool  # the same for the columns

    @classmethod
    def of(cls, kinship: Any) -> "_KinshipLabels":
        names_rows, names_columns = (bool(labels_of(kinship, a)) for a in ("index", "columns"))
        columns, index = keys(list(map(str, kinship.columns))), row_index(kinship)
        rows = [] if index is None else keys(list(map(str, index)))
        if not names_rows and not (rows and set(rows) <= set(columns)):
            rows = columns  # A file with a header and no index has all its labels there.
        return cls(rows, columns, names_rows, names_columns)

    @property
    def are_sliced(self) -> bool:
        """Whether the rows are some of the columns, in any order."""
        return set(self.rows) <= set(self.columns)


def _check_positional(labels: _KinshipLabels, wanted: list[str], names_x: bool) -> None:
    """Warn or raise, unless it is natural to match a kinship by position to the rows `wanted`.

    It is natural if one side has the default index. Cross-validation slices both sides by
    position, which turns a default index into whole numbers that look like labels. But it leaves
    the kinship's columns whole, and they tell what each index was before.
    """
    rows, columns = labels.rows, labels.columns
    place = {label: str(k) for k, label in enumerate(columns)}
    is_x_default = not names_x or wanted == [place.get(label) for label in rows]
    is_kinship_default = labels.are_sliced and not labels.names_columns
    are_known = set(wanted) <= set(columns)
    if is_x_default or is_kinship_default:
        if are_known and (is_kinship_default or is_renumbered(columns)):
            warn(
                "X and kinship have the same row labels in different orders. One of them just "
                "counts from 0, so rows are matched by position. To match them by label, pass "
                "kinship.loc[X.index, X.index]. To confirm the order, give both the same labels."
            )
        return
    if are_known and len(columns) > len(rows):
        lacking = sorted(set(wanted) - set(rows))
        raise ValueError(
            f"The labels of kinship and the rows of X do not match: kinship has columns for "
            f"{some(lacking)}, but no rows. Cross-validation slices both by position, so they must "
            "start in the same order. Pass kinship.loc[X.index, X.index]."
        )
    has_numbers = any(all(label.isdecimal() for label in side) for side in (rows, wanted))
    if labels.names_rows and not (has_numbers and set(wanted).isdisjoint(rows)):
        _places(rows, wanted, "kinship", "the rows of X")  # This raises, and shows the labels.
    warn(
        f"The labels of kinship ({some(rows)}) are not those of the rows of X ({some(wanted)}), "
        "so rows are matched by position. Give both the same labels."
    )


def _places(given: list[str], wanted: list[str], name: str, other: str) -> Indices:
    """The position in `given` of each wanted label. Some may be unused, and some wanted twice."""
    distinct, again = np.unique(wanted, return_inverse=True)
    used = np.flatnonzero(np.isin(given, distinct))
    return used[match([given[k] for k in used], distinct.tolist(), name, other)][again]


def _vector(name: str, given: Any, n_samples: int) -> Any:
    """An array with one value for each row, none of which is missing."""
    refuse_masked(name, given)
    values = np.asarray(given)
    if values.dtype.kind == "U" and not hasattr(given, "dtype"):  # NaN would have become text.
        values = np.array(given, dtype=object)
    if values.ndim == 0 or values.shape[1:] not in ((), (1,)):
        raise ValueError(f"{name} must hold one value for each row; got shape {values.shape}.")
    if len(values) != n_samples:
        raise other_length(name, len(values), n_samples)
    if has_gaps(values := values.ravel()):
        raise ValueError(f"{name} contains missing values (NaN). Fill them in, or drop those rows.")
    return values


def other_length(name: str, length: int, n_samples: int) -> ValueError:
    """The error for an argument whose length is not the number of rows of X."""
    return ValueError(
        f"X and {name} have inconsistent numbers of samples: X has {n_samples}, {name} has "
        f"{length}. Their lengths must agree."
    )


def has_gaps(values: Any) -> bool:
    """Whether any value is missing, as NaN, NaT, None or pandas' NA."""
    if values.dtype.kind not in "OT":
        return bool((values != values).any())
    try:
        return any(v is None or (not isinstance(v, np.ndarray) and v != v) for v in values)
    except TypeError:  # pandas.NA is neither equal nor unequal to itself.
        return True
