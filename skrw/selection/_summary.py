"""Graphlet Screening from the sufficient statistics of a linear model, X'X and X'y."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from skrw._design import GramDesign, gram_design, reciprocal
from skrw._input import align, by_label, read_prior_weights
from skrw._runtime import Floats, Indices, Runner, check_number, refuse_masked, warn
from skrw.graphlets import (
    Auto,
    Evidence,
    FitSettings,
    GraphSettings,
    Mismatch,
    Tuning,
    draw_seed,
    fit_scores,
    report,
)
from skrw.selection._signal_table import completed_table, restored_table, signal_table

# The scores contradict the matrix if adding a ridge to it gains this much log likelihood, which is
# far more than chance gives.
MIN_RIDGE_EVIDENCE = 20.0
# That ridge must also be this many times the matrix's most negative eigenvalue, since a smaller one
# may only make up for rounding.
MIN_RIDGE_OVER_ROUNDING = 20.0
# A matrix counts as rounded if it has an eigenvalue this far below zero, which the error of floats
# does not explain.
ROUNDED = 1e-4


@dataclass(frozen=True, eq=False)
class GraphletScreeningResult:
    """The attributes of :class:`GraphletScreeningSelector`, without their underscores.

    `coef` is on the scale of the given X'X and X'y. Those describe centred data, so `intercept`
    is 0.

    See Also
    --------
    graphlet_screening : Returns this result.
    GraphletScreeningSelector : Describes each attribute.
    FineMapResult : The result of `fine_map`, which has three attributes more.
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
    background: float = 0.0
    signals: dict[str, Any] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "signals" not in state:  # The first release stored no table of signals.
            stored = state["credible_sets"], state["inclusion_probabilities"]
            state = state | {"signals": restored_table(state["coef"], None, *stored)}
        vars(self).update(state, signals=completed_table(state["signals"]))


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
    fdr: float | None = None,
    prior_weights: Any = None,
    method: str = "posterior",
    max_iter: int = 40,
    n_jobs: int | None = None,
    random_state: Any = 0,
    verbose: int = 0,
) -> GraphletScreeningResult:
    """Select features from X'X and X'y alone.

    Both must come from the same centred rows. For published statistics, use :func:`fine_map`. The
    parameters not listed here are those of :class:`GraphletScreeningSelector`.

    Parameters
    ----------
    gram : array-like or sparse matrix of shape (n_features, n_features)
        X'X: symmetric and positive semi-definite, up to rounding. Its diagonal need not be 1.
    xty : array-like of shape (n_features,)
        X'y, from the same rows. A Series is matched to a frame by label, and results are in the
        order of the matrix.
    noise_std : float, default=1.0
        The standard deviation of the noise in y, which X'X and X'y cannot reveal.

    Returns
    -------
    GraphletScreeningResult

    See Also
    --------
    fine_map : Takes z-scores and a linkage matrix, which may come from different rows.
    GraphletScreeningSelector : Starts from the rows of X and y.

    Notes
    -----
    For Jin and Ke's model Y ~ N(β, Ω⁻¹), pass Ω and ΩY. Their graph, which has an edge for each
    non-zero entry of Ω, is ``graph_threshold=0, max_degree=None``.

    References
    ----------
    J. Jin and Z. T. Ke, "Rare and Weak effects in Large-Scale Inference: methods and phase
    diagrams", arXiv:1410.4578. Section 4.2.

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
    noise_std = check_number("noise_std", noise_std, above=0)
    tuning = Tuning(u, v, q)
    settings = FitSettings(method, noise_std, max_iter, fdr, None, prior_weights is not None)
    seed, runner = draw_seed(random_state), Runner(n_jobs, verbose)
    refuse_masked("gram", gram)
    refuse_masked("xty", xty)
    xty, gram, names, _ = align(xty, gram, "xty", "gram")
    graph = by_label(graph, names, "graph", "gram", needs_names=True)
    graph_settings = GraphSettings(max_graphlet_size, graph, graph_threshold, max_degree, window)
    gram = check_array(gram, accept_sparse="csr", dtype=[np.float64, np.float32], input_name="gram")
    xty = _read_xty(xty, gram.shape[0])
    design = gram_design(gram)
    inverse_scale = reciprocal(design.scale)

    evidence = Evidence.from_scores(design, xty * inverse_scale, noise_std)
    if method == "posterior":
        evidence = _checked(evidence, design)
    evidence = evidence.weighted(read_prior_weights(prior_weights, names, len(xty), "gram"))
    estimate = fit_scores(evidence, tuning, settings, graph_settings, seed, runner)
    coef = estimate.columns.effects * inverse_scale
    signals = signal_table([estimate], design, coef, names, design.scale)
    return GraphletScreeningResult(coef=coef, signals=signals, **report([estimate]))


def _checked(evidence: Evidence, design: GramDesign) -> Evidence:
    """Warn of scores that contradict the matrix, and allow for its rounding."""
    if not design.varies.any():
        return evidence
    noise = evidence.first_noise
    no_extra_variances = np.zeros(design.n_features)
    z = evidence.scores / noise
    mismatch = Mismatch.learn(design, z, no_extra_variances, is_trusted=True)
    rounding = max(-mismatch.eigenvalues[0], 0)
    needs_ridge = (
        mismatch.evidence > MIN_RIDGE_EVIDENCE
        and mismatch.ridge > MIN_RIDGE_OVER_ROUNDING * rounding
    )
    if needs_ridge or len(mismatch.suspects):
        warn(
            "xty contradicts gram, so they seem to come from different rows, and false features "
            "will make up the difference. For a reference panel or published scores, use fine_map."
        )
    if rounding < ROUNDED or design.is_sparse:
        return evidence
    whitened, _ = replace(mismatch, inflation=1.0).whitened(design, z, no_extra_variances)
    return replace(whitened, scores=whitened.scores * noise, noise=noise)


def _read_xty(xty: Any, p: int) -> Floats:
    xty = xty.toarray() if sparse.issparse(xty) else xty
    if np.shape(xty) not in [(p,), (p, 1), (1, p)]:
        raise ValueError(
            f"xty must hold one value for each of the {p} rows of gram; got shape {np.shape(xty)}."
        )
    return check_array(np.ravel(xty), ensure_2d=False, dtype=np.float64, input_name="xty")
