"""Cycles: how y follows the hour, the weekday and the season of a date.

As for curves, a date that shows a cycle gets a small dictionary of shapes, which the sampler
combines.
"""

from collections.abc import Iterator

import numpy as np

from skrw._input import CYCLES, Problem, cycle_times, cycles_of
from skrw._runtime import Floats, Indices
from skrw.graphlets.terms._bins import Binned
from skrw.graphlets.terms._residual import Proposal, WorkingResidual, by_chance
from skrw.graphlets.terms._term import Shape, Term

# A day and a year are cut into this many bins: half hours, and about weeks.
N_BINS = 48
# The waves have up to this many crests in a cycle, which is enough for two rush hours.
HARMONICS = 5


def _waves() -> Floats:
    """Sines and cosines. The first wave also has the phases between, so that one term may do."""
    angles = 2 * np.pi * np.arange(N_BINS) / N_BINS
    first = [angles + phase for phase in np.arange(4) * np.pi / 4]
    return np.cos(first + [k * angles + p for k in range(2, HARMONICS + 1) for p in (0, np.pi / 2)])


# For the weekday, each day and the weekend.
SHAPES = dict.fromkeys(CYCLES, _waves()) | {"weekday": np.vstack([np.eye(7), np.arange(7) > 4])}
N_SHAPES = sum(map(len, SHAPES.values()))


def cycles(
    problem: Problem, residual: WorkingResidual, dates: Indices, n_found: float
) -> Iterator[Proposal]:
    """Tests of each shape of each cycle of these columns, given all the regressors."""
    for column in dates.tolist():
        n_columns = len(dates) if column in residual.active else problem.is_eligible.sum()
        days = problem.days(column)
        for cycle in cycles_of(days):
            binned, tables = _binned(days, cycle)
            test = residual.table_tests(binned, tables).max()
            if (excess := test - by_chance(N_SHAPES * n_columns, n_found)) > 0:
                shapes = (Shape(column, binned.codes, table) for table in tables)
                terms = [
                    Term("cycle", (cycle, k), (shape,), -np.log(N_SHAPES))
                    for k, shape in enumerate(shapes)
                    if shape.table.any()
                ]
                yield Proposal(terms, excess)


def _binned(days: Floats, cycle: str) -> tuple[Binned, Floats]:
    """The bins of a cycle, with a last one for gaps, and its standardised shapes over them."""
    shapes, count = SHAPES[cycle], SHAPES[cycle].shape[1]
    length = 24 if cycle == "hour" else CYCLES[cycle]
    places = np.floor(cycle_times(days, cycle) * count / length)
    codes = np.nan_to_num(places, nan=count).astype(np.uint8)
    counts = np.bincount(codes, minlength=count + 1)
    tables = Binned(codes, counts[:count], None).standardised(np.round(shapes, 12))
    return Binned(codes, counts, None), np.pad(tables, ((0, 0), (0, 1)))
