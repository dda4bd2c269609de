"""Reading only some of the training columns, for a model that needs no others."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skrw._design import column_names, column_of, is_frame, raw_columns, read_matrix
from skrw._input._labels import some
from skrw._input.reader._cells import in_memory
from skrw._input.reader._dates import Ticks
from skrw._input.reader._levels import MISSING, level
from skrw._input.reader._reader import ColumnReader, level_codes
from skrw._runtime import Floats


@dataclass(frozen=True)
class ChosenColumns:
    """A reader of some columns, which are counted 0, 1, ... here. A model stores its `state`."""

    reader: ColumnReader
    positions: list[int]  # in the training X
    names: list[str] | None  # of the chosen columns, if `fit` saw names
    n_features: int  # of the training X

    @property
    def state(self) -> tuple[Any, ...]:
        """Plain values, from which `from_state` makes the reader again."""
        return self.reader.state, self.positions, self.names, self.n_features

    @classmethod
    def from_state(cls, state: tuple[Any, ...]) -> Self:
        return cls(ColumnReader(*state[0]), *state[1:])

    def levels(self, k: int) -> list[Any] | None:
        """The levels of strings or of an unordered categorical. Any other column has None."""
        levels = self.reader.levels.get(self.positions[k])
        return self.reader.categories.get(self.positions[k]) if levels is None else list(levels)

    def is_date(self, k: int) -> bool:
        return self.positions[k] in self.reader.dates

    def read(self, X: Any) -> Floats:
        """The chosen columns of a batch, with NaN for gaps.

        A factor gives each row's position among its `levels`, or `UNSEEN`. Dates are days since
        1970 by the local clock, and durations are days. A frame with names needs only these
        columns, in any order. Anything else has all the training columns, or just the chosen ones
        in their original order.
        """
        X = in_memory(X)
        if is_frame(X):
            values: Floats = np.empty((len(X), len(self.positions)), order="F")
            for k, place in enumerate(self._places(X)):
                values[:, k] = self._column(column_of(X, place), k)
        else:
            has_strings = any(self.reader.levels.get(j) is not None for j in self.positions)
            matrix = self.reader.matrix(X) if has_strings else read_matrix(X)  # That refuses it.
            values = raw_columns(matrix, np.array(self._places(matrix), dtype=np.intp))
            for k, j in enumerate(self.positions):
                if self.levels(k) is not None:
                    values[:, k] = self.codes(values[:, k], k)
                values[:, k] /= self.reader.units.get(j, 1)
        if infinite := [self.name(int(k)) for k in np.flatnonzero(np.isinf(values).any(axis=0))]:
            raise ValueError(f"Input X contains infinity, in the columns {some(infinite)}.")
        return values

    def name(self, k: int) -> str:
        return f"x{self.positions[k]}" if self.names is None else self.names[k]

    def codes(self, numbers: Floats, k: int) -> Floats:
        """The positions among the `levels` of a categorical that was read as numbers."""
        distinct, places = np.unique(numbers, return_inverse=True)
        return self._column(distinct.tolist(), k)[places]

    def _places(self, X: Any) -> list[int]:
        """The position in a batch of each chosen column."""
        given = column_names(X) or []
        if self.names is not None and any(isinstance(name, str) for name in given):
            if lacking := [name for name in self.names if given.count(name) != 1]:
                raise ValueError(f"X must have exactly one column for each of {some(lacking)}.")
            return [given.index(name) for name in self.names]
        if X.shape[1] not in (self.n_features, len(self.positions)):
            raise ValueError(
                f"X has {X.shape[1]} features, but the model is expecting {self.n_features} "
                f"features as input, or just the {len(self.positions)} that it uses."
            )
        return (
            self.positions
            if X.shape[1] == self.n_features
            else np.argsort(np.argsort(self.positions)).tolist()
        )

    def _column(self, column: Any, k: int) -> Any:
        reader, j, name = self.reader, self.positions[k], repr(self.name(k))
        if (levels := self.levels(k)) is not None:
            codes = level_codes(column, list(map(level, levels)), name)
            return np.where(codes == MISSING, np.nan, codes)
        if j in reader.levels:  # it had no value in fit
            return np.nan
        cells = reader.cells(column, j, name)
        if isinstance(cells, Ticks):
            return cells.local_days(reader.dates.get(j))
        return np.asarray(cells, dtype=np.float64) / reader.units.get(j, 1)
