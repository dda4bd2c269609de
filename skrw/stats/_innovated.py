"""Higher Criticism in correlated normal noise whose precision matrix Ω is known.

Throughout, Ω = diag(scale) `unit` diag(scale), where `unit` has a unit diagonal.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtri

from skrw._design import BLOCK_ENTRIES, spans
from skrw._input import align
from skrw._runtime import Floats, check_number, check_option
from skrw.stats._colouring import colouring
from skrw.stats._input import read_vector
from skrw.stats._null import hc_null
from skrw.stats._precision import KINDS, eigen_blocks, read_precision
from skrw.stats._resampling import (
    TEST_ALPHA0,
    count_reaching,
    hc_of_scores,
    pvalue_bounds,
    resampled_pvalue,
)
from skrw.stats._result import SignificanceResult


def innovated_higher_criticism(
    y: Any, precision: Any, *, kind: str = "innovated", n_resamples: int = 999, rng: Any = None
) -> SignificanceResult:
    """Test whether the mean of ``y ~ N(β, Ω⁻¹)`` has any non-zero entry.

    The statistic is orthodox Higher Criticism on the two-sided P-values of ``M y``, each entry
    divided by its standard deviation.

    Parameters
    ----------
    y : array-like of shape (p,)
        One observation. A Series is matched to a labelled `precision` by label.
    precision : array-like or sparse matrix of shape (p, p)
        Ω, the inverse of the noise's covariance: symmetric and positive definite.
    kind : {"innovated", "whitened", "marginal"}, default="innovated"
        M is Ω, Ω^½ or the identity. The first has the most power against rare effects, and keeps
        a sparse Ω sparse. The others make each connected block of Ω dense, and refuse more than
        50 million entries in all.
    n_resamples : int, default=999
        Draws of the noise, from which the P-value comes; it is at least
        ``1 / (n_resamples + 1)``. "whitened" needs none, since :func:`hc_null` is its null
        distribution.
    rng : int, numpy.random.Generator or None, default=None
        The source of the draws.

    Returns
    -------
    SignificanceResult
        `statistic` and `pvalue`. Above 1e300 the statistic keeps only its order, not its value.

    See Also
    --------
    higher_criticism : The test for independent P-values.
    set_test : Takes z-scores and their correlation matrix, which may be singular.
    skrw.covariance.SparsePrecision : Estimates a sparse precision matrix.

    References
    ----------
    J. Jin and Z. T. Ke, "Rare and Weak effects in Large-Scale Inference: methods and phase
    diagrams", arXiv:1410.4578. Section 4.1.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import sparse
    >>> from skrw.stats import innovated_higher_criticism
    >>> precision = sparse.block_diag([sparse.coo_array([[1, 0.7], [0.7, 1]])] * 100)
    >>> rng = np.random.default_rng(0)
    >>> y = rng.multivariate_normal([0, 0], np.linalg.inv([[1, 0.7], [0.7, 1]]), 100).ravel()
    >>> y[::20] += 4
    >>> innovated_higher_criticism(y, precision, n_resamples=99, rng=0).pvalue
    0.01
    """
    check_option("kind", kind, KINDS)
    n_resamples = check_number("n_resamples", n_resamples, at_least=1, integer=True)
    y, precision, *_ = align(y, precision, "y", "precision")
    y = read_vector("y", y)
    p = len(y)
    unit, scale = read_precision(precision, p)
    if kind == "whitened":
        statistic = hc_of_scores(_whitened(scale * y, unit, scale))
        tail = hc_null(p, alpha0=TEST_ALPHA0).sf(statistic)
        return SignificanceResult(statistic, float(tail))
    if kind == "innovated":
        scores = unit @ (scale * y)
        correlate = colouring(unit)
    else:
        scores, correlate = _marginal(scale * y, unit)

    statistic = hc_of_scores(scores)
    cutoffs = -ndtri(pvalue_bounds(statistic, p) / 2)
    rng = np.random.default_rng(rng)
    reaching = 0
    for span in spans(n_resamples, BLOCK_ENTRIES // p):
        noise = correlate(rng.standard_normal((p, span.stop - span.start)))
        reaching += count_reaching(np.abs(noise).T, cutoffs)
    return SignificanceResult(statistic, resampled_pvalue(reaching, n_resamples))


def _whitened(scaled: Floats, unit: Any, scale: Floats) -> Floats:
    """Ω^½ y, from `scaled` = diag(scale) y."""
    scores = np.empty_like(scaled)
    for members, values, vectors in eigen_blocks(unit):
        # With Ω = F'F, Ω^½ = Q'F for the orthogonal polar factor Q of F. Unlike a root of Ω's own
        # eigenvalues, this gives white noise however unequal the scales are.
        root = np.sqrt(values)[..., None] * vectors.swapaxes(1, 2)
        back = vectors
        if np.ptp(scale[members], axis=1).any():
            left, _, right = np.linalg.svd(root * scale[members][:, None, :])
            back = (left @ right).swapaxes(1, 2)
        scores[members] = (back @ (root @ scaled[members][..., None]))[..., 0]
    return scores


def _marginal(scaled: Floats, unit: Any) -> tuple[Floats, Callable[[Floats], Floats]]:
    """y over its standard deviations, and a map from white noise to null draws of those scores."""
    scores = np.empty_like(scaled)
    factors = []
    for members, values, vectors in eigen_blocks(unit):
        # The symmetric root is unique, so the draws do not depend on the eigenvectors' signs.
        factor = (vectors / np.sqrt(values)[:, None, :]) @ vectors.swapaxes(1, 2)
        deviations = np.linalg.norm(factor, axis=2)
        scores[members] = scaled[members] / deviations
        factors.append((members, factor / deviations[..., None]))

    def correlate(noise: Floats) -> Floats:
        correlated = np.empty_like(noise)
        for members, factor in factors:
            correlated[members] = factor @ noise[members]
        return correlated

    return scores, correlate
