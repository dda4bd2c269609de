"""Graphlet Screening on public data: mapping traits in mice, and predicting riboflavin yield."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
from abess import LinearRegression as Abess
from sklearn.feature_selection import f_regression
from sklearn.linear_model import LassoCV
from sklearn.model_selection import GridSearchCV, KFold, cross_validate

from benchmarks._common import Rows, load, run, seconds, table
from benchmarks.scenarios import problem
from skrw import GraphletScreeningCV, GraphletScreeningSelector

# About √(2 log p) for the mice's 10,346 SNPs: the largest z-score of noise.
NOISE_CEILING = 4.3


def traits(data: Path | None) -> None:
    if (mice := load(data, "mice")) is None:
        return

    def rows() -> Rows:
        named = {"albino coat": mice["coat"] == "albino", "hdl": mice["hdl"], "alp": mice["alp"]}
        for name, trait in named.items():
            X, y = mice["X"][~np.isnan(trait)], trait[~np.isnan(trait)]
            model = GraphletScreeningSelector().fit(X, y)
            best = model.ranking_.argmin()
            locus = f"chromosome {mice['chromosome'][best]}, {mice['position_mb'][best]:.1f} Mb"
            marginal = np.sum(f_regression(X.astype(float), y)[0] > NOISE_CEILING**2)
            yield [name, locus, model.get_support().sum(), marginal]

    header = ["Trait", "Strongest effect", "SNPs selected", f"Marginal z above {NOISE_CEILING}"]
    table("Mice", header, rows())


def prediction(data: Path | None) -> None:
    if (riboflavin := load(data, "riboflavin")) is None:
        return
    X, y = riboflavin["X"], riboflavin["y"]
    folds = [f for seed in range(3) for f in KFold(5, shuffle=True, random_state=seed).split(X)]
    settings = {"scoring": "neg_mean_squared_error", "return_estimator": True, "n_jobs": -1}

    def rows() -> Rows:
        models = GraphletScreeningCV(), GraphletScreeningSelector(), Abess(), LassoCV(tol=1e-3)
        for model in models:
            name = "abess" if isinstance(model, Abess) else type(model).__name__
            results = cross_validate(model, X, y, cv=folds, **settings)
            genes = np.mean([np.count_nonzero(fit.coef_) for fit in results["estimator"]])
            yield [name, -results["test_score"].mean() / y.var(), genes]

    table("Riboflavin", ["Model", "Squared error / var(y)", "Genes"], rows())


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
