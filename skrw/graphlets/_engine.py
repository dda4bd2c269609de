"""The one Graphlet Screening engine: evidence and a graph in, an estimate out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from skrw._design import reciprocal
from skrw._runtime import Floats, Runner
from skrw.graphlets._estimate import Estimate
from skrw.graphlets._evidence import Evidence
from skrw.graphlets._settings import FitSettings, Tuning
from skrw.graphlets.classic import _answer as classic
from skrw.graphlets.graph._graph import Graph
from skrw.graphlets.noise._model import NoiseModel
from skrw.graphlets.posterior import _answer as posterior
from skrw.graphlets.posterior import _rounds as rounds
from skrw.graphlets.posterior._search import Search

# The most searches, each under the noise that the one before it showed.
MAX_SEARCHES = 5
# A search under the wrong noise only grows dearer. So once it has this many effects, counting all
# responses, the noise is looked at before it goes on. Not so for numbers on wide data: there a
# crowd of effects looks like a background until nearly all are found.
MANY_EFFECTS = 100


@dataclass(frozen=True)
class Engine:
    """Estimates for any u, v and q, which share the graph and the automatic fit."""

    evidence: Evidence
    graph: Graph
    settings: FitSettings
    seed: int
    runner: Runner
    noise: NoiseModel | None = None  # if there are data, to learn it from
    y: Floats | None = None  # then the centred response

    def estimates(self, tunings: Sequence[Tuning]) -> list[Estimate]:
        first = self.evidence
        if self.noise is not None and self.y is not None:
            first = self.noise.first(self.evidence, self.y)
        is_classic = self.settings.method == "classic"
        is_told = first.noise and all("auto" not in (each.u, each.v) for each in tunings)
        search = None if is_classic and is_told else self._automatic(first, MAX_SEARCHES)
        if search is None or is_classic:
            found = [self._classic(first, search, tuning) for tuning in tunings]
        else:
            found = [self._posterior(search, tuning) for tuning in tunings]
        trouble = self.noise.trouble(search) if search and self.noise else None
        return [replace(each, troubles=[*each.troubles, trouble]) for each in found]

    def _automatic(self, evidence: Evidence, searches: int) -> Search:
        """Search, and begin again if the effects found so far show the noise to be different."""
        noise, max_iter = self.noise if searches > 1 else None, self.settings.max_iter
        is_early = evidence.is_tall or evidence.n_responses > 1
        for search in rounds.search(evidence, self.graph, self.seed, max_iter, self.runner):
            if noise is None:
                continue
            is_ripe = search.is_quiet or search.n_iter == max_iter
            is_dear = search.fit.probabilities.sum() * evidence.n_responses >= MANY_EFFECTS
            if is_ripe or (is_early and is_dear):
                if revised := noise.revised(self.evidence, search):
                    # A background that its own search refutes would be taken up again and again.
                    is_refuted = (colour := search.evidence.colour) and revised is colour.below
                    return self._automatic(revised, 1 if is_refuted else searches - 1)
                noise, is_early = None if is_ripe else noise, False
        return search

    def _posterior(self, search: Search, tuning: Tuning) -> Estimate:
        search = rounds.continued(search, tuning, self.settings.max_iter, self.runner)
        estimate = posterior.answer(search, self.settings.fdr, self.runner)
        return _for_plain_columns(estimate, search.evidence)

    def _classic(self, evidence: Evidence, search: Search | None, tuning: Tuning) -> Estimate:
        """The paper's procedure. What it is not told, it takes from the automatic fit."""
        graph, noise, trouble = self.graph, evidence.noise, None
        if noise is None or tuning.u == "auto" or tuning.v == "auto":
            assert search is not None
            graph, noise, trouble = search.graph, search.fit.noise, posterior.unsettled(search)
            u, v = posterior.in_force(search, tuning)
            if search.evidence.design is not evidence.design:
                evidence = search.evidence
        else:
            u, v = tuning.u, tuning.v
        # The Clean keeps no feature that adds less than u^2, so the Screen need ask no less.
        q = posterior.as_q(u**2, len(graph.searched)) if tuning.q == "auto" else tuning.q
        estimate = classic.answer(evidence, graph, noise, u, v, q, self.runner)
        estimate = replace(estimate, troubles=[trouble] if trouble else estimate.troubles)
        return _for_plain_columns(estimate, evidence)


def _for_plain_columns(estimate: Estimate, evidence: Evidence) -> Estimate:
    if (colour := evidence.colour) is None:
        return estimate
    gain = colour.plain.scale * reciprocal(evidence.design.scale)
    return replace(
        estimate,
        effects=estimate.effects * gain,
        deviations=estimate.deviations * gain,
        means=estimate.means * gain,
        noise=estimate.noise / colour.white**0.5,
        background=colour.background,
        group_share=colour.rows.shares[0],
        serial_correlation=colour.rows.serial_correlation,
    )
