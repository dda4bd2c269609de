"""Influential features PCA."""

import math
from typing import Any, Self

import numpy as np
from scipy import linalg
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.cluster import KMeans
from sklearn.metrics import pairwise_distances_argmin
from sklearn.utils.extmath import svd_flip
from sklearn.utils.validation import check_is_fitted, validate_data

from skrw._design import BLOCK_ENTRIES, spans
from skrw._runtime import (
    DefaultsMixin,
    Floats,
    Indices,
    check_generator,
    check_number,
    unchanged_on_error,
)
from skrw.stats._normality import normality_scores, normality_threshold

# Starts of k-means, which is cheap on so few components.
N_INIT = 30
# A spread or a singular value below this share of its scale is rounding error.
ROUNDING = 1e-14


class IFPCA(
    DefaultsMixin, ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin, BaseEstimator
):
    """Cluster on the leading components of the few columns that do not look normal.

    A column that tells clusters apart is a mixture, so its distance from the normal law finds it
    without labels. Higher Criticism decides how many to keep (Jin and Wang 2016).

    Parameters
    ----------
    n_clusters : int, default=2
        The number of clusters.
    threshold : float, default=None
        Keep the columns with at least this score. None is the choice of Higher Criticism; among
        fewer than 50 columns, those that are not normal at a family-wise level of 5%, or else all.
    random_state : int, RandomState, Generator or None, default=0
        Seeds k-means.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The cluster of each row.
    scores_ : ndarray of shape (n_features,)
        √n times each standardised column's Kolmogorov-Smirnov distance from the normal law, less
        what ties explain. A normal column scores about 0.6, and a constant one 0.
    threshold_ : float
        The threshold in force. It is lowered if it would leave fewer columns than components.
    selected_ : ndarray of int
        The columns that vary and reach it, in increasing order.
    mean_, scale_ : ndarray of shape (n_selected,)
        Their means and standard deviations.
    components_ : ndarray of shape (n_components, n_selected)
        `transform` applies these to the standardised columns, which for the rows seen in `fit`
        gives the left singular vectors times √n. There are ``n_clusters - 1``, but at least one
        and at most the rank.
    cluster_centers_ : ndarray of shape (n_clusters, n_components)
        The centres, in the output of `transform`.

    Examples
    --------
    >>> from sklearn.metrics import adjusted_rand_score
    >>> from skrw import IFPCA
    >>> from skrw.datasets import make_rare_weak_clusters
    >>> X, labels, _ = make_rare_weak_clusters(200, 2000, random_state=0)
    >>> adjusted_rand_score(labels, IFPCA(n_clusters=2).fit_predict(X))
    1.0
    """

    def __init__(
        self, n_clusters: int = 2, *, threshold: float | None = None, random_state: Any = 0
    ) -> None:
        self.n_clusters = n_clusters
        self.threshold = threshold
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the columns, find their components and cluster the rows. `y` is ignored."""
        n_clusters = check_number("n_clusters", self.n_clusters, at_least=1, integer=True)
        threshold = check_number("threshold", self.threshold, at_least=0, also=[None])
        seed = check_generator(self.random_state).integers(2**31)
        with unchanged_on_error(self):
            X = validate_data(self, X, ensure_min_samples=max(n_clusters, 2))
            self._select(X, threshold, max(n_clusters - 1, 1))
            rows, self.mean_, self.scale_ = _standardise(X[:, self.selected_])
            self.components_ = _components(rows, max(n_clusters - 1, 1))
            self._n_features_out = len(self.components_)
            kmeans = KMeans(n_clusters, n_init=N_INIT, tol=0, random_state=int(seed))
            self.cluster_centers_ = kmeans.fit(self._project(X)).cluster_centers_
            self.labels_ = self._nearest(X)
        return self

    def transform(self, X: Any) -> Floats:
        """The components of each row."""
        check_is_fitted(self)
        return self._project(validate_data(self, X, reset=False))

    def predict(self, X: Any) -> Indices:
        """The cluster whose centre is nearest to each row's components."""
        check_is_fitted(self)
        return self._nearest(validate_data(self, X, reset=False))

    def _select(self, X: Any, threshold: float | None, n_components: int) -> None:
        n, p = X.shape
        scores, (varies, is_coarse) = np.zeros(p), np.zeros((2, p), dtype=bool)
        for span in spans(p, BLOCK_ENTRIES // n):
            rows, _, scale = _standardise(X[:, span])
            varies[span] = scale > 0
            scores[span][scale > 0], is_coarse[span][scale > 0] = normality_scores(rows[scale > 0])
        if not varies.any():
            raise ValueError("Every column of X is constant, so there is nothing to cluster.")
        if threshold is None:
            threshold = normality_threshold(scores, is_coarse, n)
        self.threshold_ = min(float(threshold), float(np.sort(scores[varies])[-n_components:][0]))
        self.scores_, self.selected_ = scores, np.flatnonzero(varies & (scores >= self.threshold_))

    def _project(self, X: Any) -> Floats:
        return ((X[:, self.selected_] - self.mean_) / self.scale_) @ self.components_.T

    def _nearest(self, X: Any) -> Indices:
        return pairwise_distances_argmin(self._project(X), self.cluster_centers_)


def _standardise(X: Any) -> tuple[Floats, Floats, Floats]:
    """The standardised columns as rows, their means and their spreads, which are 0 if constant."""
    rows = np.array(X.T, dtype=np.float64, order="C")
    mean = rows.mean(axis=1)
    rows -= mean[:, None]
    extent = np.ptp(rows, axis=1)
    varies = extent > ROUNDING * np.abs(mean)
    rows /= np.where(varies, extent, 1)[:, None]  # so that no square overflows
    spread = rows.std(axis=1, ddof=1) * varies
    rows /= np.where(varies, spread, 1)[:, None]
    return rows, mean, extent * spread


def _components(rows: Floats, count: int) -> Floats:
    _, values, right = linalg.svd(rows.T, full_matrices=False)
    count = min(count, int((values**2 > ROUNDING * values[0] ** 2).sum()))
    right = svd_flip(None, right[:count], u_based_decision=False)[1]
    return right * (math.sqrt(rows.shape[1]) / values[:count, None])
