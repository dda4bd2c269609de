"""The additive estimators beside boosted trees and EBM: skill, coverage and time."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss
from sklearn.model_selection import KFold, StratifiedKFold

import skrw
from benchmarks import _bent, _frames, _tables, scenarios
from benchmarks._common import Rows, each, load, peak_megabytes, run, seconds, seeds, table

Predictor = Callable[[Any], Any]


def _output(model: Any, y: Any) -> Predictor:
    return model.predict if _frames.is_numeric(y) else model.predict_proba


def additive(X: Any, y: Any) -> Predictor:
    kind = (
        skrw.GraphletAdditiveRegressor if _frames.is_numeric(y) else skrw.GraphletAdditiveClassifier
    )
    return _output(kind().fit(X, y), y)


def linear(X: Any, y: Any) -> Predictor:
    kind = (
        skrw.GraphletScreeningRegressor
        if _frames.is_numeric(y)
        else skrw.GraphletScreeningClassifier
    )
    return _output(kind(missing="keep").fit(X, y), y)


def selector(X: Any, y: Any) -> Predictor:
    kind = "continuous" if _frames.is_numeric(y) else "classes"
    return _output(
        skrw.GraphletScreeningSelector(n_features_to_select="auto", target_type=kind).fit(X, y), y
    )


def _trees(y: Any, **settings: Any) -> Any:
    from lightgbm import LGBMClassifier, LGBMRegressor

    kind = LGBMRegressor if _frames.is_numeric(y) else LGBMClassifier
    return kind(n_jobs=1, verbose=-1, random_state=0, **settings)


def lightgbm(X: Any, y: Any) -> Predictor:
    """100 trees of 8 leaves."""
    return _output(_trees(y, num_leaves=8).fit(X, y), y)


def tuned_lightgbm(X: Any, y: Any) -> Predictor:
    """4 or 16 leaves and early stopping by five folds, whose models are averaged."""
    from lightgbm import early_stopping

    splitter = KFold if _frames.is_numeric(y) else StratifiedKFold
    folds, tried = list(splitter(5, shuffle=True, random_state=0).split(X, y)), []
    for leaves in (4, 16):
        models = [
            _trees(y, num_leaves=leaves, n_estimators=2000, learning_rate=0.05) for _ in folds
        ]
        for model, (a, b) in zip(models, folds, strict=True):
            stop = [early_stopping(30, verbose=False)]
            model.fit(X.iloc[a], y.iloc[a], eval_set=[(X.iloc[b], y.iloc[b])], callbacks=stop)
        tried.append((sum(min(m.best_score_["valid_0"].values()) for m in models), models))
    best = min(tried, key=lambda each: each[0])[1]
    return lambda X: np.mean([_output(model, y)(X) for model in best], axis=0)


def ebm(X: Any, y: Any) -> Predictor:
    """interpret's explainable boosting machine, with four outer bags."""
    from interpret.glassbox import ExplainableBoostingClassifier, ExplainableBoostingRegressor

    kind = ExplainableBoostingRegressor if _frames.is_numeric(y) else ExplainableBoostingClassifier
    return _output(kind(outer_bags=4, n_jobs=1, random_state=0).fit(X, y), y)


def scores(method: Any, data: Path, n_decoys: int, case: tuple[str, int]) -> list[float]:
    """The skill, the log loss, the seconds of the fit, and the milliseconds of the prediction."""
    X, y, held_out, labels = _frames.split(*_frames.read(data, case[0]), case[1], n_decoys)
    if method not in (additive, linear):
        X, held_out = _frames.for_trees(X, held_out)
    with warnings.catch_warnings(action="ignore"):
        skrw.GraphletScreeningSelector().fit(np.eye(9, 3), np.arange(9) / 2)  # loads compiled code
        start = time.process_time()
        predict = method(X, y)
        spent = time.process_time() - start
    predicted = predict(held_out)
    loss = np.nan if _frames.is_numeric(y) else log_loss(labels, predicted)
    return [
        _frames.skill(y, labels, predicted),
        loss,
        spent,
        1000 * seconds(partial(predict, held_out), 3),
    ]


def _frame_table(data: Any, n_decoys: int, methods: list[Any], chosen: range) -> None:
    cases = [(name, seed) for name in _frames.NAMES for seed in chosen]
    skills = {}

    def rows() -> Rows:
        for method in methods:
            figures = np.array(each(partial(scores, method, data, n_decoys), cases))
            skills[method] = figures[:, 0].reshape(-1, len(chosen)).mean(axis=1)
            yield [method.__name__, *np.nanmean(figures, axis=0)]

    header = ["Predictor", "Skill", "Log loss", "Fit, s", "Predict, ms"]
    table(f"Twelve frames, {n_decoys} decoys, {len(chosen)} seeds from {chosen[0]}", header, rows())
    if linear in skills:
        print(
            f"\nThe least gain on the linear model: {np.min(skills[additive] - skills[linear]):.1f}"
        )


def frames(data: Path | None) -> None:
    if _frames.are_present(data):
        for n_decoys in (100, 0):
            _frame_table(data, n_decoys, [additive, linear, lightgbm, tuned_lightgbm], seeds(3))


def beside_ebm(data: Path | None) -> None:
    if _frames.are_present(data):
        _frame_table(data, 0, [additive, ebm], seeds(1))


def _wide_skills(data: Any, case: tuple[str, int]) -> list[float]:
    name, seed = case
    if name in _tables.NAMES:
        X, y, held_out, labels = next(_tables.splits(*_tables.read(data, name), seed))
        y, labels = y.astype(str), labels.astype(str)
    else:
        arrays = load(data, name) if name == "riboflavin" else None
        X, y = (arrays["X"], arrays["y"]) if arrays else scenarios.problem(name, seed)[:2]
        train, test = np.split(np.random.default_rng(seed).permutation(len(y)), [len(y) * 4 // 5])
        X, y, held_out, labels = X[train], y[train], X[test], y[test]
    return [_frames.skill(y, labels, method(X, y)(held_out)) for method in (additive, selector)]


def wide(data: Any) -> None:
    names = list(scenarios.SCENARIOS) + (
        ["riboflavin", *_tables.NAMES] if _tables.are_present(data) else []
    )

    def rows() -> Rows:
        for name in names:
            cases = [(name, seed) for seed in seeds(2 if name in scenarios.SCENARIOS else 4)]
            yield [name, *np.mean(each(partial(_wide_skills, data), cases), axis=0)]

    table(
        "Held-out skill on wide data", ["Problem", "Additive", 'The selector with "auto"'], rows()
    )


def _band_coverage(cells: Any, name: str, seed: int) -> float:
    """The share of rows and true columns whose true effect lies in the band."""
    X, y, true = getattr(_bent, name)(cells, seed)
    kind = (
        skrw.GraphletAdditiveRegressor if _frames.is_numeric(y) else skrw.GraphletAdditiveClassifier
    )
    shapes, covered = kind().fit(X, y).shapes_, []
    for column, truth in zip(true, _bent.true_shapes(cells, name, seed).T, strict=True):
        if (shape := shapes.get(f"x{column}")) is not None:
            effect, std = (
                np.interp(X[:, column], shape.grid, v) for v in (shape.effect, shape.std)
            )
            covered.append(np.mean(np.abs(truth - truth.mean() - effect) <= 1.96 * std))
    return float(np.mean(covered))


def _interval_coverage(cells: Any, name: str, seed: int) -> list[int]:
    """How many intervals cover and how many there are: for fixed features, and for sure signals."""
    X, y, true = getattr(_bent, name)(cells, seed)
    slopes = np.zeros(X.shape[1])
    slopes[true] = [
        np.polyfit(x, f, 1)[0]
        for x, f in zip(X[:, true].T, _bent.true_shapes(cells, name, seed).T, strict=True)
    ]
    fit = skrw.GraphletScreeningSelector(fixed_features=true[:2]).fit(X, y)
    rows = pd.DataFrame(fit.summary(), np.argsort(fit.ranking_)).sort_index()
    is_covered = (rows["lower"] <= slopes) & (slopes <= rows["upper"])
    signals = pd.DataFrame(fit.signals_).query("probability >= 0.95 and term == 'line'")
    sure = signals["feature"][signals["credible_set"].map(len) == 1]
    return [is_covered[true[:2]].sum(), 2, is_covered[sure].sum(), len(sure)]


def coverage(data: Any) -> None:
    if not _frames.are_present(data):
        return
    cells = _frames.read(data, "cells")[0].to_numpy(float)
    names = ["straight", "logistic", "counts", "prices", "saturating", "u_shaped"]
    rows = ([n, np.mean(each(partial(_band_coverage, cells, n), seeds(20)))] for n in names)
    table("The 95% bands of the true columns, 20 seeds", ["Problem", "Coverage"], rows)
    totals = {
        n: np.sum(each(partial(_interval_coverage, cells, n), seeds(150)), 0) for n in names[:2]
    }
    rows = ([name, t[0] / t[1], t[2] / t[3]] for name, t in totals.items())
    table(
        "The intervals of summary(), 150 seeds", ["Problem", "Fixed features", "Sure signals"], rows
    )


def tall(data: Any) -> None:
    def rows() -> Rows:
        for n in (20_000, 200_000):
            X, y, _ = _bent.untidy(seeds(1)[0], n, n_copies=1)
            model = skrw.GraphletAdditiveRegressor().fit(X, y)
            matrix, given = model.selector_._read_fit(X, y)
            problem = model.selector_._select(matrix, given)
            fit = partial(skrw.additive._fit.fit_additive, model.selector_, problem, None, "auto")
            yield [n, seconds(fit, 3), round(peak_megabytes(fit))]

    table("The additive model alone, on an untidy frame", ["Rows", "Seconds", "MB"], rows())


if __name__ == "__main__":
    run(__doc__, frames, beside_ebm, wide, coverage, tall)
