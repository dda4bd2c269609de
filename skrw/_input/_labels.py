"""Matching labelled inputs to one another, without importing pandas or polars."""

from collections import Counter
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from skrw._runtime import Indices, warn

# The labels that a message shows.
MAX_SHOWN = 5


class Aligned(NamedTuple):
    """A vector and a matrix, both in the order of the matrix's rows."""

    values: Any
    matrix: Any
    names: Any  # an array of str in that order, or None if neither has labels
    positions: Indices | None  # where each row stood in the given vector; None if none has moved


def align(values: Any, matrix: Any, name: str, matrix_name: str) -> Aligned:
    """Match by label where both have labels. Whatever needs no reordering is returned as it is.

    Shapes that disagree are left for the caller to refuse, unless the labels show it.
    """
    rows, columns = labels_of(matrix, "index"), labels_of(matrix, "columns")
    if rows and columns and rows != columns:
        order = match(columns, rows, f"the columns of {matrix_name}", "its rows")
        matrix = matrix.iloc[:, order]
    wanted = rows or columns
    is_row = len(getattr(values, "shape", ())) == 2 and values.shape[0] == 1 < values.shape[1]
    given, positions = labels_of(values, "columns" if is_row else "index"), None
    if given and wanted and given != wanted:
        positions = match(given, wanted, name, matrix_name)
        if hasattr(values, "iloc"):
            values = values.iloc[:, positions] if is_row else values.iloc[positions]
        else:
            values = np.asarray(values)[:, positions]
    names = wanted or given
    return Aligned(values, matrix, np.array(names, dtype=object) if names else None, positions)


def by_label(values: Any, names: Any, name: str, other: str) -> Any:
    """A Series in the order of `names`, if there are labels on both sides; else `values`."""
    given, wanted = labels_of(values, "index"), [] if names is None else list(map(str, names))
    if given and wanted and given != wanted:
        return values.iloc[match(given, wanted, name, other)]
    return values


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
    """That of a pandas object, or None."""
    index = getattr(table, "index", None)
    return index if hasattr(index, "equals") else None


def some(labels: list[Any]) -> str:
    """The first few, for a message."""
    return ", ".join(map(repr, labels[:MAX_SHOWN])) + (", ..." if len(labels) > MAX_SHOWN else "")


def labels_of(table: Any, axis: str) -> list[str] | None:
    """As strings, since a file's header reads as text where its first column reads as numbers."""
    found = getattr(table, axis, None)
    if found is None or callable(found):  # a list has a method of that name
        return None
    labels = [str(label) for label in found]
    for default in ("{}", "column_{}"):  # those of pandas and of polars
        if all(label == default.format(k) for k, label in enumerate(labels)):
            return None
    return labels


def match(given: list[str], wanted: list[str], name: str, other: str) -> Indices:
    """The position in `given` of each wanted label."""
    place, known = {label: k for k, label in enumerate(given)}, set(wanted)
    strays = {
        name: [label for label in given if label not in known],
        other: [label for label in wanted if label not in place],
    }
    if any(strays.values()):
        found = "; ".join(f"{len(s)} only in {side}: {some(s)}" for side, s in strays.items() if s)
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
