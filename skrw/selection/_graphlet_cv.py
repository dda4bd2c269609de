"""Graphlet Screening with u, v and q chosen by cross-validation."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import get_config
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)

from skrw._design import data_design
from skrw._input import (
    Given,
    Problem,
    in_memory,
    read_group_labels,
    read_problem,
    regressed_directions,
    warn_of_other_orders,
)
from skrw._runtime import (
    Indices,
    empty_selections_expected,
    plain,
    unchanged_on_error,
)
from skrw.graphlets import Auto
from skrw.selection._base import PredictingSelector
from skrw.selection._candidates import (
    AUTO,
    SIZE,
    US,
    Candidate,
    Grid,
    list_candidates,
    results_table,
    tuning_of,
)
from skrw.selection._column_table import SummaryMixin, store_notes
from skrw.selection._findings import (
    selector_findings,
    store_findings,
)
from skrw.selection._fitted import store_selection
from skrw.selection._folds import fit_tunings, fold_scores
from skrw.selection._linear import ROW_REQUESTS
from skrw.selection._migrations import GraphletMigrationsMixin
from skrw.selection._options import GraphletOptionsMixin


class GraphletScreeningCV(
    SummaryMixin, GraphletMigrationsMixin, GraphletOptionsMixin, PredictingSelector
):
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
        R² by default, accuracy for classes, or concordance for survival times. It scores this
        estimator's own `predict`, which is linear. To tune for a later step, search over the whole
        Pipeline with `GridSearchCV`.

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
            matrix, given = self._read_fit(X, y, covariates, **rows)
            given = replace(given, groups=self._groups_for_fits(X, groups, matrix.shape[0]))
            tunings = {"u": self.us, "v": self.vs, "q": self.qs}
            candidates = list_candidates(
                tunings, self.sizes, len(given.columns.fixed), matrix.shape[1]
            )
            problem = read_problem(matrix, given, self.missing)
            if problem.weighted.freedom - problem.adjusted.freedom > problem.covariates.rank:
                # A fold's rows no longer show what was regressed out of all, so it is passed on.
                whole = data_design(matrix, "mean")
                regressed = regressed_directions(whole, given.target.responses)
                given = replace(given, regressed=regressed)
            scores = fold_scores(self, candidates, X, y, matrix, given, split_params)
            self.cv_results_ = results_table(candidates, scores)
            best = self.cv_results_["rank_test_score"].argmin()
            self.best_params_ = candidates[best]
            self.best_score_ = float(self.cv_results_["mean_test_score"][best])
            self._fit_best(matrix, given, problem, candidates)
        return self

    def _fit_best(
        self, matrix: Any, given: Given, problem: Problem, candidates: list[Candidate]
    ) -> None:
        tuning, size = tuning_of(self.best_params_), plain(self.best_params_.get(SIZE))
        problem, (estimates,) = fit_tunings(self, matrix, given, [tuning], problem)
        # If "auto" beat other sizes, the scores have already judged what it keeps.
        has_won = size == "auto" and any(params[SIZE] != size for params in candidates)
        with empty_selections_expected(has_won):
            ((found, chosen),) = selector_findings(self, problem, estimates, [size])
        store_findings(self, problem, found)
        store_selection(self, problem, chosen)
        store_notes(self, problem, estimates)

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

    def _advice(self) -> str | None:
        is_short = SIZE not in self.best_params_ and self.background == "auto"
        return 'sizes=[None, "auto"]' if is_short and np.any(self.background_) else None
