"""The recipes of the manual, each beside what one might do in its place."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.distance import cdist
from scipy.special import expit

from benchmarks._common import each, run, seeds, table
from skrw import GraphletScreeningRegressor as Regressor
from skrw import GraphletScreeningSelector as Selector

N_SEEDS = 20
# In the problems of selection, the first columns have an effect and no others do.
N_EFFECTS = 3

Fits = Iterator[tuple[str, Selector]]


def _exposure(rng: np.random.Generator) -> Fits:
    exposure, X = rng.lognormal(size=1000), rng.normal(size=(1000, 50))
    X[:, -5:] += np.log(exposure)[:, None]
    y = rng.poisson(exposure * np.exp(0.15 * X[:, :N_EFFECTS].sum(axis=1)))
    fit = partial(_fit, X, y)
    yield "log(exposure) as a covariate", fit(covariates=np.log(exposure))
    yield "The counts alone", fit()
    yield "Counts over exposure", _fit(X, y / exposure)


def _trials(rng: np.random.Generator) -> Fits:
    trials, X = np.ceil(rng.lognormal(2.5, 1, 300)).astype(int), rng.normal(size=(300, 50))
    successes = rng.binomial(trials, expit(0.15 * X[:, :N_EFFECTS].sum(axis=1) - 1))
    yield "Proportions, weighted", _fit(X, successes / trials, sample_weight=trials)
    yield "Proportions alone", _fit(X, successes / trials)
    outcomes, weights = np.repeat([True, False], 300), np.r_[successes, trials - successes]
    yield "Two weighted rows", _fit(np.r_[X, X], outcomes, sample_weight=weights)


def _space(rng: np.random.Generator) -> Fits:
    places = rng.uniform(0, 100, (400, 2))
    distances = cdist(places, places)
    fields = np.linalg.cholesky(np.exp(-distances / 20)) @ rng.normal(size=(400, 31))
    fields += 0.3 * rng.normal(size=fields.shape)
    X = fields[:, 1:]
    y = 0.4 * X[:, :N_EFFECTS].sum(axis=1) + fields[:, 0]
    for reach in (20, 5, 80):
        yield f"A kernel of reach {reach}", _fit(X, y, kinship=np.exp(-distances / reach))
    yield "No kinship", _fit(X, y)


def _fit(X: Any, y: Any, **arguments: Any) -> Selector:
    with warnings.catch_warnings(action="ignore"):
        return Selector().fit(X, y, **arguments)


def _tally(fits: Callable[[np.random.Generator], Fits], seed: int) -> dict[str, list[int]]:
    """For each way, how many of the sure signals are true and how many false."""
    tallies = {}
    for way, fit in fits(np.random.default_rng(seed)):
        sure = zip(fit.signals_["credible_set"], fit.signals_["probability"], strict=True)
        is_true = [min(members) < N_EFFECTS for members, chance in sure if chance >= 0.95]
        tallies[way] = [sum(is_true), len(is_true) - sum(is_true)]
    return tallies


def selection(data: Path | None) -> None:
    for title, fits in [("Exposure", _exposure), ("Trials", _trials), ("Space", _space)]:
        runs = each(partial(_tally, fits), seeds(N_SEEDS))
        rows = ([way, *np.sum([one[way] for one in runs], axis=0)] for way in runs[0])
        table(f"{title}: sure signals in {N_SEEDS} seeds", ["Fit", "True", "False"], rows)


def _forecast(lags: tuple[int, ...], seed: int) -> list[float]:
    """Squared errors one step ahead without and with `times`, and whether the first fit warned."""
    rng = np.random.default_rng(seed)
    drivers = lfilter([0.6], [1, -0.8], rng.normal(size=(2000, 10)), axis=0)
    y = lfilter([1], [1, -1.3, 0.4], 0.3 * drivers[:, 0] + rng.normal(size=2000))
    X = np.column_stack([*(np.roll(y, lag) for lag in lags), drivers])
    past, future = slice(max(lags), 1000), slice(1000, None)
    with warnings.catch_warnings(record=True, action="always") as caught:
        plain = Regressor().fit(X[past], y[past])
    with warnings.catch_warnings(action="ignore"):
        timed = Regressor().fit(X[past], y[past], times=np.arange(2000)[past])
    errors = [np.mean((fit.predict(X[future]) - y[future]) ** 2) for fit in (plain, timed)]
    return [*errors, any("pass times" in str(warning.message) for warning in caught)]


def forecasts(data: Path | None) -> None:
    rows = (
        [str(lags), *np.mean(each(partial(_forecast, lags), seeds(N_SEEDS)), axis=0)]
        for lags in [(1,), (1, 7), (1, 2, 3, 7)]
    )
    header = ["Lags", "Without times", "With times", "Share that warn"]
    table(f"Squared error one step ahead, means of {N_SEEDS} seeds", header, rows)


if __name__ == "__main__":
    run(__doc__, selection, forecasts)
