"""The graph of strong correlations that guides the Screen.

Its nodes are the features. Two are joined if their correlation, once any dense axes are removed,
reaches a threshold and is among the strongest of both. Effects can only mask one another through
such correlations, so the Screen tests only connected sets of this graph.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from skrw._design import DataDesign, Design, is_sparse_gram, tidy
from skrw._runtime import Floats, Indices, Mask, Runner, held, refuse_masked
from skrw.graphlets._settings import GraphSettings
from skrw.graphlets.graph._axes import Axes, dense_axes, no_axes
from skrw.graphlets.graph._bits import SKETCH_ROWS
from skrw.graphlets.graph._edge_search import EdgeRule, edges_around, exact_edges, sketched_edges
from skrw.graphlets.graph._edges import (
    NO_EDGES,
    Edges,
    adjacency,
    grouped,
    joined,
    pruned,
    upper_edges,
)
from skrw.graphlets.graph._sketch import Sketch, sketch
from skrw.graphlets.screen._enumeration import check_graphlet_count

# The least automatic threshold on correlations. Two equal effects of opposite sign on columns with
# the correlation ρ each lose the share ρ of their z-score, which below this is under a third.
AUTO_THRESHOLD = 0.3
# The automatic largest degree, by the size of the largest graphlet. Graphlets number about p ·
# degree^(size − 1), so the degree falls as the size grows. Larger sizes take the last value.
AUTO_DEGREE_BY_SIZE = {2: 32, 3: 12, 4: 6}
# An automatic degree times the number of features stays below this, to bound memory. At the degree
# 32, it binds past 125,000 features.
AUTO_EDGE_ENDS = 4_000_000
# That bound never lowers the degree below this, which is the degree for the largest graphlets.
MIN_AUTO_DEGREE = 6
# The most edges that a graph may hold. They take about 1 GB while it is built.
MAX_EDGES = 20_000_000
# An automatic graph is exact while rows times pairs stays below this, which takes about 0.1 s.
# Beyond it, the pairs are searched in a sketch.
MAX_EXACT_WORK = 5e8
# All pairs are searched in the sketch while they number fewer than this, which takes a few seconds.
# Beyond it, the graph is partial.
MAX_SKETCHED_PAIRS = 2e8
# If a graph may be too large, its edges are first counted among this many features, whose Gram
# matrix is cheap.
SAMPLED_FEATURES = 512
# A partial graph grows around this share of the features, those with the largest residual scores. A
# cancelling pair that can be found at all nearly always has a member among them.
ANCHOR_SHARE = 0.03


@dataclass(frozen=True)
class Graph:
    """Edges between features, each with the correlation that the dense axes leave on it.

    `found` holds the edges before pruning, and `edges` those after it. Where there are too many
    pairs to search, the graph is partial: it holds only the edges of the features marked
    `searched`, and keeps the sketch as `source` so that `around` can extend it.
    """

    found: Edges
    axes: Axes
    rule: EdgeRule
    max_graphlet_size: int
    searched: Mask
    source: Sketch | None = None

    @cached_property
    def edges(self) -> Edges:
        return pruned(self.found, self.rule.max_degree)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        return adjacency(self.edges, len(self.searched))

    @property
    def coverage(self) -> float:
        """The share of all pairs that has been searched."""
        return float(1 - (1 - self.searched.mean()) ** 2)

    def parts(self, features: Indices) -> list[Indices]:
        """Split `features` into the connected components of the graph among them."""
        within = self.matrix[features][:, features]
        return grouped(features, csgraph.connected_components(within, directed=False)[1])

    def around_strongest(self, z: Floats, runner: Runner) -> "Graph":
        """Extend a partial graph by all edges of the features with the largest scores."""
        if self.source is None:
            return self
        energy = self.axes.local_scores(z) ** 2
        return self.around(np.flatnonzero(energy >= np.quantile(energy, 1 - ANCHOR_SHARE)), runner)

    def around(self, features: Indices, runner: Runner) -> "Graph":
        """Extend a partial graph by all edges of `features`. A whole graph is returned as it is."""
        anchors = np.unique(features[~self.searched[features]])
        if self.source is None or not len(anchors):
            return self
        searched = self.searched.copy()
        searched[anchors] = True
        new = edges_around(self.source, anchors, self.searched, self.rule, runner)
        grown = replace(self, found=joined([self.found, new]), searched=searched)
        check_graphlet_count(grown.matrix, self.max_graphlet_size)
        return grown


def build_graph(design: Design, settings: GraphSettings, runner: Runner, seed: int = 0) -> Graph:
    """Build the graph that the settings ask for. It does not depend on y.

    The posterior method makes the graph part of its prior, so `seed` must not follow the seed of
    the Markov chains.
    """
    p, size = design.n_features, settings.max_graphlet_size
    # With a stream of its own, the sketch of a column does not depend on how many others there are.
    rng, sketch_rng = np.random.default_rng(seed).spawn(2)
    is_auto = settings.graph_threshold == "auto" and settings.graph is None
    pairs = p * min((p - 1) / 2, np.inf if settings.window is None else int(settings.window))
    is_sketched = is_auto and getattr(design, "n_samples", 0) * pairs > MAX_EXACT_WORK
    rule = _edge_rule(design, settings, pairs, is_sketched)
    has_axes = is_auto and settings.window is None and not is_sparse_gram(design)
    axes = dense_axes(design, rng) if has_axes else no_axes(design)

    if settings.graph is not None:
        found = _given_edges(design, settings, rule)
    elif is_sparse_gram(design):
        found = upper_edges(design.matrix)
        found = found.where(rule.is_strong(found.correlation) & rule.is_near(found))
    elif isinstance(design, DataDesign) and is_sketched:
        source = sketch(design, axes, sketch_rng, runner)
        if pairs > MAX_SKETCHED_PAIRS and settings.window is None:
            return Graph(NO_EDGES, axes, rule, size, np.zeros(p, dtype=bool), held(source))
        _check_edge_count(design, rule, pairs, rng)
        found = sketched_edges(source, p, rule, runner)
        del source  # This makes room for the pruning.
    else:
        _check_edge_count(design, rule, pairs, rng)
        found = exact_edges(design, axes, rule, runner)
    graph = Graph(found, axes, rule, size, np.ones(p, dtype=bool))
    check_graphlet_count(graph.matrix, size)
    return graph


def _edge_rule(
    design: Design, settings: GraphSettings, pairs: float, is_sketched: bool
) -> EdgeRule:
    """Replace "auto" in the settings by a threshold and a degree, for a search of `pairs` pairs."""
    threshold, degree = settings.graph_threshold, settings.max_degree
    if threshold == "auto":
        threshold = AUTO_THRESHOLD
        if isinstance(design, DataDesign):
            n = design.n_samples
            variance = 1 / n + (1 / SKETCH_ROWS if is_sketched and n > SKETCH_ROWS else 0)
            # By Fisher's transform, this is the correlation that each feature exceeds about once by
            # chance. The two-sided tail is p / (2 · pairs), and at most 1.
            by_chance = -special.ndtri(design.n_features / max(4 * pairs, 2 * design.n_features))
            threshold = max(threshold, np.tanh(by_chance * np.sqrt(variance)))
    if degree == "auto":
        size = min(max(settings.max_graphlet_size, 2), max(AUTO_DEGREE_BY_SIZE))
        affordable = max(AUTO_EDGE_ENDS // design.n_features, MIN_AUTO_DEGREE)
        degree = min(AUTO_DEGREE_BY_SIZE[size], affordable) if settings.graph is None else None
    degree, window = (None if value is None else int(value) for value in (degree, settings.window))
    is_auto = settings.graph_threshold == "auto"
    return EdgeRule(float(threshold), degree, window, allows_single_precision=is_auto)


def _given_edges(design: Design, settings: GraphSettings, rule: EdgeRule) -> Edges:
    """Return the user's edges, less those ruled out by a constant column, threshold or window."""
    edges = upper_edges(_read_adjacency(settings.graph, design.n_features))
    varies = design.varies
    edges = edges.where(varies[edges.left] & varies[edges.right] & rule.is_near(edges))
    edges = edges._replace(correlation=design.entries(edges.left, edges.right))
    if settings.graph_threshold == "auto":
        return edges
    return edges.where(rule.is_strong(edges.correlation))


def _read_adjacency(graph: Any, p: int) -> sparse.csr_array:
    """Validate the user's adjacency matrix, and make it symmetric and boolean."""
    refuse_masked("graph", graph)
    if np.shape(graph) != (p, p):
        raise ValueError(
            f"graph must be an adjacency matrix of shape {(p, p)}, with a row for each feature; "
            f"got shape {np.shape(graph)}."
        )
    matrix = graph if sparse.issparse(graph) else np.asarray(graph, dtype=float)
    matrix = tidy(matrix, sparse.csr_array)
    if not np.isfinite(matrix.data).all():
        raise ValueError("graph contains NaN or infinity.")
    links = matrix.astype(bool)
    return links + links.T  # The sum also drops stored zeros.


def _check_edge_count(
    design: Design, rule: EdgeRule, pairs: float, rng: np.random.Generator
) -> None:
    """Refuse a graph that would not fit in memory, judging by a sample before the search."""
    p = design.n_features
    if min(pairs, np.inf if rule.max_degree is None else p * rule.max_degree / 2) <= MAX_EDGES:
        return
    sample = np.arange(p) if rule.window is None else np.arange(min(2 * rule.window, p))
    sample = rng.permutation(sample)[:SAMPLED_FEATURES]
    strong = rule.is_strong(design.block(sample))[np.triu_indices(len(sample), 1)]
    if (count := int(strong.mean() * pairs)) > MAX_EDGES:
        raise ValueError(
            f"The graph has about {count:,} graphlets of 2 features; the limit is {MAX_EDGES:,}. "
            "Lower max_degree or window, or raise graph_threshold."
        )
