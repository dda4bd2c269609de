"""The pool of screened candidates, with their exact Gram matrix, laid out for the sampler."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from skrw._design import DataDesign, Design, is_sparse_gram
from skrw._runtime import Floats, Indices
from skrw.graphlets.graph._graph import Graph
from skrw.graphlets.posterior.sampler import (
    ABSENT,
    EDGE,
    FEATURE,
    GRAPHLET,
    MAX_WHOLE,
    Problem,
    Records,
    edge_kinds,
)
from skrw.graphlets.screen._energy import SINGULAR

# Candidates this correlated lie near each other in the pool, whether or not the graph joins them.
CLOSE = 0.85


@dataclass(frozen=True)
class Pool:
    """Of exact copies, the likeliest stands for all. Correlated features have nearby places."""

    members: Indices  # every candidate, copies included, sorted
    places: Indices  # for each member, the position in `features` of the copy that stands for it
    features: Indices
    gram: Any  # dense, or sparse if the design's is
    edges: sparse.csr_array  # those on which a bond may lie
    odds: Floats  # each member's relative prior odds

    @classmethod
    def of(
        cls,
        design: Design,
        graph: Graph,
        members: Indices,
        log_prior: Floats,
        last: "Pool | None" = None,
    ) -> "Pool":
        """The pool of these candidates. The `last` one spares some products of columns."""
        if last and isinstance(design, DataDesign):
            gram = last._gram_among(design, members)
        else:
            gram = gram_among(design, members)
        edges = graph.matrix[members][:, members]
        if graph.max_graphlet_size == 1:
            edges = sparse.csr_array(edges.shape)
        links = abs(gram) if sparse.issparse(gram) else _close(gram)
        groups = csgraph.connected_components(links >= 1 - SINGULAR, directed=False)[1]
        likeliest = np.argsort(-log_prior[members], kind="stable")
        firsts = likeliest[np.unique(groups[likeliest], return_index=True)[1]]
        order = csgraph.reverse_cuthill_mckee(links + abs(edges), symmetric_mode=True)
        kept = order[np.isin(order, firsts)]
        gram = gram[kept][:, kept] if sparse.issparse(gram) else gram[kept].take(kept, axis=1)
        places = np.argsort(groups[kept])[groups]
        odds = np.maximum(np.exp(log_prior[members]), np.finfo(float).tiny)
        return cls(members, places, members[kept], gram, edges[kept][:, kept], odds)

    def shared_out(self, values: Floats) -> Floats:
        """For each member, its part of the value of its place."""
        return values[self.places] * (self.odds / np.bincount(self.places, self.odds)[self.places])

    def locate(self, features: Indices) -> Indices:
        """The place of each feature, or ABSENT."""
        at = np.minimum(np.searchsorted(self.members, features), len(self.members) - 1)
        return np.where(self.members[at] == features, self.places[at], ABSENT)

    def problem(self, scores: Floats, log_weights: Floats, graphlets: list[Indices]) -> Problem:
        """The sampler's view. `graphlets` are arrays with a row of features for each."""
        features, edges = np.zeros(len(self.features), FEATURE), np.zeros(self.edges.nnz, EDGE)
        values, starts, features["low"] = _skyline(self.gram)
        features["row_start"], features["row_stop"] = starts[:-1], starts[1:]
        features["edge_start"], features["edge_stop"] = (
            self.edges.indptr[:-1],
            self.edges.indptr[1:],
        )
        features["diagonal"], features["score"] = self.gram.diagonal(), scores[self.features]
        features["log_weight"] = log_weights + np.log(np.bincount(self.places, self.odds))
        edges["end"], edges["kind"] = self.edges.indices, edge_kinds(self.edges.data)
        return Problem(values, features, edges, self._whole(graphlets, edges["kind"]))

    def _gram_among(self, design: Design, members: Indices) -> Floats:
        places = np.maximum(self.locate(members), 0)
        new = np.flatnonzero(self.features[places] != members)
        if 2 * len(new) > len(members):
            return design.block(members)
        gram = self.gram[places].take(places, axis=1)
        if len(new):
            gram[new] = design.block(members[new], members)
            gram[:, new] = gram[new].T
        return gram

    def _whole(self, graphlets: list[Indices], kinds: Indices) -> Records:
        """The graphlets whose members have distinct places, in the order of their first."""
        found = [np.zeros(0, GRAPHLET)]
        for rows in graphlets:
            rows = np.sort(self.locate(rows), axis=1)
            rows = rows[np.diff(rows, axis=1, prepend=ABSENT).all(axis=1)]
            if len(rows) and (size := rows.shape[1]) <= MAX_WHOLE:
                whole = np.zeros(len(rows), GRAPHLET)
                whole["size"], whole["kind"], whole["members"][:, :size] = size, ABSENT, rows
                if size == 2:  # one without an edge, as copies can leave it, is two lone effects
                    structure = self.edges.indices, self.edges.indptr
                    numbered = sparse.csr_array((kinds + 1, *structure), self.edges.shape)
                    whole["kind"] = numbered[rows[:, 0], rows[:, 1]] - 1
                found.append(whole)
        whole = np.concatenate(found)
        return whole[np.unique(whole["members"], axis=0, return_index=True)[1]]


def gram_among(design: Design, features: Indices) -> Any:
    return design.take(features).matrix if is_sparse_gram(design) else design.block(features)


def _close(gram: Floats) -> sparse.csr_array:
    at = np.flatnonzero((gram >= CLOSE) | (gram <= -CLOSE))
    starts = np.searchsorted(at, len(gram) * np.arange(len(gram) + 1))
    return sparse.csr_array((np.abs(gram.ravel()[at]), at % len(gram), starts), gram.shape)


def _skyline(gram: Any) -> tuple[Floats, Indices, Indices]:
    """Each row from its first non-zero to its last, where it starts, and its first column."""
    count = gram.shape[0]
    if not sparse.issparse(gram):
        return gram.ravel(), np.arange(count + 1) * count, np.zeros(count, int)
    entries, lows, highs = gram.tocoo(), np.arange(count), np.arange(count)
    np.minimum.at(lows, entries.row, entries.col.astype(int))
    np.maximum.at(highs, entries.row, entries.col.astype(int))
    starts = np.r_[0, np.cumsum(highs + 1 - lows)]
    values = np.zeros(starts[-1])
    values[(starts[:-1] - lows)[entries.row] + entries.col] = entries.data
    return values, starts, lows
