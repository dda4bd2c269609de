"""The columns of a regression with one or several linear predictors, and their cross products."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from skrw._design import BLOCK_ENTRIES, as_slice, spans
from skrw._runtime import Floats, Indices

# This multiple of the largest diagonal entry is added to a Hessian, so that copies can be solved.
JITTER = 1e-10


@dataclass(frozen=True)
class Basis:
    """A matrix, and for each coefficient the column that it multiplies and the η that it adds to.

    The matrix is an array, a CSR array, or anything else that has `shape`, `@`, `.T @` and slices
    of rows. It may also be a `LinearOperator`, which has only the products.
    """

    matrix: Any
    columns: Indices
    predictors: Indices  # in rising order

    @classmethod
    def shared(cls, matrix: Any, n_predictors: int = 1) -> Self:
        """Each predictor has all the columns, so `coef.reshape(n_predictors, -1)` has its row."""
        count = matrix.shape[1]
        predictors, columns = np.divmod(np.arange(n_predictors * count), count)
        return cls(matrix, columns, predictors)

    @property
    def has_rows(self) -> bool:
        """Whether the entries can be read, so that the information can be formed as a matrix."""
        return not isinstance(self.matrix, LinearOperator)

    def predicted(self, coef: Floats) -> Floats:
        """The linear predictors, with a column for each."""
        table = np.zeros((self.matrix.shape[1], self.predictors[-1] + 1))
        table[self.columns, self.predictors] = coef
        return self.matrix @ table

    def correlate(self, scores: Floats) -> Floats:
        """The transpose of `predicted`."""
        return (self.matrix.T @ scores)[self.columns, self.predictors]

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Some rows at a time, as an array with a column for each coefficient."""
        for rows in spans(self.matrix.shape[0], BLOCK_ENTRIES // len(self.columns)):
            block = self.matrix[rows]
            yield rows, (block.toarray() if sparse.issparse(block) else block)[:, self._places]

    def gram(self, weights: Floats) -> Floats:
        """The cross products within each predictor, under its own column of the rows' weights."""
        total = np.zeros((len(self.columns),) * 2)
        starts = np.searchsorted(self.predictors, np.arange(weights.shape[1] + 1))
        for rows, block in self.blocks():
            for k, own in enumerate(map(slice, starts, starts[1:])):
                total[own, own] += cross_products(block[:, own], weights[rows, k])
        return total

    @property
    def _places(self) -> Indices | slice:
        return as_slice(self.columns)


def cross_products(matrix: Floats, weights: Floats) -> Floats:
    """matrix' diag(weights) matrix, a block of rows at a time."""
    total = np.zeros((matrix.shape[1],) * 2)
    for rows in spans(len(matrix), BLOCK_ENTRIES // max(matrix.shape[1], 1)):
        block = matrix[rows] * np.sqrt(weights[rows])[:, None]
        total += block.T @ block
    return total


def regularised(information: Floats) -> Floats:
    """The matrix, made just regular enough to solve with."""
    return information + JITTER * (information.diagonal().max() or 1) * np.eye(len(information))


def least_squares(matrix: Floats, response: Floats, weights: Floats) -> Floats:
    """The coefficients of a weighted regression."""
    information = regularised(cross_products(matrix, weights))
    return np.linalg.solve(information, (weights * response) @ matrix)
