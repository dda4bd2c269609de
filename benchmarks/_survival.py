"""Times to an event, some of them censored: planted on real columns, and from real studies."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from benchmarks import _frames
from benchmarks._bent import Planted, _draw, _normal_scores
from benchmarks.scenarios import Array, chain
from skrw import survival_target

STUDIES = ["gbsg2", "rotterdam", "support", "whas500", "adjuvant", "smart"]
GENES = ["dlbcl", "breast", "mantle"]


def observe(rng: Generator, risk: Array, share: float, follow_up: Any = 0.0) -> Array:
    """Weibull times with this log hazard. About `share` of them end in an event."""
    time = (rng.exponential(size=len(risk)) / np.exp(risk)) ** (1 / 1.5)
    end = rng.uniform(0.2, 1, len(risk)) * np.exp(follow_up)
    end *= np.quantile(time / end, share)
    return survival_target(time <= end, np.minimum(time, end))


def clinical(X: Array, seed: int) -> Planted:
    """Five effects on skewed, correlated columns. 40% of the rows have an event."""
    rng, true, Z, signs = _draw(X, seed)
    return X, observe(rng, Z.clip(-3, 3) @ (0.4 * signs), 0.4), true


def rare(X: Array, seed: int) -> Planted:
    """About a hundred events in all."""
    rng, true, Z, signs = _draw(X, seed)
    return X, observe(rng, Z.clip(-3, 3) @ (0.7 * signs), 0.05), true


def drop_out(X: Array, seed: int) -> Planted:
    """Another column decides how long a row is followed. It has no effect on the hazard."""
    rng, true, Z, signs = _draw(X, seed)
    other = _normal_scores(X[:, rng.choice(np.setdiff1d(np.arange(X.shape[1]), true), 1)])[:, 0]
    return X, observe(rng, Z.clip(-3, 3) @ (0.4 * signs), 0.4, other), true


def yearly(X: Array, seed: int) -> Planted:
    """Times are known only as one of six periods, so nearly all are tied."""
    X, y, true = clinical(X, seed)
    periods = 1 + np.digitize(y["time"], np.quantile(y["time"], np.arange(1, 6) / 6))
    return X, survival_target(y["event"], periods), true


def cancelling(_: Array, seed: int) -> Planted:
    """500 rows of 5000 correlated columns. Four of the five effects are in pairs that cancel."""
    rng = np.random.default_rng(seed)
    X, at = chain(rng, 500, 5000, 0.8), 10 * rng.choice(500, 3, replace=False)
    true = np.array([at[0], at[0] + 1, at[1], at[1] + 1, at[2]])
    return X, observe(rng, X[:, true] @ [0.8, -0.8, 0.8, -0.8, 0.4], 0.6), true


PROBLEMS = [clinical, rare, drop_out, yearly, cancelling]


def are_present(data: Path | None) -> bool:
    return _frames.are_present(data) and (data / "survival").is_dir()


def split(data: Path, name: str, seed: int) -> tuple[Any, ...]:
    """Training rows and their target, then the held-out ones. Tables of genes get no decoys."""
    if name in GENES:
        study = np.load(data / "survival" / f"{name}.npz")
        X = pd.DataFrame(study["X"].astype(float)).add_prefix("gene")
    else:
        study = pd.read_csv(data / "survival" / f"{name}.csv.gz")
        X = study.iloc[:, :-2]
    y, rows = survival_target(study["event"], study["time"]), pd.Series(np.arange(len(X)))
    X, train, held_out, test = _frames.split(X, rows, seed, 100 * (name not in GENES))
    return X, y[train.to_numpy()], held_out, y[test.to_numpy()]


def concordance(y: Array, risk: Array) -> float:
    """Harrell's C, by looking at every pair."""
    time, event = y["time"], y["event"]
    known = (time[event, None] < time) | ((time[event, None] == time) & ~event)
    return float(np.mean(0.5 + 0.5 * np.sign(risk[event, None] - risk)[known]))
