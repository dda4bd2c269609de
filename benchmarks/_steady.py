"""Whether an answer holds up: when nothing that matters changes, and where the model is off.

`disagreement` needs no truth, so it works on real tables. Each planted problem returns X, y, the
true columns and any further arguments of `fit`.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks._bent import _draw
from benchmarks.scenarios import Array, chain

Answer = tuple[Array, list[Array]]
Planted = tuple[Any, Any, Array, dict[str, Any]]
UNSTEADY = ["caravan", "speech"]


def answers(
    fit: Callable[[Any, Any, int], Any], X: pd.DataFrame, y: pd.Series, seeds: Iterable[int]
) -> Iterator[Answer]:
    """The probabilities and the sure sets of fits that should all agree.

    Each seed shuffles the columns and adds one of noise, which has the last index. An odd seed also
    reverses the order of the class labels.
    """
    for seed in seeds:
        rng, p = np.random.default_rng(seed), X.shape[1]
        order, labels = rng.permutation(p + 1), y
        if seed % 2 and y.dtype.kind not in "fiu":
            labels = y.map({label: f"class {k:03}" for k, label in enumerate(np.unique(y)[::-1])})
        wider = pd.concat(
            [X, pd.Series(rng.standard_normal(len(X)), X.index, name="noise")], axis=1
        )
        found = fit(wider.iloc[:, order], labels, seed)
        signals = zip(found.signals_["credible_set"], found.signals_["probability"], strict=True)
        chances = found.inclusion_probabilities_[np.argsort(order)]
        yield np.r_[chances[:p], 0], [order[members] for members, c in signals if c >= 0.95]


def disagreement(found: list[Answer]) -> Array:
    """Means over the pairs of answers: contradictions, and the largest gap in a probability.

    A contradiction is a sure set of one answer to which the other gives less than 0.5 in all.
    """

    def denied(one: Answer, other: Answer) -> int:
        return sum(other[0][members].sum() < 0.5 for members in one[1])

    pairs = combinations(found, 2)
    return np.mean([[denied(a, b) + denied(b, a), np.abs(a[0] - b[0]).max()] for a, b in pairs], 0)


def gaps(X: Array, seed: int) -> Planted:
    """Strong straight effects, and a tenth of all the cells lost at random."""
    rng, true, Z, signs = _draw(X, seed)
    y = Z @ (0.7 * signs) + rng.standard_normal(len(X))
    return np.where(rng.random(X.shape) < 0.1, np.nan, X), y, true, {}


def gaps_in_classes(X: Array, seed: int) -> Planted:
    X, y, true, _ = gaps(X, seed)
    return X, y > np.median(y), true, {}


def spread(X: Array, seed: int) -> Planted:
    """A flag widens the skewed noise threefold, and leaves its mean at 0."""
    rng, true, Z, signs = _draw(X, seed)
    flag = rng.random(len(X)) < 0.3
    noise = (rng.lognormal(size=len(X)) - np.exp(0.5)) / 2.16 * np.where(flag, 3, 1)
    return np.column_stack([X, flag]), Z @ (0.4 * signs) + noise, true, {}


def identifiers(seed: int) -> Planted:
    """Skewed delays, and three columns of codes that mean nothing. Each code has a few rows."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.standard_normal((5000, 5))).add_prefix("x")
    y = np.round(5 * X.x0 + 25 * rng.lognormal(0, 1.3, 5000) - 35)
    codes = {f"id{k}": [f"n{code}" for code in rng.integers(2000, size=5000)] for k in range(3)}
    return X.assign(**codes), y, np.arange(1), {}


def _bent_log_mean(X: Array) -> Array:
    return 0.5 * X[:, 0] + 0.35 * X[:, 1] ** 2 + 0.5 * X[:, 0] * X[:, 2]


def overdispersed(seed: int) -> Planted:
    """Negative binomial counts, with a line, a U shape and an interaction."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((2000, 20))
    mean = np.exp(np.minimum(_bent_log_mean(X), 5))
    return X, rng.poisson(mean * rng.gamma(2, 0.5, 2000)).astype(float), np.arange(3), {}


def grouped_counts(seed: int) -> Planted:
    """The logarithm of such counts in 60 groups, within which ten columns are constant."""
    rng, groups = np.random.default_rng(seed), np.arange(1800) // 30
    X = rng.standard_normal((1800, 20))
    X[:, 10:] = rng.standard_normal((60, 10))[groups]
    mean = np.exp(_bent_log_mean(X) + 0.75 * rng.standard_normal(60)[groups])
    return X, np.log1p(rng.poisson(mean)), np.arange(3), {"groups": groups}


def many_classes(seed: int, count: int = 20) -> Planted:
    """Ten of thirty columns tell the classes apart."""
    rng = np.random.default_rng(seed)
    y, X = rng.integers(count, size=1000), rng.standard_normal((1000, 30))
    X[:, :10] += rng.standard_normal((count, 10))[y]
    return X, np.char.add("class ", y.astype(str)), np.arange(10), {}


def one_level(seed: int) -> Planted:
    """A column has a slope in only one of twelve equally common levels."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.standard_normal((2500, 10))).add_prefix("x")
    level = rng.integers(12, size=2500)
    y = X.x0 + 2 * (level == 5) * X.x1 + rng.standard_normal(2500)
    return X.assign(shop=[f"shop {k}" for k in level]), y, np.array([0, 1, 10]), {}


def cycles(seed: int) -> Planted:
    """Six timestamps over five years. y follows the hour, the weekend and the season of three."""
    rng, start = np.random.default_rng(seed), pd.Timestamp("2019-01-01")
    dates = [start + pd.to_timedelta(rng.integers(24 * 1826, size=1500), "h") for _ in range(6)]
    X = pd.DataFrame(dict(enumerate([*dates, *chain(rng, 1500, 10, 0.5).T]))).add_prefix("x")
    mean = np.sin(2 * np.pi * dates[0].hour / 24) + 1.5 * (dates[1].day_of_week > 4)
    mean += np.sin(2 * np.pi * dates[2].day_of_year / 365)
    return X, 0.5 * np.asarray(mean) + rng.standard_normal(1500), np.arange(3), {}


def rates(seed: int, strength: float = 1.0) -> Planted:
    """Claims over years, weighted by the years. Column 5 moves only those."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((3000, 20))
    years = np.clip(1.3 * expit(1.2 * X[:, 5] + rng.standard_normal(3000)), 0.02, 1)
    claims = rng.poisson(years * np.exp(-2 + strength * X[:, :3] @ [0.4, -0.4, 0.3]))
    return X, claims / years, np.arange(3 if strength else 0), {"sample_weight": years}


def shuffled_flights(X: pd.DataFrame, y: pd.Series, seed: int) -> Planted:
    """5000 flights, with two shuffled copies each of the tail and flight numbers as strings."""
    rng, p = np.random.default_rng(seed), X.shape[1]
    rows = rng.choice(len(X), 5000, replace=False)
    X = X.iloc[rows].reset_index(drop=True)
    for name in ["tailnum", "tailnum", "flight", "flight"]:
        X[f"decoy {X.shape[1]}"] = "n" + X[name].astype(str).array[rng.permutation(5000)]
    return X, y.to_numpy()[rows], np.arange(p), {}
