"""The candidates that `GraphletScreeningCV` tries, and the table of their scores."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn.model_selection import ParameterGrid

from skrw._runtime import (
    Floats,
)
from skrw.graphlets import Auto, Tuning
from skrw.selection._findings import (
    check_room,
    check_size,
    has_room,
)

Grid = Sequence[float | Auto]
# The parameters of the selector that are tried together.
Candidate = dict[str, Any]

# The default values of u: the learned one, and two lower penalties, which admit more features.
US: Grid = ("auto", 3.0, 2.5)
# By default, v and q are learned and not searched.
AUTO: Grid = ("auto",)
# The values of `n_features_to_select` that the default grid tries, about three times apart.
SIZES = (None, 10, 30, 100, 300)
# The key of that parameter in a candidate.
SIZE = "n_features_to_select"


def list_candidates(
    tunings: dict[str, Grid], sizes: Any, n_fixed: int, n_features: int
) -> list[Candidate]:
    """Every combination of the values of u, v and q in `tunings`, and of the sizes."""
    grid: dict[str, list[Any]] = {}
    for name, values in tunings.items():
        grid[name] = list(values) if np.ndim(values) else [values]
        if not grid[name]:
            raise ValueError(f"{name}s is empty; give at least one value, or 'auto'.")
        for value in grid[name]:
            Tuning(**{name: value})
    if isinstance(sizes, str) and sizes == "auto":
        is_default = [tuple(values) for values in grid.values()] == [US, AUTO, AUTO]
        enough = sum(size is None or size < n_features for size in SIZES) + 1
        sizes = list(SIZES[: enough if is_default else 1])
        sizes = [size for size in sizes if has_room(size, n_fixed, n_features)]
    else:
        sizes = list(sizes) if np.ndim(sizes) else [sizes]
    if not sizes:
        raise ValueError("sizes is empty; give at least one value, or 'auto'.")
    checked = [check_size("Each of sizes", size) for size in sizes]
    for size in checked:
        check_room("one of sizes", size, n_fixed, n_features)
    is_searched = checked != [None]
    return list(ParameterGrid(grid | ({SIZE: sizes} if is_searched else {})))


def tuning_of(params: Candidate) -> Tuning:
    return Tuning(params["u"], params["v"], params["q"])


def results_table(candidates: list[Candidate], scores: Floats) -> dict[str, Any]:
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
