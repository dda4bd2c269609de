"""The energies that a fit leaves: of the likeliest way in which each feature could hold an effect.

That is alone, in a graphlet, or as the partner or the stand-in of an effect that has been found.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skrw._design import Design
from skrw._runtime import Floats, Indices, Mask, Runner
from skrw.graphlets.graph._edges import Edges
from skrw.graphlets.graph._graph import Graph
from skrw.graphlets.screen._screen import strong_graphlets

# Sketched correlations are too coarse near 1 to divide by 1 - rho^2; this errs toward less gain.
MAX_CORRELATION = 0.99
# Graphlets of each larger size get this part of the budget for single features.
GRAPHLET_SHARE = 8
# A pair goes on moving as a whole while both its effects have this probability.
PLAUSIBLE = 0.02
# Energies are compared to this many digits, so that rounding never decides between copies.
DIGITS = 4


@dataclass(frozen=True)
class Residual:
    """What the averaged fit leaves, in units of the noise."""

    graph: Graph
    z: Floats
    probabilities: Floats
    sizes: Floats  # what each effect would be if present
    links: Edges  # from the likely effects to the features that correlate with them

    @cached_property
    def local(self) -> Floats:
        return self.graph.factors.local_scores(self.z)

    def graphlets(
        self, design: Design, threshold: float, budget: int, runner: Runner
    ) -> list[Indices]:
        """The best graphlets of two or more features, in arrays with a row for each."""
        graph, keep = self.graph, budget // GRAPHLET_SHARE
        size, edges, local = graph.max_graphlet_size, graph.edges, self.local
        if size < 2:
            return []
        # As in the paper, a pair must add enough to the member that would pass by itself.
        energy = local[edges.left] ** 2 + _pair_gain(local, edges)
        gain = energy - np.maximum(local[edges.left] ** 2, local[edges.right] ** 2)
        pairs = edges.where(strongest(np.where(gain >= threshold, energy, 0), keep))
        found = [np.column_stack(pairs[:2])]
        if size > 2:
            larger = strong_graphlets(
                design, graph.matrix, self.z, size, threshold, runner, min_size=3, keep=keep
            )
            found += [rows for rows, _ in larger]
        return found

    def energies(self, price: float) -> Floats:
        """Each feature's energy. A stand-in does not pay the `price` of one more effect."""
        energy, own = np.maximum(self.z**2, self.local**2), (self.z + self.sizes)[self.links.left]
        linked = np.maximum(self._instead**2 - own**2 + price, _pair_gain(self.z, self.links))
        np.maximum.at(energy, self.links.right, linked)
        return energy

    def closest(self, count: int) -> Indices:
        """The features that correlate most with a likely effect."""
        closeness = np.zeros(len(self.z))
        np.maximum.at(closeness, self.links.right, np.abs(self.links.correlation))
        return strongest(closeness, count)

    def reaches(self, threshold: float) -> Mask:
        """Whether a feature's own score has this energy, once the effects near it are taken out."""
        passes = (self.z + self.sizes) ** 2 >= threshold
        passes[self.links.right[self._instead**2 >= threshold]] = True
        return passes

    def cancelling(self, budget: int) -> Indices:
        """The likeliest pairs of effects that cancel. The residual no longer shows them."""
        edges, sizes = self.graph.edges, self.sizes
        edges = edges.where(
            np.flatnonzero(sizes[edges.left] * sizes[edges.right] * edges.correlation < 0)
        )
        chance = np.minimum(self.probabilities[edges.left], self.probabilities[edges.right])
        pairs = edges.where(strongest(chance - PLAUSIBLE, budget // GRAPHLET_SHARE))
        return np.column_stack(pairs[:2])

    @cached_property
    def _instead(self) -> Floats:
        return self.z[self.links.right] + self.links.correlation * self.sizes[self.links.left]


def strongest(energy: Floats, budget: int) -> Indices:
    """The `budget` positions of the most energy above zero, and of equals the first."""
    passed = np.flatnonzero(energy > 0)
    if len(passed) <= budget:
        return passed
    energy = np.round(np.log1p(energy[passed]), DIGITS)
    cut = np.partition(energy, -budget)[-budget]
    above = passed[energy > cut]
    return np.union1d(above, passed[energy == cut][: budget - len(above)])


def _pair_gain(z: Floats, edges: Edges) -> Floats:
    """What the right column adds to the energy of the left one, once orthogonalised."""
    rho = np.clip(edges.correlation, -MAX_CORRELATION, MAX_CORRELATION)
    return (z[edges.right] - rho * z[edges.left]) ** 2 / (1 - rho**2)
