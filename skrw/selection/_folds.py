"""Fitting and scoring the candidates of `GraphletScreeningCV` on each fold."""

import inspect
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.base import clone
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils import _safe_indexing, indexable

from skrw._design import take_rows
from skrw._input import (
    Given,
    Problem,
    Target,
    read_problem,
)
from skrw._runtime import (
    Floats,
    Indices,
    Runner,
    TooFewRowsError,
    empty_selections_expected,
    plain,
    warn,
)
from skrw.graphlets import Estimate, Tuning
from skrw.selection._candidates import SIZE, Candidate, tuning_of
from skrw.selection._engines import estimate
from skrw.selection._findings import (
    selector_findings,
    store_findings,
)
from skrw.selection._fitted import store_selection
from skrw.selection._graphlet import GraphletScreeningSelector


def fold_scores(
    search: Any,
    candidates: list[Candidate],
    X: Any,
    y: Any,
    matrix: Any,
    given: Given,
    split_params: dict[str, Any],
) -> Floats:
    """The scores by the parameters of a search, with a row for each fold."""
    if isinstance(search.scoring, list | tuple | set | dict):
        raise ValueError(f"scoring must be one name or one callable; got {search.scoring!r}.")
    kind, scored = given.target.kind, given.target.for_scorers
    labels = given.target.values if given.target.classes is None else scored
    # The user's own scorer gets y as it was given. To those with a name it is all the same.
    y = _with_rows(y) if callable(search.scoring) else scored
    # A frame in memory keeps its labels. Other storage may have no way to take rows.
    is_frame = hasattr(X, "columns") and isinstance(X.shape[0], int)
    X, y = indexable(X if is_frame else matrix, y)
    if not callable(search.scoring) and given.target.classes is not None:
        given = replace(given, target=replace(given.target, classes=np.unique(labels)))

    selector = GraphletScreeningSelector()
    shared = selector.get_params().keys() - {"u", "v", "q", SIZE}
    selector.set_params(**{name: getattr(search, name) for name in shared})
    target_type = search.target_type if given.target.classes is None else kind
    selector.set_params(target_type=target_type, n_jobs=1, verbose=0)
    scorer = check_scoring(selector, search.scoring)
    is_weighted = bool(np.ptp(given.weights))
    if is_weighted and not _takes_weights(scorer):
        is_weighted = False
        warn(
            f"The scoring {search.scoring!r} does not support sample_weight, so the fits are "
            "weighted and the held-out scores are not."
        )
    shared_by_folds = candidates, scorer, is_weighted, X, y, matrix, given
    splitter = check_cv(search.cv, labels, classifier=given.target.classes is not None)
    folds = list(splitter.split(X, labels, split_params.pop("groups"), **split_params))
    tasks = ((clone(selector), *shared_by_folds, *fold) for fold in folds)
    runner = Runner(search.n_jobs, search.verbose)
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


def fit_tunings(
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


def _with_rows(data: Any) -> Any:
    """Frames, sparse matrices and arrays of any kind as they are, and the rest as an array."""
    return data if issparse(data) or hasattr(data, "__getitem__") else np.asarray(data)


def _score_fold(
    selector: GraphletScreeningSelector,
    candidates: list[Candidate],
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
    if not given.target.can_take(train) or not len(test):
        return [np.nan] * len(candidates)
    X_test, y_test = _safe_indexing(X, test), _safe_indexing(y, test)
    selector._check_columns(X_test, X_test, reset=True)
    weights = {"sample_weight": given.weights[test]} if is_weighted else {}
    tunings, scores = list(dict.fromkeys(map(tuning_of, candidates))), [np.nan] * len(candidates)
    problem, fits = fit_tunings(selector, take_rows(matrix, train), given.take(train), tunings)
    for tuning, estimates in zip(tunings, fits, strict=True):
        own = [k for k, params in enumerate(candidates) if tuning_of(params) == tuning]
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
    if target.kind == "continuous" and not np.any(target.values % 1):
        raise ValueError(
            f"The scorer failed: {error}\ny holds whole numbers, and was read as a measurement. If "
            "they are labels and the scoring needs a classifier, set target_type='classes'."
        ) from error
