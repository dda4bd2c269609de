"""Visiting every graphlet of one size, in tasks that each need only a patch of the columns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from skrw._design import Design
from skrw._runtime import Floats, Indices, Mask, Runner, lazily
from skrw.graphlets.screen._energy import correlations
from skrw.graphlets.screen._enumeration import (
    count_bound,
    count_graphlets,
    graphlet_batches,
    neighbours,
    pattern,
    weighted_spans,
)

T = TypeVar("T")

# Graphlets in a task: some tens of milliseconds, well above the cost of handing it to a worker.
TASK_GRAPHLETS = 2**18
# Entries of X in the columns of a task's roots: 16 MB of float64 to gather or to send.
TASK_ENTRIES = 2**21


@dataclass(frozen=True)
class Patch:
    """The graphlets of one size that grow from some roots. Arrays follow the nodes of `graph`."""

    size: int
    roots: Indices
    graph: sparse.csr_array
    design: Design
    columns: Indices  # each node's column in `design`
    features: Indices  # each node's index in the whole problem
    z: Floats
    is_kept: Mask

    def batches(self) -> Iterator[Indices]:
        """The graphlets, as columns of nodes, without those whose members are all kept."""
        return graphlet_batches(self.graph, self.size, self.roots, self.is_kept)

    def correlations(self, members: Indices) -> Floats:
        return correlations(self.design, members, self.columns)

    def graphlets(self, members: Indices) -> Indices:
        """A sorted row of features for each column of nodes."""
        return np.sort(self.features[members.T], axis=1)

    def detached(self) -> Any:
        """The same patch, holding only what its graphlets can reach; lazy if that is remote."""
        nodes = rim = self.roots
        for _ in range(self.size - 1):
            rim = np.setdiff1d(neighbours(self.graph, rim)[1], nodes)
            rim = rim[rim > self.roots[0]]  # lower nodes are in none of these graphlets
            nodes = np.union1d(nodes, rim)
        return lazily(
            Patch,
            self.size,
            np.searchsorted(nodes, self.roots),
            pattern(self.graph, nodes),
            self.design.part(self.columns[nodes]),
            np.arange(len(nodes)),
            self.features[nodes],
            self.z[nodes],
            self.is_kept[nodes],
        )


class Scan:
    """The features that have edges, cut into patches in a way that the workers do not affect."""

    def __init__(
        self, design: Design, graph: sparse.csr_array, z: Floats, max_size: int, runner: Runner
    ) -> None:
        self._design, self._runner = design, runner
        self._column_load = getattr(design, "n_samples", 0) / TASK_ENTRIES
        order = np.flatnonzero(np.diff(graph.indptr)) if max_size > 1 else np.arange(0)
        graph = pattern(graph, order)
        self.max_size = min(max_size, len(order))  # no graphlet is larger
        load = count_bound(graph, max_size) / TASK_GRAPHLETS + len(order) * self._column_load
        self._is_small = load <= 1
        if not self._is_small and not _is_banded(graph):
            # Neighbours get nearby places, however the columns were shuffled.
            nearby = csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True).astype(np.intp)
            order, graph = order[nearby], pattern(graph, nearby)
        if self.max_size > 3:
            labels = csgraph.connected_components(graph, directed=False)[1]
            self.max_size = min(max_size, int(np.bincount(labels).max()))
        self._order, self._graph, self._z = order, graph, z[order]

    def map(
        self, function: Callable[..., T], size: int, *args: object, is_kept: Mask | None = None
    ) -> Iterator[T]:
        """Yield `function(patch, *args)` for patches that share out the graphlets of `size` ≥ 2."""
        if size > self.max_size:
            return iter(())
        order, nodes = self._order, np.arange(len(self._order))
        is_kept = np.zeros(len(order), bool) if is_kept is None else is_kept[order]
        parts = self._parts(size)
        patches: Iterator[Patch] = (
            Patch(size, nodes[part], self._graph, self._design, order, order, self._z, is_kept)
            for part in parts
        )
        if self._design.is_remote or (len(parts) > 1 and not self._runner.shares_memory):
            patches = map(Patch.detached, patches)
        tasks = ((patch, *args) for patch in patches)
        return self._runner.map(function, tasks, total=len(parts), stage=f"Screen, size {size}")

    @cached_property
    def _n_later(self) -> Indices:
        """Each node's edges to later ones."""
        graph, degree = self._graph, np.diff(self._graph.indptr)
        is_later = graph.indices > np.repeat(np.arange(len(degree), dtype=degree.dtype), degree)
        return np.add.reduceat(is_later, graph.indptr[:-1], dtype=degree.dtype)

    def _parts(self, size: int) -> list[slice]:
        if self._is_small:
            return [slice(None)]
        graph = self._graph
        # Up to size 3 the bound is within a factor of 3, which will do.
        count = count_bound(graph, size) if size <= 3 else sum(count_graphlets(graph, size)[0])
        # Share the count among the roots, by their edges to later nodes and how those branch.
        degree = np.diff(graph.indptr)
        n_later, starts = self._n_later, graph.indptr[:-1]
        share = n_later.astype(float)
        if size > 2:
            branching = (
                n_later + np.add.reduceat(degree[graph.indices], starts, dtype=float) / degree
            )
            share *= (branching / branching.max()) ** (size - 2)
        load = share * (count / share.sum() / TASK_GRAPHLETS) + self._column_load
        # An even split, whose last part is no stub; the slack keeps the end within that part.
        return weighted_spans(load, 1.001 * load.sum() / np.ceil(load.sum()))


def _is_banded(graph: sparse.csr_array) -> bool:
    """Whether the neighbours of each node already lie about as near as their number allows."""
    last = np.maximum.reduceat(graph.indices, graph.indptr[:-1])
    return bool(np.all(last - np.arange(len(last)) <= np.diff(graph.indptr).max()))
