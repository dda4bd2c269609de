"""Graphlet Screening beside SelectKBest and the lasso, on simulated and on real data."""

import numpy as np
from sklearn.base import clone
from sklearn.datasets import load_diabetes, load_digits
from sklearn.feature_selection import SelectFromModel, SelectKBest, f_classif, f_regression
from sklearn.linear_model import LassoCV, LinearRegression, LogisticRegression
from sklearn.model_selection import cross_val_score, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks._common import table
from skrw import GraphletScreeningSelector
from skrw.datasets import make_rare_weak_regression


def selectors(k: int) -> dict[str, SelectKBest | SelectFromModel | GraphletScreeningSelector]:
    return {
        "GraphletScreeningSelector": GraphletScreeningSelector(),
        f"SelectKBest, k={k}": SelectKBest(f_regression, k=k),
        "LassoCV": SelectFromModel(LassoCV(eps=0.02, tol=1e-3), threshold=1e-12),
    }


def simulated() -> None:
    X, y, coef = make_rare_weak_regression(
        500, 2000, n_signals=20, n_pairs=6, effect_size=(9, 11), correlation=0.7, random_state=0
    )
    rows, models = [], selectors(k=20)
    for name, selector in models.items():
        kept, is_real = selector.fit(X, y).get_support(), coef != 0
        rows.append(
            [name, *(np.sum(m) for m in (kept & is_real, ~kept & is_real, kept & ~is_real))]
        )
    title = "Simulated: 20 of 2000 correlated features matter, 12 of them in pairs that cancel"
    table(title, ["Method", "Found", "Missed", "False"], rows)

    signals = models["GraphletScreeningSelector"].signals_
    columns = signals | {"real": coef[signals["feature"]] != 0}
    table("Its table of signals", list(columns), zip(*columns.values(), strict=True))


def diabetes() -> None:
    data, rng = load_diabetes(), np.random.default_rng(0)
    decoys = [rng.permutation(data.data) for _ in range(50)]
    X, y = np.hstack([data.data, *decoys]), data.target
    rows = []
    for name, selector in selectors(k=10).items():
        score = cross_val_score(make_pipeline(clone(selector), LinearRegression()), X, y).mean()
        kept = selector.fit(X, y).get_support()
        rows.append(
            [name, " ".join(np.array(data.feature_names)[kept[:10]]), kept[10:].sum(), score]
        )
    title = "Diabetes progression: 10 measurements, hidden among 500 decoys (copies, rows shuffled)"
    table(title, ["Method", "Measurements kept", "Decoys kept", "R² of a refit, held out"], rows)


def digits() -> None:
    (X, y), rng = load_digits(return_X_y=True), np.random.default_rng(0)
    X = X[:, X.std(axis=0) > 0.5]
    X = StandardScaler().fit_transform(np.hstack([X + rng.normal(size=X.shape) for _ in range(10)]))
    X, held_out, y, labels = train_test_split(X, y, test_size=0.5, stratify=y, random_state=0)
    ours = GraphletScreeningSelector(target_type="classes").fit(X, y)
    orders = np.argsort(ours.ranking_), np.argsort(-SelectKBest(f_classif).fit(X, y).scores_)

    def error(columns: np.ndarray) -> float:
        model = LogisticRegression(max_iter=1000).fit(X[:, columns], y)
        return 100 * (1 - model.score(held_out[:, columns], labels))

    rows = ([size, *(error(order[:size]) for order in orders)] for size in (10, 20, 50, 100))
    title = "Which features predict? Digits, with ten noisy readings of each pixel: error in %"
    table(title, ["Columns kept", "GraphletScreeningSelector", "SelectKBest"], rows)


if __name__ == "__main__":
    simulated()
    diabetes()
    digits()
