"""The Screen of the posterior method: which features deserve a place in the next Clean."""

import numpy as np

from skrw._design import Design
from skrw._parallel import Runner
from skrw._typing import Floats, Indices
from skrw.graphlets.graph._edges import Edges, among_strongest
from skrw.graphlets.graph._graph import Graph
from skrw.graphlets.screen._screen import strong_graphlets

# Sketched correlations are too coarse near 1 to divide by 1 - rho^2; this errs toward less gain.
MAX_CORRELATION = 0.99
# Graphlets of each larger size get this part of the budget for single features.
GRAPHLET_SHARE = 3
# A stand-in passes if its energy is within this of the effect's own: a Bayes factor of e^-10.
STAND_IN_SLACK = 20.0
# Of features this correlated only the best passes alone, so that one locus cannot use up the
# budget. The others follow as its stand-ins.
SAME_LOCUS = 0.85
# Energies this close are tied. Copies differ by rounding, which must not decide between them.
TIE = 1e-6


def strongest(energy: Floats, threshold: float, budget: int) -> Indices:
    """The best `budget` positions that reach the threshold, and up to as many of their ties."""
    passed = np.flatnonzero(energy >= threshold)
    if len(passed) <= budget:
        return passed
    cut = np.partition(energy[passed], -budget)[-budget]
    excess = energy[passed] - cut
    return np.concatenate([passed[excess > TIE * cut], passed[abs(excess) <= TIE * cut][:budget]])


def pair_gain(z: Floats, edges: Edges) -> Floats:
    """What the right column adds to the energy of the left one, once orthogonalised."""
    rho = np.clip(edges.correlation, -MAX_CORRELATION, MAX_CORRELATION)
    return (z[edges.right] - rho * z[edges.left]) ** 2 / (1 - rho**2)


def _outshone(energy: Floats, edges: Edges) -> Indices:
    """The features whose locus holds one with more energy, or an earlier one with as much."""
    left, right, _ = edges.where(np.abs(edges.correlation) >= SAME_LOCUS)
    return np.where(energy[right] > energy[left] * (1 + TIE), left, right)


def screen_residual(
    design: Design, graph: Graph, z: Floats, threshold: float, budget: int, runner: Runner
) -> tuple[Indices, list[Indices]]:
    """The features that pass alone or in a graphlet, and those graphlets of three or more."""
    local = graph.factors.local_scores(z)
    alone = np.maximum(z**2, local**2)
    alone[_outshone(alone, graph.edges)] = -1
    passed = [strongest(alone, threshold, budget)]
    size, keep = graph.max_graphlet_size, budget // GRAPHLET_SHARE
    larger: list[Indices] = []
    if size >= 2:
        edges = graph.edges
        energy = local[edges.left] ** 2 + pair_gain(local, edges)
        # As in the paper, a pair must add enough to the member that would pass by itself.
        gain = energy - np.maximum(local[edges.left] ** 2, local[edges.right] ** 2)
        pairs = strongest(np.where(gain >= threshold, energy, -1), threshold, keep)
        passed += [edges.left[pairs], edges.right[pairs]]
    if size >= 3:
        found = strong_graphlets(
            design, graph.matrix, z, size, threshold, runner, min_size=3, keep=keep
        )
        larger = [graphlets for graphlets, _ in found]
    return np.unique(np.concatenate(passed + [rows.ravel() for rows in larger])), larger


def screen_around(
    links: Edges, z: Floats, effects: Floats, threshold: float, budget: int
) -> Indices:
    """The right ends of `links` that could replace the effect at the left end, or join it."""
    own = z[links.left] + effects[links.left]
    instead = z[links.right] + links.correlation * effects[links.left]
    replaces = instead**2 >= np.maximum(own**2 - STAND_IN_SLACK, threshold)
    links = links.where(replaces | (pair_gain(z, links) >= threshold))
    return links.right[among_strongest(links, budget)[0]]


def screen_between(links: Edges, z: Floats, effects: Floats, budget: int) -> Indices:
    """The right ends of `links` on which two or more effects pull hardest, all the same way."""
    ends, end = np.unique(links.right, return_inverse=True)
    pull = links.correlation * effects[links.left]
    hardest = np.zeros(len(ends))
    np.maximum.at(hardest, end, np.abs(pull))
    beyond = np.abs(z[ends] + np.bincount(end, pull, len(ends))) - hardest
    return ends[strongest(np.where(np.bincount(end) > 1, beyond, -1), 0, budget)]
