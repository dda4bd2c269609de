"""Selectors that test each feature on its own, and keep those whose z-score passes a threshold."""

import math
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import ndtr

from skrw._families import family_of
from skrw._input import Problem, read_problem
from skrw._runtime import Floats, check_number, unchanged_on_error
from skrw.selection._base import PredictingSelector
from skrw.selection._fitted import Selection, filled_support, refit, store_selection, warn_if_empty
from skrw.selection._linear import WEIGHT_REQUESTS
from skrw.selection._score_ranking import RankingMixin
from skrw.stats import _feature_choice as hc
from skrw.stats._common import are_common
from skrw.stats._groups import combined, grouped_scores, split_strata
from skrw.stats._marginal import Stratum, efficiency, levelled, marginal_scores
from skrw.stats._score_test import score_tests

# Groups may be meant for the splitter alone, so under metadata routing a user opts in to them.
FIT_REQUESTS = WEIGHT_REQUESTS | {"groups": False}
# Where signals are common, alpha0="auto" lets at most this share of the features pass, however
# many classes there are. The value is a convention.
MAX_AUTO_ALPHA0 = 0.5


def _scores(problem: Problem, strata: list[Stratum], noise_std: float | str) -> Floats:
    """The z-score of each column, which has a sign unless there are over two classes."""
    noise_std = check_number("noise_std", noise_std, above=0, also=["auto"])
    if isinstance(noise_std, str):
        if strata:
            return grouped_scores(problem, strata)
        if not (family := family_of(problem.target)).has_linear_start:
            return score_tests(problem, family) * np.sqrt(efficiency(problem))
        z = marginal_scores(problem.design, problem.target, efficiency(problem))
        return levelled(problem, z)
    z = combined(problem, strata, _known_noise_scores) if strata else _known_noise_scores(problem)
    return (z[:, 0] if z.shape[1] == 1 else np.abs(z).max(axis=1)) / noise_std


def _known_noise_scores(part: Problem | Stratum) -> Floats:
    """The scores of the columns against each response, if the noise has the variance 1."""
    variance = part.variance if isinstance(part, Stratum) else 1
    return part.design.correlate(part.responses) * np.sqrt(efficiency(part) / variance)


def _select(problem: Problem, scores: Floats, threshold: float, at_least: int) -> Selection:
    """Select the columns whose score reaches the threshold, and fit a linear model to them."""
    selected = np.flatnonzero(problem.design.varies & (scores >= threshold))
    support = filled_support(problem, selected, np.argsort(-scores, kind="stable"), at_least)
    chosen = Selection(refit(problem, selected), support)
    warn_if_empty(problem, selected, chosen)
    return chosen


class HardThresholdSelector(RankingMixin, PredictingSelector):
    """Keep the features whose marginal z-score has ``|z| >= √(2q log p)``.

    Here p is the number of features. A marginal z-score measures how strongly one feature, taken
    by itself, is related to y. It is standard normal if the feature has no effect.

    Parameters
    ----------
    q : float, default=1.0
        The height of the threshold. At 1, a feature without effect seldom passes.
    threshold : float, optional
        A threshold on ``|z|``, in place of the one from `q`.
    noise_std : float or "auto", default="auto"
        With "auto", z has the same P-value as the t test of the feature against y, or as the F test
        for three or more classes, or as Cox's score test for survival times. Where a column that
        mostly holds one value meets a rare class, a permutation test is used if its z is lower. A
        number is the known standard deviation of the noise. Then z is the inner product of y and
        the centred column of norm 1, divided by that number; for classes, it is the largest over
        their indicators.
    missing : {"raise", "mean"}, default="raise"
        "mean" reads NaN in X as its column's mean in `fit`.
    min_features_to_select : int, default=1
        If fewer features pass, `transform` adds the best of the others to reach this number.
    target_type : {"auto", "continuous", "classes", "survival"}, default="auto"
        "classes" makes this a classifier; otherwise it is a regressor. "auto" takes numbers as
        continuous and a :func:`survival_target` as survival times, and selects for other labels as
        classes without predicting them.

    Attributes
    ----------
    scores_, pvalues_ : ndarray of shape (n_features,)
        ``|z|`` and its two-sided P-value.
    ranking_ : ndarray of shape (n_features,)
        The places by `scores_`, with 1 the best.
    threshold_ : float
        The threshold on `scores_`.
    coef_, intercept_ : ndarray, or a float intercept for a continuous y
        A joint fit on the features that passed, in the units of X and y: least squares, ridge
        where that is ill-posed, logistic regression for classes, or Cox's model for survival.
    covariate_coef_, covariate_means_, covariate_names_
        After a fit with covariates, as in `GraphletScreeningSelector`.
    support_ : ndarray of shape (n_features,)
        The mask that `transform` applies.
    target_type_ : str
        "continuous", "classes" or "survival".
    classes_ : ndarray of shape (n_classes,)
        The labels, if y held classes.

    See Also
    --------
    HCThresholdSelector : Chooses the threshold from the scores themselves.
    GraphletScreeningSelector : Judges correlated features jointly, and finds effects that cancel.
    skrw.stats.hard_threshold : Applies the same rule to a vector of z-scores.

    References
    ----------
    J. Jin and Z. T. Ke, "Rare and Weak effects in Large-Scale Inference: methods and phase
    diagrams", arXiv:1410.4578. Section 3.2.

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

    __metadata_request__fit: ClassVar = FIT_REQUESTS

    def __init__(
        self,
        q: float = 1.0,
        *,
        threshold: float | None = None,
        noise_std: float | str = "auto",
        missing: str = "raise",
        min_features_to_select: int = 1,
        target_type: str = "auto",
    ) -> None:
        self.q = q
        self.threshold = threshold
        self.noise_std = noise_std
        self.missing = missing
        self.min_features_to_select = min_features_to_select
        self.target_type = target_type

    def fit(
        self,
        X: Any,
        y: Any,
        covariates: Any = None,
        *,
        sample_weight: Any = None,
        groups: Any = None,
    ) -> Self:
        """Score and select the columns of X.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            It may be memory-mapped.
        y : array-like of shape (n_samples,)
            Numbers, class labels or survival times.
        covariates : array-like of shape (n_samples, n_covariates), default=None
            Each column is tested given these.
        sample_weight : array-like of shape (n_samples,), default=None
            How much each row counts, at any scale.
        groups : array-like of shape (n_samples,), default=None
            A label that rows share if their noise may be correlated, such as replicates of one
            sample or visits of one person. The scores allow for that.

        Returns
        -------
        self
        """
        with unchanged_on_error(self):
            q = check_number("q", self.q, at_least=0)
            threshold = check_number("threshold", self.threshold, at_least=0, also=[None])
            matrix, given = self._read_fit(
                X, y, covariates, sample_weight=sample_weight, groups=groups
            )
            problem = read_problem(matrix, given, self.missing)
            z = _scores(problem, split_strata(problem), self.noise_std)
            if threshold is None:
                threshold = math.sqrt(2 * q * math.log(len(z)))
            self.scores_ = np.abs(z)
            self.pvalues_ = 2 * ndtr(-self.scores_)
            self.threshold_ = float(threshold)
            chosen = _select(problem, self.scores_, self.threshold_, self.min_features_to_select)
            store_selection(self, problem, chosen)
        return self


class HCThresholdSelector(RankingMixin, PredictingSelector):
    """Keep the features whose marginal z-score passes the Higher Criticism threshold.

    That threshold lies where the scores exceed pure noise most clearly. It suits prediction from
    many weak features, since it admits some false ones in order to miss few true ones.

    Parameters
    ----------
    alpha0 : float in (0, 1] or "auto", default="auto"
        The largest share of the features that may pass. "auto" is 0.1, with two exceptions. Among
        fewer than 200 features, all those with a false discovery rate of 10% pass too. Where
        ``null="auto"`` finds that signals are common, it is 0.1 for each class but one, up to 0.5.
    null : {"auto", "empirical", "theoretical"}, default="auto"
        The distribution of a score without effect. "theoretical" is the standard normal one.
        "empirical" is the normal one with the scores' own mean and standard deviation. "auto" is
        "empirical" from 200 features on, unless signals are so common that the median feature
        scores clearly higher than it does with y shuffled.
    noise_std, missing, min_features_to_select, target_type
        As in `HardThresholdSelector`.

    Attributes
    ----------
    scores_, pvalues_ : ndarray of shape (n_features,)
        ``|z|`` and its two-sided P-value, under the null distribution that was used.
    null_ : str
        "empirical" or "theoretical".
    ranking_, threshold_, coef_, intercept_, support_, target_type_, classes_
        As in `HardThresholdSelector`.

    See Also
    --------
    HardThresholdSelector : A higher threshold, which seldom passes a feature without effect.
    HCThresholdLDA : A classifier that selects its features by the same threshold.
    GraphletScreeningSelector : Judges correlated features jointly, and finds effects that cancel.
    skrw.stats.hc_threshold : Computes the threshold for a vector of z-scores.

    References
    ----------
    J. Jin and Z. T. Ke, "Rare and Weak effects in Large-Scale Inference: methods and phase
    diagrams", arXiv:1410.4578. Section 6.

    Examples
    --------
    >>> import numpy as np
    >>> from skrw import HCThresholdSelector
    >>> X, y = np.random.default_rng(0).normal(size=(100, 1000)), np.arange(100) % 2
    >>> X[:, :20] += 1.5 * y[:, None]
    >>> HCThresholdSelector().fit(X, y).get_support(indices=True)[:5].tolist()
    [0, 1, 2, 3, 4]
    """

    __metadata_request__fit: ClassVar = FIT_REQUESTS

    def __init__(
        self,
        alpha0: float | str = "auto",
        *,
        null: str = "auto",
        noise_std: float | str = "auto",
        missing: str = "raise",
        min_features_to_select: int = 1,
        target_type: str = "auto",
    ) -> None:
        self.alpha0 = alpha0
        self.null = null
        self.noise_std = noise_std
        self.missing = missing
        self.min_features_to_select = min_features_to_select
        self.target_type = target_type

    def fit(
        self,
        X: Any,
        y: Any,
        covariates: Any = None,
        *,
        sample_weight: Any = None,
        groups: Any = None,
    ) -> Self:
        """Score and select the columns of X.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            It may be memory-mapped.
        y : array-like of shape (n_samples,)
            Numbers, class labels or survival times.
        covariates : array-like of shape (n_samples, n_covariates), default=None
            Each column is tested given these.
        sample_weight : array-like of shape (n_samples,), default=None
            How much each row counts, at any scale.
        groups : array-like of shape (n_samples,), default=None
            A label that rows share if their noise may be correlated, such as replicates of one
            sample or visits of one person. The scores allow for that.

        Returns
        -------
        self
        """
        with unchanged_on_error(self):
            hc.check_settings(self.alpha0, self.null)
            matrix, given = self._read_fit(
                X, y, covariates, sample_weight=sample_weight, groups=groups
            )
            problem = read_problem(matrix, given, self.missing)
            strata = split_strata(problem)
            z = _scores(problem, strata, self.noise_std)
            null, alpha0 = self._resolve_settings(problem, strata)
            varies = problem.design.varies
            z = hc.standardise(z, varies, null, signed=problem.target.responses.shape[1] == 1)
            self.null_ = null
            self.scores_ = np.abs(z)
            self.pvalues_ = 2 * ndtr(-self.scores_)
            self.threshold_ = hc.choose_threshold(z, varies, alpha0)
            chosen = _select(problem, self.scores_, self.threshold_, self.min_features_to_select)
            store_selection(self, problem, chosen)
        return self

    def _resolve_settings(self, problem: Problem, strata: list[Stratum]) -> tuple[str, float | str]:
        """The null distribution and the `alpha0` to use for these data.

        The empirical null assumes that most features have no effect. Where signals are common it
        would take them for noise, so "auto" then uses the theoretical one.
        """
        null = hc.resolve_null(self.null, problem.design.varies)
        if self.null != "auto" or null != "empirical":
            return null, self.alpha0
        if not (any(map(are_common, strata)) if strata else are_common(problem)):
            return "empirical", self.alpha0
        if self.alpha0 != "auto":
            return "theoretical", self.alpha0
        return "theoretical", min(hc.ALPHA0 * problem.target.n_contrasts, MAX_AUTO_ALPHA0)
