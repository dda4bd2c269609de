"""The table of signals, for a new fit and for one that an earlier release stored."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skrw._design import BLOCK_ENTRIES, Design, reciprocal, spans
from skrw._runtime import Floats, Indices
from skrw.graphlets import Estimate, merged_signals


def signal_table(
    estimates: Sequence[Estimate], design: Design, coef: Floats, names: Any, units: Floats | None
) -> dict[str, Any]:
    """A row for each signal. `coef` has the features along its last axis.

    An effect over its `units` is a coefficient. For classes there are none.
    """
    signals = merged_signals(estimates)
    sets = [signal.credible_set for signal in signals.values()]
    table = _table(
        np.array(list(signals), dtype=np.intp),
        names,
        coef,
        sets,
        np.array([signal.probability for signal in signals.values()], dtype=float),
        np.array([_purity(design, members) for members in sets], dtype=float),
    )
    table["term"][:] = [signal.term for signal in signals.values()]
    table["partner"][:] = [signal.partner for signal in signals.values()]
    if units is not None:
        deviations = estimates[0].columns.deviations
        table["coef_std"] = deviations[table["feature"]] * reciprocal(units)[table["feature"]]
    return table


def completed_table(table: dict[str, Any]) -> dict[str, Any]:
    """A stored table, with the columns that it lacks because they were added in later releases."""
    if not table:
        return table
    count = len(table["feature"])
    later = {
        "coef_std": np.full(count, np.nan),
        "term": np.full(count, "line", dtype=object),
        "partner": np.full(count, -1, dtype=np.intp),
    }
    return table | {name: column for name, column in later.items() if name not in table}


def restored_table(
    coef: Floats, names: Any, sets: list[Indices], probabilities: Floats
) -> dict[str, Any]:
    """The table of a fit that was stored without one. The purity of a larger set is unknown."""
    features = np.flatnonzero(np.atleast_2d(coef).any(axis=0))
    chances = np.minimum([probabilities[members].sum() for members in sets], 1)
    purity = np.array([1.0 if len(members) == 1 else np.nan for members in sets])
    return _table(features, names, coef, sets, chances, purity)


def _table(
    features: Indices,
    names: Any,
    coef: Floats,
    sets: list[Indices],
    probability: Floats,
    purity: Floats,
) -> dict[str, Any]:
    coef = np.atleast_2d(coef)[:, features]
    names = [f"x{j}" for j in features] if names is None else names[features]
    table = {
        "feature": features,
        "name": np.array(names, dtype=object),
        "coef": coef[0] if len(coef) == 1 else list(coef.T),
        "credible_set": list(sets),
        "probability": probability,
        "purity": purity,
    }
    return completed_table(table)


def _purity(design: Design, members: Indices) -> float:
    if len(members) == 1:
        return 1.0
    parts = spans(len(members), BLOCK_ENTRIES // len(members))
    return min(1.0, *(np.abs(design.block(members[part], members)).min() for part in parts))
