"""Reducing one column that does not hold plain numbers to a factor, to ticks or to numbers.

A column of strings, categories or objects is first reduced to its distinct values, so that Python
looks at each of them once, however many rows there are. Narwhals reads the column. It knows nothing
of pandas' periods, intervals and columns of objects, which pandas itself reads.
"""

from collections.abc import Callable
from contextlib import suppress
from datetime import date, time, timedelta
from typing import Any, TypeAlias

import narwhals as nw
import numpy as np
from narwhals.dependencies import is_pandas_series

from skrw._input.reader._dates import Ticks
from skrw._input.reader._levels import MISSING, Factor
from skrw._runtime import Floats, Indices

# An array holds numbers, with NaN for gaps.
Cells: TypeAlias = Factor | Ticks | np.ndarray


def in_memory(table: Any) -> Any:
    """Load a Dask frame or series into pandas, and return anything else as it is."""
    is_lazy = type(table).__module__.startswith(("dask.dataframe", "dask_expr"))
    return table.compute() if is_lazy else table


def is_categorical(column: Any) -> bool:
    """Whether a column of any library has a type of categories."""
    return str(_dtype(column)).lower().startswith(("categor", "enum", "dictionary"))


def is_ordered(column: Any) -> bool:
    """Whether the type of a categorical says that its values have an order, as an Enum does."""
    return bool(getattr(_dtype(column), "ordered", str(_dtype(column)).startswith("Enum")))


def _dtype(column: Any) -> Any:
    return column.dtype if hasattr(column, "dtype") else getattr(column, "type", None)


def read_cells(column: Any, name: str, to_number: Callable[[Any], float] | None = None) -> Cells:
    """The cells of a frame's column. It holds numbers if `to_number` takes all its values."""
    if (ticks := _typed_ticks(column)) is not None:
        return ticks
    codes, distinct = distinct_values(column, name)
    with suppress(TypeError, ValueError, OverflowError):
        return spread_numbers(np.array(list(map(to_number or plain_number, distinct))), codes)
    if all(isinstance(value, str) for value in distinct):
        return Factor.of(codes, distinct)
    for kinds in (date | np.datetime64, timedelta | time | np.timedelta64):
        if all(isinstance(value, kinds) for value in distinct):
            return Ticks.of_objects(codes, distinct)
    raise unreadable(name, " and ".join(sorted({type(value).__name__ for value in distinct})))


def plain_number(value: Any) -> float:
    """As `float`, which would also read a code such as "3_21"."""
    if isinstance(value, str) and "_" in value:
        raise ValueError(f"{value!r} is no number.")
    return float(value)


def distinct_values(column: Any, name: str) -> tuple[Indices, list[Any]]:
    """Each row's position among the values that occur, or `MISSING`, and those values.

    The column is one of a frame, or a list.
    """
    try:
        if is_pandas_series(column):
            codes, distinct = column.factorize()
            # The bins of `pandas.cut` are levels, under the names that pandas prints.
            interval = nw.dependencies.get_pandas().Interval
            return codes, [str(v) if isinstance(v, interval) else v for v in distinct.tolist()]
        if not isinstance(column, list):
            series = nw.from_native(column, series_only=True)
            if series.dtype in (nw.String, nw.Categorical, nw.Enum):
                return _distinct_strings(series.cast(nw.String))
            column = series.to_list()
        seen: dict[Any, int] = {}
        places = [MISSING if v is None or v != v else seen.setdefault(v, len(seen)) for v in column]
        return np.array(places, dtype=np.intp), list(seen)
    except (TypeError, NotImplementedError) as error:  # lists and records cannot be hashed
        raise unreadable(name, "list, record or array") from error


def _distinct_strings(series: nw.Series[Any]) -> tuple[Indices, list[Any]]:
    if not (distinct := series.drop_nulls().unique(maintain_order=True).to_list()):
        return np.full(len(series), MISSING), []
    codes = series.replace_strict(distinct, list(range(len(distinct))), return_dtype=nw.Int32)
    return codes.fill_null(MISSING).to_numpy(), distinct


def _typed_ticks(column: Any) -> Ticks | None:
    """The ticks of a column whose type is one of dates or durations, and otherwise None."""
    if str(_dtype(column)).startswith("period"):
        column = column.dt.to_timestamp()
    series = nw.from_native(column, series_only=True)
    if series.dtype not in (nw.Datetime, nw.Date, nw.Duration):
        return None
    if (values := series.to_numpy()).dtype.kind not in "mM":
        return None
    ticks = Ticks.of_array(values)
    if (zone := getattr(series.dtype, "time_zone", None)) is None:
        return ticks
    offsets = (series.dt.replace_time_zone(None).to_numpy() - values) / np.timedelta64(1, "D")
    return ticks._replace(offsets=offsets, zone=str(zone))


def spread_numbers(distinct: Floats, codes: Indices) -> Any:
    """The number of each row, in the narrowest type that holds them all exactly."""
    if (codes == MISSING).any():
        distinct = np.append(distinct, np.nan)
    with np.errstate(all="ignore"):
        for dtype in (np.int8, np.float32):
            if np.array_equal(distinct.astype(dtype), distinct, equal_nan=True):
                return distinct.astype(dtype)[codes]
    return distinct[codes]


def is_empty(cells: Cells) -> bool:
    """Whether a column has no value, and so no type to speak of."""
    return isinstance(cells, np.ndarray) and bool((cells != cells).all())


def unreadable(name: str, found: str) -> ValueError:
    return ValueError(
        f"Column {name} of X holds values of type {found}. A column must hold numbers, strings, "
        "dates or durations, and only one of these. Convert it, or drop it."
    )
