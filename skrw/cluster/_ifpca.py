"""Influential features PCA (Jin and Wang 2016): select columns, then cluster their components.

Columns are scored by the Kolmogorov-Smirnov test of normality and selected by Higher Criticism.
k-means then runs on the leading left singular vectors of the selected columns.
"""

import math
from typing import Any, Self

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, svds
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.cluster import KMeans
from sklearn.metrics import pairwise_distances_argmin
from sklearn.utils import Tags
from sklearn.utils.extmath import svd_flip
from sklearn.utils.validation import check_is_fitted

from skrw._design import (
    BLOCK_ENTRIES,
    SPARSE_FORMATS,
    DataDesign,
    data_design,
    product,
    spans,
    tidy,
)
from skrw._input import ColumnsMixin, warn_of_missing_code
from skrw._runtime import (
    DefaultsMixin,
    Floats,
    Indices,
    Mask,
    check_generator,
    check_number,
    unchanged_on_error,
)
from skrw.stats._normality import ALL_FLOOR, are_counts, normality_scores, normality_threshold

# The number of random starts of k-means. Many are affordable, since there are so few components.
N_INIT = 30
# A squared singular value below this share of the largest is rounding error.
ROUNDING = 1e-14
# If the selected columns have more entries than this (64 MB), they are not made dense, and their
# components are found by iteration.
MAX_DENSE_ENTRIES = 2**23
# Columns of counts are taken to share a unit, unless one has a standard deviation of at least this
# many times the median one. The value is a convention.
MAX_SPREAD_RATIO = 100


class IFPCA(
    DefaultsMixin,
    ColumnsMixin,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
    BaseEstimator,
):
    """Cluster on the leading components of the few columns that do not look normal.

    This is influential features PCA. A column that tells clusters apart is a mixture, so its
    distance from the normal distribution finds it without labels. Higher Criticism decides how many
    columns to keep, and k-means runs on their principal components.

    Parameters
    ----------
    n_clusters : int, default=2
        The number of clusters.
    threshold : float, default=None
        Keep the columns with at least this score. With None, Higher Criticism chooses. Among fewer
        than 50 columns, None keeps those that are not normal at a family-wise level of 5%, or all
        if there are none. Where most columns pile up at their lowest value, as counts and TF-IDF
        do, None keeps them all, and the components are those of the columns in their own unit.
    random_state : int, RandomState, Generator or None, default=0
        Seeds k-means.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The cluster of each row.
    scores_ : ndarray of shape (n_features,)
        √n times each standardised column's Kolmogorov-Smirnov distance from the normal
        distribution, less what ties explain. A normal column scores about 0.6, and a constant
        one scores 0.
    threshold_ : float
        The threshold that was used. It is lowered if it would leave fewer columns than components.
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

    See Also
    --------
    skrw.datasets.make_rare_weak_clusters : Draws clusters that few features tell apart.
    HCThresholdLDA : The counterpart for rows whose classes are known.
    sklearn.cluster.KMeans : Clusters on all the columns.

    References
    ----------
    J. Jin and W. Wang (2016), "Influential features PCA for high dimensional clustering", Annals of
    Statistics 44(6), 2323-2359.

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
        """Choose the columns, find their components and cluster the rows. X may be sparse."""
        n_clusters = check_number("n_clusters", self.n_clusters, at_least=1, integer=True)
        threshold = check_number("threshold", self.threshold, at_least=0, also=[None])
        seed = check_generator(self.random_state).integers(2**31)
        with unchanged_on_error(self):
            X = self._read(X, ensure_min_samples=max(n_clusters, 2))
            design = data_design(X)
            warn_of_missing_code(design)
            n_components = max(n_clusters - 1, 1)
            has_counts = self._select(design, _is_mostly_zero(X), threshold, n_components)
            self.mean_ = design.mean[self.selected_]
            self.scale_ = design.scale[self.selected_] / math.sqrt(design.n_samples - 1)
            # Counts keep their own unit. If they were standardised, the rarest, which are all
            # noise, would weigh as much as any.
            gains = self.scale_ / np.median(self.scale_)
            gains = gains if has_counts and gains.max() < MAX_SPREAD_RATIO else np.ones(len(gains))
            self.components_ = _components(design.take(self.selected_), gains, n_components)
            self._n_features_out = len(self.components_)
            kmeans = KMeans(n_clusters, n_init=N_INIT, tol=0, random_state=int(seed))
            self.cluster_centers_ = kmeans.fit(self._project(X)).cluster_centers_
            self.labels_ = self._nearest(X)
        return self

    def transform(self, X: Any) -> Floats:
        """The components of each row."""
        check_is_fitted(self)
        return self._project(self._read(X, reset=False))

    def predict(self, X: Any) -> Indices:
        """The cluster whose centre is nearest to each row's components."""
        check_is_fitted(self)
        return self._nearest(self._read(X, reset=False))

    def _read(self, X: Any, reset: bool = True, **settings: Any) -> Any:
        return self._read_array(X, reset=reset, accept_sparse=SPARSE_FORMATS, **settings)

    def _select(
        self, design: DataDesign, is_mostly_zero: Mask, threshold: float | None, n_components: int
    ) -> bool:
        """Score and select the columns, and return whether all are kept because they are counts.

        A column that is mostly zero has a floor and scores 0, so it need not be read.
        """
        n, varies = design.n_samples, design.varies
        if not varies.any():
            raise ValueError("Every column of X is constant, so there is nothing to cluster.")
        scores = np.zeros(len(varies))
        is_coarse = np.ones(len(varies), bool)
        has_floor = np.ones(len(varies), bool)
        tested = np.flatnonzero(varies & ~is_mostly_zero)
        for some in (tested[span] for span in spans(len(tested), BLOCK_ENTRIES // n)):
            rows = np.multiply(design.columns(some).T, math.sqrt(n - 1), order="C")
            scores[some], is_coarse[some], has_floor[some] = normality_scores(rows)
        has_counts = threshold is None and are_counts(has_floor[varies])
        if has_counts:
            threshold = 0.0
        elif threshold is None:
            threshold = normality_threshold(scores[varies], is_coarse[varies], n)
        # There must be at least as many columns as components.
        highest_allowed = np.sort(scores[varies])[-n_components:][0]
        self.threshold_ = min(float(threshold), float(highest_allowed))
        self.scores_ = scores
        self.selected_ = np.flatnonzero(varies & (scores >= self.threshold_))
        return has_counts

    def _project(self, X: Any) -> Floats:
        if not sparse.issparse(X):
            return ((X[:, self.selected_] - self.mean_) / self.scale_) @ self.components_.T
        weights = (self.components_ / self.scale_).T
        return product(X, self.selected_, weights, None) - self.mean_ @ weights

    def _nearest(self, X: Any) -> Indices:
        return pairwise_distances_argmin(self._project(X), self.cluster_centers_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _is_mostly_zero(X: Any) -> Mask:
    """The columns of a sparse X that need not be made dense to be scored."""
    if not sparse.issparse(X):
        return np.zeros(X.shape[1], bool)
    X = tidy(X, sparse.csc_array)
    is_sparse = np.diff(X.indptr) <= (1 - ALL_FLOOR) * X.shape[0]
    return is_sparse & ((X < 0).sum(axis=0) == 0)


def _components(design: DataDesign, gains: Floats, count: int) -> Floats:
    """Up to `count` principal axes of the standardised columns, each multiplied by its gain.

    They are scaled so that the standardised rows map to the left singular vectors times √n.
    """
    shape = n, p = design.n_samples, design.n_features
    if n * p <= MAX_DENSE_ENTRIES or count >= min(shape) - 1:
        _, values, right = linalg.svd(design.columns(slice(None)) * gains, full_matrices=False)
    else:
        operator = LinearOperator(shape, design.combine, design.correlate, dtype=float)
        operator = operator @ aslinearoperator(sparse.diags_array(gains))
        _, values, right = svds(operator, count, v0=np.random.default_rng(0).random(min(shape)))
        values, right = values[::-1], right[::-1]
    count = min(count, int((values**2 > ROUNDING * values[0] ** 2).sum()))
    right = svd_flip(None, right[:count], u_based_decision=False)[1]
    return right * gains * (math.sqrt(n / (n - 1)) / values[:count, None])
