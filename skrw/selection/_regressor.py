"""Prediction from the whole posterior of Graphlet Screening."""

from typing import Any, ClassVar, Self

from skrw._input import read_problem
from skrw._runtime import unchanged_on_error
from skrw.graphlets import Auto, Tuning
from skrw.selection._column_table import SummaryMixin, store_notes
from skrw.selection._engines import estimate
from skrw.selection._findings import regressor_findings, store_findings
from skrw.selection._fitted import store_linear
from skrw.selection._linear import ROW_REQUESTS, LinearPredictor
from skrw.selection._migrations import GraphletMigrationsMixin
from skrw.selection._options import GraphletOptionsMixin


class GraphletScreeningRegressor(
    SummaryMixin, GraphletMigrationsMixin, GraphletOptionsMixin, LinearPredictor
):
    """Predict a number from a few effects, from many tiny ones, or from both.

    `coef_` is the posterior mean of every effect, the doubtful ones and the background included.
    So it acts as a sparse regression where a few columns matter, and as ridge regression where all
    do, with no penalty to choose. Its prediction is linear, and it has no `transform`. The
    parameters and attributes not listed here are those of :class:`GraphletScreeningSelector`.

    Parameters
    ----------
    background : float in [0, 1), "auto" or None, default="auto"
        The share of the noise that comes from a tiny effect of every column. Here "auto" always
        learns a share, since a doubtful background still helps prediction. So `signals_`,
        `inclusion_probabilities_` and `background_` may differ from the selector's.
    fdr : float in (0, 1), default=None
        Which signals `signals_` lists. It does not change a prediction.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        On the scale of `X` and `y`. It is the posterior mean of the linear model, whatever the
        terms of the signals are, and 0 for a factor of strings.
    level_coef_ : dict
        As the selector's, for the factors of strings that are signals or fixed. They are fitted to
        the residuals of `coef_`.
    intercept_ : float
        The intercept that goes with `coef_`.

    See Also
    --------
    GraphletScreeningSelector : Selects columns for another model.
    GraphletScreeningClassifier : Predicts classes.

    References
    ----------
    J. Jin and Z. T. Ke, "Rare and Weak effects in Large-Scale Inference: methods and phase
    diagrams", arXiv:1410.4578. Section 4.2 describes Graphlet Screening. Predicting with the
    posterior mean is skrw's own addition.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skrw import GraphletScreeningRegressor
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = GraphletScreeningRegressor().fit(X[:300], y[:300])
    >>> round(model.score(X[300:], y[300:]), 1)
    0.5
    """

    __metadata_request__fit: ClassVar = ROW_REQUESTS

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
        max_iter: int = 40,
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
        self.fdr = fdr
        self.prior_weights = prior_weights
        self.fixed_features = fixed_features
        self.missing = missing
        self.assume_linear = assume_linear
        self.max_iter = max_iter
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
        """Fit to the arguments of :meth:`GraphletScreeningSelector.fit`."""
        with unchanged_on_error(self):
            tuning = Tuning(self.u, self.v, self.q)
            rows = {"groups": groups, "times": times, "kinship": kinship}
            matrix, given = self._read_fit(X, y, covariates, sample_weight=sample_weight, **rows)
            problem = read_problem(matrix, given, self.missing)
            (estimates,) = estimate(self, problem, [tuning], is_for_prediction=True)
            found, fit = regressor_findings(self, problem, estimates)
            store_findings(self, problem, found)
            store_linear(self, problem, fit)
            store_notes(self, problem, estimates)
        return self
