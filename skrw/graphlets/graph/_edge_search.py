"""Finding the strongly correlated pairs, one tile of the correlation matrix at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skrw._design import spans
from skrw._parallel import Runner
from skrw._typing import Floats, Indices, Mask
from skrw.graphlets.graph._correlations import Correlations
from skrw.graphlets.graph._edges import TIE, Edges, among_strongest, joined

# Side of a tile: large enough for BLAS, small enough that its result stays in cache.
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

    def is_strong(self, correlation: Floats) -> Mask:
        # A correlation of exactly the threshold passes, whichever way it was rounded.
        return np.abs(correlation) >= max(self.threshold - ZERO, ZERO)

    def is_near(self, edges: Edges) -> Mask:
        return np.abs(edges.right - edges.left) <= (np.inf if self.window is None else self.window)


def all_edges(source: Correlations, n_features: int, rule: EdgeRule, runner: Runner) -> Edges:
    """Search every pair, or every pair within the window."""
    tiles = list(_upper_tiles(n_features, rule.window))
    indexed = ((np.r_[rows], np.r_[columns]) for rows, columns in tiles)
    return _search(source, indexed, len(tiles), rule, runner)


def edges_around(
    source: Correlations, anchors: Indices, others: Indices, rule: EdgeRule, runner: Runner
) -> Edges:
    """Search the pairs of an anchor with another anchor or with one of `others`."""
    features = np.concatenate([anchors, others])
    tiles = [
        (anchors[rows], features[rows.start :][columns])
        for rows in spans(len(anchors), TILE)
        for columns in spans(len(features) - rows.start, TILE**2 // (rows.stop - rows.start))
    ]
    return _search(source, iter(tiles), len(tiles), rule, runner)


def _upper_tiles(p: int, window: int | None) -> Iterator[tuple[slice, slice]]:
    reach = p if window is None else window
    for rows in spans(p, TILE if reach >= TILE else BAND_TILE):
        stop = min(rows.stop + reach, p)
        for start in range(rows.start, stop, TILE):
            yield rows, slice(start, min(start + TILE, stop))


def _search(
    source: Correlations,
    tiles: Iterator[tuple[Indices, Indices]],
    total: int,
    rule: EdgeRule,
    runner: Runner,
) -> Edges:
    def tasks() -> Iterator[tuple[Correlations, Indices, Indices, Indices, EdgeRule]]:
        for rows, columns in tiles:
            features, position = np.unique(np.concatenate([rows, columns]), return_inverse=True)
            yield source.take(features), features, *np.split(position, [len(rows)]), rule  # type: ignore[misc]

    return joined(runner.map(_tile_edges, tasks(), total=total, stage="Graph"))


def _tile_edges(
    source: Correlations, features: Indices, rows: Indices, columns: Indices, rule: EdgeRule
) -> Edges:
    block = source.block(rows, columns)
    strong = rule.is_strong(block)
    if rule.max_degree and rule.window is None and strong.sum() > 8 * rule.max_degree * len(rows):
        strong &= _may_be_strongest(np.abs(block), rule.max_degree + 1)
    row, column = np.divmod(np.flatnonzero(strong), len(columns))
    left, right = features[rows[row]], features[columns[column]]
    ends = np.minimum(left, right).astype(np.int32), np.maximum(left, right).astype(np.int32)
    edges = Edges(*ends, block[row, column].astype(np.float32))
    # A tile on the diagonal meets each of its pairs twice, and each feature with itself.
    is_first_visit = (left < right) | ~np.isin(columns, rows)[column]
    edges = edges.where(is_first_visit & rule.is_near(edges))
    if rule.max_degree is None:
        return edges
    return edges.where(np.logical_or(*among_strongest(edges, rule.max_degree)))


def _may_be_strongest(strength: Floats, count: int) -> Mask:
    """Entries among the `count` largest of their row or column: a quick way to thin a full tile."""
    if count >= min(strength.shape):
        return np.ones(strength.shape, dtype=bool)
    of_row = np.partition(strength, -count, axis=1)[:, [-count]]
    of_column = np.partition(strength, -count, axis=0)[[-count]]
    return strength >= np.minimum(of_row, of_column) - TIE
