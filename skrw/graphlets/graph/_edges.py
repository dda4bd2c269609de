"""Lists of weighted edges, and their pruning to a largest degree."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skrw._typing import Floats, Indices, Mask

# Correlations that agree to this step are tied, so that rounding never decides between copies.
TIE = 2.0**-20


class Edges(NamedTuple):
    """Edge k joins the features `left[k]` and `right[k]`."""

    left: Indices
    right: Indices
    correlation: Floats

    def where(self, keep: Mask | Indices) -> "Edges":
        return Edges(self.left[keep], self.right[keep], self.correlation[keep])


NO_EDGES = Edges(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.float32))


def joined(parts: Iterable[Edges]) -> Edges:
    return Edges(*map(np.concatenate, zip(NO_EDGES, *parts, strict=True)))


def upper_edges(matrix: sparse.csr_array) -> Edges:
    """Each stored entry above the diagonal."""
    entries = matrix.tocoo()
    return Edges(entries.row, entries.col, entries.data).where(entries.row < entries.col)


def adjacency(edges: Edges, n_features: int) -> sparse.csr_array:
    """The symmetric matrix of the edges' correlations; one of zero is still stored."""
    ends = np.concatenate([edges.left, edges.right]), np.concatenate([edges.right, edges.left])
    return sparse.csr_array((np.tile(edges.correlation, 2), ends), shape=(n_features, n_features))


def among_strongest(edges: Edges, max_degree: int) -> Mask:
    """For each end (two rows) of each edge, whether it is one of that feature's strongest."""
    ends = np.concatenate([edges.left, edges.right])
    strongest = np.ones(len(ends), dtype=bool)
    crowded = np.flatnonzero(np.bincount(ends)[ends] > max_degree)
    # One integer key sorts by feature, then by strength; the sort is stable, so ties keep order.
    weakness = np.rint((2 - np.abs(edges.correlation[crowded % len(edges.left)])) / TIE)
    key = ends[crowded].astype(np.int64) * int(4 / TIE) + weakness.astype(np.int64)
    crowded = crowded[np.argsort(key, kind="stable")]
    owner = ends[crowded]
    strongest[crowded] = np.arange(len(owner)) - np.searchsorted(owner, owner) < max_degree
    return strongest.reshape(2, -1)


def pruned(edges: Edges, max_degree: int | None) -> Edges:
    """The edges that are among the strongest at both ends, so that no degree passes the limit."""
    if max_degree is None:
        return edges
    return edges.where(np.logical_and(*among_strongest(edges, max_degree)))


def grouped(features: Indices, labels: Indices) -> list[Indices]:
    """The features that share each label, in their given order."""
    order = np.argsort(labels, kind="stable")
    return np.split(features[order], np.flatnonzero(np.diff(labels[order])) + 1)
