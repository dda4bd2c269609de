"""Correlations left by the dense factors: exact, or estimated from a sketch of the rows."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skrw._design import DataDesign, Design, spans
from skrw._parallel import Runner
from skrw._typing import Floats, Indices
from skrw.graphlets.graph._factors import Factors

# With this many rows a correlation is known to within (1 - rho^2) / 16.
SKETCH_ROWS = 256
# Sketched columns are whole numbers with this norm. Their products stay below 2^24 and so are
# exact in float32: every machine, and every way to split the work, gives the same graph.
SKETCH_NORM = 2**11
# Entries of X in one sketching task.
TASK_ENTRIES = 2**22


@dataclass(frozen=True)
class Exact:
    design: Design
    factors: Factors

    def take(self, features: Indices) -> "Exact":
        return Exact(self.design.take(features), self.factors.take(features))

    def block(self, rows: Indices, columns: Indices) -> Floats:
        block = self.design.block(rows, columns)
        if not self.factors.loadings.size:
            return block
        left, right = self.factors.take(rows), self.factors.take(columns)
        return (block - left.loadings @ right.loadings.T) / np.outer(left.own_norm, right.own_norm)


@dataclass(frozen=True)
class Sketch:
    vectors: NDArray[np.int16]  # a row for each feature

    def take(self, features: Indices) -> "Sketch":
        return Sketch(self.vectors[features])

    def block(self, rows: Indices, columns: Indices) -> Floats:
        left = self.vectors[rows] * np.float32(SKETCH_NORM**-2)
        return left @ self.vectors[columns].astype(np.float32).T


Correlations: TypeAlias = Exact | Sketch


def sketch(
    design: DataDesign, factors: Factors, rng: np.random.Generator, runner: Runner
) -> Sketch:
    """Fold the rows, with random signs, into at most SKETCH_ROWS sums."""
    n, p = design.n_samples, design.n_features
    rows = min(n, SKETCH_ROWS)
    signs = rng.choice([-1.0, 1.0], n)
    fold = sparse.csr_array((signs, (np.arange(n), rng.permutation(n) % rows)), shape=(n, rows))
    folded_factors = np.empty((0, rows))
    if factors.loadings.size:
        folded_factors = design.combine(factors.loadings / factors.eigenvalues).T @ fold
    parts = [np.arange(span.start, span.stop) for span in spans(p, TASK_ENTRIES // n)]
    tasks = ((design.take(part), fold, factors.loadings[part], folded_factors) for part in parts)
    vectors = np.empty((p, rows), dtype=np.int16)
    results = runner.map(_fold_columns, tasks, total=len(parts), stage="Sketch")
    for part, folded in zip(parts, results, strict=True):
        vectors[part] = folded
    return Sketch(vectors)


def _fold_columns(
    design: DataDesign, fold: sparse.csr_array, loadings: Floats, folded_factors: Floats
) -> NDArray[np.int16]:
    folded = design.correlate(fold)
    if loadings.size:
        folded -= loadings @ folded_factors
    norms = np.sqrt(np.einsum("ij,ij->i", folded, folded))
    # What is left of a constant column, or of one that is all factor, is rounding: keep it at zero.
    folded *= (SKETCH_NORM / np.maximum(norms, 1e-6))[:, None]
    return np.rint(folded).astype(np.int16)
