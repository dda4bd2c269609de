"""Estimates for one or more responses, merged into what the user reads."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from skrw._runtime import Indices, handed_out, warn
from skrw.graphlets._estimate import Estimate, Signal
from skrw.graphlets.screen._enumeration import pattern


def report(estimates: Sequence[Estimate]) -> dict[str, Any]:
    """The results by their public names. Several responses give the union of their selections."""
    for warning in filter(None, first_warnings(estimates)):
        warn(warning)
    return {
        "screened": np.unique(
            np.concatenate([estimate.columns.screened for estimate in estimates])
        ),
        "inclusion_probabilities": np.max([e.columns.probabilities for e in estimates], axis=0),
        "credible_sets": [signal.credible_set for signal in merged_signals(estimates).values()],
        "ranking": _ranking(estimates),
        "graph": _adjacency(estimates),
        "u": per_response(estimates, "u"),
        "v": per_response(estimates, "v"),
        "q": per_response(estimates, "q"),
        "noise_std": per_response(estimates, "noise"),
        "background": per_response(estimates, "background"),
        "n_iter": max(estimate.learned.n_iter for estimate in estimates),
    }


def first_warnings(estimates: Sequence[Estimate]) -> list[Warning | None]:
    """For each kind of warning, that of the first response that has one."""
    kinds = zip(*(estimate.learned.warnings for estimate in estimates), strict=True)
    return [next(filter(None, kind), None) for kind in kinds]


def merged_signals(estimates: Sequence[Estimate]) -> dict[int, Signal]:
    """In index order, each selected feature's sets joined, with their largest probability."""
    merged = {}
    for feature in sorted({j for estimate in estimates for j in estimate.columns.signals}):
        own = [
            each.columns.signals[feature] for each in estimates if feature in each.columns.signals
        ]
        members = np.unique(np.concatenate([signal.credible_set for signal in own]))
        surest = max(own, key=lambda signal: signal.probability)
        merged[feature] = surest._replace(credible_set=members.astype(np.intp))
    return merged


def _ranking(estimates: Sequence[Estimate]) -> Indices:
    """Each feature ranks by its best standing for any response."""
    keys = np.hstack([estimate.columns.standing for estimate in estimates])
    p = len(estimates[0].columns.effects)
    place = np.empty(keys.shape[1], dtype=np.intp)
    place[np.lexsort(-keys[::-1])] = np.arange(len(place))
    ranking = np.empty(p, dtype=np.intp)
    ranking[np.argsort(place.reshape(-1, p).min(axis=0))] = np.arange(1, p + 1)
    return ranking


def _adjacency(estimates: Sequence[Estimate]) -> sparse.csr_array:
    # An edge of the user's graph may have no correlation: it is the stored entries that count.
    first, *others = (pattern(estimate.columns.graph.matrix) for estimate in estimates)
    return handed_out(sum(others, first))


def per_response(estimates: Sequence[Estimate], name: str) -> Any:
    """A number, or with several responses an array."""
    values = np.array([getattr(estimate.learned, name) for estimate in estimates], dtype=float)
    return float(values[0]) if len(values) == 1 else values
