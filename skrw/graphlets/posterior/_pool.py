"""The pool: the candidates of a round with their exact Gram matrix, laid out for the sampler.

Exact copies of a column become one feature, whose prior odds are the sum of theirs. The features
are ordered so that correlated ones lie near each other, because the sampler's blocks are runs of
consecutive ones. A feature's position in that order is called its place.
"""

from dataclasses import dataclass
from functools import cached_property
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
    MAX_GRAPHLET_SIZE,
    Records,
    SamplerData,
    edge_kinds,
)
from skrw.graphlets.screen._energy import SINGULAR

# Candidates with at least this correlation get nearby places even if the graph does not join them.
# An effect passes easily between such features, but only if they share a block.
NEARBY_CORRELATION = 0.85


@dataclass(frozen=True)
class Pool:
    """The candidates. Among exact copies, the one with the largest prior weight represents all."""

    members: Indices  # every candidate, copies included, sorted
    places: Indices  # for each member, the place of its representative
    features: Indices  # for each place, the representative
    gram: Any  # among `features`; dense, or sparse if the design's is
    edges: sparse.csr_array  # among `features`; a pair effect may lie on each
    odds: Floats  # for each member, its relative prior odds
    # Each feature belongs to one or two columns of X. Here are the places of their lines.
    columns: Indices

    @classmethod
    def of(
        cls,
        design: Design,
        graph: Graph,
        members: Indices,
        log_prior: Floats,
        last: "Pool | None" = None,
        columns: Indices | None = None,
    ) -> "Pool":
        """The pool of these candidates. The `last` pool spares some products of columns.

        If there are further terms, `columns` are those of X that each feature belongs to. Only
        lines are merged as copies, since equal terms of different columns differ in their priors.
        """
        if last and isinstance(design, DataDesign):
            gram = last._updated_gram(design, members)
        else:
            gram = gram_among(design, members)
        edges = graph.matrix[members][:, members]
        if graph.max_graphlet_size == 1:
            edges = sparse.csr_array(edges.shape)
        nearby = abs(gram) if sparse.issparse(gram) else _large_entries(gram)

        own = np.column_stack([members, np.full(len(members), ABSENT)])
        is_copy = nearby >= 1 - SINGULAR
        if columns is not None:
            is_line = (columns[members] == own).all(axis=1)
            own, is_copy = columns[members], is_copy * is_line * is_line[:, None]
            is_copy = sparse.csr_array(is_copy) > 0
        copy_group = csgraph.connected_components(is_copy, directed=False)[1]
        by_weight = np.argsort(-log_prior[members], kind="stable")
        representatives = by_weight[np.unique(copy_group[by_weight], return_index=True)[1]]
        # This ordering gathers the entries of a sparse matrix near its diagonal.
        order = csgraph.reverse_cuthill_mckee(nearby + abs(edges), symmetric_mode=True)
        kept = order[np.isin(order, representatives)]

        gram = gram[kept][:, kept] if sparse.issparse(gram) else gram[kept].take(kept, axis=1)
        places = np.argsort(copy_group[kept])[copy_group]
        odds = np.maximum(np.exp(log_prior[members]), np.finfo(float).tiny)
        lines = np.where(own == ABSENT, ABSENT, places[np.searchsorted(members, own)])[kept]
        lines[lines[:, 1] == lines[:, 0], 1] = ABSENT
        return cls(members, places, members[kept], gram, edges[kept][:, kept], odds, lines)

    @property
    def has_terms(self) -> bool:
        """Whether any feature is other than the line of a column."""
        return bool(self.terms.nnz > len(self.features) or not self.terms.diagonal().all())

    @cached_property
    def terms(self) -> sparse.csr_array:
        """In the row of each column's line, a mark at every feature of that column."""
        places, sides = np.nonzero(self.columns != ABSENT)
        entries = np.ones(len(places)), (self.columns[places, sides], places)
        return sparse.csr_array(entries, shape=(len(self.features),) * 2)

    def shared_out(self, values: Floats) -> Floats:
        """For each member, its part of the value at its place. Copies share by their odds."""
        return values[self.places] * (self.odds / np.bincount(self.places, self.odds)[self.places])

    def locate(self, features: Indices) -> Indices:
        """The place of each feature, or ABSENT if it is no candidate."""
        at = np.minimum(np.searchsorted(self.members, features), len(self.members) - 1)
        return np.where(self.members[at] == features, self.places[at], ABSENT)

    def sampler_data(
        self, scores: Floats, log_weights: Floats, graphlets: list[Indices]
    ) -> SamplerData:
        """The pool as the sampler takes it.

        `scores` is X'y for all features. `log_weights` is added to the log prior odds at each
        place. `graphlets` are arrays with a row of features for each graphlet.
        """
        gram_values, row_starts, first_columns = _skyline(self.gram)
        features = np.zeros(len(self.features), FEATURE)
        features["row_start"] = row_starts[:-1]
        features["row_stop"] = row_starts[1:]
        features["first_column"] = first_columns
        features["edge_start"] = self.edges.indptr[:-1]
        features["edge_stop"] = self.edges.indptr[1:]
        features["diagonal"] = self.gram.diagonal()
        features["score"] = scores[self.features]
        features["log_weight"] = log_weights + np.log(np.bincount(self.places, self.odds))
        features["columns"] = self.columns
        features["term_start"] = self.terms.indptr[:-1]
        features["term_stop"] = self.terms.indptr[1:]
        edges = np.zeros(self.edges.nnz, EDGE)
        edges["end"] = self.edges.indices
        edges["kind"] = edge_kinds(self.edges.data)
        records = self._graphlet_records(graphlets, edges["kind"])
        return SamplerData(
            gram_values, features, edges, records, self.terms.indices.astype(np.intp)
        )

    def _updated_gram(self, design: Design, members: Indices) -> Floats:
        """The Gram matrix of other members, with the entries that this pool has already."""
        places = np.maximum(self.locate(members), 0)
        new = np.flatnonzero(self.features[places] != members)
        if 2 * len(new) > len(members):  # One symmetric product is then cheaper.
            return design.block(members)
        gram = self.gram[places].take(places, axis=1)
        if len(new):
            gram[new] = design.block(members[new], members)
            gram[:, new] = gram[new].T
        return gram

    def _graphlet_records(self, graphlets: list[Indices], kinds: Indices) -> Records:
        """The graphlets whose members have distinct places, each once, sorted by their members."""
        found = [np.zeros(0, GRAPHLET)]
        for rows in graphlets:
            rows = np.sort(self.locate(rows), axis=1)
            rows = rows[np.diff(rows, axis=1, prepend=ABSENT).all(axis=1)]
            if not len(rows) or (size := rows.shape[1]) > MAX_GRAPHLET_SIZE:
                continue
            records = np.zeros(len(rows), GRAPHLET)
            records["size"] = size
            records["kind"] = ABSENT
            records["members"][:, :size] = rows
            if size == 2:
                # Merging copies can leave a pair without an edge. Kinds are stored plus 1 here, so
                # that such a pair reads as ABSENT, and moves as two single effects.
                structure = self.edges.indices, self.edges.indptr
                numbered = sparse.csr_array((kinds + 1, *structure), self.edges.shape)
                records["kind"] = numbered[rows[:, 0], rows[:, 1]] - 1
            found.append(records)
        records = np.concatenate(found)
        return records[np.unique(records["members"], axis=0, return_index=True)[1]]


def gram_among(design: Design, features: Indices) -> Any:
    """The Gram matrix of these features: sparse if the design's is, and otherwise dense."""
    return design.take(features).matrix if is_sparse_gram(design) else design.block(features)


def _large_entries(gram: Floats) -> sparse.csr_array:
    """The absolute correlations that reach NEARBY_CORRELATION."""
    at = np.flatnonzero((gram >= NEARBY_CORRELATION) | (gram <= -NEARBY_CORRELATION))
    starts = np.searchsorted(at, len(gram) * np.arange(len(gram) + 1))
    return sparse.csr_array((np.abs(gram.ravel()[at]), at % len(gram), starts), gram.shape)


def _skyline(gram: Any) -> tuple[Floats, Indices, Indices]:
    """A matrix in skyline storage, which keeps each row from its first non-zero to its last.

    Returns all those entries, the position where each row starts, and each row's first column.
    """
    count = gram.shape[0]
    if not sparse.issparse(gram):
        return gram.ravel(), np.arange(count + 1) * count, np.zeros(count, int)
    entries = gram.tocoo()
    firsts, lasts = np.arange(count), np.arange(count)
    np.minimum.at(firsts, entries.row, entries.col.astype(int))
    np.maximum.at(lasts, entries.row, entries.col.astype(int))
    starts = np.r_[0, np.cumsum(lasts + 1 - firsts)]
    values = np.zeros(starts[-1])
    values[(starts[:-1] - firsts)[entries.row] + entries.col] = entries.data
    return values, starts, firsts
