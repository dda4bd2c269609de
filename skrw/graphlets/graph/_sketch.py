"""A sketch of X with few rows, in which correlations are cheap to estimate.

Each row of X is given a random sign and added to one of SKETCH_ROWS sums, which is called folding
here and a count sketch in the literature. Inner products between columns are preserved in
expectation. The dense axes are then removed, and each column is rounded to integers and hashed
to sign bits (see `_bits`).
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skrw._design import DataDesign, Probe, reciprocal, spans
from skrw._runtime import Floats, Indices, Runner, lazily, shared
from skrw.graphlets.graph._axes import Axes
from skrw.graphlets.graph._bits import (
    BITS,
    GROUP,
    ROTATIONS,
    SKETCH_NORM,
    SKETCH_ROWS,
    WORDS,
    encode,
    scratch,
    strong_pairs,
)

# The columns of a chunk, which are sketched in one task and stored together. Two chunks of this
# size fit in the processor's cache.
CHUNK_COLUMNS = 1024
# A pair is multiplied out if its count of differing bits comes within this of the count that the
# threshold implies. The count has a standard deviation of about 9, so this loses 8% of the pairs at
# the threshold and 1% of those at 0.05 above it.
SLACK_BITS = 12
# A folded column that is shorter than this share of its norm is only rounding error, which must not
# be scaled up.
NEGLIGIBLE_LENGTH = 1e-6


@dataclass(frozen=True)
class SketchChunk:
    """The sketch of some columns."""

    # The folded and rounded columns, with a row for each.
    vectors: NDArray[np.int16]
    # Their sign bits, indexed by [column // GROUP, word, column % GROUP].
    bits: NDArray[np.int64]

    def __sizeof__(self) -> int:
        return self.vectors.nbytes + self.bits.nbytes

    def take(self, columns: Indices) -> "SketchChunk":
        return _from_words(self.vectors[columns], self.bits[columns // GROUP, :, columns % GROUP])

    def strong_pairs(
        self, other: "SketchChunk", starts: Indices, stops: Indices, threshold: float
    ) -> tuple[Indices, Indices, Floats]:
        """Find each (i, j, correlation) at or over the threshold, for starts[i] ≤ j < stops[i]."""
        ends = np.clip(np.array([starts, stops], np.int64), 0, len(other.vectors))
        found = np.empty((np.maximum(ends[1] - ends[0], 0).sum() + 1, 3), np.int32)
        # At the correlation ρ, the expected count of differing bits is BITS (1/2 − arcsin(ρ) / π).
        excess = int(BITS * np.arcsin(threshold) / np.pi) - SLACK_BITS
        product = int(np.ceil(threshold * SKETCH_NORM**2))
        # Arrays from another process may be read-only, for which Numba would compile again.
        arrays: list[Any] = [self.vectors, self.bits, other.vectors, other.bits, *ends]
        arguments = [array if array.flags.writeable else array.copy() for array in arrays]
        marks = np.zeros((len(self.vectors), len(other.bits)), np.int64)
        arguments += [excess, product, scratch(WORDS * GROUP, np.int64), marks, found]
        rows, columns, products = found[: strong_pairs(*arguments)].T
        return rows, columns, products.astype(np.float32) / np.float32(SKETCH_NORM**2)


# The chunks of all columns, in order. They are lazy values if the design is on Dask's workers.
Sketch: TypeAlias = list[Any]


def sketch(design: DataDesign, axes: Axes, rng: np.random.Generator, runner: Runner) -> Sketch:
    """Sketch all columns of the design, without their dense axes."""
    n, p = design.n_samples, design.n_features
    rows = min(n, SKETCH_ROWS)
    signs = rng.choice([-1.0, 1.0], n)
    fold = sparse.csr_array((signs, (np.arange(n), rng.permutation(n) % rows)), shape=(n, rows))
    rotations = rng.choice(np.array([-1, 1], np.int32), (ROTATIONS, SKETCH_ROWS))
    # Whitening is moved from the columns onto the fold, so that each task reads plain columns.
    plain, probe = design.unwhitened(Probe(fold))
    norms = design.scale * reciprocal(plain.scale)
    projection = _Projection(probe, fold.T @ axes.directions(design), rotations)
    sent = shared(projection) if design.is_remote else projection
    parts = list(spans(p, CHUNK_COLUMNS))
    tasks = ((plain.part(span), norms[span], axes.loadings[span], sent) for span in parts)
    if design.is_remote:
        return [lazily(_fold_columns, *task) for task in tasks]
    return list(runner.map(_fold_columns, tasks, total=len(parts), stage="Sketch"))


def gathered(source: Sketch, features: Indices) -> Any:
    """Collect the sorted `features` into one chunk."""
    chunks, starts = np.unique(features // CHUNK_COLUMNS, return_index=True)
    columns = np.split(features % CHUNK_COLUMNS, starts[1:])
    pieces = (
        lazily(SketchChunk.take, source[k], some) for k, some in zip(chunks, columns, strict=True)
    )
    return lazily(_joined, *pieces)


@dataclass(frozen=True)
class _Projection:
    """The random choices that all chunks share, and the axes once they are folded."""

    fold: Probe
    folded_axes: Floats
    rotations: NDArray[np.int32]


def _fold_columns(
    design: DataDesign, norms: Floats, loadings: Floats, projection: _Projection
) -> SketchChunk:
    """Sketch one chunk. `norms` holds the norms that its columns have once they are whitened."""
    folded = np.ascontiguousarray(projection.fold.products(design).T)
    if loadings.size:
        folded -= projection.folded_axes @ (loadings.T * norms)
    lengths = np.sqrt(np.einsum("ij,ij->j", folded, folded))
    # A constant column, or one that the axes explain entirely, stays at zero.
    gain = SKETCH_NORM * (norms > 0) * reciprocal(np.maximum(lengths, NEGLIGIBLE_LENGTH * norms))
    vectors = scratch(len(gain) * SKETCH_ROWS, np.int16).reshape(-1, SKETCH_ROWS)
    bits = np.zeros((-(-len(gain) // GROUP), WORDS, GROUP), np.int64)
    work = scratch(SKETCH_ROWS * GROUP, np.int32)
    encode(folded, gain, projection.rotations.copy(), work, vectors, bits)
    return SketchChunk(vectors, bits)


def _from_words(vectors: NDArray[np.int16], words: NDArray[np.int64]) -> SketchChunk:
    """Make a chunk from sign bits that are given as a row of words for each column."""
    padded = np.zeros((-(-len(words) // GROUP) * GROUP, WORDS), np.int64)
    padded[: len(words)] = words
    return SketchChunk(vectors, padded.reshape(-1, GROUP, WORDS).transpose(0, 2, 1).copy())


def _joined(*chunks: SketchChunk) -> SketchChunk:
    words = [p.bits.transpose(0, 2, 1).reshape(-1, WORDS)[: len(p.vectors)] for p in chunks]
    return _from_words(np.concatenate([chunk.vectors for chunk in chunks]), np.concatenate(words))
