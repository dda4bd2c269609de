"""The estimator of a sparse precision matrix, by regressions of each feature on a few others.

The regressions themselves are in `_cholesky.py`. This file checks the input and restores its units.
"""

from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skrw._design import SAFE_NORMS, data_design
from skrw._input import ColumnsMixin, warn_of_missing_code
from skrw._runtime import DefaultsMixin, check_number, handed_out, unchanged_on_error
from skrw.covariance._cholesky import precision_factor


class SparsePrecision(DefaultsMixin, ColumnsMixin, BaseEstimator):
    """A sparse, positive definite estimate of the inverse covariance matrix, also when p ≫ n.

    Here p is the number of features and n that of rows. Two features are linked, or neighbours, if
    their entry is not zero: they are then correlated given all the other features.

    Parameters
    ----------
    alpha : float in (0, 1), default=0.05
        About the share of the linked features that may have a false neighbour. Independent
        features all stay unlinked with probability 1 - alpha.
    max_neighbors : int, default=12
        The most features that any one is regressed on.

    Attributes
    ----------
    precision_ : scipy.sparse.csr_array of shape (n_features, n_features)
        Symmetric and positive definite. A constant column has no neighbours, and the median of
        the other diagonal entries.
    location_ : ndarray of shape (n_features,)
        The column means.

    See Also
    --------
    HCBandwidth : Estimates a banded covariance matrix, for columns in a natural order.
    skrw.InnovatedTransform : Multiplies the rows by the estimate.
    sklearn.covariance.GraphicalLasso : Estimates a sparse precision matrix with an L1 penalty.

    Notes
    -----
    The features are ordered along their strongest correlations, and each is regressed stepwise on
    the most correlated of those before it. With the coefficients in B and the residual variances
    in D, the estimate is ``(I - B)' D⁻¹ (I - B)``. This is a modified Cholesky decomposition, and
    takes O(np²) time and O(np) memory.

    References
    ----------
    X. Kang, J. Lian and X. Deng (2025), "On block Cholesky decomposition for sparse inverse
    covariance estimation", Statistica Sinica 35, 1537-1558, discusses that decomposition and its
    need for an order of the variables.

    Examples
    --------
    >>> import numpy as np
    >>> from skrw.covariance import SparsePrecision
    >>> walks = np.random.default_rng(0).normal(size=(5000, 4)).cumsum(axis=1)
    >>> SparsePrecision().fit(walks).precision_.toarray().round()
    array([[ 2., -1.,  0.,  0.],
           [-1.,  2., -1.,  0.],
           [ 0., -1.,  2., -1.],
           [ 0.,  0., -1.,  1.]])
    """

    def __init__(self, *, alpha: float = 0.05, max_neighbors: int = 12) -> None:
        self.alpha = alpha
        self.max_neighbors = max_neighbors

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the precision matrix of the rows of X; y is ignored."""
        with unchanged_on_error(self):
            return self._fit(X, n_means=1)

    def _fit(self, X: Any, n_means: int) -> Self:
        """Fit to rows that lose a degree of freedom to each of `n_means` estimated means."""
        alpha = check_number("alpha", self.alpha, above=0, below=1)
        neighbours = check_number("max_neighbors", self.max_neighbors, at_least=0, integer=True)
        design = data_design(self._read_array(X, reset=True, ensure_min_samples=2))
        warn_of_missing_code(design)
        varies = design.varies
        dof = design.n_samples - n_means
        norms = design.scale[varies]
        if np.any((norms < SAFE_NORMS[0]) | (norms > SAFE_NORMS[1])):
            raise ValueError(
                f"The columns of X have norms from {norms.min():.1e} to {norms.max():.1e}, so "
                "their precisions are beyond the range of floating point. Rescale X."
            )
        vectors = np.ascontiguousarray(design.columns(slice(None)).T)
        factor = precision_factor(vectors, dof, alpha, neighbours)

        # The factor is that of the inverse correlation matrix, so each column is divided by its
        # standard deviation. A constant column gets the median precision of the others.
        gain = np.ones(design.n_features)
        gain[varies] = np.sqrt(dof) / norms
        if varies.any():
            gain[~varies] = np.sqrt(np.median((factor.power(2).sum(axis=0) * gain**2)[varies]))
        factor = factor @ sparse.diags_array(gain)
        precision = factor.T @ factor

        self.location_ = design.mean
        self.precision_ = handed_out((precision + precision.T) / 2)
        self._log_determinant = 2 * float(np.log(factor.diagonal()).sum())
        return self

    def score(self, X: Any, y: Any = None) -> float:
        """The mean Gaussian log-likelihood of the rows of X; y is ignored."""
        check_is_fitted(self)
        centred = self._read_array(X, reset=False) - self.location_
        distance = np.einsum("ij,ij->", centred @ self.precision_, centred) / len(centred)
        return float(self._log_determinant - distance - centred.shape[1] * np.log(2 * np.pi)) / 2
