"""Listing and counting the connected sets of a graph, a batch at a time.

Every graphlet grows from its lowest feature, its root, and carries a list of the features that it
may take next. Taking one gives up those before it in the list, and appends its neighbours that lie
above the root and touch no member yet. So each graphlet is reached along exactly one path.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from skrw._runtime import Floats, Indices, Mask
from skrw.graphlets.screen._loops import walk

# Scoring this many takes from several seconds to a few minutes on one core.
MAX_GRAPHLETS = 10**8
# Gram entries in a batch: enough to hide the interpreter, and few enough to need some 30 MB.
BATCH_ENTRIES = 2**20
# List entries grown for each size when counting; a sampled count is then within a few percent.
SAMPLE_ENTRIES = 2**20
# A sampled count must pass the limit by this factor, lest chance refuse a graph just under it.
SAMPLING_MARGIN = 1.1
# Counting stops here, long past any limit and before weights can overflow.
COUNTLESS = 1e18


@dataclass(frozen=True)
class _Frontier:
    """Graphlets of one size, for counting. Graphlet `owner[i]` may take the feature `option[i]`."""

    members: Indices  # a column for each graphlet, with the root in row 0
    option: Indices
    owner: Indices  # ascending
    stop: Indices  # where each graphlet's options end

    def extended(self, picks: Indices) -> Indices:
        return np.vstack([self.members.take(self.owner[picks], axis=1), self.option[picks]])

    def widths(self, graph: sparse.csr_array) -> Indices:
        """For each option, a bound on the length of the list that taking it leads to."""
        later = self.stop[self.owner] - np.arange(len(self.option))
        return later + graph.indptr[self.option + 1] - graph.indptr[self.option]

    def grow(self, graph: sparse.csr_array, picks: Indices) -> "_Frontier":
        members = self.extended(picks)
        source, fresh = neighbours(graph, members[-1])
        is_fresh = fresh > members[0][source]
        for member in members[:-1]:
            source, fresh = source[is_fresh], fresh[is_fresh]
            is_fresh = np.ravel(graph[member[source], fresh]) == 0 if len(fresh) else is_fresh[:0]
        source, fresh = source[is_fresh], fresh[is_fresh]

        n_later = self.stop[self.owner[picks]] - picks - 1
        heir, later = _ranges(picks + 1, n_later)
        n_fresh = np.bincount(source, minlength=len(picks))
        option = np.empty(len(later) + len(fresh), dtype=np.intp)
        option[np.arange(len(later)) + (np.cumsum(n_fresh) - n_fresh)[heir]] = self.option[later]
        option[np.arange(len(fresh)) + np.cumsum(n_later)[source]] = fresh
        counts = n_later + n_fresh
        owner = np.repeat(np.arange(len(picks)), counts)
        return _Frontier(members, option, owner, np.cumsum(counts))


def _roots(graph: sparse.csr_array, roots: Indices) -> _Frontier:
    owner, option = neighbours(graph, roots)
    above = option > roots[owner]
    stop = np.cumsum(np.bincount(owner[above], minlength=len(roots)))
    return _Frontier(roots[None], option[above], owner[above], stop)


def _ranges(starts: Indices, lengths: Indices) -> tuple[Indices, Indices]:
    """Which range each position belongs to, and the positions of all the ranges end to end."""
    which = np.repeat(np.arange(len(starts)), lengths)
    return which, np.arange(len(which)) + (starts + lengths - np.cumsum(lengths))[which]


def neighbours(graph: sparse.csr_array, features: Indices) -> tuple[Indices, Indices]:
    """Every edge out of `features`: the position of its start among them, and its other end."""
    starts = graph.indptr[features]
    source, position = _ranges(starts, graph.indptr[features + 1] - starts)
    return source, graph.indices[position].astype(np.intp)


def pattern(graph: sparse.csr_array, features: Indices | None = None) -> sparse.csr_array:
    """The stored edges as True, among `features` and in their order if given."""
    edges = sparse.csr_array((np.ones(graph.nnz, bool), graph.indices, graph.indptr), graph.shape)
    if features is None or np.array_equal(features, np.arange(graph.shape[0])):
        return edges
    # By symmetry the columns can be taken as rows of the transpose, whose indices come sorted.
    return edges[features].T.tocsr()[features]


def weighted_spans(weights: Floats | Indices, capacity: float) -> list[slice]:
    """Consecutive slices that each weigh at most `capacity` plus their first item."""
    cuts = np.flatnonzero(np.diff(np.floor(np.cumsum(weights) / capacity))) + 1
    bounds = [0, *cuts.tolist(), len(weights)]
    return [slice(start, stop) for start, stop in pairwise(bounds) if stop > start]


def batch_length(size: int) -> int:
    return max(BATCH_ENTRIES // size**2, 1)


def graphlet_batches(
    graph: sparse.csr_array, size: int, roots: Indices | None = None, is_kept: Mask | None = None
) -> Iterator[Indices]:
    """Each connected set of `size` features whose lowest is in `roots`, exactly once.

    A batch has a column for each set. Only its first row, the root, is in a known order. Sets whose
    members are all marked in `is_kept` are left out.
    """
    p = graph.shape[0]
    roots = np.arange(p) if roots is None else roots
    is_kept = np.zeros(p, bool) if is_kept is None else is_kept
    lists = np.empty(p, np.intp), np.zeros(p, bool)
    progress = np.zeros((3, size), np.intp), np.zeros(2, np.intp)
    count = length = batch_length(size)
    while count == length:
        batch = np.empty((size, length), np.intp)
        if count := walk(graph.indptr, graph.indices, roots, is_kept, *lists, *progress, batch):
            yield batch[:, :count]


def count_bound(graph: sparse.csr_array, max_size: int) -> float:
    """A quick upper bound on the number of graphlets of up to `max_size` features."""
    degree = np.diff(graph.indptr).astype(float)
    counts = [len(degree), degree.sum() / 2, degree @ (degree - 1) / 2][:max_size]
    # A graphlet is a smaller one and a neighbour of a member, and that in at least two ways.
    largest = float(degree.max(initial=0))
    for size in range(4, min(max_size, len(degree)) + 1):
        if not 0 < counts[-1] < COUNTLESS:
            break
        counts.append(counts[-1] * (size - 1) * largest / 2)
    return float(sum(counts))


def count_graphlets(graph: sparse.csr_array, max_size: int) -> tuple[list[float], bool]:
    """The number of graphlets of size 1, 2, ..., and whether all those numbers are exact.

    Where a size has too many to list, a weighted sample of them is grown. The list ends early at a
    size that has none, or countless ones.
    """
    degree = np.diff(graph.indptr)
    counts, is_exact = [float(len(degree)), graph.nnz / 2][:max_size], True
    if max_size <= 2:
        return counts, is_exact
    # With hubs as roots, a long list shows early which graphlets have many descendants.
    graph = pattern(graph, np.argsort(-degree, kind="stable"))
    frontier, weight = _roots(graph, np.arange(len(degree))), np.ones(len(degree))
    rng = np.random.default_rng(0)
    for size in range(3, max_size + 1):
        if not 0 < counts[-1] < COUNTLESS:
            break
        weight, widths = weight[frontier.owner], frontier.widths(graph)
        picks = np.arange(len(widths))
        if widths.sum() > SAMPLE_ENTRIES:
            # Half of the effort follows the count of this size, half that of the last.
            promise = weight * (widths / widths.max()) ** (max_size - size + 1)
            effort = promise / promise.sum() + weight * widths / (weight @ widths)
            chance = np.minimum(effort * SAMPLE_ENTRIES / (2 * widths), 1)
            picks = np.flatnonzero(np.diff(np.floor(np.cumsum(np.r_[rng.random(), chance]))))
            weight, is_exact = weight[picks] / chance[picks], False
        frontier = frontier.grow(graph, picks)
        counts.append(float(weight[frontier.owner].sum()))
    return counts, is_exact


def check_graphlet_count(graph: sparse.csr_array, max_size: int) -> None:
    """Refuse a graph with more than MAX_GRAPHLETS graphlets of up to `max_size` features."""
    if count_bound(graph, max_size) <= MAX_GRAPHLETS:
        return
    counts, is_exact = count_graphlets(graph, max_size)
    if sum(counts) > MAX_GRAPHLETS * (1 if is_exact else SAMPLING_MARGIN):
        count = int(sum(counts) if is_exact else float(f"{sum(counts):.2g}"))
        size = max_size if counts[-1] < COUNTLESS else len(counts)
        raise ValueError(
            f"The graph has about {count:,} graphlets of up to {size} features; the limit is "
            f"{MAX_GRAPHLETS:,}. Lower max_graphlet_size or max_degree, or raise graph_threshold."
        )
