"""Pools of screened candidates, each with its exact Gram matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse import csgraph

from skrw._design import Design, GramDesign, is_sparse_gram
from skrw._typing import Floats, Indices, Mask
from skrw.graphlets.graph._edges import Edges, grouped, joined, upper_edges
from skrw.graphlets.graph._graph import Graph
from skrw.graphlets.posterior._prior import band

# Columns this correlated are copies; a Gram matrix in float32 cannot tell them apart.
COPY = 1 - 1e-6
# Candidates this correlated are twins: one effect could pose as two, half on each.
TWIN = 0.9
# The largest effect can be cut into the most pieces. So among candidates with this share of the top
# score, twins begin at the second correlation, provided that their scores agree.
LEADING = 0.4
LEADING_TWIN = 0.65
# Candidates this correlated may share a territory, whether or not the graph joins them.
CLOSE = 0.7
# Each sweep draws its territories from the links above one of these strengths, and sets this
# share of features apart, so that effects move over every range and crowds can be broken up.
GRAINS = ((0.0, 0.0), (0.0, 0.25), (0.45, 0.0), (0.6, 0.0), (0.6, 0.25), (0.75, 0.0), (0.9, 0.0))
# Unrelated parts of a sparse Gram matrix are packed into pools of about this size. A connected
# part above the second size is cut at its weakest links.
POOL_SIZE = 500
MAX_CONNECTED = 2000


@dataclass(frozen=True)
class Pool:
    """Candidates that are sampled together. Of exact copies, the first stands for all."""

    members: Indices  # every candidate, copies included
    original: Indices  # for each member, the position in `features` of its first copy
    features: Indices
    gram: Floats
    z: Floats  # X'y, less the effects outside the pool
    doubts: Floats  # the share of each feature's energy that is no evidence
    graphlets: list[Indices]  # by size from 1, positions in `features`, of shape (size, count)
    pair_bands: Indices
    pair_signs: Floats
    links: Edges
    rounding: float  # the standard error of an entry of `gram`

    @cached_property
    def copies(self) -> Indices:
        return np.bincount(self.original)

    @cached_property
    def are_twins(self) -> Mask:
        twins = np.abs(self.gram) >= TWIN
        leading = np.sign(self.z) * (np.abs(self.z) >= LEADING * np.abs(self.z).max())
        twins |= self.gram * np.outer(leading, leading) >= LEADING_TWIN
        np.fill_diagonal(twins, False)
        return twins

    @cached_property
    def _neighbourhoods(self) -> list[tuple[Indices, Indices]]:
        count, lists = len(self.features), []
        for strength, _ in GRAINS:
            left, right, _ = self.links.where(np.abs(self.links.correlation) >= strength)
            own = np.arange(count)
            lists.append((np.concatenate([own, left, right]), np.concatenate([own, right, left])))
        return lists

    def territories(self, rng: np.random.Generator) -> Indices:
        """Label each feature by the first of its neighbours in a random order (a min-hash)."""
        count, grain = len(self.features), rng.integers(len(GRAINS))
        rank = rng.permutation(count)
        own, other = self._neighbourhoods[grain]
        territory = rank.copy()
        np.minimum.at(territory, own, rank[other])
        apart = np.flatnonzero(rng.random(count) < GRAINS[grain][1])
        if len(apart):
            territory[apart] = count + apart
            territory = np.unique(territory, return_inverse=True)[1]
        return territory


def make_pools(
    design: Design,
    graph: Graph,
    candidates: Indices,
    larger: list[Indices],
    residual: Floats,
    effects: Floats,
    doubts: Floats,
) -> list[Pool]:
    """Pools of the candidates, given the current `effects` and the scores that they leave.

    `larger` holds the screened graphlets of three or more features, one to a row.
    """
    pools = []
    for members in _groups(design, candidates):
        gram = design.block(members)
        z = residual[members] + gram @ effects[members]
        firsts, original = np.unique(_first_copies(gram), return_inverse=True)
        features = members[firsts]
        if len(features) < len(members):
            gram, z = gram[np.ix_(firsts, firsts)], z[firsts]
        edges = upper_edges(graph.matrix[features][:, features])
        left, right = np.nonzero(np.abs(gram) >= CLOSE)
        links = joined([edges, Edges(left, right, gram[left, right]).where(left < right)])
        if graph.max_graphlet_size == 1:
            edges = edges.where(np.empty(0, dtype=int))
        graphlets: list[Indices] = [np.arange(len(features))[None], np.array(edges[:2], np.intp)]
        for rows in larger:
            graphlets.append(np.searchsorted(features, rows[np.isin(rows, features).all(1)]).T)
        bands, signs = band(edges.correlation), np.where(edges.correlation < 0, -1.0, 1.0)
        rounding = _rounding_error(gram) if isinstance(design, GramDesign) else 0.0
        pools.append(
            Pool(
                members,
                original,
                features,
                gram,
                z,
                doubts[features],
                graphlets,
                bands,
                signs,
                links,
                rounding,
            )
        )
    return pools


def _rounding_error(gram: Floats) -> float:
    """The error of an entry that would explain a negative eigenvalue, if there is one."""
    sample = gram[:POOL_SIZE, :POOL_SIZE]
    if not lapack.dpotrf(sample + (1 - COPY) * np.eye(len(sample)))[1]:
        return 0.0
    # Independent errors spread a null eigenvalue to twice their size times the root of the order.
    return float(max(-np.linalg.eigvalsh(sample)[0], 0) / (2 * np.sqrt(len(sample))))


def _first_copies(gram: Floats) -> Indices:
    first = np.argmax(np.abs(gram) >= COPY, axis=1)
    while np.any(first[first] != first):
        first = first[first]
    return first


def _groups(design: Design, candidates: Indices) -> list[Indices]:
    if not len(candidates):
        return []
    if not is_sparse_gram(design) or len(candidates) <= POOL_SIZE:
        return [candidates]
    part = _connected_parts(abs(design.take(candidates).matrix))
    sizes = np.bincount(part)
    return grouped(candidates, ((np.cumsum(sizes) - sizes) // POOL_SIZE)[part])


def _connected_parts(strength: sparse.csr_array) -> Indices:
    links = upper_edges(strength)
    for cut in np.linspace(0.05, 1.05, 21):
        matrix = sparse.coo_array((links.correlation, links[:2]), shape=strength.shape)
        part = csgraph.connected_components(matrix, directed=False)[1]
        is_large = np.bincount(part)[part] > MAX_CONNECTED
        if not is_large.any():
            break
        links = links.where(~is_large[links.left] | (links.correlation >= cut))
    return part
