"""Running the engine with the parameters of an estimator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from skrw._input import Problem
from skrw._runtime import Runner
from skrw.graphlets import (
    ALL_PASS,
    Engine,
    Estimate,
    Evidence,
    FitSettings,
    GraphSettings,
    NoiseModel,
    Tuning,
    build_graph,
    draw_seed,
)


def estimate(
    model: Any, problem: Problem, tunings: Sequence[Tuning], is_for_prediction: bool = False
) -> list[tuple[Estimate, ...]]:
    """By an estimator's parameters: for each tuning, an estimate for each response."""
    method = "posterior" if is_for_prediction else model.method
    settings = FitSettings(
        method,
        model.noise_std,
        model.max_iter,
        model.fdr,
        model.background,
        problem.prior_weights is not None,
        is_for_prediction,
    )
    graph_settings = GraphSettings(
        model.max_graphlet_size, model.graph, model.graph_threshold, model.max_degree, model.window
    )
    seed, runner = draw_seed(model.random_state), Runner(model.n_jobs, model.verbose)
    design, noise = problem.design, None if settings.noise_std == "auto" else settings.noise_std
    ys = problem.target.responses
    evidence = [
        replace(Evidence.from_data(design, y, noise), n_responses=ys.shape[1]) for y in ys.T
    ]
    evidence = [each.weighted(problem.prior_weights) for each in evidence]
    noise_model = NoiseModel(design, problem.rows, ys, settings, seed)
    graph = build_graph(design, graph_settings, runner)
    if len(evidence) > 1 or (method == "posterior" and design.n_features <= ALL_PASS):
        design.keep_gram()
    # Several responses keep the workers busier than the parts of one do.
    is_split = len(evidence) > 1 and runner.shares_memory and not design.is_remote
    outer, inner = (runner, Runner(1)) if is_split else (Runner(1), runner)
    tasks = (
        (Engine(each, graph, settings, seed, inner, noise_model, y), tunings)
        for each, y in zip(evidence, ys.T, strict=True)
    )
    found = outer.map(Engine.estimates, tasks, total=len(evidence), stage="Classes")
    return list(zip(*found, strict=True))
