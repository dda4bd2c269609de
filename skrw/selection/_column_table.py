"""The table of all the columns that `summary` returns, and what a fit stores for it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skrw._input import LEAST_LEVEL_ROWS, Problem
from skrw._runtime import Indices, Mask
from skrw.graphlets import Estimate
from skrw.selection._printing import Table
from skrw.selection._slopes import slope_table

# The first of these that applies to a column is its reason.
REASONS = (
    "fixed",
    "signal",
    "constant",
    "ruled out",
    "helps to predict",
    "proxy",
    "too many levels",
    "redundant",
    "no evidence",
)
# A column is much like a kept one from this absolute correlation on. The value is a convention.
REDUNDANT = 0.8
# Only this many of the ranking are compared with as many kept columns, which bounds the time.
MAX_COMPARED = 1000


class SummaryMixin:
    """Gives a Graphlet Screening estimator its `summary`."""

    def summary(self: Any) -> dict[str, Any]:
        """A table with a row for each column of X, in the order of `ranking_`.

        Returns
        -------
        dict
            It prints as a table of its first rows, and `pandas.DataFrame` takes all of it.

            - "name", "kept", "probability", "importance": the column's name, and its entries of
              `support_`, `inclusion_probabilities_` and `feature_importances_`.
            - "reason": the first that applies of "fixed", "signal", "constant", "ruled out", "helps
              to predict", "proxy" (in a signal's credible set), "too many levels", "redundant"
              (much like a kept column) and "no evidence".
            - "related": the column that makes it a proxy or redundant, or its partner in a pair.
            - "term": as in `signals_`.
            - "coef", "lower", "upper": for a fixed feature or a signal that is a line, its slope
              and a 95% interval, given the other signals and fixed features. They are log odds for
              two classes, log hazard ratios for survival, and otherwise on the scale of `link_`.
              They ignore the selection, so they flatter a signal that barely passed. They are NaN
              for three or more classes, and for an amount that was searched in two parts.
        """
        check_is_fitted(self, "ranking_")
        p, signals, notes = len(self.ranking_), self.signals_, vars(self).get("_notes", {})
        names = getattr(self, "feature_names_in_", None)
        names = np.append([f"x{j}" for j in range(p)] if names is None else names, "").astype(
            object
        )
        kept = _kept(self, notes.get("fixed", []))
        related, terms = np.full(p, -1), np.full(p, "", dtype=object)
        related[notes.get("redundant", [])] = notes.get("twins", [])
        members = [np.empty(0, int), *signals["credible_set"]]
        related[np.hstack(members)] = np.repeat(signals["feature"], list(map(len, members[1:])))
        related[kept] = -1
        related[signals["feature"]], terms[signals["feature"]] = signals["partner"], signals["term"]

        columns = notes | {
            "signal": signals["feature"],
            "helps to predict": kept,
            "proxy": np.hstack(members),
            "no evidence": slice(None) if notes else [],
        }
        reasons = np.full(p, "", dtype=object)
        for reason in reversed(REASONS):
            reasons[columns.get(reason, [])] = reason
        related[np.isin(reasons, ["constant", "ruled out", "too many levels"])] = -1
        slopes = np.full((p, 3), np.nan)
        slopes[notes.get("sloped", [])] = notes.get("slopes", np.nan)
        table = {
            "name": names[:p],
            "kept": kept,
            "probability": self.inclusion_probabilities_,
            "importance": getattr(self, "feature_importances_", np.full(p, np.nan)),
            "reason": reasons,
            "related": names[related],
            "term": terms,
            **dict(zip(("coef", "lower", "upper"), slopes.T, strict=True)),
        }
        order, note = np.argsort(self.ranking_), ""
        if len(notes.get("sloped", [])):
            note = f"Slopes and their 95% intervals are {notes['scale']}."
        return Table({name: column[order] for name, column in table.items()}, note)


def store_notes(model: Any, problem: Problem, estimates: Sequence[Estimate]) -> None:
    """Store what `summary` needs beyond the public attributes, which must have been set."""
    columns, prior = problem.columns, problem.prior_weights
    varies, has_many_levels = problem.raw.varies | columns.has_some_gaps, []
    for j in np.flatnonzero(problem.is_factor):
        counts = np.unique(problem.values(np.array([j])), return_counts=True)[1]
        varies[j] = len(counts) > 1
        if 2 * counts[counts < LEAST_LEVEL_ROWS].sum() > counts.sum():
            has_many_levels.append(j)
    redundant, twins = _redundant(problem, np.argsort(model.ranking_), _kept(model, problem.fixed))
    sloped, slopes, scale = slope_table(problem, estimates)
    model._notes = {
        "fixed": problem.fixed,
        "constant": np.flatnonzero(~varies),
        "ruled out": np.flatnonzero([] if prior is None else prior == 0),
        "too many levels": np.array(has_many_levels, dtype=np.intp),
        "redundant": redundant,
        "twins": twins,
        "sloped": sloped,
        "slopes": slopes,
        "scale": scale,
    }


def _kept(model: Any, fixed: Any) -> Mask:
    """The regressor has no `transform`, and counts as keeping its signals."""
    if hasattr(model, "support_"):
        return model.support_
    return np.isin(np.arange(len(model.ranking_)), [*model.signals_["feature"], *fixed])


def _redundant(problem: Problem, order: Indices, kept: Mask) -> tuple[Indices, Indices]:
    """The dropped columns that are much like a kept one, and for each the most alike."""
    order = order[(problem.adjusted.varies & ~problem.is_factor)[order]]
    dropped = order[:MAX_COMPARED][~kept[order[:MAX_COMPARED]]]
    own = order[kept[order]][:MAX_COMPARED]
    if not len(dropped) or not len(own):
        return order[:0], order[:0]
    sizes = np.round(np.abs(problem.adjusted.block(dropped, own)), 9)
    is_alike = sizes.max(axis=1) >= REDUNDANT
    return dropped[is_alike], own[sizes.argmax(axis=1)[is_alike]]
