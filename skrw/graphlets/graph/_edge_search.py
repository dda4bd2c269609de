"""The search for strongly correlated pairs of features.

The correlation matrix is never held whole. It is cut into tiles, each of which is one task that
returns its edges. A tile is computed either exactly or from the sketch.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skrw._design import BLOCK_ENTRIES, DataDesign, Design, as_slice, spans
from skrw._runtime import Floats, Indices, Mask, Runner
from skrw.graphlets.graph._axes import Axes
from skrw.graphlets.graph._edges import Edges, among_strongest, joined
from skrw.graphlets.graph._sketch import CHUNK_COLUMNS, Sketch, SketchChunk, gathered

# The side of a tile in the exact search. It is large enough for BLAS to be efficient, and small
# enough for the result to stay in the processor's cache.
TILE = 1024
# The rows of a tile when a window limits the search to a band. Most of a square tile would lie
# outside the band.
BAND_TILE = 128
# A correlation below this is zero but for rounding in double precision.
ZERO = 1e-12


@dataclass(frozen=True)
class EdgeRule:
    """The conditions on an edge.

    Its correlation is at least `threshold` in size, it is among the `max_degree` strongest edges of
    both its ends, and the indices of its ends differ by at most `window`. None sets no limit.
    """

    threshold: float
    max_degree: int | None
    window: int | None
    allows_single_precision: bool = False

    def is_strong(self, correlation: Floats) -> Mask:
        # A correlation of exactly the threshold passes, whichever way it was rounded.
        least = max(self.threshold - ZERO, ZERO)
        return (correlation >= least) | (correlation <= -least)

    def is_near(self, edges: Edges) -> Mask:
        return np.abs(edges.right - edges.left) <= (np.inf if self.window is None else self.window)


def exact_edges(design: Design, axes: Axes, rule: EdgeRule, runner: Runner) -> Edges:
    """Search every pair, or every pair within the window, once the axes are removed."""
    tiles = list(_upper_tiles(design.n_features, rule.window))
    if len(tiles) == 1:  # Thinning only saves memory while other tiles are searched.
        rule = replace(rule, max_degree=None)

    def tasks() -> Iterator[tuple[Any, ...]]:
        for rows, columns in tiles:
            features = np.union1d(np.r_[rows], np.r_[columns])
            part = design.part(as_slice(features))
            yield part, axes.take(features), features, rows, columns, rule

    return joined(runner.map(_tile_edges, tasks(), total=len(tiles), stage="Graph"))


def sketched_edges(source: Sketch, n_features: int, rule: EdgeRule, runner: Runner) -> Edges:
    """Search every pair, or every pair within the window, in the sketch."""
    reach = n_features if rule.window is None else min(rule.window, n_features)
    chunks = list(spans(n_features, CHUNK_COLUMNS))
    tiles = [
        (a, b)
        for a, rows in enumerate(chunks)
        for b in range(a, min((rows.stop - 1 + reach) // CHUNK_COLUMNS + 1, len(chunks)))
    ]
    tasks = ((source[a], source[b], chunks[a], chunks[b], reach, rule) for a, b in tiles)
    return joined(runner.map(_chunk_edges, tasks, total=len(tiles), stage="Graph"))


def edges_around(
    source: Sketch, anchors: Indices, searched: Mask, rule: EdgeRule, runner: Runner
) -> Edges:
    """Search the pairs that join one of the sorted `anchors` to a feature not yet `searched`."""
    groups = list(spans(len(anchors), CHUNK_COLUMNS))
    chunks = list(spans(len(searched), CHUNK_COLUMNS))
    is_anchor = np.zeros(len(searched), dtype=bool)
    is_anchor[anchors] = True

    def tasks() -> Iterator[tuple[Any, ...]]:
        for group in groups:
            own = gathered(source, anchors[group])
            for other, span in zip(source, chunks, strict=True):
                yield own, other, anchors[group], span.start, searched[span], is_anchor[span], rule

    return joined(
        runner.map(_anchor_edges, tasks(), total=len(groups) * len(chunks), stage="Graph")
    )


def _upper_tiles(p: int, window: int | None) -> Iterator[tuple[slice, slice]]:
    """Yield the rows and columns of tiles that cover the upper triangle within the window."""
    reach = p if window is None else window
    for rows in spans(p, TILE if reach >= TILE else BAND_TILE):
        stop = min(rows.stop + reach, p)
        for start in range(rows.start, stop, TILE):
            yield rows, slice(start, min(start + TILE, stop))


def _tile_edges(
    design: Design, axes: Axes, features: Indices, rows: slice, columns: slice, rule: EdgeRule
) -> Edges:
    """Find the edges of an exact tile. `design` and `axes` hold only the tile's `features`."""
    starts = np.searchsorted(features, [rows.start, columns.start])
    first = slice(starts[0], starts[0] + rows.stop - rows.start)
    second = slice(starts[1], starts[1] + columns.stop - columns.start)
    is_small = getattr(design, "n_samples", np.inf) * len(features) <= 2 * BLOCK_ENTRIES
    if rule.allows_single_precision and is_small and isinstance(design, DataDesign):
        vectors = design.columns(slice(None)).astype(np.float32)
        block = vectors[:, first].T @ vectors[:, second]
    else:
        block = design.block(np.r_[first], None if rows == columns else np.r_[second])
    if axes.loadings.size:
        # The correlation of what the axes leave is (G − FF') / (the two remaining norms).
        loadings, gain = (v.astype(block.dtype) for v in (axes.loadings, 1 / axes.own_norm))
        block -= loadings[first] @ loadings[second].T.copy()
        block *= gain[first, None]
        block *= gain[second]
    row, column = np.divmod(np.flatnonzero(rule.is_strong(block)), block.shape[1])
    edges = Edges(row + rows.start, column + columns.start, np.clip(block[row, column], -1, 1))
    # A tile on the diagonal meets each of its pairs twice, and each feature with itself.
    return _thinned(edges.where((edges.left < edges.right) & rule.is_near(edges)), len(block), rule)


def _chunk_edges(
    own: SketchChunk, other: SketchChunk, rows: slice, columns: slice, reach: int, rule: EdgeRule
) -> Edges:
    """Find the edges between two chunks of the sketch, among pairs at most `reach` apart."""
    after = np.r_[rows] + 1 - columns.start
    row, column, correlation = own.strong_pairs(other, after, after + reach, rule.threshold)
    return _thinned(Edges(row + rows.start, column + columns.start, correlation), len(after), rule)


def _anchor_edges(
    own: SketchChunk,
    other: SketchChunk,
    anchors: Indices,
    start: int,
    searched: Mask,
    is_anchor: Mask,
    rule: EdgeRule,
) -> Edges:
    """Find the new edges between the anchors and the chunk that begins at feature `start`."""
    none = np.zeros_like(anchors)
    row, column, correlation = own.strong_pairs(other, none, none + len(searched), rule.threshold)
    left, right = anchors[row], column + start
    edges = Edges(np.minimum(left, right), np.maximum(left, right), correlation)
    # A pair of two anchors is met from both sides, and is kept once.
    is_new = ~searched[column] & (~is_anchor[column] | (left < right))
    return _thinned(edges.where(is_new), len(anchors), rule)


def _thinned(edges: Edges, n_rows: int, rule: EdgeRule) -> Edges:
    """Store a tile's edges compactly. If they are many, drop those that pruning would drop."""
    left, right = edges.left.astype(np.int32), edges.right.astype(np.int32)
    edges = Edges(left, right, edges.correlation.astype(np.float32))
    if rule.max_degree is None or len(left) <= rule.max_degree * n_rows:
        return edges
    return edges.where(np.logical_or(*among_strongest(edges, rule.max_degree)))
