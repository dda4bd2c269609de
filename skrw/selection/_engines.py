"""What the estimators built on Graphlet Screening share: their parameters and their results."""

from collections.abc import Sequence
from typing import Any

from skrw._input import Problem
from skrw._runtime import Floats, Runner
from skrw.graphlets import (
    Auto,
    Background,
    Engine,
    Estimate,
    Evidence,
    FitSettings,
    GraphSettings,
    build_graph,
    draw_seed,
    signal_table,
)


class GraphletMixin:
    max_graphlet_size: int
    graph: Any
    graph_threshold: float | Auto
    max_degree: int | Auto | None
    window: int | None
    noise_std: float | Auto
    background: float | Auto | None
    fdr: float | None
    max_iter: int
    n_jobs: int | None
    random_state: Any
    verbose: int
    coef_: Floats

    def _engines(
        self, problem: Problem, method: str, is_for_prediction: bool = False
    ) -> list[Engine]:
        """An engine for each response, all on one graph and one kinship."""
        settings = FitSettings(
            method, self.noise_std, self.max_iter, self.fdr, self.background, is_for_prediction
        )
        graph_settings = GraphSettings(
            self.max_graphlet_size, self.graph, self.graph_threshold, self.max_degree, self.window
        )
        seed, runner = draw_seed(self.random_state), Runner(self.n_jobs, self.verbose)
        design, noise = problem.design, None if settings.noise_std == "auto" else settings.noise_std
        evidence = [Evidence.from_data(design, y, noise) for y in problem.target.responses.T]
        # The graph is part of the prior, so it must not change with the chains' seed.
        graph, kinship = build_graph(design, graph_settings, 0, runner), Background(design, seed)
        return [Engine(each, graph, settings, seed, runner, kinship) for each in evidence]

    def _publish(
        self, problem: Problem, estimates: Sequence[Estimate], results: dict[str, Any]
    ) -> None:
        """Set the results as attributes, once `coef_` is known."""
        for name, value in results.items():
            setattr(self, f"{name}_", value)
        names = getattr(self, "feature_names_in_", None)
        self.signals_ = signal_table(estimates, problem.raw, self.coef_, names)
