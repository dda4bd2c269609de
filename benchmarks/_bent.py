"""Planted problems whose y is not a straight line plus even, normal noise.

The first eight lie on real, skewed and correlated columns. Each takes those and a seed, and returns
X, y and the five true columns. `tally` scores a table of signals.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit, ndtri
from scipy.stats import rankdata

from benchmarks.scenarios import Array

Planted = tuple[Array, Array, Array]
AMOUNTS = ("relative", "poisson", "rare", "claims")


def _standard(values: Array) -> Array:
    return (values - values.mean(axis=0)) / values.std(axis=0)


def _draw(X: Array, seed: int) -> tuple[Generator, Array, Array, Array]:
    """Five columns that have no near-copy, their standardised values, and a sign for each."""
    rng = np.random.default_rng(seed)
    closest = np.abs(np.corrcoef(X.T) - np.eye(X.shape[1])).max(axis=0)
    is_fit = (closest < 0.97) & (np.array([len(np.unique(column)) for column in X.T]) > 20)
    true = rng.choice(np.flatnonzero(is_fit), 5, replace=False)
    return rng, true, _standard(X[:, true]), rng.choice([-1, 1], 5)


def _normal_scores(columns: Array) -> Array:
    return ndtri((rankdata(columns, axis=0) - 0.5) / len(columns))


def straight(X: Array, seed: int) -> Planted:
    """The control, which is a straight line after all."""
    rng, true, Z, signs = _draw(X, seed)
    return X, Z @ (0.25 * signs) + rng.standard_normal(len(X)), true


def logistic(X: Array, seed: int) -> Planted:
    """Two classes that the columns tell apart well. The second has about a quarter of the rows."""
    rng, true, Z, signs = _draw(X, seed)
    return X, np.where(rng.random(len(X)) < expit(Z @ (2.0 * signs) - 2.5), "yes", "no"), true


def three_classes(X: Array, seed: int) -> Planted:
    rng, true, Z, signs = _draw(X, seed)
    scores = np.column_stack([np.zeros(len(X)), Z[:, :3] @ signs[:3], Z[:, 2:] @ signs[2:]])
    chosen = (2 * scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
    return X, np.array(list("abc"))[chosen], true


def counts(X: Array, seed: int) -> Planted:
    rng, true, Z, signs = _draw(X, seed)
    return X, rng.poisson(np.exp(0.5 + Z.clip(-3, 3) @ (0.4 * signs))).astype(float), true


def prices(X: Array, seed: int) -> Planted:
    """Effects and noise multiply, and y is given without its logarithm."""
    rng, true, Z, signs = _draw(X, seed)
    logs = 10 + Z.clip(-3, 3) @ (0.3 * signs) + 0.4 * rng.standard_normal(len(X))
    return X, np.exp(logs), true


def saturating(X: Array, seed: int) -> Planted:
    """Each effect rises with its column's rank and levels off at both ends."""
    rng, true, Z, signs = _draw(X, seed)
    return X, np.tanh(1.5 * _normal_scores(Z)) @ signs + rng.standard_normal(len(X)), true


def u_shaped(X: Array, seed: int) -> Planted:
    """Three effects are straight, and two have a turning point in the middle."""
    rng, true, Z, signs = _draw(X, seed)
    parts = np.column_stack([Z[:, :3], _standard(np.abs(_normal_scores(Z[:, 3:])))])
    return X, parts @ (0.3 * signs) + rng.standard_normal(len(X)), true


def interacting(X: Array, seed: int) -> Planted:
    """Two effects are straight. A third column modifies the first, and two act only together."""
    rng, true, Z, signs = _draw(X, seed)
    side = np.sign(_normal_scores(Z))
    mean = Z[:, :2] @ (0.3 * signs[:2]) + 0.3 * Z[:, 0] * side[:, 2] + 0.4 * side[:, 3] * side[:, 4]
    return X, mean + rng.standard_normal(len(X)), true


PROBLEMS = [straight, logistic, three_classes, counts, prices, saturating, u_shaped, interacting]


def true_shapes(X: Array, name: str, seed: int) -> Array:
    """What each true column adds to the linear predictor, in the problems that are additive."""
    _, _, Z, signs = _draw(X, seed)
    bent = np.column_stack([Z[:, :3], _standard(np.abs(_normal_scores(Z[:, 3:])))])
    shapes = {
        "straight": 0.25 * Z,
        "logistic": 2 * Z,
        "counts": 0.4 * Z.clip(-3, 3),
        "prices": 0.3 * Z.clip(-3, 3),
        "saturating": np.tanh(1.5 * _normal_scores(Z)),
        "u_shaped": 0.3 * bent,
    }
    return signs * shapes[name]


def tally(signals: dict[str, Any], true: Array) -> tuple[int, int]:
    """The sure signals whose set holds no true column, and the true columns that lie in a set."""
    sets = [set(members) for members in signals["credible_set"]]
    is_false = [not members & set(true) for members in sets]
    false = np.sum((signals["probability"] >= 0.95) & np.array(is_false, dtype=bool))
    return int(false), len(set(true) & set().union(*sets))


def amounts(kind: str, seed: int) -> Planted:
    """Skewed, correlated columns. The mean and the noise depend on the sum of the first five."""
    rng, n = np.random.default_rng(seed), 20_000 if kind == "rare" else 5000
    X = np.exp(0.7 * rng.standard_normal((n, 1)) + 0.7 * rng.standard_normal((n, 40)))
    total, chance = X[:, :5].sum(axis=1), rng.random(n)
    targets = {
        "relative": total * (1 + 0.3 * rng.standard_normal(n)),
        "poisson": rng.poisson(total).astype(float),
        "rare": (chance < expit(0.2 * total - 8)).astype(int),  # about 1% of the rows
        "claims": (chance < expit(0.2 * total - 4.5)) * rng.lognormal(size=n),  # about 90% are 0
    }
    return X, targets[kind], np.arange(5)


def untidy(
    seed: int, n: int = 2000, strength: float = 1.0, n_copies: int = 6
) -> tuple[pd.DataFrame, Array, list[str]]:
    """A frame as it comes from a database, y, and the names of the six true columns."""
    rng = np.random.default_rng(seed)

    def columns() -> tuple[Array, dict[str, Any]]:
        gap, shop = rng.random(n) < 0.25, rng.integers(150, size=n)
        store, (plain, wild) = rng.integers(8, size=n), rng.standard_normal((2, n))
        day = rng.integers(900, size=n)
        effects = 0.6 * np.isin(store, [0, 3, 4, 7]) + 0.35 * rng.standard_normal(150)[shop]
        effects += 0.6 * gap
        effects += 0.25 * (plain + wild) + day / 1000
        wild[rng.random(n) < 0.005] = -9999
        return effects, {
            "store": pd.Categorical(store),
            "shop": [f"shop {k}" for k in shop],
            "income": np.where(gap, np.nan, rng.lognormal(size=n)),
            "plain": plain,
            "wild": wild,
            "date": np.datetime64("2021-01-01") + day,
        }

    effects, true = columns()
    others = {f"{name}{k}": v for k in range(n_copies) for name, v in columns()[1].items()}
    X = pd.DataFrame(true | others | {"id": [f"row {k}" for k in range(n)]})
    return X, strength * effects + rng.standard_normal(n), list(true)
