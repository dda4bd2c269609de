"""What the estimators built on Graphlet Screening share: their parameters and their results."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skrw._input import Problem
from skrw._runtime import Runner
from skrw.graphlets import (
    Background,
    Engine,
    Estimate,
    Evidence,
    FitSettings,
    GraphSettings,
    build_graph,
    draw_seed,
    report,
    signal_table,
)
from skrw.selection._fitted import Fitted, selection


def engines(model: Any, problem: Problem, is_for_prediction: bool = False) -> list[Engine]:
    """By an estimator's parameters, an engine for each response: all on one graph and kinship."""
    method = "posterior" if is_for_prediction else model.method
    settings = FitSettings(
        method, model.noise_std, model.max_iter, model.fdr, model.background, is_for_prediction
    )
    graph_settings = GraphSettings(
        model.max_graphlet_size, model.graph, model.graph_threshold, model.max_degree, model.window
    )
    seed, runner = draw_seed(model.random_state), Runner(model.n_jobs, model.verbose)
    design, noise = problem.design, None if settings.noise_std == "auto" else settings.noise_std
    evidence = [Evidence.from_data(design, y, noise) for y in problem.target.responses.T]
    graph, kinship = build_graph(design, graph_settings, runner), Background(design, seed)
    return [Engine(each, graph, settings, seed, runner, kinship) for each in evidence]


def findings(model: Any, problem: Problem, estimates: Sequence[Estimate]) -> Fitted:
    """The attributes of a selector with these estimates."""
    fitted, floor = report(estimates), model.min_features_to_select
    selected = np.flatnonzero(np.any([estimate.effects for estimate in estimates], axis=0))
    best_first = np.argsort(fitted["ranking"])
    fitted |= selection(problem, selected, best_first, floor, estimates[0].effects)
    names = getattr(model, "feature_names_in_", None)
    return fitted | {"signals": signal_table(estimates, problem.raw, fitted["coef"], names)}
