"""Learning in `fit` what each column of a frame is.

Each column becomes one column of a numeric matrix. A factor of strings has no slope, so its column
there is zero, and its codes are kept beside the matrix.
"""

import re
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from skrw._design import check_shape, column_names, column_of, read_frame, read_matrix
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
from skrw._runtime import Floats, Indices, warn

# A date written as text starts like 2024-03-01, 1/3/2024 or 01.03.24.
WRITTEN_DATE = re.compile(r"\d{4}([-/])\d\d?\1\d|\d\d?([-/.])\d\d?\2\d\d")
# Up to this many dates, such as those of batches or of a year's months, serve well as a factor.
FEW_DATES = 12


@dataclass(frozen=True)
class Contents:
    """What the training columns hold, beside the numbers in the matrix."""

    names: list[Any] | None = None
    reader: ColumnReader = field(default_factory=ColumnReader)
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
    if not (others := columns_to_read(X)):
        return read_matrix(X, min_samples), Contents(names)
    check_shape(X.shape, min_samples)
    columns = {j: read_cells(column_of(X, j), repr(names[j])) for j in others}
    strings = {j: cells for j, cells in columns.items() if isinstance(cells, Factor)}
    dates = {j: c for j, c in columns.items() if isinstance(c, Ticks) and c.is_date}
    # Later frames may hold anything in a column that has no value here.
    empty = [j for j, cells in columns.items() if is_empty(cells) and takes_factors]
    units, is_converted = time_units(X, columns)
    reader = ColumnReader(
        dict.fromkeys([*strings, *empty]),
        units,
        bool(strings),
        is_converted,
        {j: ticks.zone for j, ticks in dates.items()},
        _categories(X, columns),
    )
    if takes_factors:
        _warn_of_written_dates(names, strings)
    else:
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


def _warn_of_written_dates(names: list[Any], strings: dict[int, Factor]) -> None:
    """As a factor, dates lose their order, and a trend in time is usually missed."""
    dates = [
        names[j]
        for j, factor in strings.items()
        if len(factor.levels) > FEW_DATES and all(map(WRITTEN_DATE.match, factor.levels))
    ]
    if dates:
        warn(
            f"The columns {some(dates)} of X seem to hold dates written as strings. Strings "
            "are read as categories without an order, so a trend may be missed. Convert them to "
            "dates, for instance with pandas.to_datetime."
        )


def _require_numbers(names: list[Any], reader: ColumnReader) -> None:
    """Refuse strings, and dates that the frame's own library does not convert to numbers."""
    if reader.is_converted:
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
