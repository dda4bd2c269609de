"""The two ways into Graphlet Screening, and the outer loop that learns the model from data.

The sampler solves one problem: a sparse linear model with white normal noise. The outer loop turns
the data into that problem under the present model, searches it, and revises the model from the
effects and residuals that the search found. `_paused` does the same for each response's noise.
"""

from collections.abc import Sequence
from dataclasses import replace

from skrw._input import Problem, with_gaps_filled
from skrw._runtime import Runner
from skrw.graphlets._answers import answer
from skrw.graphlets._estimate import Estimate
from skrw.graphlets._evidence import Evidence
from skrw.graphlets._mean_model import ModelLearner, has_collapsed
from skrw.graphlets._paused import PausedSearch, SearchSettings
from skrw.graphlets._responses import ResponseFitter
from skrw.graphlets._settings import FitSettings, GraphSettings, Tuning
from skrw.graphlets.graph._graph import build_graph

# The link and the terms are revised at most this often. Real data always have some further curve,
# but the columns that are selected seldom change after the third revision.
MAX_REFITS = 4


def fit_scores(
    evidence: Evidence,
    tuning: Tuning,
    fit: FitSettings,
    graph_settings: GraphSettings,
    seed: int,
    runner: Runner,
) -> Estimate:
    """The estimate from summary statistics, which leave no residuals to learn a model from."""
    graph = build_graph(evidence.plain or evidence.design, graph_settings, runner)
    settings = SearchSettings(graph, seed, fit.max_iter, runner)
    found = answer(PausedSearch(evidence, settings), tuning, fit, settings)
    return Estimate(found.features, found.learned)


def fit_data(
    problem: Problem,
    tunings: Sequence[Tuning],
    fit: FitSettings,
    graph_settings: GraphSettings,
    seed: int,
    runner: Runner,
) -> list[tuple[Estimate, ...]]:
    """For each tuning, an estimate for y or for each of its classes."""
    settings = SearchSettings(
        build_graph(problem.design, graph_settings, runner), seed, fit.max_iter, runner
    )
    searched = with_gaps_filled(problem)
    fitter, learner = (
        ResponseFitter(searched, tunings, fit, settings),
        ModelLearner(searched, runner),
    )

    model = initial = learner.initial_model(fit.may_be_labels)
    searches = first = fitter.search(model)
    has_settled, n_searches = True, 1
    while fitter.can_revise:
        revised = learner.revised(model, [each.run.converged() for each in searches], n_searches)
        if revised is None:
            break
        if n_searches > MAX_REFITS:
            # Weights may rightly go on moving while new terms come in, but not without any.
            has_new_terms = len(revised.columns) > len(model.columns)
            has_settled = has_new_terms or not revised.has_link_moved
            break
        repeated = fitter.search(revised, searches)
        if has_collapsed(revised, [each.run.converged() for each in repeated]):
            has_settled = False
            break
        model, searches = revised, repeated
        n_searches += 1
    estimates = fitter.estimates(model, searches, has_settled)

    if fit.is_for_prediction and (searched.filled or not model.is_linear):
        # The regressor predicts with the posterior mean of the linear model, whatever its signals,
        # and with plain means for gaps.
        linear, fitter = (
            ModelLearner(problem, runner).linear_model(),
            replace(fitter, problem=problem),
        )
        searches = first if initial.is_linear and not searched.filled else fitter.search(linear)
        means = [each[0].columns.means for each in fitter.estimates(linear, searches, True)]
        return [
            (replace(own, columns=own.columns._replace(means=linear_means)),)
            for (own,), linear_means in zip(estimates, means, strict=True)
        ]
    return estimates
