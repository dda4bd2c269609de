"""The energies that a fit leaves, by which the Screen ranks the features.

A feature could have an effect alone, in a graphlet, or as the partner or the proxy of an effect
that has been found. Its energy is that of the most promising of these.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skrw._design import Design
from skrw._runtime import Floats, Indices, Mask, Runner
from skrw.graphlets.graph._edges import Edges
from skrw.graphlets.graph._graph import Graph
from skrw.graphlets.screen._screen import strong_graphlets

# Sketched correlations are too coarse near 1 to divide by 1 − ρ². They are cut back to this value,
# which understates what a pair gains.
MAX_CORRELATION = 0.99
# For this many places in the pool, one graphlet of each size above 1 is kept. Each costs a move in
# every sweep.
PLACES_PER_GRAPHLET = 8
# Log energies are compared to this many decimals, so that rounding never decides between copies.
DECIMALS = 4


@dataclass(frozen=True)
class Residual:
    """What the model-averaged fit leaves, in units of the noise."""

    graph: Graph
    z: Floats  # the residual's z-scores
    sizes: Floats  # the mean of each effect, given that it is there
    neighbours: (
        Edges  # from the likely effects, on the left, to the features that correlate with them
    )

    @cached_property
    def local_z(self) -> Floats:
        """The z-scores without the dense axes, as the graph's correlations are."""
        return self.graph.axes.local_scores(self.z)

    def graphlets(
        self, design: Design, threshold: float, budget: int, runner: Runner
    ) -> list[Indices]:
        """The best graphlets of two or more features, in arrays with a row for each."""
        graph, z = self.graph, self.local_z
        size, edges = graph.max_graphlet_size, graph.edges
        if size < 2:
            return []
        keep = budget // PLACES_PER_GRAPHLET
        # As in the paper, a pair must add the threshold to the energy of its stronger member.
        energy = z[edges.left] ** 2 + _pair_gain(z, edges)
        gain = energy - np.maximum(z[edges.left] ** 2, z[edges.right] ** 2)
        pairs = edges.where(strongest(np.where(gain >= threshold, energy, 0), keep))
        found = [np.column_stack([pairs.left, pairs.right])]
        if size > 2:
            larger = strong_graphlets(
                design, graph.matrix, self.z, size, threshold, runner, min_size=3, keep=keep
            )
            found += [rows for rows, _ in larger]
        return found

    def energies(self, break_even: float) -> Floats:
        """Each feature's largest energy: alone, as a proxy, or as a partner.

        A proxy replaces an effect, and so need not bring the energy that one more effect needs to
        `break_even`. That is added to what it gains over the feature that it replaces.
        """
        energy = np.maximum(self.z**2, self.local_z**2)
        replaced = (self.z + self.sizes)[self.neighbours.left]
        as_proxy = self._proxy_z**2 - replaced**2 + break_even
        as_partner = _pair_gain(self.z, self.neighbours)
        np.maximum.at(energy, self.neighbours.right, np.maximum(as_proxy, as_partner))
        return energy

    def closest(self, count: int) -> Indices:
        """The `count` features that correlate most with some likely effect."""
        closeness = np.zeros(len(self.z))
        np.maximum.at(closeness, self.neighbours.right, np.abs(self.neighbours.correlation))
        return strongest(closeness, count)

    def reaches(self, threshold: float) -> Mask:
        """Whether each feature has this energy without its own effect, or a neighbour's."""
        passes = (self.z + self.sizes) ** 2 >= threshold
        passes[self.neighbours.right[self._proxy_z**2 >= threshold]] = True
        return passes

    @cached_property
    def _proxy_z(self) -> Floats:
        """For each link, the z-score of its right end once the effect at its left is taken out."""
        return (
            self.z[self.neighbours.right]
            + self.neighbours.correlation * self.sizes[self.neighbours.left]
        )


def strongest(energy: Floats, budget: int) -> Indices:
    """The positions of the `budget` largest positive energies. Among equals, the first are kept."""
    passed = np.flatnonzero(energy > 0)
    if len(passed) <= budget:
        return passed
    energy = np.round(np.log1p(energy[passed]), DECIMALS)
    cut = np.partition(energy, -budget)[-budget]
    above = passed[energy > cut]
    return np.union1d(above, passed[energy == cut][: budget - len(above)])


def _pair_gain(z: Floats, edges: Edges) -> Floats:
    """What the right column adds to the energy of the left one, once orthogonalised."""
    rho = np.clip(edges.correlation, -MAX_CORRELATION, MAX_CORRELATION)
    return (z[edges.right] - rho * z[edges.left]) ** 2 / (1 - rho**2)
