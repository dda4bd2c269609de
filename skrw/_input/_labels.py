"""Matching labelled inputs to one another, without importing pandas or polars.

Features are matched by label where both inputs have labels, and by position otherwise. The labels
that a library makes up (0, 1, 2, ... in pandas, and column_0, column_1, ... in polars) count as
none. Whenever labels were given and the position decides all the same, there is a warning.
"""

import re
from collections import Counter
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from skrw._design import column_names
from skrw._runtime import Indices, warn

# A message shows this many labels, which is enough to recognise them.
MAX_SHOWN = 5
# These are the labels that pandas and polars give to position k of an axis that has none.
DEFAULT_LABELS = ("{}", "column_{}")
# A whole number that is stored as a float prints like this: 12.0, or 1.2e+16.
WHOLE_FLOAT = re.compile(r"-?\d+\.0|-?\d(\.\d+)?e\+1\d")


class Aligned(NamedTuple):
    """A vector and a matrix, both in the order of the matrix's rows."""

    values: Any
    matrix: Any
    names: Any  # an array of str in that order, or None if neither has labels
    positions: Indices | None  # where each row stood in the given vector; None if none has moved


def align(values: Any, matrix: Any, name: str, matrix_name: str) -> Aligned:
    """Match a vector to a square matrix. Whatever needs no reordering is returned as it is.

    Labels on one side alone go on to name the results, so they need no warning. Shapes that
    disagree are left for the caller to refuse, unless the labels show it.
    """
    matrix, wanted = _with_matched_columns(matrix, matrix_name)
    given = labels_of(values, _long_axis(values))
    positions = _positions(values, given, wanted, name, matrix_name)
    names = wanted or given
    return Aligned(
        values if positions is None else _reordered(values, positions),
        matrix,
        np.array(names, dtype=object) if names else None,
        positions,
    )


def by_label(values: Any, names: Any, name: str, other: str, *, needs_names: bool = False) -> Any:
    """`values` in the order of `names`, which are those of the features of `other`, or None.

    `values` is a vector, a frame of one row or column, or a square matrix. With `needs_names`,
    there is a warning if it has labels and `other` has none.
    """
    wanted = None if names is None else list(map(str, names))
    shape: Any = getattr(values, "shape", ())
    is_square = len(shape) == 2 and shape[0] == shape[1] > 1
    if is_square:
        values, given = _with_matched_columns(values, name)
    else:
        given = labels_of(values, _long_axis(values))
    if needs_names and given and not wanted and not is_renumbered(given):
        warn(
            f"{name} has labels ({some(given)}), but the features of {other} have no names, so "
            f"they are matched by position. To match by label, give {other} those names; in a "
            'Pipeline, set_output(transform="pandas") keeps them. To confirm the order, pass '
            f"{name}.to_numpy()."
        )
    positions = _positions(values, given, wanted, name, other)
    if positions is None:
        return values
    return submatrix(values, positions, positions) if is_square else _reordered(values, positions)


def _long_axis(values: Any) -> str:
    """The axis along which a vector lies: the columns of a frame of one row, or else the index."""
    shape: Any = getattr(values, "shape", ())
    return "columns" if len(shape) == 2 and shape[0] == 1 < shape[1] else "index"


def _reordered(values: Any, positions: Indices) -> Any:
    if _long_axis(values) == "columns":
        return submatrix(values, np.zeros(1, np.intp), positions)
    return values.iloc[positions]


def submatrix(frame: Any, rows: Indices, columns: Indices) -> Any:
    """These rows and columns of a pandas or polars frame, by position."""
    if hasattr(frame, "iloc"):
        return frame.iloc[rows, columns]
    return np.asarray(frame)[np.ix_(rows, columns)]


def _with_matched_columns(matrix: Any, name: str) -> tuple[Any, list[str] | None]:
    """A square matrix with its columns in the order of its rows, and their labels."""
    rows, columns = labels_of(matrix, "index"), labels_of(matrix, "columns")
    if rows and columns:
        if keys(rows) != keys(columns):
            matrix = matrix.iloc[:, match(columns, rows, f"the columns of {name}", "its rows")]
    elif row_index(matrix) is not None and is_renumbered(rows or columns):
        warn(
            f"The rows and the columns of {name} are numbered from 0 in different orders, and are "
            f"matched by position. To match them by number, pass {name}.loc[{name}.columns]."
        )
    return matrix, rows or columns


def _positions(
    values: Any, given: list[str] | None, wanted: list[str] | None, name: str, other: str
) -> Indices | None:
    """Where each wanted label stands among those given to `values`; None keeps their order."""
    if given and wanted:
        return None if keys(given) == keys(wanted) else match(given, wanted, name, other)
    # Numbers out of order may be positions that sorting moved, or leftovers of an earlier table.
    if is_renumbered(given):
        axes = {"index": ".sort_index()", "columns": ".sort_index(axis=1)"}
        is_matrix = len(values.shape) == 2 and min(values.shape) > 1
        aligned = name + ("".join(axes.values()) if is_matrix else axes[_long_axis(values)])
        warn(
            f"The labels of {name} number the features from 0, but in another order than {other} "
            f"({some(given or [])}). They are matched by position. To match them by number, pass "
            f"{aligned}. To confirm the order, pass {name}.to_numpy()."
        )
    elif is_renumbered(wanted) and _all_labels(values, _long_axis(values)):
        warn(
            f"The labels of {other} number the features from 0, but in another order than {name} "
            f"({some(wanted or [])}). They are matched by position. To match them by number, pass "
            f"{name}.loc[labels], with the labels of {other}. To confirm the order, pass "
            f"{name}.to_numpy()."
        )
    return None


def warn_of_other_orders(**inputs: Any) -> None:
    """Warn if two pandas objects have the same row labels in different orders."""
    indexes = {name: index for name, x in inputs.items() if (index := row_index(x)) is not None}
    for (name, own), (other, theirs) in combinations(indexes.items(), 2):
        if len(own) == len(theirs) and not own.equals(theirs) and set(own) == set(theirs):
            warn(
                f"{name} and {other} have the same row labels in different orders. Rows are "
                f"matched by position; to match them by label, pass {other}.loc[{name}.index]."
            )
            return


def row_index(table: Any) -> Any:
    """The index of a pandas object, or None for anything else."""
    index = getattr(table, "index", None)
    return index if hasattr(index, "equals") else None


def some(labels: list[Any]) -> str:
    """The first few labels, for a message."""
    return ", ".join(map(repr, labels[:MAX_SHOWN])) + (", ..." if len(labels) > MAX_SHOWN else "")


def labels_of(table: Any, axis: str) -> list[str] | None:
    """The labels of the "index" or the "columns", or None if there are only default ones.

    They are strings, since a file's header reads as text where its first column reads as numbers.
    """
    labels = _all_labels(table, axis)
    return None if labels in _defaults(len(labels)) else labels


def _all_labels(table: Any, axis: str) -> list[str]:
    found = column_names(table) if axis == "columns" else getattr(table, axis, None)
    if found is None or callable(found):  # A list has a method called index.
        return []
    return [str(label) for label in found]


def _defaults(count: int) -> list[list[str]]:
    return [[pattern.format(k) for k in range(count)] for pattern in DEFAULT_LABELS]


def is_renumbered(labels: list[str] | None) -> bool:
    """Whether these are the default labels in another order, as after sorting or shuffling."""
    found = keys(labels or [])
    return any(found != default and set(found) == set(default) for default in _defaults(len(found)))


def keys(labels: list[str]) -> list[str]:
    """The labels in the form in which they are compared, where 1.0 is the same as 1.

    A merge or a missing value turns whole numbers into floats, on one side only. An axis that
    holds both "1" and "1.0" means two things by them, and is left as it is.
    """
    found = [_key(label) for label in labels]
    return found if len(set(found)) == len(set(labels)) else labels


def _key(label: str) -> str:
    if not WHOLE_FLOAT.fullmatch(label):
        return label
    return label.removesuffix(".0") if label.endswith(".0") else str(int(float(label)))


def match(given: list[str], wanted: list[str], name: str, other: str) -> Indices:
    """The position in `given` of each wanted label."""
    given, wanted = keys(given), keys(wanted)
    place, known = {label: k for k, label in enumerate(given)}, set(wanted)
    unmatched = {
        name: [label for label in given if label not in known],
        other: [label for label in wanted if label not in place],
    }
    if any(unmatched.values()):
        found = "; ".join(
            f"{len(labels)} only in {side}: {some(labels)}"
            for side, labels in unmatched.items()
            if labels
        )
        raise ValueError(
            f"The labels of {name} and {other} do not match ({found}). Keep the labels that both "
            "have, or pass arrays to match by position."
        )
    for side, labels in [(name, given), (other, wanted)]:
        if repeated := [label for label, count in Counter(labels).items() if count > 1]:
            raise ValueError(
                f"The labels of {name} and {other} differ in order, and duplicates in {side} "
                f"cannot be matched: {some(repeated)}. Make them unique, or give both one order."
            )
    return np.array([place[label] for label in wanted], dtype=np.intp)
