"""Graphlet Screening with u, v and q chosen by cross-validation."""

import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.sparse import issparse
from scipy.stats import rankdata
from sklearn.base import clone
from sklearn.metrics import check_scoring
from sklearn.model_selection import ParameterGrid, check_cv
from sklearn.utils import _safe_indexing, indexable
from sklearn.utils.multiclass import type_of_target

from skrw._checks import unchanged_on_error
from skrw._parallel import Runner
from skrw._typing import Floats, Indices
from skrw.graphlets import Auto, Tuning
from skrw.selection._graphlet import GraphletScreeningSelector, GraphletSelectorBase

Grid = Sequence[float | Auto]


class GraphletScreeningCV(GraphletSelectorBase):
    """Graphlet Screening tuned for prediction.

    It picks what `GridSearchCV` would, sooner: in each fold, all candidates share the graph and
    the automatic fit from which they start. To find the true features, prefer the defaults of
    :class:`GraphletScreeningSelector`, whose other parameters and attributes this class shares.

    Parameters
    ----------
    us, vs, qs : sequence of float or "auto"
        The values of u, v and q to try, in every combination. By default u runs from "auto" to
        lower prices, which admit more features.
    cv : int, splitter or iterable, default=None
        As in `GridSearchCV`: 5 folds by default, stratified for classes.
    scoring : str or callable, default=None
        R² by default, or accuracy for classes.

    Attributes
    ----------
    cv_results_ : dict
        "params", and for each candidate "param_u" (v, q), "split0_test_score" (1, ...),
        "mean_test_score", "std_test_score" and "rank_test_score".
    best_params_ : dict
        The u, v and q with the best mean score, with which all the data were then fitted.
    best_score_ : float
        That score.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skrw import GraphletScreeningCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> GraphletScreeningCV(us=[2.0, 30.0], cv=2).fit(X, y).best_params_
    {'q': 'auto', 'u': 2.0, 'v': 'auto'}
    """

    def __init__(
        self,
        us: Grid = ("auto", 3.0, 2.5),
        vs: Grid = ("auto",),
        qs: Grid = ("auto",),
        *,
        cv: Any = None,
        scoring: Any = None,
        max_graphlet_size: int = 2,
        graph: Any = None,
        graph_threshold: float | Auto = "auto",
        max_degree: int | Auto | None = "auto",
        window: int | None = None,
        noise_std: float | Auto = "auto",
        method: str = "posterior",
        max_iter: int = 40,
        min_features_to_select: int = 1,
        target_type: str = "auto",
        n_jobs: int | None = None,
        random_state: Any = 0,
        verbose: int = 0,
    ) -> None:
        self.us, self.vs, self.qs = us, vs, qs
        self.cv, self.scoring = cv, scoring
        self.max_graphlet_size = max_graphlet_size
        self.graph = graph
        self.graph_threshold = graph_threshold
        self.max_degree = max_degree
        self.window = window
        self.noise_std = noise_std
        self.method = method
        self.max_iter = max_iter
        self.min_features_to_select = min_features_to_select
        self.target_type = target_type
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any, *, groups: Any = None) -> Self:
        """Score every candidate on every fold, and fit the best. `groups` go to the splitter."""
        with unchanged_on_error(self):
            candidates = self._candidates()
            design, target = self._read(X, y)
            labels = target.values if target.classes is None else target.classes[target.values]
            if target.classes is not None and type_of_target(labels) == "continuous":
                labels = target.values  # scikit-learn takes a category of 0.5 for a number
            scores = self._cross_validate(candidates, X, labels, groups, target.kind)
            self.cv_results_ = _results(candidates, scores)
            best = self.cv_results_["rank_test_score"].argmin()
            self.best_params_ = candidates[best]
            self.best_score_ = float(self.cv_results_["mean_test_score"][best])
            tuning = Tuning(**self.best_params_)
            estimates = [engine.estimate(tuning) for engine in self._engines(design, target)]
            return self._adopt(design, target, estimates)

    def _candidates(self) -> list[dict[str, Any]]:
        grid: dict[str, list[Any]] = {}
        for name, values in {"u": self.us, "v": self.vs, "q": self.qs}.items():
            grid[name] = list(values) if np.ndim(values) else [values]
            if not grid[name]:
                raise ValueError(f"{name}s is empty; give at least one value, or 'auto'.")
            for value in grid[name]:
                Tuning(**{name: value})
        return list(ParameterGrid(grid))

    def _cross_validate(
        self, candidates: list[dict[str, Any]], X: Any, y: Any, groups: Any, kind: str
    ) -> Floats:
        if isinstance(self.scoring, list | tuple | set | dict):
            raise ValueError(f"scoring must be one name or one callable; got {self.scoring!r}.")
        X, y = indexable(X if issparse(X) or hasattr(X, "__getitem__") else np.asarray(X), y)
        selector = GraphletScreeningSelector()
        shared = selector.get_params().keys() - {"u", "v", "q"}
        selector.set_params(**{name: getattr(self, name) for name in shared})
        selector.set_params(target_type=kind, n_jobs=1, verbose=0)
        scorer = check_scoring(selector, self.scoring)
        folds = list(check_cv(self.cv, y, classifier=kind == "classes").split(X, y, groups))
        tasks = ((clone(selector), candidates, scorer, X, y, *fold) for fold in folds)
        runner = Runner(self.n_jobs, self.verbose)
        scores = runner.map(_score_fold, tasks, total=len(folds), stage="Folds", prefer="processes")
        return np.reshape(list(scores), (len(folds), len(candidates)))


def _score_fold(
    selector: GraphletScreeningSelector,
    candidates: list[dict[str, Any]],
    scorer: Any,
    X: Any,
    y: Any,
    train: Indices,
    test: Indices,
) -> list[float]:
    if len(np.unique(y[train])) < 2:  # nothing to learn, so the fold has no vote
        return [np.nan] * len(candidates)
    design, target = selector._read(_safe_indexing(X, train), y[train])
    engines = selector._engines(design, target)
    X_test, scores = _safe_indexing(X, test), []
    for params in candidates:
        estimates = [engine.estimate(Tuning(**params)) for engine in engines]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "No feature passed")  # its score says so
            selector.set_params(**params)._adopt(design, target, estimates)
        scores.append(scorer(selector, X_test, y[test]))
    return scores


def _results(candidates: list[dict[str, Any]], scores: Floats) -> dict[str, Any]:
    voting = scores[~np.isnan(scores).all(axis=1)]
    if not len(voting):
        raise ValueError(
            "No fold gave a score: there is none, y is constant in every training set, or the test "
            "sets are too small for the scoring. Change cv or scoring."
        )
    mean = voting.mean(axis=0)
    return {
        "params": candidates,
        **{f"param_{k}": np.array([c[k] for c in candidates], dtype=object) for k in "uvq"},
        **{f"split{k}_test_score": row for k, row in enumerate(scores)},
        "mean_test_score": mean,
        "std_test_score": voting.std(axis=0),
        "rank_test_score": rankdata(-np.where(np.isnan(mean), -np.inf, mean), "min").astype(int),
    }
