"""Linear discriminant analysis (LDA) on the features that Higher Criticism selects.

A fit models the noise within classes, gives each feature a z-score, thresholds the scores, builds a
discriminant on the features that pass, and calibrates its probabilities.
"""

from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import log_softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skrw._input import (
    ColumnsMixin,
    Options,
    Problem,
    check_scored,
    read_problem,
)
from skrw._runtime import (
    DefaultsMixin,
    Floats,
    Indices,
    Mask,
    check_number,
    check_option,
    plain,
    unchanged_on_error,
    warn,
    warn_of_empty_selection,
)
from skrw.classification._all_features import on_all_features
from skrw.classification._auto import choose_noise
from skrw.classification._calibration import Calibration, calibrate
from skrw.classification._companions import widened, with_neighbours
from skrw.classification._discriminant import RULES, Discriminant, thresholded
from skrw.classification._noise import model_noise
from skrw.classification._refit import refitted
from skrw.classification._sample import Sample, split_sample
from skrw.selection._score_ranking import RankingMixin
from skrw.stats import _feature_choice as hc
from skrw.stats._input import rank_limit, read_vector
from skrw.stats._precision import KINDS

# The share of the features that Higher Criticism searches when they are few. A useless feature then
# costs a classifier little, so this is the largest share that the paper allows. It is the
# documented meaning of `alpha0="auto"`.
ALPHA0_IF_FEW = 0.5
# Features that the empirical null held back are added if they cut the estimated log loss to this
# share or less. A smaller gain is within the error of that estimate.
WIDER_LOSS_RATIO = 0.9
# All features are used if they cut the estimated log loss to this share or less. The bar is higher,
# because users value a short list of features for its own sake.
ALL_FEATURES_LOSS_RATIO = 0.7
# They must also raise the leave-one-out log likelihood of all the rows by this much, a likelihood
# ratio of about 150. Among 10 or 20 rows, one of several ridges can reach the share above by luck.
# This is needed by `test_luck_among_ten_rows_does_not_bring_in_all_features`.
MIN_LOG_LIKELIHOOD_GAIN = 5.0
# Priors typed to a few decimals may miss a sum of 1 by this much.
PRIOR_TOLERANCE = 0.011


class HCThresholdLDA(
    DefaultsMixin, RankingMixin, ColumnsMixin, ClassifierMixin, SelectorMixin, BaseEstimator
):
    """A linear classifier on the features that pass the Higher Criticism threshold.

    It suits many features and few rows, and needs no tuning. Each feature gets a z-score for the
    difference between the classes. Higher Criticism sets a threshold where the scores exceed what
    noise would give most clearly, and linear discriminant analysis (LDA) is fitted to the features
    that pass. With three or more classes, each is scored against the rest.

    With the default parameters, it uses a regularised LDA on all the features instead if that
    clearly predicts left-out rows better, as it does for text and for smooth spectra.

    Parameters
    ----------
    alpha0 : float in (0, 1] or "auto", default="auto"
        The largest share of the features that may pass for each class. "auto" is 0.1. With fewer
        than 200 features it is 0.5, and all those with a false discovery rate of 10% pass too.
    precision : "auto", "diagonal", matrix or estimator, default="auto"
        The precision matrix Ω, which is the inverse of the covariance within classes. Give it as a
        dense or sparse matrix, or as a covariance estimator to fit on the standardised residuals.
        "diagonal" takes the features to be independent. "auto" takes `SparsePrecision` if that
        makes the top scores larger. If not, it scores the features one by one, and "refit" adds
        the features most correlated with those that pass. In both cases "refit" may add significant
        features that the empirical null held back. Additions stop at a share `alpha0` of the
        features for each class.
    kind : {"innovated", "whitened", "marginal"}, default="innovated"
        Whether the scores are ΩZ, Ω^½ Z or Z, where Z is the standardised difference between the
        class means. Each is scaled to have noise of variance 1.
    rule : {"refit", "clip", "hard", "soft"}, default="refit"
        How the weights are found. "refit" fits LDA with a shrunken covariance to the selection.
        The others have the weights Ω μ̂. For a score that passes, μ̂ holds its sign ("clip"), the
        score itself ("hard") or its excess over the threshold ("soft"). Elsewhere μ̂ is 0.
    null : {"auto", "empirical", "theoretical"}, default="auto"
        The distribution of the score of a useless feature. "theoretical" is the standard normal.
        "empirical" is the normal with the mean and standard deviation of all the scores. "auto" is
        "empirical" from 200 features on.
    threshold : float, optional
        A fixed threshold on ``|scores_|``, in place of Higher Criticism's.
    priors : array-like of shape (n_classes,), optional
        The probabilities of `classes_`. By default "refit" takes their shares in y, and the other
        rules put the boundary midway between the class means.

    Attributes
    ----------
    classes_, priors_ : ndarray of shape (n_classes,)
        The labels, and the priors that were used. A class whose rows have no weight is left out.
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        The weights, in the units of X.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The constant term of `decision_function`.
    scores_ : ndarray of shape (n_features,) or (n_classes, n_features)
        The signed scores that were thresholded.
    threshold_ : float or ndarray of shape (n_classes,)
        The threshold on ``|scores_|``.
    selected_ : ndarray
        The sorted indices that passed, for any class.
    support_ : ndarray of shape (n_features,)
        The mask that `transform` applies: `selected_` and the other features that have a weight.
    ranking_ : ndarray of shape (n_features,)
        The places of the features, with 1 the best: those of `support_` first, by ``|scores_|``.
    null_ : str
        The null that was used: "empirical" or "theoretical".
    log_odds_scale_ : float
        The factor from `decision_function` to log odds. It is 1 for "refit".

    See Also
    --------
    HCThresholdSelector : Applies the same threshold to marginal scores, for any model to follow.
    GraphletScreeningSelector : Selects a short list of features that are likely to be real.
    skrw.covariance.SparsePrecision : Estimates Ω.
    sklearn.discriminant_analysis.LinearDiscriminantAnalysis : LDA without a selection.

    Notes
    -----
    ``alpha0=0.1, precision=Ω, rule="clip", null="theoretical"`` is the classifier in section 6 of
    Jin and Ke.

    References
    ----------
    J. Jin and Z. T. Ke, "Rare and Weak effects in Large-Scale Inference: methods and phase
    diagrams".

    D. Donoho and J. Jin (2008), "Higher criticism thresholding: Optimal feature selection when
    useful features are rare and weak", Proceedings of the National Academy of Sciences 105(39),
    14790-14795.

    Y. Fan, J. Jin and Z. Yao (2013), "Optimal classification in sparse Gaussian graphic model",
    Annals of Statistics 41(5), 2537-2571.

    Examples
    --------
    >>> import numpy as np
    >>> from skrw import HCThresholdLDA
    >>> X, y = np.random.default_rng(0).normal(size=(200, 1000)), np.arange(200) % 2
    >>> X[:, :20] += 1.5 * y[:, None]
    >>> model = HCThresholdLDA().fit(X[:100], y[:100])
    >>> model.selected_[:5].tolist(), model.score(X[100:], y[100:])
    ([0, 1, 2, 3, 4], 1.0)
    """

    # Weights may be meant for another step, so a user opts in to them.
    __metadata_request__fit: ClassVar = {"sample_weight": False}

    def __init__(
        self,
        alpha0: float | str = "auto",
        *,
        precision: Any = "auto",
        kind: str = "innovated",
        rule: str = "refit",
        null: str = "auto",
        threshold: float | None = None,
        priors: Any = None,
    ) -> None:
        self.alpha0 = alpha0
        self.precision = precision
        self.kind = kind
        self.rule = rule
        self.null = null
        self.threshold = threshold
        self.priors = priors

    def fit(self, X: Any, y: Any, *, sample_weight: Any = None) -> Self:
        """Select features and fit the discriminant. X may be sparse, and weights at any scale."""
        hc.check_settings(self.alpha0, self.null)
        check_option("kind", self.kind, KINDS)
        check_option("rule", self.rule, RULES)
        check_number("threshold", self.threshold, at_least=0, also=[None])
        with unchanged_on_error(self):
            matrix, given = self._read_fit(X, y, sample_weight=sample_weight)
            self._fit(read_problem(matrix, given), n_labels=len(given.target.classes))
        return self

    def _options(self) -> Options:
        return Options("classes")

    def _fit(self, problem: Problem, n_labels: int) -> None:
        """`n_labels` counts the classes of y, of which `problem` holds those with a weight."""
        codes = problem.target.values.astype(np.intp)
        priors = self._read_priors(np.bincount(codes, problem.weights), n_labels)
        split = partial(split_sample, problem.weighted, problem.weights, problem.mean, codes)
        is_auto = isinstance(self.precision, str) and self.precision == "auto"
        if is_auto:
            noise, wants_neighbours = choose_noise(split(standardise=True))
        else:
            noise = model_noise(split, problem.raw.n_features, self.precision)
            wants_neighbours = False
        sample = noise.sample

        z = noise.scores(self.kind)
        null = hc.resolve_null(self.null, sample.varies)
        scores = np.stack([hc.standardise(row, sample.varies, null) for row in z])
        thresholds = np.array([self._threshold(row, sample.varies) for row in scores])
        margins = np.where(sample.varies, np.abs(scores) - thresholds[:, None], -np.inf)
        selected = np.flatnonzero((margins >= 0).any(axis=0))

        features: Indices = selected[np.argsort(-margins.max(axis=0)[selected], kind="stable")]
        if self.rule == "refit":
            if wants_neighbours:
                features = with_neighbours(sample, features, self._addition_limit(sample))
            discriminant = refitted(noise, features)
        else:
            discriminant = thresholded(noise, scores, thresholds, self.rule)
        calibration = calibrate(discriminant.training_scores, sample, hc.real_share(z, margins))
        may_add_features = is_auto and self.rule == "refit" and self.threshold is None
        if may_add_features and null == "empirical":
            wider = widened(noise, features, z, margins, self._addition_limit(sample))
            if wider and wider[1].loss <= WIDER_LOSS_RATIO * calibration.loss:
                discriminant, calibration = wider
        has_defaults = (self.alpha0, self.null, self.kind) == ("auto", "auto", "innovated")
        if may_add_features and has_defaults and sample.varies.any():
            whole = on_all_features(sample)
            if _is_clearly_lower(whole[1].loss, calibration.loss, sample.n_samples):
                discriminant, calibration = whole

        self.classes_ = problem.target.classes
        self.priors_ = priors
        self.null_ = null
        self.scores_ = scores[0] if len(scores) == 1 else scores
        self.threshold_ = float(thresholds[0]) if len(scores) == 1 else thresholds
        self.selected_ = selected
        self._keep_weights(discriminant, sample, calibration)
        self._keep_support(scores, sample.varies)

    def _read_priors(self, counts: Any, n_labels: int) -> Floats:
        """The priors in force, for classes with these total weights."""
        if self.priors is None:
            weights = counts if self.rule == "refit" else np.ones(len(counts))
            return weights / weights.sum()
        priors = read_vector("priors", self.priors)
        if len(priors) != len(counts):
            message = f"priors has {len(priors)} entries, but y has {n_labels} classes"
            if len(counts) < n_labels:
                message += (
                    f", and sample_weight leaves only {len(counts)} of them. Give a prior for each "
                    "class that has a row with a positive weight"
                )
            raise ValueError(f"{message}.")
        if priors.min() <= 0 or abs(priors.sum() - 1) > PRIOR_TOLERANCE:
            raise ValueError(f"priors must be positive and sum to 1; got {priors.tolist()}.")
        return priors / priors.sum()

    def _threshold(self, scores: Floats, varies: Mask) -> float:
        if self.threshold is not None:
            return float(plain(self.threshold))
        return hc.choose_threshold(scores, varies, self.alpha0, ALPHA0_IF_FEW)

    def _addition_limit(self, sample: Sample) -> int:
        """The number of features up to which a refit adds to the selection."""
        p = int(sample.varies.sum())
        if isinstance(self.alpha0, str):
            share = 1.0 if hc.has_few(sample.varies) else hc.ALPHA0
        else:
            share = self.alpha0
        return len(sample.contrasts) * rank_limit(p, share)

    def _keep_weights(
        self, discriminant: Discriminant, sample: Sample, calibration: Calibration
    ) -> None:
        """Set `coef_` and `intercept_`: log odds for a refit, and else the paper's own weights."""
        coef = discriminant.weights / sample.divisor
        offsets = discriminant.offsets
        scale = calibration.scale
        if self.rule == "refit":
            coef = scale * coef
            offsets = scale * offsets + calibration.offsets
            offsets += np.log(self.priors_ / sample.counts)
        else:
            offsets = offsets + np.log(self.priors_ * len(offsets)) / scale
        self.log_odds_scale_ = 1.0 if self.rule == "refit" else scale
        if len(coef) == 2:
            coef, offsets = np.diff(coef, axis=0), np.diff(offsets)
        self.coef_ = coef
        self.intercept_ = offsets - coef @ sample.centre

    def _keep_support(self, scores: Floats, varies: Mask) -> None:
        """Set `support_`, which keeps the best feature if none passed."""
        self.support_: Mask = np.count_nonzero(self.coef_, axis=0) > 0
        self.support_[self.selected_] = True
        if not len(self.selected_):
            best = np.abs(scores).max(axis=0).argmax()
            self.support_[best] = varies[best]
            warn_of_empty_selection(
                "coef_ is all zero and the priors decide; transform keeps the "
                f"{self.support_.sum()} best."
            )
        elif self.rule == "soft" and not self.coef_.any():
            warn(
                "No score exceeds the threshold, so rule='soft' leaves coef_ all zero. Use another "
                "rule, or a lower threshold."
            )

    def decision_function(self, X: Any) -> Floats:
        """``X @ coef_.T + intercept_``: for two classes a vector, positive for the second."""
        used = np.flatnonzero(self._get_support_mask())
        scores = self._read_batch(X, used).product(used, self.coef_) + self.intercept_
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Any:
        """The likeliest class of each row."""
        best = self._class_scores(X).argmax(axis=1)
        return self.classes_[best]

    def predict_log_proba(self, X: Any) -> Floats:
        """The logarithm of `predict_proba`."""
        return log_softmax(self._class_scores(X) * self.log_odds_scale_, axis=1)

    def predict_proba(self, X: Any) -> Floats:
        """The probability of each class, in the order of `classes_`."""
        return np.exp(self.predict_log_proba(X))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The accuracy of `predict`."""
        check_scored(X, y, sample_weight)
        return float(super().score(X, y, sample_weight))

    def transform(self, X: Any) -> Any:
        """Keep the columns that the prediction uses."""
        used = self.get_support(indices=True)
        return self._kept_columns(self._read_batch(X, used), used)

    def _class_scores(self, X: Any) -> Floats:
        scores = self.decision_function(X)
        return np.column_stack([np.zeros_like(scores), scores]) if scores.ndim == 1 else scores

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self, "support_")
        return self.support_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _is_clearly_lower(all_features_loss: float, short_list_loss: float, n_samples: int) -> bool:
    """Whether the mean log loss on all features is low enough to give up the short list."""
    return (
        all_features_loss <= ALL_FEATURES_LOSS_RATIO * short_list_loss
        and n_samples * (short_list_loss - all_features_loss) >= MIN_LOG_LIKELIHOOD_GAIN
    )
