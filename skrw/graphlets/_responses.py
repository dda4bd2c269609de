"""Searching all the responses under one model of the mean, and finishing those searches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from sklearn.exceptions import ConvergenceWarning

from skrw._families import Family, family_of
from skrw._input import Problem
from skrw._runtime import Runner
from skrw.graphlets._answers import answer, needs_search
from skrw.graphlets._averaging import averaged, with_shared_prior
from skrw.graphlets._by_column import for_columns, joined_parts, with_link
from skrw.graphlets._estimate import Estimate, FeatureEstimate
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
        may_have_link = not (problem.assume_linear and family_of(problem.target).has_linear_start)
        return bool(may_have_link or problem.is_factor.any() or problem.has_gaps.any())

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
            if start:
                is_fresh = self.fit.is_for_prediction
                noise = noise.after(replace(start.noise, share=0) if is_fresh else start.noise)
            active = start.run.active if start else None
            return ResponseFit(working, *learn_noise(learner, evidence, noise, settings, active))

        tasks = zip(working_problems(self.problem, model, fits, settings.seed), starts, strict=True)
        return list(outer.map(search_one, tasks, total=count, stage="Classes"))

    def estimates(
        self, model: Model, searches: Sequence[ResponseFit], has_settled: bool
    ) -> list[tuple[Estimate, ...]]:
        """Finish the searches. For each tuning, an estimate for y or for each of its classes."""
        problem, (outer, settings) = self.problem, self._runners(model)
        fit, unsettled = self.fit, None if has_settled else _unsettled()

        def finish_one(search: ResponseFit) -> list[FeatureEstimate]:
            (evidence, learner, _), noise, run = search
            found = [answer(run, tuning, fit, settings) for tuning in self.tunings]
            warning = None
            if needs_search(evidence, self.tunings, fit):
                warning = learner.warning(noise, with_one_trend(run.finished().summary, model))
            if noise.rival:
                share, weight = noise.rival
                run = PausedSearch(
                    learner.whitened(evidence, replace(noise, share=share)), settings
                )
                found = [
                    averaged(each, answer(run, tuning, fit, settings), weight, fit.fdr)
                    for each, tuning in zip(found, self.tunings, strict=True)
                ]
            return [_with_noise(each, noise, [warning, unsettled]) for each in found]

        def by_column(tuning: Tuning, found: Sequence[FeatureEstimate]) -> tuple[Estimate, ...]:
            has_classes = len(found) > len(model.outcomes)
            if has_classes and fit.method == "posterior" and tuning.u == "auto":
                found = with_shared_prior(found, problem.raw.n_features, fit.fdr)
            parts = tuple(
                with_link(for_columns(each, problem, model), problem, *response)
                for each, response in zip(found, responses_of(model.outcomes), strict=True)
            )
            return (joined_parts(parts, problem, model),) if model.is_split else parts

        found = outer.map(finish_one, zip(searches), total=len(searches), stage="Answers")
        return list(map(by_column, self.tunings, zip(*found, strict=True)))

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


def _with_noise(
    estimate: FeatureEstimate, noise: NoiseModel, warnings: list[Warning | None]
) -> FeatureEstimate:
    learned = estimate.learned._replace(
        warnings=[*estimate.learned.warnings, *warnings],
        background=noise.share * noise.background.is_possible,
        group_share=noise.rows.shares[0],
        serial_correlation=noise.rows.serial_correlation,
    )
    return replace(estimate, learned=learned)


def _unsettled() -> Warning:
    return ConvergenceWarning(
        "The link and the weights of the rows had not settled after several refits. The last "
        "model that the likelihood supported is kept, and its probabilities are rough. "
        "assume_linear=True fits straight lines without reweighting."
    )
