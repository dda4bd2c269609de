"""The one Graphlet Screening engine: evidence and a graph in, an estimate out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skrw._parallel import Runner
from skrw._typing import Floats, Indices
from skrw.graphlets._settings import FitSettings, Tuning
from skrw.graphlets.classic._clean import clean
from skrw.graphlets.graph._graph import Graph
from skrw.graphlets.posterior._decision import Signal, is_saturated, lone_probabilities, signals
from skrw.graphlets.posterior._evidence import Evidence
from skrw.graphlets.posterior._pool import COPY
from skrw.graphlets.posterior._prior import IMAGINED_RARE
from skrw.graphlets.posterior._rounds import MIN_BUDGET, Search
from skrw.graphlets.screen._screen import screen


@dataclass(frozen=True)
class Estimate:
    """The answer for one response. Effects and noise are in the units of X'y."""

    effects: Floats
    screened: Indices
    probabilities: Floats
    credible_sets: dict[int, Indices]
    standing: Floats  # rows of sort keys, larger first, the first row deciding
    graph: Graph
    u: float
    v: float
    q: float
    noise: float
    n_iter: int
    has_settled: bool
    is_saturated: bool = False


@dataclass(frozen=True)
class Engine:
    """Estimates for any u, v and q, which share the graph and the automatic fit."""

    evidence: Evidence
    graph: Graph
    settings: FitSettings
    seed: int
    runner: Runner

    def estimate(self, tuning: Tuning) -> Estimate:
        if self.settings.method == "classic":
            return self._classic(tuning)
        return self._posterior(self._automatic.continued(tuning, self.settings.max_iter))

    @cached_property
    def _automatic(self) -> Search:
        search = Search.start(
            self.evidence, self.graph, np.random.default_rng(self.seed), self.runner
        )
        return search.run(self.settings.max_iter)

    @cached_property
    def _is_saturated(self) -> bool:
        return self.evidence.noise is not None and is_saturated(self._automatic.posterior)

    def _posterior(self, search: Search) -> Estimate:
        design, posterior, tuning = self.evidence.design, search.posterior, search.tuning
        noise, p = posterior.noise, design.n_features
        found = signals(posterior)
        selected = np.array([signal.feature for signal in found], dtype=int)
        effects: Floats = np.zeros(p)
        certainty = np.zeros(p)
        effects[selected] = [signal.effect for signal in found]
        certainty[selected] = [signal.probability for signal in found]
        if tuning.v != "auto":
            effects = noise * self._at_least(effects / noise, tuning.v, search.graph)

        z = search.residual / noise
        prior = posterior.prior.held_to(tuning, noise).in_units_of(noise)
        probabilities = lone_probabilities(z, prior) * design.varies
        if tuning.q != "auto":
            probabilities = np.minimum(probabilities, 0.5)  # the Screen has ruled them out
        screened = np.sort(
            np.concatenate([selected[:0]] + [pool.members for pool in posterior.pools])
        )
        probabilities[screened] = posterior.probabilities[screened]
        # Among effects that are certain, size decides.
        chance = np.where(effects != 0, 1 + np.round(certainty, 2), probabilities)
        strength = np.abs(np.where(effects != 0, effects / noise, z))
        return Estimate(
            effects,
            screened,
            probabilities,
            self._credible_sets(found, effects),
            np.array([design.varies, chance, strength]),
            search.graph,
            *_in_force(search, tuning),
            q=self._as_q(search.threshold) if tuning.q == "auto" else tuning.q,
            noise=noise,
            n_iter=search.n_iter,
            has_settled=search.has_settled,
            is_saturated=self._is_saturated,
        )

    def _credible_sets(self, found: list[Signal], effects: Floats) -> dict[int, Indices]:
        """The sets of the signals that keep an effect, with any copies that found no room."""
        sets = {s.feature: s.credible_set for s in found if effects[s.feature]}
        crowded = np.array([j for j in sets if len(sets[j]) > MIN_BUDGET / 2], dtype=int)
        for j, copies in self._copies(crowded).items():  # more than the Screen could admit
            sets[j] = np.union1d(sets[j], copies)
        return sets

    def _at_least(self, effects: Floats, v: float, graph: Graph) -> Floats:
        """The closest fit whose effects are each 0 or at least v: the paper's Clean, with u = 0."""
        design, selected = self.evidence.design, np.flatnonzero(effects)
        if np.all(np.abs(effects[selected]) >= v):
            return effects
        # The Clean fits each connected part alone, so it is shown each part's own scores.
        z = np.zeros(len(effects))
        for part in graph.parts(selected):
            z[part] = design.block(part) @ effects[part]
        return clean(design, graph.matrix, z, selected, 0.0, v, self.runner)

    def _classic(self, tuning: Tuning) -> Estimate:
        design, graph, noise = self.evidence.design, self.graph, self.evidence.noise
        has_settled = True
        if noise is None or tuning.u == "auto" or tuning.v == "auto":
            search = self._automatic
            graph, noise, has_settled = search.graph, search.posterior.noise, search.has_settled
            u, v = _in_force(search, tuning)
        else:
            u, v = tuning.u, tuning.v
        # The Clean keeps no feature that adds less than u^2, so the Screen need ask no less.
        q = self._as_q(u**2) if tuning.q == "auto" else tuning.q
        z, threshold = self.evidence.scores / noise, 2 * q * np.log(design.n_features)
        graph = graph.around_strongest(z, self.runner)
        screened = screen(design, graph.matrix, z, graph.max_graphlet_size, threshold, self.runner)
        effects = clean(design, graph.matrix, z, screened, u, v, self.runner)
        credible_sets = self._copies(np.flatnonzero(effects))
        effects[np.setdiff1d(np.flatnonzero(effects), list(credible_sets))] = 0
        # Selected features rank first, and then those that only passed the Screen.
        stage = (effects != 0).astype(float)
        stage[screened] += 1
        return Estimate(
            effects * noise,
            screened,
            (effects != 0).astype(float),
            credible_sets,
            np.array([design.varies, stage, np.abs(np.where(effects != 0, effects, z))]),
            graph,
            u,
            v,
            q,
            noise,
            n_iter=1,
            has_settled=has_settled,
        )

    def _copies(self, selected: Indices) -> dict[int, Indices]:
        """The exact copies of each selected feature that does not repeat an earlier one."""
        own, other, _ = self.evidence.design.neighbours(selected, COPY)
        order = np.lexsort((other, own))
        groups = np.split(other[order], np.searchsorted(own[order], selected[1:]))
        copies: dict[int, Indices] = {}
        seen = set()
        for feature, group in zip(selected, groups, strict=False):  # none selected: one empty group
            if group[0] not in seen:
                seen.add(group[0])
                copies[int(feature)] = group
        return copies

    def _as_q(self, threshold: float) -> float:
        return float(threshold / (2 * np.log(max(self.evidence.design.n_features, 2))))


def _in_force(search: Search, tuning: Tuning) -> tuple[float, float]:
    """u and v as given, or as learned: u^2 is twice the log odds against an effect."""
    posterior, p = search.posterior, search.evidence.design.varies.sum()
    count = max(posterior.probabilities.sum(), IMAGINED_RARE)
    u = np.sqrt(2 * np.log(max(p / count - 1, 1))) if tuning.u == "auto" else tuning.u
    v = posterior.prior.lower_edge / posterior.noise if tuning.v == "auto" else tuning.v
    return float(u), float(v)
