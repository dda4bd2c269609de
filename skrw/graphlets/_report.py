"""Estimates for one or more responses, merged into what the user reads."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from skrw._typing import Indices
from skrw.graphlets._engine import Estimate
from skrw.graphlets.screen._enumeration import pattern


def report(estimates: Sequence[Estimate]) -> dict[str, Any]:
    """The results by their public names. Several responses give the union of their selections."""
    if any(estimate.is_saturated for estimate in estimates):
        warnings.warn(
            "So many effects were needed that they fit noise. Either noise_std is too small, or "
            "the Gram matrix is too coarse for these scores or comes from other rows.",
            ConvergenceWarning,
            stacklevel=3,
        )
    elif not all(estimate.has_settled for estimate in estimates):
        warnings.warn(
            "Graphlet Screening had not settled after max_iter rounds, so effects may be missing. "
            "Raise max_iter, or check that noise_std is not too small.",
            ConvergenceWarning,
            stacklevel=3,
        )
    sets: dict[int, Indices] = {}
    for estimate in estimates:
        for feature, members in estimate.credible_sets.items():
            sets[feature] = np.union1d(sets[feature], members) if feature in sets else members
    return {
        "screened": np.unique(np.concatenate([estimate.screened for estimate in estimates])),
        "inclusion_probabilities": np.max([e.probabilities for e in estimates], axis=0),
        "credible_sets": [sets[feature].astype(np.intp) for feature in sorted(sets)],
        "ranking": _ranking(estimates),
        "graph": _adjacency(estimates),
        "u": _per_response([estimate.u for estimate in estimates]),
        "v": _per_response([estimate.v for estimate in estimates]),
        "q": _per_response([estimate.q for estimate in estimates]),
        "noise_std": _per_response([estimate.noise for estimate in estimates]),
        "n_iter": max(estimate.n_iter for estimate in estimates),
    }


def _ranking(estimates: Sequence[Estimate]) -> Indices:
    """Each feature ranks by its best standing for any response."""
    keys = np.hstack([estimate.standing for estimate in estimates])
    p = len(estimates[0].effects)
    place = np.empty(keys.shape[1], dtype=np.intp)
    place[np.lexsort(-keys[::-1])] = np.arange(len(place))
    ranking = np.empty(p, dtype=np.intp)
    ranking[np.argsort(place.reshape(-1, p).min(axis=0))] = np.arange(1, p + 1)
    return ranking


def _adjacency(estimates: Sequence[Estimate]) -> sparse.csr_array:
    # An edge of the user's graph may have no correlation: it is the stored entries that count.
    first, *others = (pattern(estimate.graph.matrix) for estimate in estimates)
    return sum(others, first)


def _per_response(values: list[float]) -> Any:
    return float(values[0]) if len(values) == 1 else np.array(values, dtype=float)
