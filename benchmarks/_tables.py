"""Real classification tables, the peers' rankings, and how a choice of columns is scored.

Each score is the percentage of held-out rows that are misclassified.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.feature_selection import RFE, f_classif
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedShuffleSplit
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from benchmarks._common import load
from benchmarks.scenarios import Array

NAMES = [
    "glioma",
    "toxicity",
    "arcene",
    "lymphoma9",
    "nci9",
    "madelon",
    "basehock",
    "relathe",
    "coil20",
    "isolet",
]
SIZES = (10, 20, 50, 100)
Split = tuple[Array, Array, Array, Array]


def are_present(data: Path | None) -> bool:
    return data is not None and all((data / "tables" / f"{name}.npz").exists() for name in NAMES)


def read(data: Path, name: str) -> tuple[Array, Array]:
    arrays: Any = load(data / "tables", name)
    return arrays["X"].astype(float), arrays["y"].astype(int)


def splits(X: Array, y: Array, seed: int) -> Iterator[Split]:
    """Standardised training rows and labels, then the held-out ones. One split of a large table."""
    splitter = StratifiedShuffleSplit(1 if len(y) > 1000 else 5, test_size=0.3, random_state=seed)
    for train, test in splitter.split(X, y):
        scaler = StandardScaler().fit(X[train])
        yield scaler.transform(X[train]), y[train], scaler.transform(X[test]), y[test]


def error(model: Any, split: Split) -> float:
    return float(100 * np.mean(model.predict(split[2]) != split[3]))


def refit_error(columns: Any, split: Split) -> float:
    """Of a default logistic regression on some columns."""
    X, y, held_out, labels = split
    return error(LogisticRegression().fit(X[:, columns], y), (X, y, held_out[:, columns], labels))


def ranking_error(best_first: Any, split: Split) -> float:
    """The mean of that over the first 10, 20, 50 and 100 columns."""
    return float(np.mean([refit_error(best_first[:size], split) for size in SIZES]))


def _f_values(X: Array, y: Array) -> Array:
    return np.nan_to_num(f_classif(X, y)[0])


def _mrmr(X: Array, y: Array) -> list[int]:
    """F over the mean absolute correlation with the columns so far."""
    relevance, redundancy, order = _f_values(X, y), np.zeros(X.shape[1]), []
    for step in range(max(SIZES)):
        order.append(int(np.argmax(relevance / np.maximum(redundancy / max(step, 1), 1e-3))))
        redundancy += np.abs(X[:, order[-1]] @ X) / len(X)
        relevance[order[-1]] = -np.inf
    return order


def _eliminated(X: Array, y: Array) -> Any:
    """A tenth of the columns goes in each step, and from 200 on, ten columns."""
    svm = LinearSVC(random_state=0, max_iter=200)
    kept = RFE(svm, n_features_to_select=200, step=0.1).fit(X, y).get_support(indices=True)
    last = RFE(svm, n_features_to_select=10, step=10).fit(X[:, kept], y)
    return kept[np.argsort(last.ranking_, kind="stable")]


def l1_weights(X: Array, y: Array) -> Array:
    return np.abs(LinearSVC(penalty="l1", random_state=0, max_iter=200).fit(X, y).coef_).sum(axis=0)


RANKINGS: dict[str, Callable[[Array, Array], Any]] = {
    "`f_classif`": lambda X, y: np.argsort(-_f_values(X, y)),
    "mRMR": _mrmr,
    "A forest of 200 trees": lambda X, y: np.argsort(
        -RandomForestClassifier(200, random_state=0).fit(X, y).feature_importances_
    ),
    "`RFE` with a linear SVM": _eliminated,
}
