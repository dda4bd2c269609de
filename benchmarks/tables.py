"""Rankings, selectors and classifiers on real tables, each beside its peers."""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.linear_model import RidgeClassifierCV

from benchmarks import _release, _tables
from benchmarks._common import Rows, each, peak_megabytes, run, seconds, table
from benchmarks._tables import NAMES, Split, error, ranking_error, refit_error
from benchmarks.scenarios import problem, scenarios
from skrw import IFPCA, GraphletScreeningCV, HCThresholdLDA, HCThresholdSelector
from skrw import GraphletScreeningSelector as Selector
from skrw._design import data_design
from skrw.selection._ranking import Lead, predictive_order

Scores = dict[tuple[str, str], float]  # by table and row
SEEDS = {"seen": range(3), "unseen": range(1000, 1002)}


def _ours(split: Split) -> Scores:
    X, y = split[:2]
    fit = Selector(n_features_to_select="auto", target_type="classes").fit(X, y)
    signals = fit.signals_["feature"] if len(fit.credible_sets_) else [fit.ranking_.argmin()]
    threshold, lda = (
        HCThresholdSelector(target_type="classes").fit(X, y),
        HCThresholdLDA().fit(X, y),
    )
    kept = {
        "The signals alone": np.isin(np.arange(X.shape[1]), signals),
        '`n_features_to_select="auto"`': fit.support_,
        "`HCThresholdSelector`": threshold.support_,
    }
    return _selections(kept, split) | {
        ("Rankings", "`ranking_`"): ranking_error(np.argsort(fit.ranking_), split),
        ("Classifiers", 'The selector, with `"auto"`'): error(fit, split),
        ("Classifiers", "`HCThresholdLDA`"): error(lda, split),
    }


def _peers(split: Split) -> Scores:
    X, y = split[:2]
    weights = _tables.l1_weights(X, y)
    orders = {name: rank(X, y) for name, rank in _tables.RANKINGS.items()}
    orders["An L1 linear SVM"] = np.argsort(-weights, kind="stable")
    scores = {("Rankings", name): ranking_error(order, split) for name, order in orders.items()}
    ridge = RidgeClassifierCV(np.logspace(-1, 6, 15)).fit(X, y)
    scores["Classifiers", "`RidgeClassifierCV`"] = error(ridge, split)
    kept = {"An L1 linear SVM": weights > 0, "All columns": np.ones(X.shape[1], bool)}
    return scores | _selections(kept, split)


def _selections(kept: dict[str, Any], split: Split) -> Scores:
    errors = {("Selectors", name): refit_error(mask, split) for name, mask in kept.items()}
    return errors | {("Columns kept", name): mask.sum() for name, mask in kept.items()}


def _means(
    data: Path, score: Callable[[Split], Scores], names: Any, seeds: range
) -> dict[Any, Any]:
    """For each row, its mean on each table."""

    def one(k: int) -> list[Scores]:
        with warnings.catch_warnings(action="ignore"):
            X, y = _tables.read(data, names[k // len(seeds)])
            return [score(split) for split in _tables.splits(X, y, seeds[k % len(seeds)])]

    runs = each(one, range(len(names) * len(seeds)))
    means = {key: [np.mean([split[key] for split in run]) for run in runs] for key in runs[0][0]}
    return {key: np.reshape(row, (len(names), -1)).mean(axis=1) for key, row in means.items()}


def errors(data: Path | None) -> None:
    if data is None or not _tables.are_present(data):
        return
    seen, unseen = (_means(data, lambda s: _ours(s) | _peers(s), NAMES, k) for k in SEEDS.values())
    for title in ("Rankings", "Selectors", "Columns kept", "Classifiers"):
        digits = int(title != "Columns kept")
        rows = (
            [key[1], *(f"{x:.{digits}f}" for x in (row.mean(), unseen[key].mean(), *row))]
            for key, row in seen.items()
            if key[0] == title
        )
        table(title, ["", "Mean", "Unseen", *NAMES], rows)


def search(data: Path | None) -> None:
    def score(split: Split) -> Scores:
        fit = GraphletScreeningCV(target_type="classes").fit(*split[:2])
        return {("", "error"): error(fit, split), ("", "columns"): fit.support_.sum()}

    if data is not None and _tables.are_present(data):
        names = ["relathe", "toxicity"]
        found = _means(data, score, names, SEEDS["seen"])
        table("GraphletScreeningCV", ["", *names], ([key[1], *row] for key, row in found.items()))


def planted(data: Path | None) -> None:
    def measured(scenario: Any, seed: int) -> list[float]:
        X, y, beta = problem(scenario, seed)
        noise = np.random.default_rng(seed).standard_normal(len(y))
        plain, auto = Selector(), Selector(n_features_to_select="auto")
        times = [seconds(partial(model.fit, X, y)) for model in (plain, auto)]
        design, lead = data_design(X), Lead(plain.signals_["feature"], 0.01)
        rank = partial(predictive_order, design, y[:, None], lead, np.argsort(plain.ranking_))
        share, ratio = seconds(rank), auto.support_.sum() / np.count_nonzero(beta)
        return [
            ratio,
            auto.fit(X, noise).support_.sum(),
            share / (times[0] - share),
            times[1] / times[0],
        ]

    def rows() -> Rows:
        Selector().fit(*problem("ar1", 0)[:2])  # compiles
        for name, scenario in scenarios(data).items():
            runs = np.array(each(partial(measured, scenario), range(1000, 1006)))
            yield [name, *runs[:, :2].max(axis=0), *np.median(runs[:, 2:], axis=0)]

    header = ["Scenario", "Most columns for each effect", "Most on noise", "Ranking's time"]
    table('"auto" on planted problems, 6 seeds', [*header, 'Time of "auto"'], rows())


def text(data: Path | None) -> None:
    rng, (n, p) = np.random.default_rng(0), (5000, 100_000)
    y, count = np.arange(n) % 2, n * p // 1000
    cells = rng.integers(n, size=count), rng.integers(p, size=count)
    cells[1][: count // 50] = 50 * y[cells[0][: count // 50]] + rng.integers(100, size=count // 50)
    X = sparse.csr_array((rng.random(count), cells), shape=(n, p))
    fits = {type(model).__name__: partial(model.fit, X, y) for model in (HCThresholdLDA(), IFPCA())}
    rows = ([name, seconds(fit), round(peak_megabytes(fit))] for name, fit in fits.items())
    table("Sparse X of 5000 × 100,000, 0.1% filled", ["Estimator", "Seconds", "MB"], rows)


TIMED = """
import json, time, numpy as np, skrw
X, y = np.load({path!r}).values()
skrw.GraphletScreeningSelector().fit(X, X[:, 0] + y)  # compiles
times, results = [], []
for n_jobs in {workers}:
    model = skrw.GraphletScreeningSelector(target_type="classes", n_jobs=n_jobs)
    start = time.perf_counter()
    results.append(model.fit(X, y).inclusion_probabilities_.tolist())
    times.append(time.perf_counter() - start)
print(json.dumps([times, all(result == results[0] for result in results)]))
"""


def classes(data: Path | None) -> None:
    def rows(data: Path, release: Path, path: str) -> Rows:
        for name in ("coil20", "isolet"):
            np.savez(path, *next(_tables.splits(*_tables.read(data, name), 0))[:2])
            (before,), _ = _release.output(TIMED.format(path=path, workers=[1]), release)
            times, agree = _release.output(
                TIMED.format(path=path, workers=[1, 2] * 3), _release.ROOT
            )
            one, two = np.median(np.reshape(times, (-1, 2)), axis=0)
            yield [name, before, one, one / before, two, one / two, agree]

    header = ["Table", _release.COMMIT, "Now", "Ratio", "`n_jobs=2`", "Speed-up", "Same result"]
    with _release.released() as release, tempfile.TemporaryDirectory() as folder:
        if release and data and _tables.are_present(data):
            table("Many classes, seconds", header, rows(data, release, f"{folder}/split.npz"))


if __name__ == "__main__":
    run(__doc__, errors, search, planted, text, classes)
