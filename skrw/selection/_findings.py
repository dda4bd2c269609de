"""From the engine's estimates to the attributes of an estimator."""

from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from skrw._input import Problem
from skrw._runtime import Floats, Indices, check_number, empty_selections_expected, plain
from skrw.graphlets import Estimate, per_response, report, signal_table
from skrw.selection._fitted import Fitted, selection
from skrw.selection._held_out import HeldOut
from skrw.selection._ranking import CANDIDATES, PENALTY, SIGNAL_PENALTY, Lead, predictive_order
from skrw.selection._refit import ridge


def check_size(name: str, size: Any) -> Any:
    """A value of `n_features_to_select`."""
    size = plain(size)
    if isinstance(size, float):
        return check_number(f"{name}, as a fraction,", size, above=0, at_most=1)
    return check_number(name, size, at_least=1, integer=True, also=["auto", None])


def results(problem: Problem, estimates: Sequence[Estimate], method: str) -> Fitted:
    """What all three estimators report."""
    fitted = report(estimates)
    fitted |= {
        name: per_response(estimates, name) for name in ("group_share", "serial_correlation")
    }
    if method == "posterior":
        rest = np.argsort(fitted["ranking"])
        order = predictive_order(
            problem.design, _responses(problem), _lead(problem, estimates), rest
        )
        fitted["ranking"][order] = np.arange(1, len(order) + 1)
    return fitted


def signals(model: Any, problem: Problem, estimates: Sequence[Estimate], coef: Floats) -> Fitted:
    units = problem.design.scale if problem.target.classes is None else None
    names = getattr(model, "feature_names_in_", None)
    return {"signals": signal_table(estimates, problem.raw, coef, names, units)}


def findings(
    model: Any, problem: Problem, estimates: Sequence[Estimate], sizes: Sequence[Any]
) -> Iterator[Fitted]:
    """The attributes of a selector with these estimates, for each `n_features_to_select`."""
    fitted, lead = results(problem, estimates, model.method), _lead(problem, estimates)
    order, floor = np.argsort(fitted["ranking"]), plain(model.min_features_to_select)
    with empty_selections_expected(None not in sizes):
        own = selection(problem, lead.features, order, floor, estimates[0].effects)
    fitted |= signals(model, problem, estimates, own["coef"])
    is_numeric, held_out = problem.target.classes is None, None
    for size in sizes:
        if size is None:
            yield fitted | own
            continue
        count = _count(size, problem.design.n_features, lead)
        is_judged = size == "auto" or (is_numeric and max(count, floor) > len(lead.features))
        if is_judged and len(lead.features) <= CANDIDATES:
            held_out = held_out or HeldOut.of(problem, _responses(problem), lead)
            count = held_out.best_size() if size == "auto" else count
        kept = order[problem.design.varies[order]][: max(count, floor)]
        weights = _shrunken(problem, kept, lead, held_out) if is_numeric else None
        with empty_selections_expected():
            found = selection(problem, np.sort(kept), order, floor, weights)
        yield fitted | found


def _count(size: Any, n_features: int, lead: Lead) -> int:
    if size == "auto":
        return len(lead.features)
    return int(size) if isinstance(size, Integral) else max(int(size * n_features), 1)


def _responses(problem: Problem) -> Floats:
    return problem.responses / np.abs(problem.target.responses).max()


def _lead(problem: Problem, estimates: Sequence[Estimate]) -> Lead:
    features = np.flatnonzero(np.any([estimate.effects for estimate in estimates], axis=0))
    if problem.target.classes is not None:  # no linear fit of an indicator is close
        return Lead(features, SIGNAL_PENALTY)
    # The penalty of a normal prior under which a signal explains a third of y.
    noise = min(estimates[0].noise / np.abs(problem.target.responses).max(), 1e3)
    penalty = 3 * noise**2 / np.sum(_responses(problem) ** 2)
    return Lead(features, float(np.clip(penalty, 1e-8, SIGNAL_PENALTY)))


def _shrunken(problem: Problem, kept: Indices, lead: Lead, held_out: HeldOut | None) -> Floats:
    others = (
        held_out.best_penalty(len(kept)) if held_out and len(kept) > len(lead.features) else PENALTY
    )
    return ridge(problem.design, problem.responses[:, 0], kept, lead.penalties(len(kept), others))
