"""Searching all the responses under one model of the mean, and finishing those searches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from sklearn.exceptions import ConvergenceWarning

from skrw._families import Family
from skrw._input import Problem
from skrw._runtime import Runner
from skrw.graphlets._answers import answer, needs_search
from skrw.graphlets._by_column import for_columns, joined_parts, with_link
from skrw.graphlets._estimate import Estimate
from skrw.graphlets._mean_model import Model, responses_of, with_one_trend
from skrw.graphlets._paused import PausedSearch, SearchSettings, learn_noise
from skrw.graphlets._settings import FitSettings, Tuning
from skrw.graphlets._working import Working, working_problems
from skrw.graphlets.noise._covariance import NoiseModel
from skrw.graphlets.terms._graph import with_nodes


class ResponseFit(NamedTuple):
    """One response's working problem, the noise that was learned for it, and its paused search."""

    working: Working
    noise: NoiseModel
    run: PausedSearch


@dataclass(frozen=True)
class ResponseFitter:
    """Searches all the responses of one problem under any model, side by side where it can."""

    problem: Problem
    tunings: Sequence[Tuning]
    fit: FitSettings
    settings: SearchSettings

    @property
    def can_revise(self) -> bool:
        """Whether there may be a link or further terms to learn."""
        problem = self.problem
        return bool(not problem.assume_linear or problem.is_factor.any() or problem.has_gaps.any())

    def search(
        self, model: Model, earlier: Sequence[ResponseFit] | None = None
    ) -> list[ResponseFit]:
        """Each search starts from the effects and the background of the `earlier` one."""
        count = len(responses_of(model.outcomes))
        outer, settings = self._runners(model)
        starts: Sequence[ResponseFit | None] = earlier or [None] * count
        fits = [
            self._settings_for(model, outcome.fitted_family, start)
            for (outcome, _), start in zip(responses_of(model.outcomes), starts, strict=True)
        ]

        def search_one(working: Working, start: ResponseFit | None) -> ResponseFit:
            evidence, learner, observed = working
            noise = learner.initial_model(evidence, observed)
            if not (self.can_revise or needs_search(evidence, self.tunings, self.fit)):
                return ResponseFit(
                    working, noise, PausedSearch(learner.whitened(evidence, noise), settings)
                )
            if start and start.noise.share and not self.fit.is_for_prediction:
                noise = replace(noise, share=start.noise.share)
            active = start.run.active if start else None
            return ResponseFit(working, *learn_noise(learner, evidence, noise, settings, active))

        tasks = zip(working_problems(self.problem, model, fits, settings.seed), starts, strict=True)
        return list(outer.map(search_one, tasks, total=count, stage="Classes"))

    def estimates(
        self, model: Model, searches: Sequence[ResponseFit], has_settled: bool
    ) -> list[tuple[Estimate, ...]]:
        """Finish the searches. For each tuning, an estimate for y or for each of its classes."""
        problem, (outer, settings) = self.problem, self._runners(model)
        responses, unsettled = responses_of(model.outcomes), None if has_settled else _unsettled()

        def finish_one(position: int, search: ResponseFit) -> list[Estimate]:
            (evidence, learner, _), noise, run = search
            found = [answer(run, tuning, self.fit, settings) for tuning in self.tunings]
            warning = None
            if needs_search(evidence, self.tunings, self.fit):
                summary = with_one_trend(run.finished().summary, model)
                warning = learner.warning(noise, summary, problem.target.responses)
            estimates = []
            for each in found:
                learned = each.learned._replace(
                    warnings=[*each.learned.warnings, warning, unsettled],
                    background=noise.share * evidence.design.varies.any(),
                    group_share=noise.rows.shares[0],
                    serial_correlation=noise.rows.serial_correlation,
                )
                by_column = for_columns(replace(each, learned=learned), problem, model)
                estimates.append(with_link(by_column, problem, *responses[position]))
            return estimates

        found = outer.map(finish_one, enumerate(searches), total=len(searches), stage="Answers")
        by_tuning = list(zip(*found, strict=True))
        if not model.is_split:
            return by_tuning
        return [(joined_parts(parts, problem, model),) for parts in by_tuning]

    def _runners(self, model: Model) -> tuple[Runner, SearchSettings]:
        """The runner over the responses, and the settings within each."""
        runner = self.settings.runner
        settings = replace(self.settings, graph=with_nodes(self.settings.graph, len(model.columns)))
        # Several responses keep the workers busier than the parts of one do.
        has_several = len(responses_of(model.outcomes)) > 1
        if has_several and runner.shares_memory and not model.design.is_remote:
            return runner, replace(settings, runner=Runner(1))
        return Runner(1), settings

    def _settings_for(
        self, model: Model, family: Family, earlier: ResponseFit | None
    ) -> FitSettings:
        """The settings of one search, which differ from the fit's only in the background.

        A background presumes that the columns are all alike, as genotypes are. In a tall frame with
        factors they are not, and it would absorb the weaker effects, as on the frames benchmark.
        A refit looks for none where the search before it found none. Under the logit it keeps
        the earlier share, because a surprising row gets both a large weight and a large residual,
        which would pass for a background.
        """
        problem, fit = self.problem, self.fit
        if model.is_linear and earlier is None and fit.is_for_prediction:
            return fit
        if family.noise and earlier and earlier.noise.share and not fit.is_for_prediction:
            return replace(fit, background=earlier.noise.share)
        is_mixed = problem.is_factor.any() and problem.is_tall
        is_absent = is_mixed or (earlier is not None and not earlier.noise.share)
        if is_absent and fit.background == "auto" and problem.rows.kinship is None:
            fit = replace(fit, background=None)
        return replace(fit, is_for_prediction=False)


def _unsettled() -> Warning:
    return ConvergenceWarning(
        "The link and the weights of the rows had not settled after several refits. The last "
        "model that the likelihood supported is kept, and its probabilities are rough. "
        "assume_linear=True fits straight lines without reweighting."
    )
