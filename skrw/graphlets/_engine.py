"""The one Graphlet Screening engine: evidence and a graph in, an estimate out."""

from dataclasses import dataclass, replace
from functools import cached_property

from skrw._parallel import Runner
from skrw.graphlets._estimate import Estimate
from skrw.graphlets._evidence import Evidence
from skrw.graphlets._settings import FitSettings, Tuning
from skrw.graphlets.classic import _answer as classic
from skrw.graphlets.graph._graph import Graph
from skrw.graphlets.posterior import _answer as posterior
from skrw.graphlets.posterior._rounds import Search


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
        search = self._automatic.continued(tuning, self.settings.max_iter)
        return posterior.answer(search, self.settings.fdr)

    @cached_property
    def _automatic(self) -> Search:
        return Search(self.evidence, self.graph, self.seed, self.runner).run(self.settings.max_iter)

    def _classic(self, tuning: Tuning) -> Estimate:
        """The paper's procedure. What it is not told, it takes from the automatic fit."""
        graph, noise, trouble = self.graph, self.evidence.noise, None
        if noise is None or tuning.u == "auto" or tuning.v == "auto":
            search = self._automatic
            graph, noise, trouble = search.graph, search.noise, posterior.unsettled(search)
            u, v = posterior.in_force(search, tuning)
        else:
            u, v = tuning.u, tuning.v
        # The Clean keeps no feature that adds less than u^2, so the Screen need ask no less.
        q = posterior.as_q(u**2, len(graph.searched)) if tuning.q == "auto" else tuning.q
        estimate = classic.answer(self.evidence, graph, noise, u, v, q, self.runner)
        return replace(estimate, trouble=trouble or estimate.trouble)
