"""The graph of the columns, with a node but no edge for each further term."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from skrw._runtime import Indices, Runner
from skrw.graphlets.graph._edges import adjacency
from skrw.graphlets.graph._graph import Graph


@dataclass(frozen=True)
class TermGraph(Graph):
    """Edges join lines alone, so the user's `graph` and `window` go on counting columns of X."""

    @cached_property
    def matrix(self) -> sparse.csr_array:
        return adjacency(self.edges, len(self.axes.loadings))

    def around(self, features: Indices, runner: Runner) -> Graph:
        return super().around(features[features < len(self.searched)], runner)


def with_nodes(graph: Graph, n_features: int) -> Graph:
    """The graph for a design with this many features, of which the columns of X come first."""
    p, loadings = len(graph.searched), graph.axes.loadings
    if n_features == len(loadings):
        return graph
    padded = np.vstack([loadings[:p], np.zeros((n_features - p, loadings.shape[1]))])
    state: dict[str, Any] = {each.name: getattr(graph, each.name) for each in fields(graph)}
    state["axes"] = replace(graph.axes, loadings=padded)
    return (Graph if n_features == p else TermGraph)(**state)
