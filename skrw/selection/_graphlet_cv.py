"""Graphlet Screening with u, v and q chosen by cross-validation."""

import inspect
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.sparse import issparse
from scipy.stats import rankdata
from sklearn import get_config
from sklearn.base import clone
from sklearn.metrics import check_scoring
from sklearn.model_selection import ParameterGrid, check_cv
from sklearn.utils import _safe_indexing, indexable
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)
from sklearn.utils.multiclass import type_of_target

from skrw._design import data_design, take_rows
from skrw._input import (
    Given,
    Problem,
    Target,
    check_columns,
    for_design,
    in_memory,
    read_fit,
    read_group_labels,
    read_problem,
    regressed_directions,
    warn_of_other_orders,
)
from skrw._runtime import (
    Floats,
    Indices,
    Runner,
    TooFewRowsError,
    empty_selections_expected,
    plain,
    unchanged_on_error,
    warn,
)
from skrw.graphlets import Auto, Estimate, Tuning
from skrw.selection._base import PredictingSelector
from skrw.selection._engines import estimate
from skrw.selection._findings import (
    check_room,
    check_size,
    has_room,
    selector_findings,
    store_findings,
)
from skrw.selection._fitted import store_selection
from skrw.selection._graphlet import GraphletScreeningSelector
from skrw.selection._linear import ROW_REQUESTS
from skrw.selection._migrations import GraphletMigrationsMixin

Grid = Sequence[float | Auto]

# The default values of u: the learned one, and two lower penalties, which admit more features.
US: Grid = ("auto", 3.0, 2.5)
# By default, v and q are learned and not searched.
AUTO: Grid = ("auto",)
# The values of `n_features_to_select` that the default grid tries, about three times apart.
SIZES = (None, 10, 30, 100, 300)
# The key of that parameter in a candidate.
SIZE = "n_features_to_select"


class GraphletScreeningCV(GraphletMigrationsMixin, PredictingSelector):
    """Select columns by Graphlet Screening, with its tuning values chosen by cross-validation.

    It picks what `GridSearchCV` would, sooner: in each fold, all candidates share the graph and
    the automatic fit from which they start. To find the true features, prefer the defaults of
    :class:`GraphletScreeningSelector`, whose other parameters and attributes this class shares.

    Parameters
    ----------
    us, vs, qs : sequence of float or "auto"
        The values to try, in every combination, of the selector's u (the penalty for a feature), v
        (the smallest effect) and q (the threshold of the Screen). By default u is "auto", 3 and
        2.5, where a lower penalty admits more features, and v and q are "auto".
    sizes : sequence or "auto", default="auto"
        The values of `n_features_to_select` to try with each. "auto" is None, 10, 30, 100 and 300
        if `us`, `vs` and `qs` have their defaults, and otherwise None alone. It leaves out sizes
        below the number of `fixed_features`.
    cv : int, splitter or iterable, default=None
        As in `GridSearchCV`: 5 folds by default, stratified for classes. The `groups` of `fit` go
        to the splitter and to the fits.
    scoring : str or callable, default=None
        R² by default, or accuracy for classes. It scores this estimator's own `predict`, which is
        linear. To tune for a later step, search over the whole Pipeline with `GridSearchCV`.

    Attributes
    ----------
    cv_results_ : dict
        A table for `pandas.DataFrame`, with a row for each candidate. Its columns are "params",
        "param_u", "param_v", "param_q", "split0_test_score" and so on for each fold,
        "mean_test_score", "std_test_score" and "rank_test_score". A search over sizes adds
        "param_n_features_to_select".
    best_params_ : dict
        The u, v and q with the best mean score, and the `n_features_to_select` if that was
        searched. All the data were then fitted with them.
    best_score_ : float
        That score.

    See Also
    --------
    GraphletScreeningSelector : Learns u, v and q from one fit, without cross-validation.
    sklearn.model_selection.GridSearchCV : Searches any parameter, or a whole Pipeline.

    References
    ----------
    J. Jin and Z. T. Ke, "Rare and Weak effects in Large-Scale Inference: methods and phase
    diagrams", arXiv:1410.4578. Section 4.2 has the tuning values of the Screen and the Clean.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skrw import GraphletScreeningCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> GraphletScreeningCV(us=[2.0, 30.0], cv=2).fit(X, y).best_params_
    {'q': 'auto', 'u': 2.0, 'v': 'auto'}
    """

    __metadata_request__fit: ClassVar = ROW_REQUESTS

    background_: Any

    def __init__(
        self,
        us: Grid = US,
        vs: Grid = AUTO,
        qs: Grid = AUTO,
        *,
        sizes: Any = "auto",
        cv: Any = None,
        scoring: Any = None,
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
        min_features_to_select: int = 1,
        target_type: str = "auto",
        n_jobs: int | None = None,
        random_state: Any = 0,
        verbose: int = 0,
    ) -> None:
        self.us = us
        self.vs = vs
        self.qs = qs
        self.sizes = sizes
        self.cv = cv
        self.scoring = scoring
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
        **params: Any,
    ) -> Self:
        """Score every candidate on every fold, and fit the best.

        `covariates` are in every fit, and held-out rows are predicted at their training means.
        `sample_weight`, `times` and `kinship` are too, and the weights count in the scores.
        `groups` go to the splitter and to the fits, which ignore groups that they cannot use.
        Under metadata routing, groups that only the splitter requests reach only the splitter, as
        do the `params` that it requests.
        """
        with unchanged_on_error(self):
            X, split_params = in_memory(X), self._split_params(groups, params)
            rows = {"sample_weight": sample_weight, "times": times, "kinship": kinship}
            matrix, given = read_fit(self, X, y, covariates, **rows)
            given = replace(given, groups=self._groups_for_fits(X, groups, matrix.shape[0]))
            candidates = self._candidates(len(given.columns.fixed), matrix.shape[1])
            problem = read_problem(matrix, given, self.missing)
            if problem.weighted.freedom - problem.adjusted.freedom > problem.covariates.rank:
                # A fold's rows no longer show what was regressed out of all, so it is passed on.
                whole = data_design(matrix, for_design(self.missing))
                regressed = regressed_directions(whole, given.target.responses)
                given = replace(given, regressed=regressed)
            scores = self._cross_validate(candidates, X, y, matrix, given, split_params)
            self.cv_results_ = _results(candidates, scores)
            best = self.cv_results_["rank_test_score"].argmin()
            self.best_params_ = candidates[best]
            self.best_score_ = float(self.cv_results_["mean_test_score"][best])
            self._fit_best(matrix, given, problem, candidates)
        return self

    def _fit_best(
        self, matrix: Any, given: Given, problem: Problem, candidates: list[dict[str, Any]]
    ) -> None:
        tuning, size = _tuning(self.best_params_), plain(self.best_params_.get(SIZE))
        problem, (estimates,) = _fit_tunings(self, matrix, given, [tuning], problem)
        # If "auto" beat other sizes, the scores have already judged what it keeps.
        has_won = size == "auto" and any(params[SIZE] != size for params in candidates)
        with empty_selections_expected(has_won):
            ((found, chosen),) = selector_findings(self, problem, estimates, [size])
        store_findings(self, problem, found)
        store_selection(self, problem, chosen)

    def get_metadata_routing(self) -> MetadataRouter:
        """Route metadata of `fit` to the splitter, unless `groups` were requested for `fit`."""
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        if hasattr(self.cv, "split") and not super().get_metadata_routing().fit.requests["groups"]:
            mapping = MethodMapping().add(caller="fit", callee="split")
            mapping.add(caller="fit_transform", callee="split")  # as a step before the last
            router.add(splitter=self.cv, method_mapping=mapping)
        return router

    def _groups_for_fits(self, X: Any, groups: Any, n_samples: int) -> Indices | None:
        """The codes of the groups, or None if they are the splitter's alone or of no use."""
        if groups is None:
            return None
        if get_config()["enable_metadata_routing"] and hasattr(self.cv, "split"):
            is_requested = super().get_metadata_routing().fit.requests["groups"]
            if not is_requested and get_routing_for_object(self.cv).consumes("split", ["groups"]):
                return None
        warn_of_other_orders(X=X, groups=groups)
        with suppress(ValueError):  # a splitter may take labels that a fit cannot
            return read_group_labels(groups, n_samples)
        return None

    def _split_params(self, groups: Any, params: dict[str, Any]) -> dict[str, Any]:
        """The arguments of the splitter, beside X and y."""
        if not params:
            return {"groups": groups}
        if not get_config()["enable_metadata_routing"]:
            raise TypeError(
                f"fit got unexpected arguments {sorted(params)}. Only with "
                "enable_metadata_routing=True do they go to the splitter."
            )
        routed = process_routing(self, "fit", **params)
        return {"groups": groups, **routed.get("splitter", {}).get("split", {})}

    def _candidates(self, n_fixed: int, n_features: int) -> list[dict[str, Any]]:
        grid: dict[str, list[Any]] = {}
        for name, values in {"u": self.us, "v": self.vs, "q": self.qs}.items():
            grid[name] = list(values) if np.ndim(values) else [values]
            if not grid[name]:
                raise ValueError(f"{name}s is empty; give at least one value, or 'auto'.")
            for value in grid[name]:
                Tuning(**{name: value})
        if isinstance(self.sizes, str) and self.sizes == "auto":
            is_default = [tuple(values) for values in grid.values()] == [US, AUTO, AUTO]
            enough = sum(size is None or size < n_features for size in SIZES) + 1
            sizes = list(SIZES[: enough if is_default else 1])
            sizes = [size for size in sizes if has_room(size, n_fixed, n_features)]
        else:
            sizes = list(self.sizes) if np.ndim(self.sizes) else [self.sizes]
        if not sizes:
            raise ValueError("sizes is empty; give at least one value, or 'auto'.")
        checked = [check_size("Each of sizes", size) for size in sizes]
        for size in checked:
            check_room("one of sizes", size, n_fixed, n_features)
        is_searched = checked != [None]
        return list(ParameterGrid(grid | ({SIZE: sizes} if is_searched else {})))

    def _advice(self) -> str | None:
        is_short = SIZE not in self.best_params_ and self.background == "auto"
        return 'sizes=[None, "auto"]' if is_short and np.any(self.background_) else None

    def _cross_validate(
        self,
        candidates: list[dict[str, Any]],
        X: Any,
        y: Any,
        matrix: Any,
        given: Given,
        split_params: dict[str, Any],
    ) -> Floats:
        """The scores, with a row for each fold and a column for each candidate."""
        if isinstance(self.scoring, list | tuple | set | dict):
            raise ValueError(f"scoring must be one name or one callable; got {self.scoring!r}.")
        kind, labels = given.target.kind, _labels(given.target)
        # The user's own scorer gets y as it was given. To those with a name it is all the same.
        y = _with_rows(y) if callable(self.scoring) else labels
        # A frame in memory keeps its labels. Other storage may have no way to take rows.
        is_frame = hasattr(X, "columns") and isinstance(X.shape[0], int)
        X, y = indexable(X if is_frame else matrix, y)
        if not callable(self.scoring) and given.target.classes is not None:
            given = replace(given, target=Target(given.target.values, np.unique(labels)))

        selector = GraphletScreeningSelector()
        shared = selector.get_params().keys() - {"u", "v", "q", SIZE}
        selector.set_params(**{name: getattr(self, name) for name in shared})
        target_type = kind if kind == "classes" else self.target_type
        selector.set_params(target_type=target_type, n_jobs=1, verbose=0)
        scorer = check_scoring(selector, self.scoring)
        is_weighted = bool(np.ptp(given.weights))
        if is_weighted and not _takes_weights(scorer):
            is_weighted = False
            warn(
                f"The scoring {self.scoring!r} does not support sample_weight, so the fits are "
                "weighted and the held-out scores are not."
            )
        shared_by_folds = candidates, scorer, is_weighted, X, y, matrix, given
        splitter = check_cv(self.cv, labels, classifier=kind == "classes")
        folds = list(splitter.split(X, labels, split_params.pop("groups"), **split_params))
        tasks = ((clone(selector), *shared_by_folds, *fold) for fold in folds)
        runner = Runner(self.n_jobs, self.verbose)
        scores = runner.map(_score_fold, tasks, total=len(folds), stage="Folds", prefer="processes")
        # scikit-learn's checks swap the filters, and threads that overlap can leave theirs behind.
        with warnings.catch_warnings():
            return np.reshape(list(scores), (len(folds), len(candidates)))


def _takes_weights(scorer: Any) -> bool:
    """Whether a scorer accepts `sample_weight`.

    Those of scikit-learn always name it, and only a private method says whether their metric does.
    """
    if hasattr(scorer, "_accept_sample_weight"):
        return bool(scorer._accept_sample_weight())
    parameters = inspect.signature(scorer).parameters.values()
    return any(p.name == "sample_weight" or p.kind == p.VAR_KEYWORD for p in parameters)


def _fit_tunings(
    model: Any, matrix: Any, given: Given, tunings: list[Tuning], problem: Problem | None = None
) -> tuple[Problem, list[tuple[Estimate, ...]]]:
    """The problem and each tuning's estimates, without the groups if the fit cannot use them.

    That is so if there is only one, or if y is constant within too few of them.
    """
    if given.groups is not None and np.ptp(given.groups[given.weights > 0]):
        with suppress(TooFewRowsError):
            problem = problem or read_problem(matrix, given, model.missing)
            return problem, estimate(model, problem, tunings)
    if problem is None or given.groups is not None:
        problem = read_problem(matrix, replace(given, groups=None), model.missing)
    return problem, estimate(model, problem, tunings)


def _tuning(params: dict[str, Any]) -> Tuning:
    return Tuning(params["u"], params["v"], params["q"])


def _labels(target: Target) -> Any:
    """y as a vector that scikit-learn's splitters and metrics accept."""
    if target.classes is None or type_of_target(target.classes[target.values]) == "continuous":
        return target.values  # scikit-learn takes a category of 0.5 for a number
    return target.classes[target.values]


def _with_rows(data: Any) -> Any:
    """Frames, sparse matrices and arrays of any kind as they are, and the rest as an array."""
    return data if issparse(data) or hasattr(data, "__getitem__") else np.asarray(data)


def _score_fold(
    selector: GraphletScreeningSelector,
    candidates: list[dict[str, Any]],
    scorer: Any,
    is_weighted: bool,
    X: Any,
    y: Any,
    matrix: Any,
    given: Given,
    train: Indices,
    test: Indices,
) -> list[float]:
    """The held-out score of each candidate, or NaN for all if the fold cannot be scored."""
    train, test = (np.arange(len(given.weights))[rows] for rows in (train, test))
    train, test = (rows[given.weights[rows] > 0] for rows in (train, test))
    if len(np.unique(given.target.values[train])) < 2 or not len(test):
        return [np.nan] * len(candidates)
    X_test, y_test = _safe_indexing(X, test), _safe_indexing(y, test)
    check_columns(selector, X_test, X_test, reset=True)
    weights = {"sample_weight": given.weights[test]} if is_weighted else {}
    tunings, scores = list(dict.fromkeys(map(_tuning, candidates))), [np.nan] * len(candidates)
    problem, fits = _fit_tunings(selector, take_rows(matrix, train), given.take(train), tunings)
    for tuning, estimates in zip(tunings, fits, strict=True):
        own = [k for k, params in enumerate(candidates) if _tuning(params) == tuning]
        sizes = [plain(candidates[k].get(SIZE)) for k in own]
        with empty_selections_expected():  # a poor score says as much as the warning would
            results = list(selector_findings(selector, problem, estimates, sizes))
        for k, (found, chosen) in zip(own, results, strict=True):
            selector.set_params(**candidates[k])
            store_findings(selector, problem, found)
            store_selection(selector, problem, chosen)
            try:
                scores[k] = scorer(selector, X_test, y_test, **weights)
            except (AttributeError, ValueError) as error:
                _blame_target_type(given.target, error)
                raise
    return scores


def _blame_target_type(target: Target, error: Exception) -> None:
    """Add advice to the error of a scorer, if y may hold labels that were read as measurements."""
    if target.classes is None and not np.any(target.values % 1):
        raise ValueError(
            f"The scorer failed: {error}\ny holds whole numbers, and was read as a measurement. If "
            "they are labels and the scoring needs a classifier, set target_type='classes'."
        ) from error


def _results(candidates: list[dict[str, Any]], scores: Floats) -> dict[str, Any]:
    """The dict `cv_results_`. Folds without any score do not count toward the means."""
    voting = scores[~np.isnan(scores).all(axis=1)]
    if not len(voting):
        raise ValueError(
            "No fold gave a score: there is none, y is constant in every training set, or the test "
            "sets are too small for the scoring. Change cv or scoring."
        )
    mean = voting.mean(axis=0)
    return {
        "params": candidates,
        **{f"param_{k}": np.array([c[k] for c in candidates], dtype=object) for k in candidates[0]},
        **{f"split{k}_test_score": row for k, row in enumerate(scores)},
        "mean_test_score": mean,
        "std_test_score": voting.std(axis=0),
        "rank_test_score": rankdata(-np.where(np.isnan(mean), -np.inf, mean), "min").astype(int),
    }
