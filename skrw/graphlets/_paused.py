"""One response's search, and the loop that learns its noise from what it finds."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skrw._runtime import Indices, Runner
from skrw.graphlets._evidence import Evidence
from skrw.graphlets._mode import stepwise_mode
from skrw.graphlets._summary import Summary
from skrw.graphlets.graph._graph import Graph
from skrw.graphlets.noise._covariance import NoiseLearner, NoiseModel
from skrw.graphlets.posterior import _rounds as rounds
from skrw.graphlets.posterior._candidates import ALL_PASS
from skrw.graphlets.posterior._search import Search

# The noise is revised at most this often. It nearly always settles after one or two revisions.
MAX_NOISE_REFITS = 4
# Under the wrong noise a search keeps adding false effects, and each makes it slower. So once all
# responses together have this many effects, the noise is checked before the search goes on.
MANY_EFFECTS = 100


@dataclass(frozen=True)
class SearchSettings:
    """What all the searches of a fit share."""

    graph: Graph
    seed: int
    max_iter: int
    runner: Runner


class PausedSearch:
    """A search that advances only as far as it is asked to.

    Its last round is the longest, and is wasted if the model is then revised. So the model is
    checked before that round, once the short rounds have converged. With rows to spare it is
    checked on a mode instead, and the chains run only for the last model.
    """

    def __init__(
        self, evidence: Evidence, settings: SearchSettings, start: list[Indices] | None = None
    ) -> None:
        """Each chain begins with effects at the features that `start` lists for it, if any."""
        self._mode = None
        if _has_rows_to_spare(evidence):
            self._mode = stepwise_mode(evidence, start[0] if start else np.empty(0, np.intp))
            start = None  # Chains that begin alike would hide that they do not mix.
        self.evidence = self._mode.evidence if self._mode else evidence
        self._max_iter = settings.max_iter
        self._rounds = rounds.search(
            self.evidence, settings.graph, settings.seed, settings.max_iter, settings.runner, start
        )
        self._state: Search
        self._has_converged = False

    @property
    def active(self) -> list[Indices]:
        """For each chain, or for the mode, the features that now have an effect."""
        return [self._mode.drawn] if self._mode else self._state.chains.active

    def summaries(self) -> Iterator[Summary]:
        """Advance to each point at which the model should be checked, and summarise the search."""
        if self._mode:
            yield self._mode
            return
        # With one response on wide data, a crowd of effects looks like a background until nearly
        # all are found, so there the check waits for convergence.
        may_check_early = self.evidence.can_fit_all or self.evidence.n_responses > 1
        for state in self._rounds:
            self._state = state
            if state.has_converged or state.n_iter == self._max_iter:
                self._has_converged = True
                yield state.summary
                return
            n_effects = state.fit.probabilities.sum() * self.evidence.n_responses
            if may_check_early and n_effects >= MANY_EFFECTS:
                may_check_early = False
                yield state.summary

    def converged(self) -> Summary:
        """Run the short rounds that remain, and summarise the search."""
        if self._mode:
            return self._mode
        if not self._has_converged:
            deque(self.summaries(), maxlen=0)
        return self._state.summary

    def finished(self) -> Search:
        """Run the remaining rounds."""
        for state in self._rounds:
            self._state = state
        return self._state


def _has_rows_to_spare(evidence: Evidence) -> bool:
    n_lines = np.sum(~evidence.is_term)
    return evidence.response is not None and bool(n_lines <= min(evidence.freedom / 2, ALL_PASS))


def learn_noise(
    learner: NoiseLearner,
    plain: Evidence,
    model: NoiseModel,
    settings: SearchSettings,
    start: list[Indices] | None = None,
) -> tuple[NoiseModel, PausedSearch]:
    """Search, and begin again for as long as the residuals show the noise to be different."""
    for refits_left in range(MAX_NOISE_REFITS, -1, -1):
        run = PausedSearch(learner.whitened(plain, model), settings, start)
        if model.is_final or not refits_left:
            break
        searched = model
        for summary in run.summaries():
            model = learner.revised(plain, model, summary) or model
            if not model.whitens_as(searched):
                break
        else:
            break
    return model, run
