"""From the engine's estimates to the fitted attributes of a Graphlet Screening estimator."""

from collections.abc import Iterator, Sequence
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from skrw._families import family_of
from skrw._input import Problem
from skrw._runtime import Floats, Indices, check_number, plain
from skrw.graphlets import Estimate, per_response, report
from skrw.selection._fitted import Selection, filled_support, refit, warn_if_empty
from skrw.selection._for_prediction import Predictors
from skrw.selection._likelihood import likelihood_model
from skrw.selection._refit import LinearFit, least_squares_fit, regression_model
from skrw.selection._signal_table import signal_table


class Findings(NamedTuple):
    """What the search found. It does not depend on `n_features_to_select`."""

    estimates: Sequence[Estimate]
    merged: dict[str, Any]  # the engine's report, which joins the estimates of all responses
    order: Indices  # all features, the best first
    signals: dict[str, Any]  # the table
    importances: Floats


def check_size(name: str, size: Any) -> Any:
    """Validate a value of `n_features_to_select`."""
    size = plain(size)
    if isinstance(size, float):
        return check_number(f"{name}, as a fraction,", size, above=0, at_most=1)
    return check_number(name, size, at_least=1, integer=True, also=["auto", None])


def has_room(size: Any, n_fixed: int, n_features: int) -> bool:
    """Whether this `n_features_to_select` is large enough for the fixed features."""
    return size in (None, "auto") or _count(size, n_features) >= n_fixed


def check_room(name: str, size: Any, n_fixed: int, n_features: int) -> None:
    if not has_room(size, n_fixed, n_features):
        raise ValueError(
            f"fixed_features holds {n_fixed} columns, but {name} allows only "
            f"{_count(size, n_features)}. The fixed ones count toward it, so raise it."
        )


def regressor_findings(
    model: Any, problem: Problem, estimates: Sequence[Estimate]
) -> tuple[Findings, LinearFit]:
    """The findings of the regressor, and its model: the posterior mean, and the signals' levels."""
    predictors = Predictors(problem, estimates)
    fit = regression_model(problem, estimates[0].columns.means, predictors.signals)
    return _findings(model, problem, estimates, predictors, fit.coef, "posterior"), fit


def selector_findings(
    model: Any, problem: Problem, estimates: Sequence[Estimate], sizes: Sequence[Any]
) -> Iterator[tuple[Findings, Selection]]:
    """The findings of a selector, and what it keeps, for each `n_features_to_select`."""
    predictors, floor = Predictors(problem, estimates), plain(model.min_features_to_select)
    signals = predictors.signals
    signal_fit, errors = _signal_model(problem, estimates, signals)
    found = _findings(model, problem, estimates, predictors, signal_fit.coef, model.method, errors)
    eligible, n_fixed = found.order[problem.is_eligible[found.order]], len(problem.fixed)
    for size in sizes:
        if size is None:
            chosen = Selection(signal_fit, filled_support(problem, signals, found.order, floor))
            warn_if_empty(problem, signals, chosen)
            yield found, chosen
            continue
        # This counts the columns beside the fixed ones.
        if size == "auto":
            count = predictors.best_count(found.order)
        else:
            count = _count(size, problem.raw.n_features) - n_fixed
        kept = eligible[: max(count, floor - n_fixed, 0)]
        fit = refit(problem, kept, partial(predictors.penalties, len(kept)))
        chosen = Selection(fit, filled_support(problem, kept, found.order, floor))
        if size == "auto":
            warn_if_empty(problem, kept[:count], chosen)
        yield found, chosen


def store_findings(model: Any, problem: Problem, found: Findings) -> None:
    """Set the attributes that all Graphlet Screening estimators share."""
    merged = found.merged
    model.signals_ = found.signals
    model.credible_sets_ = merged["credible_sets"]
    model.inclusion_probabilities_ = merged["inclusion_probabilities"].copy()
    model.inclusion_probabilities_[problem.fixed] = 1
    model.ranking_ = np.argsort(found.order) + 1
    model.screened_ = merged["screened"]
    model.graph_ = merged["graph"]
    model.u_ = merged["u"]
    model.v_ = merged["v"]
    model.q_ = merged["q"]
    model.link_ = found.estimates[0].link
    model._feature_importances = found.importances
    model.noise_std_ = merged["noise_std"]
    model.background_ = merged["background"]
    model.group_share_ = per_response(found.estimates, "group_share")
    model.serial_correlation_ = per_response(found.estimates, "serial_correlation")
    model.n_iter_ = merged["n_iter"]


def _findings(
    model: Any,
    problem: Problem,
    estimates: Sequence[Estimate],
    predictors: Predictors,
    coef: Floats,
    method: str,
    errors: Floats | None = None,
) -> Findings:
    """`errors` are those of a refitted `coef`. Without them, the posterior's deviations count."""
    merged, design = report(estimates), problem.design
    order: Indices = np.argsort(merged["ranking"])
    if method == "posterior":
        order = predictors.order(order)
    order = np.concatenate([problem.fixed, order[~np.isin(order, problem.fixed)]])
    is_linear = family_of(problem.target).is_least_squares
    units = np.where(design.varies, design.scale, np.nan) if is_linear else None
    names = getattr(model, "feature_names_in_", None)
    table = signal_table(estimates, problem.raw, coef, names, units)
    if errors is not None:
        table["coef_std"] = errors[table["feature"]]
    return Findings(estimates, merged, order, table, predictors.importances(order))


def _signal_model(
    problem: Problem, estimates: Sequence[Estimate], selected: Indices
) -> tuple[LinearFit, Floats | None]:
    """The linear model on the signals, and its standard errors if it is a refit."""
    if not family_of(problem.target).is_least_squares:
        return likelihood_model(problem, selected, with_errors=True)
    # The engine's effects are slopes only if each signal acts through its line.
    if estimates[0].has_slopes and problem.design.varies[selected].all():
        return regression_model(problem, estimates[0].columns.effects), None
    return least_squares_fit(problem, selected)


def _count(size: int | float, n_features: int) -> int:
    """The number of columns that a whole number or a fraction stands for."""
    return int(size) if isinstance(size, Integral) else max(int(size * n_features), 1)
