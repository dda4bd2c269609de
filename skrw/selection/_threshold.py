"""Selectors that score each feature on its own and keep those above a threshold."""

import math
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from skrw._checks import check_number, unchanged_on_error
from skrw._design import DataDesign
from skrw._target import Target
from skrw._typing import Floats
from skrw.selection._base import PredictingSelector
from skrw.stats import _feature_choice as hc
from skrw.stats._marginal import marginal_scores


class _ThresholdSelector(PredictingSelector):
    noise_std: float | str

    def _score(self, X: Any, y: Any) -> tuple[DataDesign, Target, Floats]:
        """Validate, and compute z-scores, which have a sign unless there are over two classes."""
        check_number("noise_std", self.noise_std, above=0, also=["auto"])
        design, target = self._read(X, y)
        if isinstance(self.noise_std, str):
            return design, target, marginal_scores(design, target)
        z = design.correlate(target.responses) / self.noise_std
        return design, target, z[:, 0] if z.shape[1] == 1 else np.abs(z).max(axis=1)

    def _cut(self, design: DataDesign, target: Target, z: Floats, threshold: float) -> None:
        self.scores_, self.threshold_ = np.abs(z), threshold
        self.pvalues_ = 2 * ndtr(-self.scores_)
        selected = np.flatnonzero(design.varies & (self.scores_ >= threshold))
        self._keep(design, target, selected, np.argsort(-self.scores_, kind="stable"))


class HardThresholdSelector(_ThresholdSelector):
    """Keep the features whose marginal z-score has ``|z| >= √(2q log p)``.

    Parameters
    ----------
    q : float, default=1.0
        The height of the threshold. At 1, a feature without effect seldom passes.
    threshold : float, optional
        A threshold on ``|z|``, in place of the one from `q`.
    noise_std : float or "auto", default="auto"
        With "auto", z is the normal score of the t test of a feature against y, or of the F test
        for three or more classes. With a number, z is the inner product of y and the centred
        column of norm 1, over that number; for classes, the largest over their indicators.
    min_features_to_select : int, default=1
        `transform` makes up this many columns with the best of those that did not pass.
    target_type : {"auto", "continuous", "classes"}, default="auto"
        "classes" makes this a classifier; otherwise it is a regressor. "auto" takes numbers as
        continuous, and selects for other labels as classes without predicting them.

    Attributes
    ----------
    scores_, pvalues_ : ndarray of shape (n_features,)
        ``|z|`` and its two-sided P-value.
    threshold_ : float
    coef_, intercept_ : ndarray, or a float intercept for a continuous y
        A joint fit on the features that passed, in the units of X and y: least squares, ridge
        where that is ill-posed, or logistic regression for classes.
    support_ : ndarray of shape (n_features,)
        The mask that `transform` applies.
    target_type_ : str
        "continuous" or "classes".
    classes_ : ndarray of shape (n_classes,)
        The labels, if y held classes.

    Examples
    --------
    >>> import numpy as np
    >>> from skrw import HardThresholdSelector
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 500))
    >>> y = X[:, 3] - X[:, 7] + rng.normal(size=200)
    >>> HardThresholdSelector(q=1.5).fit(X, y).get_support(indices=True).tolist()
    [3, 7]
    """

    def __init__(
        self,
        q: float = 1.0,
        *,
        threshold: float | None = None,
        noise_std: float | str = "auto",
        min_features_to_select: int = 1,
        target_type: str = "auto",
    ) -> None:
        self.q = q
        self.threshold = threshold
        self.noise_std = noise_std
        self.min_features_to_select = min_features_to_select
        self.target_type = target_type

    def fit(self, X: Any, y: Any) -> Self:
        """Score and select the columns of X, which may be sparse or memory-mapped."""
        with unchanged_on_error(self):
            check_number("q", self.q, at_least=0)
            check_number("threshold", self.threshold, at_least=0, also=[None])
            design, target, z = self._score(X, y)
            from_q = math.sqrt(2 * self.q * math.log(design.n_features))
            self._cut(
                design, target, z, from_q if self.threshold is None else float(self.threshold)
            )
        return self


class HCThresholdSelector(_ThresholdSelector):
    """Keep the features whose marginal z-score passes the Higher Criticism threshold.

    The threshold suits prediction from many weak features: it lets false ones in to miss few.

    Parameters
    ----------
    alpha0 : float in (0, 1] or "auto", default="auto"
        The largest share of the features that may pass. "auto" is 0.1; with fewer than 200
        features, all those with a false discovery rate of 10% pass too.
    null : {"auto", "empirical", "theoretical"}, default="auto"
        "empirical" first standardises the scores by their own mean and standard deviation.
        "auto" does so from 200 features on.
    noise_std, min_features_to_select, target_type
        As in `HardThresholdSelector`.

    Attributes
    ----------
    scores_, pvalues_ : ndarray of shape (n_features,)
        ``|z|`` and its two-sided P-value, under the null in force.
    null_ : str
        That null.
    threshold_, coef_, intercept_, support_, target_type_, classes_
        As in `HardThresholdSelector`.

    Examples
    --------
    >>> import numpy as np
    >>> from skrw import HCThresholdSelector
    >>> X, y = np.random.default_rng(0).normal(size=(100, 1000)), np.arange(100) % 2
    >>> X[:, :20] += 1.5 * y[:, None]
    >>> HCThresholdSelector().fit(X, y).get_support(indices=True)[:5].tolist()
    [0, 1, 2, 3, 4]
    """

    def __init__(
        self,
        alpha0: float | str = "auto",
        *,
        null: str = "auto",
        noise_std: float | str = "auto",
        min_features_to_select: int = 1,
        target_type: str = "auto",
    ) -> None:
        self.alpha0 = alpha0
        self.null = null
        self.noise_std = noise_std
        self.min_features_to_select = min_features_to_select
        self.target_type = target_type

    def fit(self, X: Any, y: Any) -> Self:
        """Score and select the columns of X, which may be sparse or memory-mapped."""
        with unchanged_on_error(self):
            hc.check_settings(self.alpha0, self.null)
            design, target, z = self._score(X, y)
            self.null_ = hc.resolve_null(self.null, design.varies)
            z = hc.standardise(z, design.varies, self.null_, signed=target.responses.shape[1] == 1)
            self._cut(design, target, z, hc.choose_threshold(z, design.varies, self.alpha0))
        return self
