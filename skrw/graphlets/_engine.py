"""The one Graphlet Screening engine: evidence and a graph in, an estimate out."""

from dataclasses import dataclass, replace
from functools import cached_property

from skrw._design import reciprocal
from skrw._runtime import Runner
from skrw.graphlets._estimate import Estimate
from skrw.graphlets._evidence import Evidence
from skrw.graphlets._settings import FitSettings, Tuning
from skrw.graphlets.classic import _answer as classic
from skrw.graphlets.graph._graph import Graph
from skrw.graphlets.noise._background import Background
from skrw.graphlets.posterior import _answer as posterior
from skrw.graphlets.posterior import _rounds as rounds
from skrw.graphlets.posterior._search import Search


@dataclass(frozen=True)
class Engine:
    """Estimates for any u, v and q, which share the graph and the automatic fit."""

    evidence: Evidence
    graph: Graph
    settings: FitSettings
    seed: int
    runner: Runner
    background: Background | None = None  # needed unless the settings ask for none

    def estimate(self, tuning: Tuning) -> Estimate:
        if self.settings.method == "classic":
            return _for_plain_columns(self._classic(tuning), self._held)
        search = rounds.continued(self._automatic, tuning, self.settings.max_iter, self.runner)
        estimate = posterior.answer(search, self.settings.fdr, self.runner)
        return _for_plain_columns(estimate, search.evidence)

    @cached_property
    def _held(self) -> Evidence:
        """The evidence, under a background if its share is given."""
        share = self.settings.background
        if self.background is None or share is None or share == "auto":
            return self.evidence
        return self.background.held(self.evidence, share)

    @cached_property
    def _automatic(self) -> Search:
        search, settings = self._search(self._held), self.settings
        is_free = settings.method == "posterior" and settings.noise_std == "auto"
        if self.background is not None:
            if settings.background == "auto" and is_free:
                search = self.background.learned(search, self._search, settings.is_for_prediction)
            self.background.check(search)
        return search

    def _search(self, evidence: Evidence) -> Search:
        return rounds.search(evidence, self.graph, self.seed, self.settings.max_iter, self.runner)

    def _classic(self, tuning: Tuning) -> Estimate:
        """The paper's procedure. What it is not told, it takes from the automatic fit."""
        graph, noise, trouble = self.graph, self._held.noise, None
        if noise is None or tuning.u == "auto" or tuning.v == "auto":
            search = self._automatic
            graph, noise, trouble = search.graph, search.fit.noise, posterior.unsettled(search)
            u, v = posterior.in_force(search, tuning)
        else:
            u, v = tuning.u, tuning.v
        # The Clean keeps no feature that adds less than u^2, so the Screen need ask no less.
        q = posterior.as_q(u**2, len(graph.searched)) if tuning.q == "auto" else tuning.q
        estimate = classic.answer(self._held, graph, noise, u, v, q, self.runner)
        return replace(estimate, trouble=trouble or estimate.trouble)


def _for_plain_columns(estimate: Estimate, evidence: Evidence) -> Estimate:
    if (colour := evidence.colour) is None:
        return estimate
    gain = colour.plain.scale * reciprocal(evidence.design.scale)
    return replace(
        estimate,
        effects=estimate.effects * gain,
        means=estimate.means * gain,
        noise=estimate.noise / colour.white**0.5,
        background=colour.background,
    )
