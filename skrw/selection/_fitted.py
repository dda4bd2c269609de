"""Setting the fitted attributes that the linear models and the selectors share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skrw._families import family_of
from skrw._input import Problem
from skrw._runtime import Floats, Indices, Mask, plain, warn_of_empty_selection
from skrw.selection._likelihood import likelihood_model
from skrw.selection._refit import LinearFit, refitted_model

# Only some fits have these attributes, so those of an earlier fit must not stay behind.
OPTIONAL_ATTRIBUTES = [
    "classes_",
    "feature_means_",
    "covariate_coef_",
    "covariate_names_",
    "covariate_means_",
    "_covariate_coding",
    "_baseline",
]


class Selection(NamedTuple):
    """The linear model of a selector, and the columns that its `transform` keeps."""

    fit: LinearFit
    support: Mask


def refit(
    problem: Problem, selected: Indices, penalties: Callable[[], Floats] | None = None
) -> LinearFit:
    """Fit the target's family to the selected columns.

    `penalties` gives a ridge penalty for each column. It is called only if the family needs them.
    """
    if family_of(problem.target).is_least_squares:
        return refitted_model(problem, selected, penalties() if penalties else None)
    return likelihood_model(problem, selected, penalties)[0]


def filled_support(problem: Problem, selected: Indices, best_first: Indices, at_least: int) -> Mask:
    """A mask of the selected and fixed features, filled up to `at_least` with the best others."""
    support = np.isin(np.arange(problem.raw.n_features), np.append(selected, problem.fixed))
    spare = best_first[problem.is_eligible[best_first] & ~support[best_first]]
    support[spare[: max(plain(at_least) - int(support.sum()), 0)]] = True
    return support


def warn_if_empty(problem: Problem, selected: Indices, chosen: Selection) -> None:
    """Warn if all that `transform` keeps is there only to reach `min_features_to_select`."""
    if not len(selected) and not len(problem.fixed):
        zero = "" if chosen.fit.coef.any() else "coef_ is all zero; "
        count = chosen.support.sum()
        warn_of_empty_selection(f"{zero}transform keeps the {count} best (min_features_to_select).")


def store_linear(estimator: Any, problem: Problem, fit: LinearFit, kept: Any = ()) -> None:
    """Set the linear model, and what later calls need in order to read X and the covariates.

    `kept` are the columns that `transform` returns. The levels of their factors are stored too,
    even if the linear model does not use them.
    """
    for name in OPTIONAL_ATTRIBUTES:
        vars(estimator).pop(name, None)
    estimator.coef_ = fit.coef
    estimator.intercept_ = fit.intercept
    if fit.baseline is not None:
        estimator._baseline = fit.baseline
    if problem.columns.facts.takes_factors:
        estimator.level_coef_ = fit.level_coef
    if estimator.missing != "raise" or problem.columns.keeps_gaps:
        estimator.feature_means_ = problem.raw.mean
    if (covariates := problem.covariates).levels:
        estimator.covariate_coef_ = fit.covariate_coef
        estimator.covariate_names_ = covariates.names
        estimator.covariate_means_ = covariates.mean
        estimator._covariate_coding = covariates.labels, covariates.levels
    estimator._column_coding = problem.columns.facts.reader_of(kept).state


def store_selection(estimator: Any, problem: Problem, chosen: Selection) -> None:
    """Set the attributes of a selector."""
    store_linear(estimator, problem, chosen.fit, np.flatnonzero(chosen.support))
    estimator.support_ = chosen.support
    estimator.target_type_ = problem.target.kind
    if problem.target.classes is not None:
        estimator.classes_ = problem.target.classes
