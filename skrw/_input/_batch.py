"""An X that is passed after `fit`, read by what `fit` learned of its columns."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from skrw._design import check_matrix, column_names, column_of, product
from skrw._input._gaps import gaps_named, refuse_other_gaps
from skrw._input._options import Options
from skrw._input.reader import UNSEEN, ColumnReader, level_codes
from skrw._runtime import Floats, Indices


@dataclass(frozen=True)
class Batch:
    """A later X, whose number and names of columns are known to be right."""

    X: Any
    matrix: Any  # its numbers, which are not yet checked
    reader: ColumnReader
    options: Options
    means: Floats | None  # the training means that replace NaN, or None if NaN is refused

    def naming_gaps(self) -> AbstractContextManager[None]:
        """A context in which the error for NaN names the columns."""
        missing, can_keep = self.options.missing, self.options.takes_factors
        return gaps_named(self.matrix, column_names(self.X), missing, can_keep)

    @property
    def _has_only_written_gaps(self) -> bool:
        return self.means is not None and self.options.missing == "raise"

    def check(self) -> None:
        """Refuse infinity in any column, and NaN unless there are means."""
        if self._has_only_written_gaps:
            refuse_other_gaps(self.matrix, self.reader.written, column_names(self.X))
        with self.naming_gaps():
            check_matrix(self.matrix, "raise" if self.means is None else "mean")

    def product(self, used: Indices, coef: Floats) -> Floats:
        """Compute ``X[:, used] @ coef[..., used].T``."""
        # The product checks only the columns that it reads.
        if len(used) < self.matrix.shape[1] or self._has_only_written_gaps:
            self.check()
        means = None if self.means is None else self.means[used]
        with self.naming_gaps():
            return product(self.matrix, used, coef[..., used].T, means)

    def level_codes(self, index: int, levels: Any) -> Indices:
        """Each row's position among the training `levels` of a column."""
        return level_codes(column_of(self.X, index), levels, repr(column_names(self.X)[index]))

    def level_sum(self, level_coef: dict[int, dict[str | None, Any]]) -> Floats:
        """What the levels in each row add to a prediction, with a column for each score."""
        total = np.zeros((1, 1))
        for index, effects in level_coef.items():
            levels = [level for level in effects if level is not None]
            width = np.size(next(iter(effects.values())))
            # The table has a row for each level and two more. An unseen level has the code -2 and
            # adds nothing, and a missing one has the code -1.
            table = np.zeros((len(levels) - UNSEEN, width))
            table[: len(levels)] = np.reshape([effects[level] for level in levels], (-1, width))
            table[-1] = effects.get(None, 0)
            total = total + table[self.level_codes(index, levels)]
        return total
