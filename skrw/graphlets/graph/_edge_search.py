"""Finding the strongly correlated pairs, one tile of the correlation matrix at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skrw._design import BLOCK_ENTRIES, DataDesign, Design, as_slice, spans
from skrw._runtime import Floats, Indices, Mask, Runner
from skrw.graphlets.graph._edges import Edges, among_strongest, joined
from skrw.graphlets.graph._factors import Factors
from skrw.graphlets.graph._sketch import PANEL, Panel, Sketch, gathered

# Side of an exact tile: large enough for BLAS, small enough that its result stays in cache.
TILE = 1024
# Rows of a tile along the band of a window: narrow, since most of a square would lie outside it.
BAND_TILE = 128
# Correlations below this are zero but for rounding.
ZERO = 1e-12


@dataclass(frozen=True)
class EdgeRule:
    """An edge needs this correlation, this nearness, and a place among a feature's strongest."""

    threshold: float
    max_degree: int | None
    window: int | None
    is_rough: bool = False  # whether single precision will do

    def is_strong(self, correlation: Floats) -> Mask:
        # A correlation of exactly the threshold passes, whichever way it was rounded.
        least = max(self.threshold - ZERO, ZERO)
        return (correlation >= least) | (correlation <= -least)

    def is_near(self, edges: Edges) -> Mask:
        return np.abs(edges.right - edges.left) <= (np.inf if self.window is None else self.window)


def exact_edges(design: Design, factors: Factors, rule: EdgeRule, runner: Runner) -> Edges:
    """Search every pair, or every pair within the window, in what the factors leave."""
    tiles = list(_upper_tiles(design.n_features, rule.window))
    if len(tiles) == 1:  # thinning saves memory only while other tiles are searched
        rule = replace(rule, max_degree=None)

    def tasks() -> Iterator[tuple[Any, ...]]:
        for rows, columns in tiles:
            features = np.union1d(np.r_[rows], np.r_[columns])
            part = design.part(as_slice(features))
            yield part, factors.take(features), features, rows, columns, rule

    return joined(runner.map(_tile_edges, tasks(), total=len(tiles), stage="Graph"))


def sketched_edges(source: Sketch, n_features: int, rule: EdgeRule, runner: Runner) -> Edges:
    """The same search in a sketch."""
    reach = n_features if rule.window is None else min(rule.window, n_features)
    panels = list(spans(n_features, PANEL))
    tiles = [
        (a, b)
        for a, rows in enumerate(panels)
        for b in range(a, min((rows.stop - 1 + reach) // PANEL + 1, len(panels)))
    ]
    tasks = ((source[a], source[b], panels[a], panels[b], reach, rule) for a, b in tiles)
    return joined(runner.map(_panel_edges, tasks, total=len(tiles), stage="Graph"))


def edges_around(
    source: Sketch, anchors: Indices, searched: Mask, rule: EdgeRule, runner: Runner
) -> Edges:
    """Search the pairs of one of the sorted `anchors` with a feature not `searched` before."""
    groups, panels = list(spans(len(anchors), PANEL)), list(spans(len(searched), PANEL))
    is_anchor = np.zeros(len(searched), dtype=bool)
    is_anchor[anchors] = True

    def tasks() -> Iterator[tuple[Any, ...]]:
        for group in groups:
            own = gathered(source, anchors[group])
            for other, span in zip(source, panels, strict=True):
                yield own, other, anchors[group], span.start, searched[span], is_anchor[span], rule

    return joined(
        runner.map(_anchor_edges, tasks(), total=len(groups) * len(panels), stage="Graph")
    )


def _upper_tiles(p: int, window: int | None) -> Iterator[tuple[slice, slice]]:
    reach = p if window is None else window
    for rows in spans(p, TILE if reach >= TILE else BAND_TILE):
        stop = min(rows.stop + reach, p)
        for start in range(rows.start, stop, TILE):
            yield rows, slice(start, min(start + TILE, stop))


def _tile_edges(
    design: Design, factors: Factors, features: Indices, rows: slice, columns: slice, rule: EdgeRule
) -> Edges:
    starts = np.searchsorted(features, [rows.start, columns.start])
    first = slice(starts[0], starts[0] + rows.stop - rows.start)
    second = slice(starts[1], starts[1] + columns.stop - columns.start)
    is_small = getattr(design, "n_samples", np.inf) * len(features) <= 2 * BLOCK_ENTRIES
    if rule.is_rough and is_small and isinstance(design, DataDesign):
        vectors = design.columns(slice(None)).astype(np.float32)
        block = vectors[:, first].T @ vectors[:, second]
    else:
        block = design.block(np.r_[first], None if rows == columns else np.r_[second])
    if factors.loadings.size:
        loadings, gain = (v.astype(block.dtype) for v in (factors.loadings, 1 / factors.own_norm))
        block -= loadings[first] @ loadings[second].T.copy()
        block *= gain[first, None]
        block *= gain[second]
    row, column = np.divmod(np.flatnonzero(rule.is_strong(block)), block.shape[1])
    edges = Edges(row + rows.start, column + columns.start, np.clip(block[row, column], -1, 1))
    # A tile on the diagonal meets each of its pairs twice, and each feature with itself.
    return _thinned(edges.where((edges.left < edges.right) & rule.is_near(edges)), len(block), rule)


def _panel_edges(
    own: Panel, other: Panel, rows: slice, columns: slice, reach: int, rule: EdgeRule
) -> Edges:
    after = np.r_[rows] + 1 - columns.start
    row, column, correlation = own.strong_pairs(other, after, after + reach, rule.threshold)
    return _thinned(Edges(row + rows.start, column + columns.start, correlation), len(after), rule)


def _anchor_edges(
    own: Panel,
    other: Panel,
    anchors: Indices,
    start: int,
    searched: Mask,
    is_anchor: Mask,
    rule: EdgeRule,
) -> Edges:
    none = np.zeros_like(anchors)
    row, column, correlation = own.strong_pairs(other, none, none + len(searched), rule.threshold)
    left, right = anchors[row], column + start
    edges = Edges(np.minimum(left, right), np.maximum(left, right), correlation)
    is_new = ~searched[column] & (~is_anchor[column] | (left < right))
    return _thinned(edges.where(is_new), len(anchors), rule)


def _thinned(edges: Edges, n_rows: int, rule: EdgeRule) -> Edges:
    """A tile's edges in compact types; if they are many, only those that pruning might keep."""
    left, right = edges.left.astype(np.int32), edges.right.astype(np.int32)
    edges = Edges(left, right, edges.correlation.astype(np.float32))
    if rule.max_degree is None or len(left) <= rule.max_degree * n_rows:
        return edges
    return edges.where(np.logical_or(*among_strongest(edges, rule.max_degree)))
