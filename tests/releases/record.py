"""Record what a release stores and offers, for `test_promises.py` to hold later ones to.

Run it with that release importable, on the oldest libraries that it admits, whose pickles every
newer version opens: `python tests/releases/record.py tests/releases/<format version>`.
"""

import dataclasses
import inspect
import json
import pickle
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import skrw

METHODS = ("predict", "predict_proba", "decision_function", "transform", "get_support")


def public_api():
    """For each public name and method, the name, kind and default of each parameter."""
    api = {}
    for module in (skrw, skrw.covariance, skrw.datasets, skrw.phase, skrw.plot, skrw.stats):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            if callable(thing):
                api[path] = _parameters(thing)
            for member, value in inspect.getmembers(thing) if inspect.isclass(thing) else ():
                is_ours = str(getattr(value, "__module__", "")).startswith("skrw")
                if not member.startswith("_") and (is_ours or member.startswith("set_")):
                    api[f"{path}.{member}"] = _parameters(value) if is_ours else []
    return api


def _parameters(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters
    ]


def covariates(n):
    """A number and a factor."""
    return np.array([[np.sin(k), "abc"[k % 3]] for k in range(n)], dtype=object)


def frame(X):
    """Some columns of X as they come from a database: strings, dates, categories and gaps."""
    rows = np.arange(len(X))
    table = pd.DataFrame(X[:, :3], columns=["first", "second", "third"])
    return table.assign(
        shop=np.array(["north", "south", None, "west"], dtype=object)[rows % 4],
        day=np.datetime64("2024-01-01") + (100 * X[:, 7]).astype(int),
        wait=pd.to_timedelta(rows % 11, unit="h"),
        grade=pd.Categorical(rows % 3),
        postcode=pd.Categorical(np.array(["01", "02", "10"])[rows // 2 % 3]),
        income=np.where(rows % 5, X[:, 8], np.nan),
        amount=[f"{value:,.2f}" for value in 1e4 * X[:, 9]],
        written=(np.datetime64("2020-01-01") + rows % 6).astype(str),
    )


def behaviour(thing, X):
    """What each method that `thing` has returns for X: also with gaps and covariates, if it may."""
    if hasattr(thing, "feature_names_in_"):
        X = frame(X)
    elif getattr(thing, "missing", None) == "mean":
        X = np.where(np.eye(*X.shape, dtype=bool), np.nan, X)
    methods = (name for name in METHODS if hasattr(thing, name))
    seen = {name: getattr(thing, name)(*([] if name == "get_support" else [X])) for name in methods}
    if isinstance(kept := seen.get("transform"), pd.DataFrame):  # pandas is never stored
        del seen["transform"]
        for name, column in kept.items():
            seen[f"transform, {name}"] = np.asarray(column, float if column.dtype == float else str)
        seen["transform, types"] = np.array(kept.dtypes.astype(str), dtype=str)
    if hasattr(thing, "covariate_coef_"):
        seen["predict, with covariates"] = thing.predict(X, covariates(len(X)))
    return seen


def _objects(X, y):
    labels, classes = np.array(["a", "b", "c"])[np.digitize(y, [-1, 1])], {"target_type": "classes"}
    yield "selector", skrw.GraphletScreeningSelector().fit(X, y)
    yield "selector, classic", skrw.GraphletScreeningSelector(3.0, method="classic").fit(X, y)
    yield "selector, classes", skrw.GraphletScreeningSelector(**classes).fit(X, labels)
    yield "selector, not fitted", skrw.GraphletScreeningSelector(window=3)
    yield "cv", skrw.GraphletScreeningCV(["auto", 2.0], cv=2).fit(X, y)
    yield "hard threshold", skrw.HardThresholdSelector().fit(X, y)
    yield "hc threshold", skrw.HCThresholdSelector(**classes).fit(X, y > 0)
    yield "lda", skrw.HCThresholdLDA().fit(X, labels)
    yield "innovated", skrw.InnovatedTransform().fit(X, y > 0)
    yield "bandwidth", skrw.covariance.HCBandwidth(3).fit(X)
    yield "precision", skrw.covariance.SparsePrecision().fit(X)
    yield "result", skrw.graphlet_screening(X.T @ X, X.T @ y)
    yield "significance", skrw.stats.higher_criticism([0.001, 0.2, 0.5, 0.9])
    yield "null law", skrw.stats.hc_null(50)
    yield "study", skrw.phase.locate(1000, 10, 4)
    yield "simulation", skrw.phase.simulate(skrw.stats.hard_threshold, 0.5, 2, task="selection")
    yield "regressor", skrw.GraphletScreeningRegressor().fit(X, y)
    yield "clusters", skrw.IFPCA().fit(X)
    yield "fine map", skrw.fine_map(X.T @ y / np.linalg.norm(X, axis=0), np.corrcoef(X.T))
    yield "changes", skrw.change_points(y + 20 * (np.arange(60) > 30))
    yield "set test", skrw.stats.set_test(y[:12] / 3, np.corrcoef(X.T), rng=0)
    gaps = np.where(np.eye(*X.shape, dtype=bool), np.nan, X)
    for name, Estimator, settings in [
        ("selector", skrw.GraphletScreeningSelector, {}),
        ("cv", skrw.GraphletScreeningCV, {"us": ["auto", 2.0], "cv": 2}),
        ("regressor", skrw.GraphletScreeningRegressor, {}),
        ("hard threshold", skrw.HardThresholdSelector, {}),
        ("hc threshold", skrw.HCThresholdSelector, classes),
    ]:
        target = y > 0 if settings is classes else y
        yield f"{name}, covariates", Estimator(**settings).fit(X, target, covariates(60))
        yield f"{name}, gaps", Estimator(missing="mean", **settings).fit(gaps, target)
    yield from _fits_with_more_knowledge(X, y, labels)
    yield from _fits_beyond_lines()


def _fits_with_more_knowledge(X, y, labels):
    """Fits with further arguments about the rows, the features or how many columns to keep."""
    rows, Selector = np.arange(len(y)), skrw.GraphletScreeningSelector
    family = rows // 4
    shared = y + 2 * np.sin(7.0 * family)
    known = {
        "weights": (y, {"sample_weight": 1 + rows % 3}),
        "groups": (shared, {"groups": family}),
        "times": (y + 2 * np.sin(rows / 5), {"times": rows}),
        "kinship": (shared, {"kinship": (np.eye(len(y)) + (family[:, None] == family)) / 2}),
    }
    odds = np.r_[np.ones(10), 5, 0]
    for name, Estimator, settings in [
        ("selector", Selector, {}),
        ("cv", skrw.GraphletScreeningCV, {"us": ["auto", 2.0], "cv": 2}),
        ("regressor", skrw.GraphletScreeningRegressor, {}),
    ]:
        for kind, (target, arguments) in known.items():
            yield f"{name}, {kind}", Estimator(**settings).fit(X, target, **arguments)
        yield f"{name}, prior weights", Estimator(prior_weights=odds, **settings).fit(X, y)
    for size in (5, 0.5, "auto"):
        yield f"selector, size {size}", Selector(n_features_to_select=size).fit(X, y)
    classifier = Selector(n_features_to_select=4, target_type="classes")
    yield "selector, size for classes", classifier.fit(X, labels)
    yield "cv, sizes", skrw.GraphletScreeningCV(["auto"], sizes=[None, 5], cv=2).fit(X, y)
    yield "hard threshold, weights", skrw.HardThresholdSelector().fit(X, y, **known["weights"][1])


def _fits_beyond_lines():
    """Fits with each link, with fixed features and on frames. These need more rows."""
    rng, Selector = np.random.default_rng(1), skrw.GraphletScreeningSelector
    X = rng.standard_normal((600, 12))
    eta, noise = X[:, 0] - X[:, 7], rng.standard_normal(600)
    is_case, labels = (
        3 * eta + noise > 2,
        np.array(["a", "b", "c"])[np.digitize(eta + noise, [-1, 1])],
    )
    yield "classifier", skrw.GraphletScreeningClassifier().fit(X, is_case)
    yield (
        "classifier, three",
        skrw.GraphletScreeningClassifier(class_weight="balanced").fit(X, labels),
    )
    yield "selector, log link", Selector().fit(X, rng.poisson(np.exp(1 + 0.7 * eta)).astype(float))
    yield "selector, uneven noise", Selector().fit(X, eta + np.exp(0.5 * eta) * noise)
    yield "selector, hurdle", Selector().fit(X, is_case * np.exp(X[:, 2] + 0.5 * noise))
    yield "selector, curve and pair", Selector().fit(X, X[:, 0] ** 2 + X[:, 1] * X[:, 2] + noise)
    table = frame(X)
    y = eta + noise + 2 * (table.shop == "north") + (table.grade == 1) + table.income.isna()
    y += 1.5 * (table.postcode == "02")
    for name, Estimator, target, settings in [
        ("selector", Selector, y, {}),
        ("selector, all kept", Selector, y, {"n_features_to_select": 1.0}),
        ("cv", skrw.GraphletScreeningCV, y, {"us": ["auto", 2.0], "cv": 2}),
        ("regressor", skrw.GraphletScreeningRegressor, y, {}),
        ("classifier", skrw.GraphletScreeningClassifier, y > 1, {}),
        ("classifier, three", skrw.GraphletScreeningClassifier, np.digitize(y, [0, 2]), {}),
    ]:
        yield f"{name}, frame", Estimator(missing="keep", **settings).fit(table, target)
        fixed = Estimator(fixed_features=[3, 4], **settings)
        yield f"{name}, fixed", fixed.fit(X, target, covariates(600))
    yield "selector, frame, filled", Selector(missing="mean").fit(table, y)
    fixed = Selector(missing="keep", fixed_features=[3, 9, 10])
    yield "selector, frame, fixed", fixed.fit(table, y)


def record(folder):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 12))
    X[:, 1] += X[:, 0]
    y = X[:, [0, 1, 7]] @ [2, -2, 1.5] + rng.standard_normal(60)
    objects, facts = dict(_objects(X, y)), {"X": X, "y": y}
    for name, thing in objects.items():
        is_fitted = dataclasses.is_dataclass(thing) or hasattr(thing, "n_features_in_")
        facts[name] = {
            "state": vars(thing),
            "repr": repr(thing) if hasattr(thing, "fit") else None,
            "behaviour": behaviour(thing, X[:5]) if is_fitted else {},
        }
    folder.mkdir(exist_ok=True)
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects))
    joblib.dump(objects, folder / "objects.joblib", compress=3)
    (folder / "facts.pickle").write_bytes(pickle.dumps(facts))
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in public_api().items())
    (folder / "api.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
