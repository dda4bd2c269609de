"""The additive estimators: a selection, and then an additive model on the columns kept."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skrw._input import ColumnsMixin, check_scored, in_days
from skrw._runtime import DefaultsMixin, Floats, check_number, unchanged_on_error
from skrw.additive._fit import fit_additive
from skrw.additive._model import Shape
from skrw.graphlets import Auto
from skrw.selection._classifier import GraphletScreeningClassifier
from skrw.selection._graphlet import GraphletScreeningSelector

# The estimators repeat these attributes of their selector.
SHARED = ("signals_", "inclusion_probabilities_", "ranking_", "feature_importances_", "link_")


class _Additive(DefaultsMixin, ColumnsMixin, TransformerMixin, BaseEstimator):
    """What the regressor and the classifier share."""

    __metadata_request__fit: ClassVar = {"sample_weight": False, "groups": False, "times": True}

    def __init__(
        self,
        u: float | Auto = "auto",
        v: float | Auto = "auto",
        q: float | Auto = "auto",
        *,
        n_features_to_select: int | float | Auto | None = "auto",
        fixed_features: Any = None,
        prior_weights: Any = None,
        max_pairs: int | Auto = "auto",
        n_jobs: int | None = None,
        random_state: Any = 0,
        verbose: int = 0,
    ) -> None:
        self.u = u
        self.v = v
        self.q = q
        self.n_features_to_select = n_features_to_select
        self.fixed_features = fixed_features
        self.prior_weights = prior_weights
        self.max_pairs = max_pairs
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None, times: Any = None
    ) -> Self:
        """Select among the columns of `X`, and fit a shape to each that is kept.

        The arguments are those of :meth:`GraphletScreeningSelector.fit`. `groups` and `times` also
        guard the smoothing, so that a curve does not learn by heart the noise that rows share.
        """
        with unchanged_on_error(self):
            settings = self.get_params(deep=False)
            max_pairs = settings.pop("max_pairs")
            max_pairs = check_number(
                "max_pairs", max_pairs, at_least=0, integer=True, also=["auto"]
            )
            selector = self._selector(missing="keep", **settings)
            rows = {"sample_weight": sample_weight, "groups": groups, "times": times}
            matrix, given = selector._read_fit(X, y, **rows)
            problem = selector._select(
                matrix, replace(selector._reweighted(given), keeps_classes=True)
            )
            self.selector_ = selector
            self.model_ = fit_additive(selector, problem, given.target.classes, max_pairs)
            self.intercept_ = self.model_.intercept_
            self.__dict__.pop("feature_names_in_", None)
            for name in (*SHARED, "n_features_in_", "feature_names_in_"):
                if hasattr(selector, name):
                    setattr(self, name, getattr(selector, name))
        return self

    @property
    def shapes_(self) -> dict[Any, Shape]:
        """The :class:`Shape` of each kept column, cycle and pair, by its name."""
        check_is_fitted(self)
        return self.model_.shapes_

    def predict(self, X: Any) -> Any:
        """The mean of y under `link_`, or the likeliest class."""
        X = self._checked(X)
        return self.model_.predict(X)

    def contributions(self, X: Any) -> Floats:
        """What each shape adds to each row. With `intercept_` they sum to the linear predictor.

        There is a column for each of `shapes_`, and with three or more classes a last axis of them.
        """
        X = self._checked(X)
        return self.model_.contributions(X)

    def summary(self) -> dict[str, Any]:
        """A table of all the columns, as :meth:`GraphletScreeningSelector.summary` describes."""
        check_is_fitted(self)
        return self.selector_.summary()

    def transform(self, X: Any) -> Any:
        """Keep the selected columns, as :meth:`GraphletScreeningSelector.transform` does."""
        check_is_fitted(self)
        X, used = self._checked(X), self.get_support(indices=True)
        return self._kept_columns(self.selector_._batch(X, used), used)

    def get_support(self, indices: bool = False) -> Any:
        """A mask of the kept columns, or their `indices`."""
        check_is_fitted(self)
        return self.selector_.get_support(indices)

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """The names of the kept columns."""
        check_is_fitted(self)
        return self.selector_.get_feature_names_out(input_features)

    def _selector(self, **settings: Any) -> GraphletScreeningSelector:
        raise NotImplementedError

    def _checked(self, X: Any) -> Any:
        check_is_fitted(self)
        return self._with_checked_columns(X)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class GraphletAdditiveRegressor(RegressorMixin, _Additive):
    """Select columns, and predict a number by a sum of shapes that can each be drawn.

    It takes a raw frame, with strings, dates and missing values, and has nothing to tune. The
    columns are selected as by :class:`GraphletScreeningSelector`. Each that is kept then gets a
    curve, or an effect for each level, and some pairs get an interaction. The smoothness of each
    shape is learned from the data.

    Parameters
    ----------
    u, v, q, fixed_features, prior_weights, n_jobs, random_state, verbose
        As in :class:`GraphletScreeningSelector`.
    n_features_to_select : int, float, "auto" or None, default="auto"
        "auto" keeps the signals, and as many more columns as help to predict. None keeps the
        signals alone.
    max_pairs : int or "auto", default="auto"
        The most interactions. "auto" allows those that the selector found, and a dozen more.

    Attributes
    ----------
    shapes_ : dict
        The :class:`Shape` of each kept column by its name, the best first, and then that of each
        pair by a tuple of two names. A date also has "<name>:hour", "<name>:weekday" and
        "<name>:year", for the cycles that it spans. The columns of an array are x0, x1 and so on.
    intercept_ : float
        The linear predictor of a row whose shapes are all 0.
    model_ : AdditiveModel
        The shapes alone. It predicts from a frame that has only the kept columns.
    selector_ : GraphletScreeningSelector
        The fitted selector.
    signals_, inclusion_probabilities_, ranking_, feature_importances_, link_
        Those of the selector.

    See Also
    --------
    GraphletAdditiveClassifier : The same for classes.
    GraphletScreeningRegressor : Predicts with straight lines, from very many weak effects too.
    skrw.plot.ShapeDisplay : Draws the shapes.

    Examples
    --------
    >>> from sklearn.datasets import make_friedman1
    >>> from skrw import GraphletAdditiveRegressor
    >>> X, y = make_friedman1(1000, 20, noise=1, random_state=0)
    >>> model = GraphletAdditiveRegressor().fit(X[:600], y[:600])
    >>> model.score(X[600:], y[600:]) > 0.9
    True
    >>> ("x0", "x1") in model.shapes_ or ("x1", "x0") in model.shapes_
    True
    """

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R² of the prediction."""
        check_scored(X, y, sample_weight)
        return float(super().score(X, in_days(y), sample_weight))

    def _selector(self, **settings: Any) -> GraphletScreeningSelector:
        return GraphletScreeningSelector(target_type="continuous", **settings)


class GraphletAdditiveClassifier(ClassifierMixin, _Additive):
    """Select columns, and predict a class by a sum of shapes that can each be drawn.

    The shapes add up to log odds, or with three or more classes to the scores of a multinomial
    model. The parameters and attributes not listed here are :class:`GraphletAdditiveRegressor`'s.

    Parameters
    ----------
    class_weight : dict, "balanced" or None, default=None
        As in :class:`GraphletScreeningClassifier`.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The sorted labels. A class whose rows have no weight is among them, with the probability 0.
    selector_ : GraphletScreeningClassifier
        The fitted selector.

    See Also
    --------
    GraphletAdditiveRegressor : The same for numbers.
    skrw.plot.ShapeDisplay : Draws the shapes.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from skrw import GraphletAdditiveClassifier
    >>> X, y = load_breast_cancer(return_X_y=True, as_frame=True)
    >>> GraphletAdditiveClassifier().fit(X[::2], y[::2]).score(X[1::2], y[1::2]) > 0.9
    True
    """

    def __init__(
        self,
        u: float | Auto = "auto",
        v: float | Auto = "auto",
        q: float | Auto = "auto",
        *,
        n_features_to_select: int | float | Auto | None = "auto",
        fixed_features: Any = None,
        prior_weights: Any = None,
        max_pairs: int | Auto = "auto",
        class_weight: Mapping[Any, float] | str | None = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
        verbose: int = 0,
    ) -> None:
        super().__init__(
            u,
            v,
            q,
            n_features_to_select=n_features_to_select,
            fixed_features=fixed_features,
            prior_weights=prior_weights,
            max_pairs=max_pairs,
            n_jobs=n_jobs,
            random_state=random_state,
            verbose=verbose,
        )
        self.class_weight = class_weight

    @property
    def classes_(self) -> Any:
        """The sorted labels."""
        check_is_fitted(self)
        return self.model_.classes_

    def decision_function(self, X: Any) -> Floats:
        """Log odds of the second class, or one score for each of three or more."""
        X = self._checked(X)
        return self.model_.decision_function(X)

    def predict_proba(self, X: Any) -> Floats:
        """The probability of each class, in the order of `classes_`."""
        X = self._checked(X)
        return self.model_.predict_proba(X)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The accuracy of `predict`."""
        check_scored(X, y, sample_weight)
        return float(super().score(X, y, sample_weight))

    def _selector(self, **settings: Any) -> GraphletScreeningSelector:
        return GraphletScreeningClassifier(**settings)
