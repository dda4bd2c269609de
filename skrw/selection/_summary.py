"""Graphlet Screening from summary statistics."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from skrw._checks import check_number
from skrw._design import gram_design
from skrw._parallel import Runner
from skrw._typing import Floats, Indices
from skrw.graphlets import (
    Auto,
    Engine,
    Evidence,
    FitSettings,
    GraphSettings,
    Tuning,
    build_graph,
    draw_seed,
    report,
)


@dataclass(frozen=True, eq=False)
class GraphletScreeningResult:
    """The attributes of :class:`GraphletScreeningSelector`, without their underscores.

    `coef` is on the scale of the given X'X and X'y. Those describe centred data, so `intercept`
    is 0.
    """

    coef: Floats
    screened: Indices
    inclusion_probabilities: Floats
    credible_sets: list[Indices]
    ranking: Indices
    graph: sparse.csr_array
    u: float
    v: float
    q: float
    noise_std: float
    n_iter: int
    intercept: float = 0.0
    target_type: str = "continuous"


def graphlet_screening(
    gram: Any,
    xty: Any,
    *,
    u: float | Auto = "auto",
    v: float | Auto = "auto",
    q: float | Auto = "auto",
    max_graphlet_size: int = 2,
    graph: Any = None,
    graph_threshold: float | Auto = "auto",
    max_degree: int | Auto | None = "auto",
    window: int | None = None,
    noise_std: float = 1.0,
    method: str = "posterior",
    max_iter: int = 40,
    n_jobs: int | None = None,
    random_state: Any = 0,
    verbose: int = 0,
) -> GraphletScreeningResult:
    """Select features from X'X and X'y alone.

    These may be a linkage matrix and z-scores, or the paper's Ω and ΩY. The paper's graph is
    ``graph_threshold=0, max_degree=None``. The parameters not listed here are those of
    :class:`GraphletScreeningSelector`.

    Parameters
    ----------
    gram : array-like or sparse matrix of shape (n_features, n_features)
        X'X: symmetric and positive semi-definite, up to rounding. Its diagonal need not be 1.
    xty : array-like of shape (n_features,)
        X'y, from the same rows.
    noise_std : float, default=1.0
        The standard deviation of the noise in y, which X'X and X'y cannot reveal.

    Returns
    -------
    GraphletScreeningResult

    Examples
    --------
    Effects of 12 and -12 show marginal z-scores of only 2.4.

    >>> import numpy as np
    >>> from skrw import graphlet_screening
    >>> gram = np.kron(np.eye(500), [[1, 0.8], [0.8, 1]])
    >>> xty = gram[:, :2] @ [12, -12]
    >>> np.flatnonzero(graphlet_screening(gram, xty).coef)
    array([0, 1])
    """
    check_number("noise_std", noise_std, above=0)
    tuning, settings = Tuning(u, v, q), FitSettings(method, noise_std, max_iter)
    graph_settings = GraphSettings(max_graphlet_size, graph, graph_threshold, max_degree, window)
    seed, runner = draw_seed(random_state), Runner(n_jobs, verbose)
    gram = check_array(gram, accept_sparse="csr", dtype=[np.float64, np.float32], input_name="gram")
    xty = _read_xty(xty, gram.shape[0])
    design = gram_design(gram)
    gain = np.divide(1, design.scale, out=np.zeros(len(xty)), where=design.varies)

    evidence = Evidence.from_scores(design, xty * gain, noise_std)
    engine = Engine(
        evidence, build_graph(design, graph_settings, seed, runner), settings, seed, runner
    )
    estimate = engine.estimate(tuning)
    return GraphletScreeningResult(coef=estimate.effects * gain, **report([estimate]))


def _read_xty(xty: Any, p: int) -> Floats:
    xty = xty.toarray() if sparse.issparse(xty) else xty
    if np.shape(xty) not in [(p,), (p, 1), (1, p)]:
        raise ValueError(
            f"xty must hold one value for each of the {p} rows of gram; got shape {np.shape(xty)}."
        )
    return check_array(np.ravel(xty), ensure_2d=False, dtype=np.float64, input_name="xty")
