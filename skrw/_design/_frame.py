"""A pandas or polars frame of several numeric types, read without converting it whole."""

import sys
from typing import Any

import numpy as np

from skrw._design._base import as_slice
from skrw._runtime import Indices

# Up to this many runs of one type are read as they lie, which for pandas needs no copy. With more,
# the columns of each type are gathered.
MAX_RUNS = 64


class Frame:
    """A matrix whose column j is `pieces[piece[j]][:, place[j]]`. Index it by rows and columns."""

    def __init__(self, pieces: list[Any], piece: Indices, place: Indices) -> None:
        self._pieces, self._piece, self._place = pieces, piece, place
        self.shape = len(pieces[0]), len(piece)
        self.dtype = np.result_type(*{values.dtype for values in pieces})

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


def is_mixed_frame(X: Any) -> bool:
    """Whether X is a frame of numbers that `check_array` would convert to a wider type."""
    libraries = sys.modules.get("pandas"), sys.modules.get("polars")
    if not any(isinstance(X, getattr(library, "DataFrame", ())) for library in libraries):
        return False
    dtypes = set(X.dtypes)
    is_plain = len(dtypes) == 1 and not hasattr(next(iter(dtypes)), "numpy_dtype")
    return not is_plain and 0 not in X.shape and all(map(_is_number, dtypes))


def read_frame(X: Any) -> Frame:
    is_pandas = hasattr(X, "iloc")
    codes: dict[Any, int] = {}
    kinds = np.array([codes.setdefault(dtype, len(codes)) for dtype in X.dtypes])
    runs = np.cumsum(np.diff(kinds, prepend=kinds[0]) != 0)
    piece, place, pieces = runs if runs[-1] < MAX_RUNS else kinds, np.empty_like(kinds), []
    for k in range(piece.max() + 1):
        columns = np.flatnonzero(piece == k)
        place[columns] = np.arange(len(columns))
        pieces.append(_pandas_values(X, columns) if is_pandas else X[:, columns].to_numpy())
        if pieces[-1].dtype == object:  # polars: booleans with nulls
            pieces[-1] = pieces[-1].astype(np.float32)
    return Frame(pieces, piece, place)


def _is_number(dtype: Any) -> bool:
    if hasattr(dtype, "is_integer"):  # polars
        return str(dtype) in ("Boolean", "Float32", "Float64") or (
            dtype.is_integer() and "128" not in str(dtype)
        )
    dtype = getattr(dtype, "numpy_dtype", dtype)
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _pandas_values(X: Any, columns: Indices) -> Any:
    some = X.iloc[:, as_slice(columns)]
    dtype = getattr(some.dtypes.iloc[0], "numpy_dtype", None)
    if dtype is None:
        return some.to_numpy()
    if not some.isna().to_numpy().any():
        return some.to_numpy(dtype)
    return some.to_numpy(np.result_type(dtype, np.float32), na_value=np.nan)
