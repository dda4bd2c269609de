"""What a term is, and the columns that a list of terms adds to a design."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from skrw._design import DataDesign, StackedDesign, data_design, rescaled, without
from skrw._input import Problem
from skrw._runtime import Floats, Indices

# Terms with up to this many entries in all, 32 MB, are stored. More are computed as they are read.
MAX_STORED_ENTRIES = 2**22


class Shape(NamedTuple):
    """A function of one column of X, as a value for each of its bins."""

    column: int
    codes: Any  # the bin of each row
    table: Floats


class Term(NamedTuple):
    """The product of functions of one or two columns."""

    kind: str  # "curve", "cycle", "levels", "gaps", "pair", or "line" for a clipped one
    label: Hashable  # tells it from the other terms of that kind on the same columns
    shapes: tuple[Shape, ...]
    log_share: float = 0.0  # the log of its share in the prior odds of its kind
    response: int | None = None  # the only one that may use it, if it was fitted to one
    freedom: float = 1.0  # the degrees of freedom that it has then spent

    @property
    def columns(self) -> tuple[int, ...]:
        return tuple(shape.column for shape in self.shapes)

    @property
    def key(self) -> Hashable:
        return self.kind, self.columns, self.label, self.response

    def values(self, rows: Indices | slice = slice(None)) -> Floats:
        first, *others = (shape.table.take(shape.codes[rows]) for shape in self.shapes)
        return first * others[0] if others else first


class TermMatrix:
    """A matrix with a column for each term, which is computed as it is read."""

    dtype = np.dtype(np.float64)

    def __init__(self, terms: Sequence[Term], n_rows: int) -> None:
        self._terms, self.shape = terms, (n_rows, len(terms))

    def __getitem__(self, key: tuple[slice, Indices | slice]) -> Floats:
        rows, columns = key
        terms = self.part(columns)._terms
        block = np.empty((len(range(self.shape[0])[rows]), len(terms)), order="F")
        for k, term in enumerate(terms):
            block[:, k] = term.values(rows)
        return block

    def part(self, columns: Indices | slice) -> "TermMatrix":
        terms = [self._terms[k] for k in np.arange(len(self._terms))[columns]]
        return TermMatrix(terms, self.shape[0])


def with_terms(problem: Problem, terms: Sequence[Term]) -> DataDesign:
    """The problem's design followed by the terms, which are weighted and adjusted as it is."""
    if not terms:
        return problem.design
    matrix = TermMatrix(terms, problem.raw.n_samples)
    extra = data_design(matrix[:, :] if np.prod(matrix.shape) <= MAX_STORED_ENTRIES else matrix)
    if problem.rows.weights is not None:
        extra = rescaled(extra, np.sqrt(problem.rows.weights))
    return StackedDesign(problem.design, without(extra, problem.directions))


def columns_of(terms: Sequence[Term], n_columns: int) -> Indices:
    """For each feature of that design, the one or two columns of X that it belongs to, or -1."""
    columns = np.full((n_columns + len(terms), 2), -1)
    columns[:n_columns, 0] = np.arange(n_columns)
    for k, term in enumerate(terms, start=n_columns):
        columns[k, : len(term.shapes)] = term.columns
    return columns
