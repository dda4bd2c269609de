"""Looking values up in a table over one or two axes."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from skrw._input import cycle_times
from skrw._runtime import Floats, Indices

# After its knots, every axis has an entry for gaps and one for the levels that it does not list.
GAP, OTHER = -2, -1
N_EXTRA = 2


class Axis(NamedTuple):
    """A table is linear between the knots of a number, and constant beyond them."""

    column: int  # its position among the kept columns
    cycle: str | None
    knots: Floats  # rising values, or the codes of levels
    is_factor: bool

    @property
    def size(self) -> int:
        return len(self.knots) + N_EXTRA

    def places(self, columns: Floats) -> Floats:
        """The entry of each row. Between two knots, it has the fraction of the way to the next."""
        values = columns[:, self.column]
        values = cycle_times(values, self.cycle) if self.cycle else values
        if not len(self.knots):
            places = np.full(len(values), self.size + OTHER, dtype=float)
        elif self.is_factor:
            found = np.searchsorted(self.knots, values).clip(max=len(self.knots) - 1)
            places = np.where(self.knots[found] == values, found, float(self.size + OTHER))
        else:
            places = np.interp(values, self.knots, np.arange(len(self.knots)))
        places[np.isnan(values)] = self.size + GAP
        return places


def corners(axes: Sequence[Axis], places: Sequence[Floats]) -> Iterator[tuple[Indices, Any]]:
    """The entries of the flattened table that the rows lie between, and their weights."""
    sides = []
    for axis, own in zip(axes, places, strict=True):
        below = own.astype(np.intp)
        above = np.minimum(below + 1, axis.size - 1), own - below
        sides.append([(below, 1.0)] if axis.is_factor else [(below, 1 - above[1]), above])
    for corner in product(*sides):
        entries, weights = zip(*corner, strict=True)
        flat = entries[0] if len(axes) == 1 else entries[0] * axes[1].size + entries[1]
        yield flat, prod(weights)


def looked_up(table: Floats, axes: Sequence[Axis], places: Sequence[Floats]) -> Floats:
    """A row of the flattened table for each row of X."""
    total: Any = 0
    for entries, weights in corners(axes, places):
        total = total + table.take(entries, axis=0) * np.reshape(weights, (-1, 1))
    return total


def entry_totals(axes: Sequence[Axis], places: Sequence[Floats], values: Floats) -> Floats:
    """The transpose of `looked_up`: what falls on each entry, of a value for each row."""
    size = prod(axis.size for axis in axes)
    totals = [np.bincount(entries, values * part, size) for entries, part in corners(axes, places)]
    return np.sum(totals, axis=0)
