"""Graphlet Screening on public data: mapping traits in mice, and predicting them and a yield."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from abess import LinearRegression as Abess
from sklearn.feature_selection import f_regression
from sklearn.linear_model import LassoCV, RidgeCV
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score

from benchmarks._common import Rows, each, load, run, seconds, table
from benchmarks.scenarios import problem
from skrw import GraphletScreeningCV, GraphletScreeningRegressor, GraphletScreeningSelector

# About √(2 log p) for the mice's 10,346 SNPs: the largest z-score of noise.
NOISE_CEILING = 4.3


def traits(data: Path | None) -> None:
    if (mice := load(data, "mice")) is None:
        return
    named = {"albino coat": mice["coat"] == "albino", "hdl": mice["hdl"], "alp": mice["alp"]}

    def rows() -> Rows:
        for name, trait in named.items():
            X, y, sex = (values[~np.isnan(trait)] for values in (mice["X"], trait, mice["sex"]))
            fits = each(partial(_mapped, X, y, sex), range(6 if name == "hdl" else 2))
            best, model = fits[0].ranking_.argmin(), fits[0]
            locus = f"chromosome {mice['chromosome'][best]}, {mice['position_mb'][best]:.1f} Mb"
            marginal = np.sum(f_regression(X.astype(float), y)[0] > NOISE_CEILING**2)
            gap = np.ptp([fit.inclusion_probabilities_ for fit in fits], axis=0).max()
            yield [name, locus, model.get_support().sum(), model.background_, gap, marginal]

    header = ["Trait", "Strongest effect", "Selected", "Background", "Largest gap between seeds"]
    table("Mice, with sex as a covariate", [*header, f"Marginal z above {NOISE_CEILING}"], rows())


def _mapped(X: Any, y: Any, sex: Any, seed: int) -> GraphletScreeningSelector:
    return GraphletScreeningSelector(random_state=seed).fit(X, y, covariates=sex)


def prediction(data: Path | None) -> None:
    def rows() -> Rows:
        ridge = RidgeCV(np.logspace(-1, 6, 30))
        if riboflavin := load(data, "riboflavin"):
            X, y = riboflavin["X"], riboflavin["y"]
            folds = [f for k in range(3) for f in KFold(5, shuffle=True, random_state=k).split(X)]
            sparse = GraphletScreeningCV(), GraphletScreeningSelector(), Abess(), LassoCV(tol=1e-3)
            for model in (GraphletScreeningRegressor(), ridge, *sparse):
                yield ["riboflavin", *_held_out(model, X, y, folds)]
        for trait in ("hdl", "bmi") if (mice := load(data, "mice")) else ():
            X, y, sex = (mice[name][~np.isnan(mice[trait])] for name in ("X", trait, "sex"))
            y = y - np.where(sex == sex[0], y[sex == sex[0]].mean(), y[sex != sex[0]].mean())
            for model in (GraphletScreeningRegressor(), ridge):
                yield [trait, *_held_out(model, X, y, KFold(3, shuffle=True, random_state=0))]

    table("Held-out squared error over var(y)", ["Data", "Model", "Error"], rows())


def _held_out(model: Any, X: Any, y: Any, folds: Any) -> list[Any]:
    scores = cross_val_score(model, X, y, cv=folds, scoring="neg_mean_squared_error", n_jobs=-1)
    return ["abess" if isinstance(model, Abess) else type(model).__name__, -scores.mean() / y.var()]


def tuning(data: Path | None) -> None:
    problems = {"ar1": problem("ar1", 0)[:2]}
    if riboflavin := load(data, "riboflavin"):
        problems["riboflavin"] = riboflavin["X"], riboflavin["y"]
    grid = {"u": [2.5, 3.5], "v": [2.0, 4.0], "q": [0.3, 0.6]}

    def rows() -> Rows:
        for name, (X, y) in problems.items():
            ours = GraphletScreeningCV(*grid.values(), cv=3)
            search = GridSearchCV(GraphletScreeningSelector(), grid, cv=3)
            quick, slow = (seconds(partial(model.fit, X, y)) for model in (ours, search))
            yield [name, quick, slow, quick / slow, ours.best_params_ == search.best_params_]

    header = ["Data", "GraphletScreeningCV s", "GridSearchCV s", "Ratio", "Same choice"]
    table("Tuning over 8 candidates and 3 folds", header, rows())


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "No feature passed")
    run(__doc__, traits, prediction, tuning)
