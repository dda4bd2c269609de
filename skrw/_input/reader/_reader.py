"""What `fit` learned of the columns, by which a later batch is read in the same way."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from skrw._design import (
    check_shape,
    column_names,
    column_of,
    is_frame,
    other_than_numbers,
    read_frame,
    read_matrix,
)
from skrw._input._labels import some
from skrw._input.reader._cells import Cells, distinct_values, is_empty, read_cells
from skrw._input.reader._dates import Ticks, ticks_per_day
from skrw._input.reader._levels import AMBIGUOUS, MISSING, UNSEEN, Factor, level, match_levels
from skrw._input.reader._text import read_text, read_unexpected_text
from skrw._input.reader._written import Spelling
from skrw._runtime import Indices, warn


@dataclass(frozen=True)
class ColumnReader:
    """The kind of each column that is not one of plain numbers, by its position.

    An estimator stores `state`, a tuple of the fields. So a new field goes last, and its default
    must describe the fits that were stored without it.
    """

    # The training levels of each factor of strings. They are None if later calls never read the
    # column, so that identifiers are not stored. A column without any value is listed too.
    levels: dict[int, Any] = field(default_factory=dict)
    # For each column of dates or durations, how many of its units make a day.
    units: dict[int, float] = field(default_factory=dict)
    # Whether the frame had strings that are not plain numbers, so that `transform` returns a frame.
    has_strings: bool = False
    # Whether the frame could not have been read as an array of numbers.
    is_converted: bool = False
    # The columns of dates, each with the name of its time zone or None.
    dates: dict[int, str | None] = field(default_factory=dict)
    # The categories of each unordered categorical of numbers or of digit strings.
    categories: dict[int, list[Any]] = field(default_factory=dict)
    # The fields of the `Spelling` of each column of numbers or dates that was written as text. This
    # is None in a fit of format 4 or before, which read "3_21" as a number.
    spellings: dict[int, tuple[str, str]] | None = None

    @property
    def state(self) -> tuple[Any, ...]:
        """Plain values, from which ``ColumnReader(*state)`` makes the reader again."""
        return tuple(vars(self).values())

    def matrix(self, X: Any, needed: Any = None) -> Any:
        """The numbers in a later X, in its own storage. A factor of strings is zero there.

        So is any other column of text that is not among the `needed` ones, if those are given.
        """
        if not is_frame(X):
            if self.has_strings and self.levels:
                raise ValueError(
                    "fit saw a frame with columns of strings, so X must be a pandas or polars "
                    f"frame too, or an Arrow table; got {type(X).__name__}."
                )
            return read_matrix(X)
        if not (others := sorted({*columns_to_read(X), *self.units, *self.levels, *self.written})):
            return read_matrix(X)
        check_shape(X.shape, 1)
        names, numbers = column_names(X), {j: zeros(len(X)) for j in self.levels}
        reader = self
        if not (self.levels or self.units):
            # After a fit on numbers, dates count if their own library makes numbers of them.
            units, is_converted = _own_units(X, others)
            reader = self if is_converted else replace(self, units=units)
        for j in others:
            if j not in numbers:
                is_needed = needed is None or j in needed
                cells = reader.cells(column_of(X, j), j, repr(names[j]), is_needed)
                numbers[j] = as_numbers(cells, reader.units.get(j, 1))
        return read_frame(X, numbers)

    @property
    def written(self) -> list[int]:
        """The columns that `fit` read from text. They may have gaps, whatever `missing` is."""
        return list(self.spellings or ())

    def cells(self, column: Any, index: int, name: str, is_needed: bool = True) -> Cells:
        """A later column that is no factor of strings, if it can be on the scale of `fit`."""
        had_times, spelling = index in self.units, (self.spellings or {}).get(index)
        to_number = float if self.spellings is None else _unless_text if spelling else None
        cells = read_cells(column, name, to_number)
        if isinstance(cells, Factor):
            if not is_needed:
                return cells
            if spelling:
                return read_text(cells, Spelling(*spelling), name)
            return read_unexpected_text(cells, had_times, name)
        if isinstance(cells, Ticks):
            found = "" if had_times else "dates or durations"
        else:
            found = "numbers" if had_times and self.is_converted and not is_empty(cells) else ""
            if spelling and spelling[0] == "," and is_needed and np.any(np.nan_to_num(cells) % 1):
                warn(
                    f"fit saw decimal commas in column {name} of X, which now comes as numbers. "
                    "Check that a point between thousands was not taken for the decimal mark."
                )
        if found:
            expected = "dates or durations" if had_times else "numbers"
            raise ValueError(f"Column {name} of X holds {found}, but fit saw {expected} there.")
        return cells

    def converts_as_in_fit(self, X: Any) -> bool:
        """Whether a frame's own conversion to an array gives the numbers that `fit` would read."""
        return not self.levels and _own_units(X, self.units) == (self.units, False)


def _unless_text(value: Any) -> float:
    if isinstance(value, str):
        raise ValueError("Text is read by its spelling.")
    return float(value)


def level_codes(column: Any, levels: Any, name: str) -> Indices:
    """Each row's position among the training `levels` of a column, or `MISSING` or `UNSEEN`."""
    codes, distinct = distinct_values(column, name)
    are_strings = all(isinstance(value, str) for value in distinct)
    places = match_levels(list(map(level, distinct)), levels, are_strings)
    if (is_unclear := places == AMBIGUOUS).any():
        places[is_unclear] = UNSEEN
        warn(
            f"In column {name} of X, {distinct[is_unclear.argmax()]!r} could stand for several of "
            'the levels that fit saw, as 1 could for "01" and "1", so it counts as a new one. Read '
            "that column as strings."
        )
    elif set(places) == {UNSEEN} and not are_strings:
        warn(
            f"No row of X has a level that fit saw in column {name}. It has {distinct[0]!r}, and "
            f"fit saw the strings {some(list(levels))}."
        )
    return np.append(places, MISSING)[codes]


def columns_to_read(X: Any) -> list[int]:
    """The positions of the columns that hold anything but plain numbers. An array has none."""
    if not is_frame(X) or 0 in X.shape:
        return []
    others = other_than_numbers(X)
    # Sparse columns of numbers are left to scikit-learn, which makes a sparse matrix of them.
    dtypes: Any = (getattr(column_of(X, j), "dtype", None) for j in others)
    return [] if all(str(d).startswith("Sparse") and d.kind in "biuf" for d in dtypes) else others


def time_units(
    X: Any, columns: dict[int, Cells], has_strings: bool
) -> tuple[dict[int, float], bool]:
    """The units of the dates and durations, and whether NumPy cannot read the frame as numbers.

    They are read in days, unless the frame's own library converts all of it to one array of
    numbers or of times. It then has the units of that array, as in any scikit-learn estimator.
    """
    times = {j: cells.per_day for j, cells in columns.items() if isinstance(cells, Ticks)}
    if not times and not has_strings:
        return {}, False
    common = np.dtype(object) if has_strings else _common_dtype(X)
    if common.kind in "mM":
        return dict.fromkeys(times, ticks_per_day(common)), False
    return (times, False) if common.kind in "iuf" else (dict.fromkeys(times, 1.0), True)


def _own_units(X: Any, positions: Any) -> tuple[dict[int, float], bool]:
    """The `time_units` of these columns, from their types alone."""
    return time_units(X, {j: read_cells(column_of(X, j)[:0], "") for j in positions}, False)


def _common_dtype(X: Any) -> Any:
    """The type of the array that a frame with dates converts to, or object if there is none."""
    try:
        return np.asarray(X[:0]).dtype
    except Exception:  # each library has errors of its own, which depend on the types that meet
        return np.dtype(object)


def as_numbers(cells: Cells, per_day: float) -> Any:
    """What stands for a column in the matrix."""
    if isinstance(cells, Factor):
        return zeros(len(cells.codes))
    return cells.in_unit(per_day) if isinstance(cells, Ticks) else cells


def zeros(count: int) -> Any:
    """A column of zeros that takes no memory."""
    return np.broadcast_to(np.int8(0), count)
