"""Learning in `fit` what each column of a frame is.

Each column becomes one column of a numeric matrix. A factor of strings has no slope, so its column
there is zero, and its codes are kept beside the matrix.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from skrw._design import check_shape, column_names, column_of, is_frame, read_frame, read_matrix
from skrw._input._labels import some
from skrw._input.reader._cells import (
    Cells,
    distinct_values,
    is_categorical,
    is_empty,
    is_ordered,
    read_cells,
)
from skrw._input.reader._dates import Ticks
from skrw._input.reader._levels import Factor
from skrw._input.reader._reader import ColumnReader, as_numbers, columns_to_read, time_units, zeros
from skrw._input.reader._text import learn_text
from skrw._runtime import Floats, Indices, warn

# A file with one of these separators that is read with another becomes a single column.
SEPARATORS = ";\t|,"


@dataclass(frozen=True)
class Contents:
    """What the training columns hold, beside the numbers in the matrix."""

    names: list[Any] | None = None
    reader: ColumnReader = field(default_factory=lambda: ColumnReader(spellings={}))
    strings: dict[int, Factor] = field(default_factory=dict)
    days: dict[int, Floats] = field(default_factory=dict)  # of each date, by its local clock

    def take(self, rows: Indices) -> Self:
        strings = {j: factor.take(rows) for j, factor in self.strings.items()}
        return replace(self, strings=strings, days={j: d[rows] for j, d in self.days.items()})

    def reader_of(self, kept: Any) -> ColumnReader:
        """The reader for later batches, which knows the levels of the `kept` columns alone."""
        reader, kept = self.reader, list(map(int, kept))
        return replace(
            reader,
            levels=reader.levels | {j: self.strings[j].levels for j in kept if j in self.strings},
            categories={j: reader.categories[j] for j in kept if j in reader.categories},
        )


def read_training(X: Any, min_samples: int, takes_factors: bool) -> tuple[Any, Contents]:
    """The matrix of any X for `fit`, in its own storage, and what its columns hold.

    Unless the model `takes_factors`, strings and dates are refused.
    """
    names = column_names(X)
    if is_frame(X) and not names:
        raise ValueError(
            f"Found a frame with 0 feature(s) (shape={X.shape}) while a minimum of 1 is required. "
            "If it comes from a file, check that this was read with the right separator."
        )
    if not (others := columns_to_read(X)):
        return read_matrix(X, min_samples), Contents(names)
    check_shape(X.shape, min_samples)
    if len(names) == 1 and (marks := [mark for mark in SEPARATORS if mark in str(names[0])]):
        warn(
            f"X has the one column {names[0]!r}. If it comes from a file, that may need the "
            f"separator {marks[0]!r}."
        )
    columns = {j: read_cells(column_of(X, j), repr(names[j])) for j in others}
    texts = {j: cells for j, cells in columns.items() if isinstance(cells, Factor)}
    spellings: dict[int, tuple[str, str]] = {}
    for j, factor in texts.items():
        if not is_categorical(column_of(X, j)):
            columns[j], spelling = learn_text(factor, repr(names[j]))
            spellings |= {j: (spelling.form, spelling.unit)} if spelling else {}
    strings = {j: cells for j, cells in columns.items() if isinstance(cells, Factor)}
    dates = {j: c for j, c in columns.items() if isinstance(c, Ticks) and c.is_date}
    # Later frames may hold anything in a column that has no value here.
    empty = [j for j, cells in columns.items() if is_empty(cells) and takes_factors]
    units, is_converted = time_units(X, columns, bool(texts))
    reader = ColumnReader(
        dict.fromkeys([*strings, *empty]),
        units,
        bool(texts),
        is_converted,
        {j: ticks.zone for j, ticks in dates.items()},
        _categories(X, columns),
        spellings,
    )
    if not takes_factors:
        _require_numbers(names, reader)
    days = {j: ticks.local_days() for j, ticks in dates.items()}
    numbers = {j: as_numbers(columns.pop(j), units.get(j, 1)) for j in others}
    numbers |= {j: zeros(len(X)) for j in empty}
    return read_frame(X, numbers), Contents(names, reader, strings, days)


def _categories(X: Any, columns: dict[int, Cells]) -> dict[int, list[Any]]:
    """The categories of the unordered categoricals that were read as numbers."""
    found = {}
    for j, cells in columns.items():
        column = column_of(X, j)
        if isinstance(cells, np.ndarray) and is_categorical(column) and not is_ordered(column):
            # Only in pandas are the categories a part of the type.
            own: Any = getattr(getattr(column, "dtype", None), "categories", None)
            found[j] = (
                own.tolist() if hasattr(own, "tolist") else sorted(distinct_values(column, "")[1])
            )
    return found


def _require_numbers(names: list[Any], reader: ColumnReader) -> None:
    """Refuse strings, and dates that the frame's own library does not convert to numbers."""
    if reader.is_converted and (reader.levels or reader.units):
        refused = [names[j] for j in sorted([*reader.levels, *reader.units])]
        raise ValueError(
            f"X must hold numbers here, but has strings or dates in the columns "
            f"{some(refused)}. Encode them first, for instance with OneHotEncoder or "
            "TargetEncoder in a ColumnTransformer, or fit GraphletScreeningSelector to this "
            "frame, which reads them as they are."
        )
    if categories := [names[j] for j in reader.categories]:
        warn(
            f"The unordered categorical columns {some(categories)} of X are read as numbers. "
            "If their order means nothing, encode them first, for instance with OneHotEncoder."
        )
