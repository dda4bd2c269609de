"""A pandas, polars or Arrow frame of several numeric types, read without converting it whole.

Narwhals says what a type means. Names, types and single columns come from the frame's own library,
since Narwhals takes a hundred times as long to list the types of a wide pandas frame.
"""

from typing import Any

import narwhals as nw
import numpy as np
from narwhals.dependencies import is_pandas_dataframe, is_polars_dataframe, is_pyarrow_table

from skrw._design._base import as_slice
from skrw._runtime import Indices

# Up to this many runs of neighbouring columns of one type are read where they lie, which for pandas
# needs no copy. Each run adds a step to every read, so with more runs the columns of each type are
# gathered into one array.
MAX_RUNS = 64
# From this many rows on, that step costs little beside reading the column itself. A frame with
# converted columns then has a piece for each column, so that neither library copies its numbers.
MIN_ROWS_FOR_SINGLE_COLUMNS = 10_000
# NumPy has a type of real numbers for each of these.
NUMBER_TYPES = (
    *(nw.Boolean, nw.Float32, nw.Float64),
    *(nw.Int8, nw.Int16, nw.Int32, nw.Int64, nw.UInt8, nw.UInt16, nw.UInt32, nw.UInt64),
)


class Frame:
    """A matrix whose column j is `pieces[piece[j]][:, place[j]]`. Index it by rows and columns."""

    def __init__(
        self, pieces: list[Any], piece: Indices, place: Indices, dtype: Any = None
    ) -> None:
        self._pieces, self._piece, self._place = pieces, piece, place
        self.shape = len(pieces[0]), len(piece)
        self.dtype = dtype or np.result_type(*{values.dtype for values in pieces})

    def __getitem__(self, key: tuple[Indices | slice, Indices | slice]) -> Any:
        rows, columns = key
        piece, place = self._piece[columns], self._place[columns]
        block = np.empty((len(self._pieces[0][rows, :0]), len(piece)), self.dtype, order="F")
        for k in np.unique(piece):
            own = as_slice(np.flatnonzero(piece == k))
            if isinstance(rows, slice):
                block[:, own] = self._pieces[k][rows, as_slice(place[own])]
            else:
                block[:, own] = self._pieces[k][:, as_slice(place[own])][rows]
        return block

    def part(self, columns: Indices | slice) -> "Frame":
        """These columns alone, each still in its own type."""
        piece, place = self._piece[columns], self._place[columns].copy()
        used, piece = np.unique(piece, return_inverse=True)
        pieces = []
        for new, old in enumerate(used):
            pieces.append(self._pieces[old][:, as_slice(place[piece == new])])
            place[piece == new] = np.arange(pieces[-1].shape[1])
        return Frame(pieces or [self._pieces[0][:, :0]], piece, place)


def is_frame(X: Any) -> bool:
    """Whether X is a frame in memory. No library is imported to find out."""
    libraries = is_pandas_dataframe, is_polars_dataframe, is_pyarrow_table
    return not isinstance(X, nw.DataFrame) and any(is_own(X) for is_own in libraries)


def column_names(X: Any) -> Any:
    """The labels of a frame's columns as a list, or None for an array."""
    columns: Any = getattr(X, "column_names" if is_pyarrow_table(X) else "columns", None)
    if hasattr(columns, "to_numpy"):  # pandas is slow to iterate
        return list(columns.to_numpy(object))
    return None if columns is None else list(columns)


def column_of(X: Any, index: int) -> Any:
    """A column of a frame, in the type of its library."""
    if is_pandas_dataframe(X):
        return X.iloc[:, index]
    return X.column(int(index)) if is_pyarrow_table(X) else X.to_series(int(index))


def _dtypes(X: Any) -> list[Any]:
    if is_pandas_dataframe(X):
        return list(X.dtypes.to_numpy().tolist())
    return list(X.schema.types if is_pyarrow_table(X) else X.dtypes)


def _examples(X: Any) -> dict[Any, Any]:
    """For each type in a frame, a column that has it."""
    return {dtype: column_of(X, j) for dtype, j in {t: j for j, t in enumerate(_dtypes(X))}.items()}


def other_than_numbers(X: Any) -> list[int]:
    """The positions of a frame's columns whose type is not one of plain or nullable numbers."""
    others = {dtype for dtype, column in _examples(X).items() if not _is_number(column)}
    return [j for j, dtype in enumerate(_dtypes(X)) if dtype in others] if others else []


def is_mixed_frame(X: Any) -> bool:
    """Whether X is a frame of numbers that `check_array` would convert to a wider type."""
    if not is_frame(X) or 0 in X.shape:
        return False
    examples = _examples(X)
    is_plain = len(examples) == 1 and not hasattr(next(iter(examples)), "numpy_dtype")
    return (not is_plain or is_pyarrow_table(X)) and all(map(_is_number, examples.values()))


def is_nullable_integer(column: Any) -> bool:
    """Whether a column's type holds integers or booleans, and may hold gaps too."""
    dtype = nw.from_native(column, series_only=True).dtype
    is_whole = dtype.is_integer() or dtype == nw.Boolean
    return is_whole and not isinstance(getattr(column, "dtype", None), np.dtype)


def has_nullable_integers(X: Any) -> bool:
    return any(map(is_nullable_integer, _examples(X).values()))


def read_frame(X: Any, converted: dict[int, Any] | None = None) -> Frame:
    """The numbers in a frame. `converted` gives them, by position, for the other columns."""
    converted = converted or {}
    types = _dtypes(X)
    for j, values in converted.items():
        types[j] = "converted", values.dtype.name
    codes: dict[Any, int] = {}
    kinds = np.array([codes.setdefault(key, len(codes)) for key in types])
    runs = np.cumsum(np.diff(kinds, prepend=kinds[0]) != 0)
    if converted and len(X) >= MIN_ROWS_FOR_SINGLE_COLUMNS:
        piece = np.arange(len(kinds))
    else:
        piece = runs if runs[-1] < MAX_RUNS else kinds
    place, pieces = np.empty_like(kinds), []
    for k in range(piece.max() + 1):
        columns = np.flatnonzero(piece == k)
        place[columns] = np.arange(len(columns))
        pieces.append(_values(X, columns, converted))
    return Frame(pieces, piece, place, np.dtype(np.float64) if converted else None)


def _values(X: Any, columns: Indices, converted: dict[int, Any]) -> Any:
    """Columns of one type as an array, which is a view where the library allows it."""
    if columns[0] in converted:
        arrays = [converted[j] for j in columns]
        return arrays[0][:, None] if len(arrays) == 1 else np.stack(arrays).T
    if is_pandas_dataframe(X):
        return _pandas_values(X, columns)
    values = nw.from_native(X, eager_only=True)[:, columns.tolist()].to_numpy()
    # Booleans with nulls come as objects.
    return values.astype(np.float32) if values.dtype == object else values


def _is_number(column: Any) -> bool:
    """Whether NumPy has a type of real numbers for this column."""
    own = getattr(column, "dtype", None)
    if isinstance(dtype := getattr(own, "numpy_dtype", own), np.dtype):
        return dtype.kind in "biuf"
    return nw.from_native(column, series_only=True).dtype in NUMBER_TYPES


def _pandas_values(X: Any, columns: Indices) -> Any:
    """Nullable columns become floats with NaN only if they do have gaps."""
    some = X.iloc[:, as_slice(columns)]
    dtype = getattr(some.dtypes.iloc[0], "numpy_dtype", None)
    if dtype is None:
        return some.to_numpy()
    if not some.isna().to_numpy().any():
        return some.to_numpy(dtype)
    return some.to_numpy(np.result_type(dtype, np.float32), na_value=np.nan)
