"""Everyday data frames with decoy columns, the peers, and how a choice of columns is scored.

A decoy is a copy of a real column with its rows shuffled. A score is the percentage of held-out
variation that boosted trees explain: R² for a number, and the Brier skill for classes.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)

from benchmarks.scenarios import Array

NAMES = [
    "ames",
    "deliveries",
    "hotel",
    "checks",
    "concrete",
    "chicago",
    "churn",
    "attrition",
    "credit",
    "cells",
    "jobs",
    "lending",
]
DATES = {"hotel": ["arrival_date"], "chicago": ["date"]}
SIZES = (3, 6, 12)
Split = tuple[pd.DataFrame, pd.Series, pd.DataFrame, pd.Series]


def are_present(data: Path | None) -> bool:
    return data is not None and all((data / "frames" / f"{n}.csv.gz").exists() for n in NAMES)


def read(data: Any, name: str) -> tuple[pd.DataFrame, pd.Series]:
    """The frame as `read_csv` gives it, and the target: a number, or strings for classes."""
    frame = pd.read_csv(data / "frames" / f"{name}.csv.gz", parse_dates=DATES.get(name))
    return frame.iloc[:, :-1], frame.iloc[:, -1]


def split(X: pd.DataFrame, y: pd.Series, seed: int, n_decoys: int = 100) -> Split:
    """Up to 1500 training rows and their target, then the held-out ones. Columns are shuffled."""
    rng, copies = np.random.default_rng(seed), -(-n_decoys // X.shape[1])
    shuffled = [X.iloc[rng.permutation(len(X))].reset_index(drop=True) for _ in range(copies)]
    X = pd.concat([X, *(each.add_prefix(f"decoy{k}_") for k, each in enumerate(shuffled))], axis=1)
    X, rows = X.iloc[:, rng.permutation(X.shape[1])], rng.permutation(len(X))
    train, test = np.split(rows, [min(1500, int(0.6 * len(X)))])
    return X.iloc[train], y.iloc[train], X.iloc[test], y.iloc[test]


def count_decoys(columns: Sequence[str]) -> int:
    return sum(name.startswith("decoy") for name in columns)


def is_numeric(y: Any) -> bool:
    return y.dtype.kind in "fiu"


def for_trees(train: pd.DataFrame, test: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Dates as numbers, and strings as categories: the 200 commonest of the training rows."""
    parts = train.copy(), test.copy()
    for name, column in train.items():
        levels = None if column.dtype.kind in "Mfiub" else column.value_counts().index[:200]
        for part in parts:
            if levels is not None:
                part[name] = pd.Categorical(part[name].where(part[name].isin(levels)), levels)
            elif column.dtype.kind == "M":
                part[name] = part[name].astype("int64")
    return parts


def explained(columns: Sequence[str], rows: Split) -> float:
    """By boosted trees on some columns, given by name."""
    X, y, held_out, labels = rows
    X, held_out = for_trees(X[sorted(columns)], held_out[sorted(columns)])
    options = {"max_leaf_nodes": 8, "learning_rate": 0.06, "early_stopping": False}
    kind = HistGradientBoostingRegressor if is_numeric(y) else HistGradientBoostingClassifier
    model = kind(**options, random_state=0).fit(X, y)
    return skill(y, labels, (model.predict if is_numeric(y) else model.predict_proba)(held_out))


def skill(y: Any, labels: Any, predicted: Array) -> float:
    """Of predicted numbers, or of probabilities with a column for each sorted class of `y`."""
    seen, truth = np.asarray(y), np.asarray(labels)
    if not is_numeric(y):
        seen, truth = (part[:, None] == np.unique(y) for part in (seen, truth))
    return 100 * (1 - np.sum((truth - predicted) ** 2) / np.sum((truth - seen.mean(axis=0)) ** 2))


def ranking_score(best_first: Sequence[str], rows: Split) -> float:
    """The mean of that over the first 3, 6 and 12 columns."""
    return float(np.mean([explained(list(best_first[:size]), rows) for size in SIZES]))


def lightgbm(X: Any, y: Any) -> tuple[Array, Array]:
    """The order of the gains of 100 trees of 8 leaves, and the columns with more than the mean."""
    from lightgbm import LGBMClassifier, LGBMRegressor

    options = {"num_leaves": 8, "importance_type": "gain", "n_jobs": 1, "verbose": -1}
    model = (LGBMRegressor if is_numeric(y) else LGBMClassifier)(**options, random_state=0)
    gains = model.fit(X, y).feature_importances_
    return np.argsort(-gains, kind="stable"), np.flatnonzero(gains > gains.mean())


def boruta(X: Any, y: Any) -> tuple[Array, Array]:
    """The order and the confirmed columns of 30 rounds of 100 trees, of depth 5 as it advises."""
    from boruta import BorutaPy

    if isinstance(X, pd.DataFrame):
        X = X.apply(lambda column: column.cat.codes if column.dtype == "category" else column)
        X = X.fillna(X.median()).to_numpy(float)
    # Its default for a number tries every column at each split, which takes ten times as long.
    forest = RandomForestRegressor if is_numeric(y) else RandomForestClassifier
    trees = forest(max_depth=5, max_features="sqrt")
    model = BorutaPy(trees, n_estimators=100, max_iter=30, random_state=0).fit(X, np.asarray(y))
    importance = np.nan_to_num(model.importance_history_).mean(axis=0)
    return np.lexsort([-importance, model.ranking_]), np.flatnonzero(model.support_)
