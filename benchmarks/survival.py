"""Selection for survival times, beside scikit-survival's Cox lasso."""

import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold

from benchmarks import _bent, _frames, _survival
from benchmarks._common import Rows, each, run, seeds, table
from skrw import GraphletScreeningSelector, HardThresholdSelector, survival_target


def _coxnet(X: Any, y: Any) -> Any:
    """The coefficients for standardised columns, with the penalty from five folds."""
    from sksurv.linear_model import CoxnetSurvivalAnalysis

    with warnings.catch_warnings(action="ignore"):
        whole = CoxnetSurvivalAnalysis(l1_ratio=1, alpha_min_ratio=0.05, n_alphas=30).fit(X, y)
        scores = np.zeros(len(whole.alphas_))
        for train, test in KFold(5).split(X):
            fold = CoxnetSurvivalAnalysis(l1_ratio=1, alphas=whole.alphas_).fit(X[train], y[train])
            scores += [
                _survival.concordance(y[test], fold.predict(X[test], a)) for a in whole.alphas_
            ]
    return whole.coef_[:, scores.argmax()]


def _timed_signals(X: Any, y: Any) -> tuple[Any, float]:
    start = time.process_time()
    return GraphletScreeningSelector(missing="keep").fit(X, y).signals_, time.process_time() - start


def _planted(cells: Any, make: Any, seed: int) -> list[float]:
    X, y, true = make(cells, seed)
    shuffled = _timed_signals(X, np.random.default_rng(seed).permutation(y))[0]
    (signals, spent), for_classes = _timed_signals(X, y), _timed_signals(X, y["event"])[1]
    chosen = signals["feature"], np.flatnonzero(_coxnet((X - X.mean(0)) / X.std(0), y))
    errors = [len(set(features) ^ set(true)) for features in chosen]
    return [*_bent.tally(signals, true), *errors, len(shuffled["feature"]), spent, for_classes]


def planted(data: Any) -> None:
    def rows() -> Rows:
        cells = _frames.read(data, "cells")[0].to_numpy(float)
        for make in _survival.PROBLEMS:
            means = np.mean(each(partial(_planted, cells, make), seeds(16)), axis=0)
            yield [make.__name__, *means[:-2], means[-2] / means[-1]]

    header = ["Problem", "Sure but false", "Found, of 5", "Errors", "Coxnet's errors"]
    if _frames.are_present(data):
        table(
            "Means of 16 seeds", [*header, "Signals if shuffled", "Time, over two classes"], rows()
        )


def _study(data: Path, case: tuple[str, int]) -> list[float]:
    X, y, held_out, labels = _survival.split(data, *case)
    fit = GraphletScreeningSelector(n_features_to_select="auto", missing="keep").fit(X, y)
    coded = pd.get_dummies(pd.concat([X, held_out]), dtype=float)
    seen = coded[: len(X)]
    coded = ((coded.fillna(seen.median()) - seen.mean()) / seen.std()).loc[:, seen.std() > 0]
    coef = _coxnet(coded[: len(X)].to_numpy(), y)
    return [
        100 * fit.score(held_out, labels),
        100 * _survival.concordance(labels, coded[len(X) :].to_numpy() @ coef),
        _frames.count_decoys(fit.get_feature_names_out()),
        _frames.count_decoys(coded.columns[coef != 0]),
        len(_timed_signals(X, np.random.default_rng(case[1]).permutation(y))[0]["feature"]),
    ]


def studies(data: Any) -> None:
    def rows() -> Rows:
        for kind, names in [
            ("Six studies", _survival.STUDIES),
            ("Three tables of genes", _survival.GENES),
        ]:
            for chosen in (range(3), seeds(6)):
                cases = [(name, seed) for name in names for seed in chosen]
                means = np.mean(each(partial(_study, data), cases), axis=0)
                yield [kind, f"{len(chosen)} from {chosen[0]}", *(f"{m:.2f}" for m in means)]

    header = [
        "Data",
        "Seeds",
        "Concordance",
        "Coxnet's",
        "Decoys",
        "Coxnet's",
        "Signals if shuffled",
    ]
    if _survival.are_present(data):
        table('Held-out concordance in %, with "auto"', header, rows())


def _null(cells: Any, n_events: int, seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    y = survival_target(rng.permutation(len(cells)) < n_events, rng.random(len(cells)))
    pvalues = HardThresholdSelector().fit(cells, y).pvalues_
    return [
        len(_timed_signals(cells, y)[0]["feature"]),
        np.mean(pvalues < 0.05),
        np.mean(pvalues < 0.001),
    ]


def nothing_there(data: Any) -> None:
    if _frames.are_present(data):
        cells = _frames.read(data, "cells")[0].to_numpy(float)
        rows = (
            [k, *np.mean(each(partial(_null, cells, k), seeds(100)), axis=0)] for k in (20, 800)
        )
        header = ["Events", "Signals", "Score tests below 0.05", "Below 0.001"]
        table("Random outcomes on skewed columns, 100 seeds", header, rows)


if __name__ == "__main__":
    run(__doc__, planted, studies, nothing_there)
