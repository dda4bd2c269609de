"""The paper's ranking of features, as a score function for `SelectKBest`."""

from typing import Any

import numpy as np
from scipy import linalg

from skrw._input import read_numeric, read_problem
from skrw._runtime import Floats, Runner, check_number
from skrw.graphlets import (
    Auto,
    GraphSettings,
    build_graph,
    check_scale,
    draw_seed,
    graphlet_log_pvalues,
)


def graphlet_scores(
    X: Any,
    y: Any,
    *,
    covariates: Any = None,
    max_graphlet_size: int = 2,
    graph: Any = None,
    graph_threshold: float | Auto = "auto",
    max_degree: int | Auto | None = "auto",
    window: int | None = None,
    noise_std: float | Auto = "auto",
    target_type: str = "auto",
    n_jobs: int | None = None,
    random_state: Any = 0,
    verbose: int = 0,
) -> Floats:
    """Score each feature by the most significant graphlet that contains it.

    A graphlet is a small connected set of correlated features. This is a score function for
    `SelectKBest` which, unlike `f_regression`, sees effects that cancel. It takes numbers only.
    The parameters not listed here are those of :class:`GraphletScreeningSelector`.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The features.
    y : array-like of shape (n_samples,)
        Numbers or classes. With classes, a feature gets its best score for any of them.
    covariates : array-like of shape (n_samples, n_covariates), default=None
        Taken out of `X` and `y` first. Strings and categoricals count as factors.
    noise_std : float or "auto", default="auto"
        "auto" is the standard deviation of `y`: to one graphlet, all other effects are noise.

    Returns
    -------
    ndarray of shape (n_features,)
        -log10 of the smallest P-value among the feature's graphlets. Each is from a χ² test of the
        regression on that graphlet, with a degree of freedom for each of its features. The smallest
        of several P-values is not itself one, so no P-values are returned.

    See Also
    --------
    GraphletScreeningSelector : Is slower, but its `ranking_` tells an effect from its neighbours.
    sklearn.feature_selection.f_regression : Scores each feature alone.

    References
    ----------
    J. Jin and Z. T. Ke, "Rare and Weak effects in Large-Scale Inference: methods and phase
    diagrams", arXiv:1410.4578. Section 5.2.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.feature_selection import SelectKBest
    >>> from skrw import graphlet_scores
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> SelectKBest(graphlet_scores, k=2).fit(X, y).get_feature_names_out().tolist()
    ['bmi', 's5']
    """
    noise_std = check_number("noise_std", noise_std, above=0, also=["auto"])
    settings = GraphSettings(max_graphlet_size, graph, graph_threshold, max_degree, window)
    runner = Runner(n_jobs, verbose)
    matrix, given = read_numeric(X, y, target_type, covariates)
    problem = read_problem(matrix, given, is_weighted=False)
    design = problem.design
    found = build_graph(design, settings, runner, draw_seed(random_state))
    log_pvalues = []
    for response in problem.responses.T:
        spread = linalg.norm(response) / np.sqrt(design.freedom)
        noise = spread if noise_std == "auto" else noise_std
        check_scale(response, noise)
        z = design.correlate(response) / noise
        edges = found.around_strongest(z, runner).matrix
        log_pvalues.append(graphlet_log_pvalues(design, edges, z, found.max_graphlet_size, runner))
    return np.abs(np.min(log_pvalues, axis=0)) / np.log(10)
