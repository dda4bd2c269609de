"""The bandwidth of a covariance matrix, by Higher Criticism on its off-diagonals.

The correlations between columns that are k apart form the k-th off-diagonal, or lag. Each lag is
tested for any nonzero entry, with a Bonferroni correction over the lags (Jin and Ke, section 5.1).
"""

from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from skrw._design import SPARSE_FORMATS, DataDesign, data_design
from skrw._input import ColumnsMixin, warn_of_missing_code
from skrw._runtime import (
    DefaultsMixin,
    Floats,
    check_number,
    handed_out,
    unchanged_on_error,
)
from skrw.stats._bands import band_tests
from skrw.stats._lags import lagged_correlations


class HCBandwidth(DefaultsMixin, ColumnsMixin, BaseEstimator):
    """Estimate a banded covariance matrix, whose bands may hold only rare and weak entries.

    The lag of two columns is the distance between their positions. The sample correlations at each
    lag are tested together by Higher Criticism, and the bandwidth is the largest lag whose test
    rejects. Only the bands are ever computed. The rows must be independent. On skewed, heavy-tailed
    or discrete columns the tests turn conservative.

    Parameters
    ----------
    max_bandwidth : int, default=10
        The largest lag to test; no more than ``n_features - 1`` are.
    alpha : float in (0, 1), default=0.05
        The chance of overestimating the bandwidth. It is shared equally among the lags.

    Attributes
    ----------
    bandwidth_ : int
        The largest lag whose P-value is at most ``alpha / len(pvalues_)``, or 0.
    scores_ : ndarray of shape (n_lags,)
        The Higher Criticism statistic HC+ for the lags 1, 2, and so on. Among p correlations,
        P-values under ``min(1/p, 0.01)`` are raised to that value instead of being dropped.
    pvalues_ : ndarray of shape (n_lags,)
        For each lag, the P-value of the hypothesis that the bandwidth is smaller. It allows for
        the dependence that nearer lags cause, and also heeds a single strong correlation.
    covariance_ : scipy.sparse.csr_array of shape (n_features, n_features)
        The sample covariance (over ``n_samples``) within the bandwidth, and zero outside it.
        It need not be positive definite.
    location_ : ndarray of shape (n_features,)
        The mean of each feature.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had names that are all strings.

    See Also
    --------
    SparsePrecision : Estimates a sparse inverse covariance matrix, for columns in any order.
    skrw.stats.higher_criticism : The test, for any set of P-values.
    skrw.datasets.make_banded_data : Draws data with rare and weak bands.

    References
    ----------
    J. Jin and Z. T. Ke, "Rare and Weak effects in Large-Scale Inference: methods and phase
    diagrams", section 5.1.

    Examples
    --------
    >>> import numpy as np
    >>> from skrw.covariance import HCBandwidth
    >>> noise = np.random.default_rng(0).normal(size=(100, 302))
    >>> X = noise[:, :-2] + noise[:, 1:-1] + noise[:, 2:]
    >>> HCBandwidth().fit(X).bandwidth_
    2
    """

    def __init__(self, max_bandwidth: int = 10, *, alpha: float = 0.05) -> None:
        self.max_bandwidth = max_bandwidth
        self.alpha = alpha

    def fit(self, X: Any, y: Any = None) -> Self:
        """Test each lag of `X`, a dense, sparse or memory-mapped matrix. `y` is ignored."""
        with unchanged_on_error(self):
            widest = check_number("max_bandwidth", self.max_bandwidth, at_least=1, integer=True)
            alpha = check_number("alpha", self.alpha, above=0, below=1)
            # A correlation has n - 2 degrees of freedom.
            X = self._read_array(X, reset=True, accept_sparse=SPARSE_FORMATS, ensure_min_samples=3)
            design = data_design(X)
            warn_of_missing_code(design)
            lags = lagged_correlations(design, min(widest, design.n_features - 1))
            self.scores_, self.pvalues_ = band_tests(lags, design.varies, design.n_samples)
            rejected = np.flatnonzero(self.pvalues_ * len(self.pvalues_) <= alpha) + 1
            self.bandwidth_ = int(rejected.max(initial=0))
            self.covariance_ = _banded_covariance(design, lags.correlations[: self.bandwidth_])
            self.location_ = design.mean
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _banded_covariance(design: DataDesign, bands: list[Floats]) -> sparse.csr_array:
    """The covariance matrix with these correlations at the lags 1, 2, ..., and zeros beyond."""
    deviation = design.scale / np.sqrt(design.n_samples)
    upper = [band * deviation[:-lag] * deviation[lag:] for lag, band in enumerate(bands, start=1)]
    offsets = list(range(-len(bands), len(bands) + 1))
    return handed_out(sparse.diags_array([*upper[::-1], deviation**2, *upper], offsets=offsets))
