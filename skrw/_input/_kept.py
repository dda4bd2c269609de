"""What a selector's `transform` returns: the kept columns, in types that the next step accepts.

The type of each column follows from the fit and from the column's own type, and never from the
values in the batch. A model that was fitted to one batch therefore accepts the next.
"""

from importlib import import_module
from typing import Any

import narwhals as nw
import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from skrw._design import (
    column_names,
    column_of,
    filled_columns,
    has_nullable_integers,
    is_frame,
    is_mixed_frame,
    is_nullable_integer,
    other_than_numbers,
    raw_columns,
    unfilled_columns,
)
from skrw._input._batch import Batch
from skrw._input.reader import MISSING, UNSEEN, columns_to_read, is_categorical, level
from skrw._runtime import Floats, Indices, is_dask_array


def kept_columns(batch: Batch, used: Indices, output: str) -> Any:
    """The columns `used`, where `output` is what `set_output` asks for."""
    X, matrix, reader = batch.X, batch.matrix, batch.reader
    library = _library(X)
    is_as_given = batch.means is None and not reader.is_converted
    is_as_given = is_as_given and not (library and _needs_reading(batch, used))
    if is_as_given and library == output == "pandas":
        # scikit-learn does not look at the values of a frame that it hands on.
        if other_than_numbers(X) or is_mixed_frame(X) or reader.levels or reader.units:
            batch.check()
        return X.iloc[:, used]
    batch.check()
    means = None if batch.means is None else batch.means[used]
    is_filled = means is not None and batch.options.missing == "mean"
    if library and is_as_given:
        # Frames of dates alone, and of sparse columns, come out as scikit-learn converts them.
        is_own_kind = reader.units or (other_than_numbers(X) and not columns_to_read(X))
        if is_own_kind and reader.converts_as_in_fit(X):
            return check_array(X, dtype=None, accept_sparse="csr")[:, used]
    elif library and (reader.has_strings or output != "default"):
        frame = _KeptFrame(batch, library if output == "default" else output)
        return frame.of(used, means if is_filled else None)

    if is_filled or means is None:
        kept = filled_columns(matrix, used, means)
    else:
        kept = unfilled_columns(matrix, used)
        if library and reader.levels:  # a column that had no value in fit is not read
            kept[:, np.isin(used, list(reader.levels))] = np.nan
    if means is not None and library and has_nullable_integers(X) and not sparse.issparse(kept):
        kept = kept.astype(np.float64, copy=False)
    stays_lazy = is_dask_array(X) and output == "default"
    return kept.compute() if is_dask_array(kept) and not stays_lazy else kept


def _needs_reading(batch: Batch, used: Indices) -> bool:
    """Whether a kept column holds text, or must be given the categories that it had in `fit`."""
    others = set(columns_to_read(batch.X)) - set(batch.reader.units)
    is_text = (j in others and not is_categorical(column_of(batch.X, j)) for j in used)
    return any(is_text) or not batch.reader.categories.keys().isdisjoint(used.tolist())


def _library(X: Any) -> str | None:
    """ "pandas", "polars" or "pyarrow", or None if X is no frame."""
    if not is_frame(X):
        return None
    return "pandas" if hasattr(X, "iloc") else nw.get_native_namespace(X).__name__


class _KeptFrame:
    """Builds a frame of the `library` from some columns of a batch."""

    def __init__(self, batch: Batch, library: str) -> None:
        self.batch, self.X, self.reader = batch, batch.X, batch.reader
        self.library, self.module = library, import_module(library)
        self.is_same_library = library == _library(batch.X)
        self.others = set(other_than_numbers(batch.X))

    def of(self, used: Indices, means: Floats | None) -> Any:
        """The columns `used`, with their gaps filled if there are `means`."""
        labels = column_names(self.X)
        names = [labels[j] for j in used]
        fills = [None] * len(used) if means is None else means
        columns = [self._column(int(j), fill) for j, fill in zip(used, fills, strict=True)]
        if self.library == "pandas":
            index = self.X.index if self.is_same_library else range(len(self.X))
            frame = self.module.DataFrame(dict(enumerate(columns)), index=index)
            return frame.set_axis(self.X.columns[used] if self.is_same_library else names, axis=1)
        named = dict(zip(map(str, names), columns, strict=True))
        if self.library == "polars":
            return self.module.DataFrame(named, nan_to_null=True)
        return self.module.table(named)

    def _column(self, index: int, fill: float | None) -> Any:
        if (levels := self.reader.levels.get(index)) is not None:
            return self._categorical(self.batch.level_codes(index, levels), levels)
        if index in self.reader.levels:  # it had no value in fit, so it is not read
            return np.full(len(self.X), np.nan if fill is None else fill)
        if (categories := self.reader.categories.get(index)) is not None:
            return self._training_categories(index, categories, fill)
        column = column_of(self.X, index)
        if self.is_same_library and index not in self.reader.units:
            is_own = index not in self.others and index not in self.reader.written
            if is_own and (fill is None or not is_nullable_integer(column)):
                return self._own_numbers(column, fill)
            if self.library == "pandas" and _has_numeric_categories(column):
                return _own_categories(column, fill)
        values = raw_columns(self.batch.matrix, np.array([index]))[:, 0]
        return values if fill is None else np.where(np.isnan(values), fill, values)

    def _training_categories(self, index: int, categories: list[Any], fill: float | None) -> Any:
        """A categorical of numbers or digit strings. A gap gets the category nearest to `fill`."""
        numbers = np.array(categories, dtype=np.float64)
        codes = self.batch.level_codes(index, list(map(level, categories)))
        if fill is not None and len(numbers):
            nearest = np.nan_to_num(np.abs(numbers - fill), nan=np.inf).argmin()
            codes = np.where(codes == MISSING, nearest, codes)
        if self.library == "pandas" or all(isinstance(each, str) for each in categories):
            return self._categorical(codes, categories)
        return np.append(numbers, [np.nan] * -UNSEEN)[codes]  # polars has no such categories

    def _own_numbers(self, column: Any, fill: float | None) -> Any:
        """A column of numbers in its own type. If it has gaps to fill, that is a type of floats."""
        if self.library == "pandas":
            if fill is not None and column.hasnans:
                number = getattr(column.dtype, "numpy_dtype", column.dtype).type
                column = column.fillna(number(fill))
            return column.array
        if fill is None:
            return column
        values = nw.from_native(column, series_only=True).to_numpy()
        return np.where(np.isnan(values), values.dtype.type(fill), values)

    def _categorical(self, codes: Indices, levels: Any) -> Any:
        """A categorical with the training levels, in which any other level is missing."""
        codes, levels = np.maximum(codes, MISSING), list(levels)
        if self.library == "pandas":
            return self.module.Categorical.from_codes(codes, levels)
        if self.library == "pyarrow":
            return self.module.DictionaryArray.from_arrays(codes, levels, mask=codes == MISSING)
        dtype = self.module.Enum(levels)
        return self.module.Series([*levels, None], dtype=dtype).gather(codes % (len(levels) + 1))


def _has_numeric_categories(series: Any) -> bool:
    """Whether this is a pandas categorical of numbers, or of strings that parse as numbers."""
    categories = getattr(series.dtype, "categories", None)
    return categories is not None and categories.dtype.kind not in "mM"


def _own_categories(series: Any, fill: float | None) -> Any:
    """A categorical as it is. The mean is no category, so a gap gets the one nearest to it."""
    if fill is None or not series.hasnans or not len(categories := series.dtype.categories):
        return series.array
    numbers = import_module("pandas").to_numeric(categories, errors="coerce")
    distances = np.nan_to_num(np.abs(np.asarray(numbers, dtype=np.float64) - fill), nan=np.inf)
    return series.fillna(categories[distances.argmin()]).array
