"""Graphlet Screening as a scikit-learn selector."""

from typing import Any, ClassVar, Self

import numpy as np

from skrw._input import Given, Problem, read_problem
from skrw._runtime import unchanged_on_error
from skrw.graphlets import Auto, Tuning
from skrw.selection._base import PredictingSelector
from skrw.selection._column_table import SummaryMixin, store_notes
from skrw.selection._engines import estimate
from skrw.selection._findings import check_room, check_size, selector_findings, store_findings
from skrw.selection._fitted import store_selection
from skrw.selection._linear import ROW_REQUESTS
from skrw.selection._migrations import GraphletMigrationsMixin
from skrw.selection._options import GraphletOptionsMixin


class GraphletScreeningSelector(
    SummaryMixin, GraphletMigrationsMixin, GraphletOptionsMixin, PredictingSelector
):
    """Select the few columns that matter among many correlated ones, with nothing to tune.

    Most users need only a few of the parameters:

    - ``n_features_to_select="auto"`` also keeps the columns that help the next step to predict.
    - ``missing="keep"`` allows missing values.
    - `fixed_features` names columns that must be kept.
    - `fdr` sets the share of false selections that is acceptable.

    If rows share a person or a site, pass `groups` to `fit`. For class labels, use
    :class:`GraphletScreeningClassifier`. After a fit, print `summary()` first.

    Small connected sets of correlated features (graphlets) are tested together, so effects that
    cancel in a marginal test are still seen. That step is the Screen. The Clean then fits all that
    passed, by Bayesian regression with a spike-and-slab prior. Each effect that it finds is a
    signal, and correlated columns that could hold the same effect are each other's proxies.

    `X` may be a pandas or polars frame as it comes. Each column stays one feature: strings are a
    factor (a categorical variable), and dates and durations are numbers, in days.

    Parameters
    ----------
    u : float or "auto", default="auto"
        The penalty for selecting a feature: u² is twice the log odds against an effect. Like `v` it
        is a z-score, for centred columns of norm 1 and noise of standard deviation 1. "auto" is
        learned from the data, and a number is held fixed.
    v : float or "auto", default="auto"
        The smallest effect. If it is a number, no coefficient is smaller, unless it is zero.
    q : float or "auto", default="auto"
        The threshold of the Screen. Among p features, a graphlet passes if it adds 2 q log p to the
        χ² statistic.
    max_graphlet_size : int, default=2
        The most features in a graphlet (the paper's m0).
    graph : array-like or sparse matrix of shape (n_features, n_features), default=None
        A known adjacency matrix, used in place of correlations. Any non-zero entry is an edge. A
        labelled frame is matched to the columns of `X`.
    graph_threshold : float or "auto", default="auto"
        Join two features if their absolute correlation is at least this; 0 joins all whose
        correlation is not zero. "auto" first removes trends that most columns share, stays above
        chance and, on large data, estimates correlations from a random projection. A number
        searches all pairs exactly.
    max_degree : int, "auto" or None, default="auto"
        The most edges of a feature. An edge stays if it is among the strongest of both its
        features. None keeps all.
    window : int, default=None
        Look for edges only between columns at most this far apart.
    noise_std : float or "auto", default="auto"
        The standard deviation of the noise in `y`.
    background : float in [0, 1), "auto" or None, default="auto"
        The share of the noise that comes from a tiny normal effect of every column: relatives,
        ancestry, batches, a polygenic trait. "auto" learns it, and takes 0 without strong evidence,
        or under "classic" or a given `noise_std`. None assumes that there is none.
    fdr : float in (0, 1), default=None
        None selects for the fewest errors. A number selects the most signals whose expected share
        of false ones is at most that. A signal is true if its credible set holds an effect.
    prior_weights : array-like of shape (n_features,), default=None
        The relative prior odds that each feature has an effect, at any scale. 0 rules a feature
        out. A Series is matched to the columns by label. Not for "classic".
    fixed_features : list of int or str, default=None
        Positions or names of columns that are always kept, even if constant. The others are judged
        given them. They come first in `ranking_`, count toward `n_features_to_select` and
        `min_features_to_select`, have the probability 1, and are not signals.
    missing : {"raise", "mean", "keep"}, default="raise"
        "mean" reads NaN in `X` as its column's mean, and later as its training mean. Under "keep",
        that a value is missing may itself be the effect: `transform` leaves the gaps as they are,
        and `predict` fills them with the training mean. A missing string is always just a level.
    assume_linear : bool, default=False
        False also looks for curves, interactions and the levels of numeric categoricals, and
        learns `link_`. True allows only straight lines, and noise that does not depend on the
        mean; "classic" and a given `noise_std` imply it. Factors of strings and gaps count either
        way, and `predict` is linear either way.
    method : {"posterior", "classic"}, default="posterior"
        "posterior" screens residuals in rounds and averages over the plausible selections.
        "classic" is the paper's single Screen and Clean, which needs a sparse Gram matrix.
    max_iter : int, default=40
        The most rounds of the Screen and the Clean. A fit that has not converged by then gives a
        ConvergenceWarning.
    n_features_to_select : int, float, "auto" or None, default=None
        None keeps the signals: the features that matter. For those that predict, "auto" keeps as
        many more of `ranking_` as improve a prediction, up to about 300. A whole number or a
        fraction keeps that many, but no constant column. It changes no signal or probability.
    min_features_to_select : int, default=1
        `transform` keeps at least this many columns, the best by `ranking_`.
    target_type : {"auto", "continuous", "classes", "survival"}, default="auto"
        "classes" makes the estimator a classifier. "auto" reads numbers as continuous, and
        strings, booleans and categoricals as classes, which it selects for but does not predict.
        If the order of whole numbers clearly means nothing, "auto" selects and ranks for them as
        classes, and still predicts numbers. A y from :func:`survival_target` gets Cox's model.
    n_jobs : int, default=None
        Workers for the graph, the Screen and the Markov chains. It never changes the result.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the sampler. The graph does not depend on it.
    verbose : int, default=0
        1 shows a progress bar for each stage.

    Attributes
    ----------
    coef_ : ndarray
        On the scale of `X` and `y`, and zero off the selection. For classes, those of a logistic
        regression on the selection, shaped as `LogisticRegression`'s. With `n_features_to_select`,
        a shrunken fit on the columns that are kept. If the link is not the identity or a signal is
        not a line, it comes from a linear refit on the selection. It is 0 for a factor of strings.
        For survival times these are log hazard ratios, under Efron's treatment of ties.
    level_coef_ : dict
        For the index of each factor of strings in that fit, a dict from each of its levels to what
        it adds to the prediction, or to `decision_function` (an array, for three or more classes).
        The key None is the missing value. Rare levels are shrunken toward 0, the mean over the
        training rows, which is also what a new level adds.
    link_ : {"identity", "log", "logit", "cox"}
        The scale on which the effects were found to add up.
    intercept_ : float or ndarray
        The intercept that goes with `coef_`.
    covariate_coef_, covariate_means_, covariate_names_ : ndarray, ndarray, list of str
        Only after a fit with covariates, for each numeric one and each level of a factor. Given
        covariates, a prediction adds ``(covariates - covariate_means_) @ covariate_coef_.T``.
    support_ : ndarray of bool
        The columns that `transform` keeps.
    screened_ : ndarray of int
        The sorted indices that passed the (last) Screen.
    inclusion_probabilities_ : ndarray of shape (n_features,)
        The probability that each effect is not zero; 0 or 1 for "classic". Proxies share it.
        For a column with several terms, it is the probability that any of them has an effect.
    credible_sets_ : list of ndarray
        The column "credible_set" of `signals_`.
    signals_ : dict
        A table for `pandas.DataFrame`, with a row for each signal, in index order.

        - "feature", "name": its position in `X`, and its name.
        - "coef": its coefficient in the linear model on the signals.
        - "credible_set": the feature and as few proxies as hold the effect with a probability of
          0.95, or with 95% of the signal's probability if that is lower.
        - "probability": the probability that the set holds an effect.
        - "purity": the smallest absolute correlation within the set.
        - "coef_std": the posterior standard deviation of "coef", if that feature holds the effect.
          After a linear refit it is the standard error of least squares. For two classes it is that
          of the logistic regression. It is NaN for more classes, for a factor of strings and for
          "classic" with a numeric y.
        - "term": how the column mainly acts: "line", "curve", "cycle", "levels", "gaps" or "pair".
        - "partner": the position of the other column of a pair, and otherwise -1.
    ranking_ : ndarray of shape (n_features,)
        A permutation of 1 to n_features, with 1 the best. The fixed features come first, then the
        signals, and each next feature adds most to a prediction from those before it. In a
        tall table with categories or curves, those that add nothing clear follow by what they
        predict alone. "classic" ranks by its scores.
    feature_importances_ : ndarray of shape (n_features,)
        The share of the variation of `y`, given the covariates, that all of a column's terms add to
        the columns before it in `ranking_`. It is corrected for the search, so pure noise sums to
        about 0. It is never negative, and a pair splits its gain equally. `SelectFromModel` and
        `RFE` prefer `coef_`, so give them ``importance_getter="feature_importances_"``.
    graph_ : sparse array of bool
        The adjacency matrix that was used.
    u_, v_, q_, noise_std_, background_ : float
        The values that were learned or given; with three or more classes, an array with one for
        each. The noise includes the background, and is in the units of `y`. `u_`, `v_` and
        `background_` are on the scale of the link. A learned `v_` is the size that five effects in
        six exceed, and `q_` is near 0 where every column passes the Screen.
    group_share_, serial_correlation_ : float
        Likewise, the share of the noise that a group shares, and the noise's correlation at the
        median gap in `times`. Each is 0 if there is no evidence of it.
    feature_means_ : ndarray of shape (n_features,)
        The values that fill gaps, if `missing` is "mean" or "keep".
    n_iter_ : int
        The rounds that were run.
    target_type_ : {"continuous", "classes", "survival"}
        How `y` was read.
    classes_ : ndarray
        The labels, if `y` was read as classes.

    See Also
    --------
    GraphletScreeningClassifier : The same selector for class labels.
    GraphletScreeningCV : Chooses u, v, q and the number of columns by cross-validation.
    GraphletScreeningRegressor : Predicts from all effects, including the doubtful ones.
    fine_map : Finds signals from z-scores and their correlations.
    skrw.plot.ImportanceDisplay : Draws the importances and probabilities of the best columns.

    References
    ----------
    J. Jin and Z. T. Ke, "Rare and Weak effects in Large-Scale Inference: methods and phase
    diagrams", arXiv:1410.4578. Section 4.2 describes the Screen and the Clean that "classic" runs.
    The posterior method is skrw's own.

    J. Jin, C.-H. Zhang and Q. Zhang, "Optimality of Graphlet Screening in High Dimensional Variable
    Selection", Journal of Machine Learning Research 15 (2014), 2723-2772.

    Examples
    --------
    Columns 0 and 1 are correlated, and their effects nearly cancel.

    >>> import numpy as np
    >>> from skrw import GraphletScreeningSelector
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((300, 500))
    >>> X[:, 1] = 0.9 * X[:, 0] + 0.4 * X[:, 1]
    >>> y = 1.5 * (X[:, 0] - X[:, 1]) + 0.5 * X[:, 7] + rng.standard_normal(300)
    >>> GraphletScreeningSelector().fit(X, y).get_support(indices=True)
    array([0, 1, 7])
    """

    __metadata_request__fit: ClassVar = ROW_REQUESTS

    background_: Any

    def __init__(
        self,
        u: float | Auto = "auto",
        v: float | Auto = "auto",
        q: float | Auto = "auto",
        *,
        max_graphlet_size: int = 2,
        graph: Any = None,
        graph_threshold: float | Auto = "auto",
        max_degree: int | Auto | None = "auto",
        window: int | None = None,
        noise_std: float | Auto = "auto",
        background: float | Auto | None = "auto",
        fdr: float | None = None,
        prior_weights: Any = None,
        fixed_features: Any = None,
        missing: str = "raise",
        assume_linear: bool = False,
        method: str = "posterior",
        max_iter: int = 40,
        n_features_to_select: int | float | Auto | None = None,
        min_features_to_select: int = 1,
        target_type: str = "auto",
        n_jobs: int | None = None,
        random_state: Any = 0,
        verbose: int = 0,
    ) -> None:
        self.u = u
        self.v = v
        self.q = q
        self.max_graphlet_size = max_graphlet_size
        self.graph = graph
        self.graph_threshold = graph_threshold
        self.max_degree = max_degree
        self.window = window
        self.noise_std = noise_std
        self.background = background
        self.prior_weights = prior_weights
        self.fixed_features = fixed_features
        self.assume_linear = assume_linear
        self.fdr = fdr
        self.missing = missing
        self.method = method
        self.max_iter = max_iter
        self.n_features_to_select = n_features_to_select
        self.min_features_to_select = min_features_to_select
        self.target_type = target_type
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        y: Any,
        covariates: Any = None,
        *,
        sample_weight: Any = None,
        groups: Any = None,
        times: Any = None,
        kinship: Any = None,
    ) -> Self:
        """Select among the columns of `X`.

        Parameters
        ----------
        X : array, frame, sparse matrix, memory map or Dask array of shape (n_samples, n_features)
            The features. They need no scaling, and a frame may hold strings and dates.
        y : array-like of shape (n_samples,)
            Numbers, class labels or survival times, as `target_type` says.
        covariates : array-like of shape (n_samples, n_covariates), default=None
            Always in the model and never selected. Strings and categoricals count as factors.
        sample_weight : array-like of shape (n_samples,), default=None
            How much each row counts, at any scale; 0 drops it. Weights are not more evidence.
        groups : array-like of shape (n_samples,), default=None
            Labels of rows that share a part of their noise: a person, a litter, a plate.
        times : array-like of shape (n_samples,), default=None
            Numbers or dates, in any order. Rows that are close in time may have correlated noise.
        kinship : array-like or frame of shape (n_samples, n_samples), default=None
            The relatedness of the rows, at any scale, which is the covariance of the background. A
            labelled one may have more columns. For cross-validation it must be in the order of `X`.
        """
        with unchanged_on_error(self):
            rows = {"groups": groups, "times": times, "kinship": kinship}
            matrix, given = self._read_fit(X, y, covariates, sample_weight=sample_weight, **rows)
            self._select(matrix, self._reweighted(given))
        return self

    def _select(self, matrix: Any, given: Given) -> Problem:
        """Fit to arguments that have been read, and return the problem that was solved."""
        tuning = Tuning(self.u, self.v, self.q)
        size = check_size("n_features_to_select", self.n_features_to_select)
        check_room("n_features_to_select", size, len(given.columns.fixed), matrix.shape[1])
        problem = read_problem(matrix, given, self.missing)
        (estimates,) = estimate(self, problem, [tuning])
        ((found, chosen),) = selector_findings(self, problem, estimates, [size])
        store_findings(self, problem, found)
        store_selection(self, problem, chosen)
        store_notes(self, problem, estimates)
        return problem

    def _reweighted(self, given: Given) -> Given:
        """The arguments of `fit`, with any weights that the estimator's parameters add."""
        return given

    def _advice(self) -> str | None:
        is_short = self.n_features_to_select is None and self.background == "auto"
        return 'n_features_to_select="auto"' if is_short and np.any(self.background_) else None
