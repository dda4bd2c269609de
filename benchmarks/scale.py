"""Time and memory of Graphlet Screening, each beside a peer or a smaller size in the same run."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from abess import LinearRegression as Abess
from scipy import sparse

from benchmarks._common import Rows, peak_megabytes, run, seconds, table
from benchmarks.scenarios import chain, errors, plant, problem, scenarios
from skrw import GraphletScreeningSelector, graphlet_screening
from skrw.datasets import make_tridiagonal_precision


def small(data: Path | None) -> None:
    def rows() -> Rows:
        for name, scenario in scenarios(data).items():
            times = []
            for seed in range(3):
                X, y, _ = problem(scenario, seed)
                fits = (partial(Model().fit, X, y) for Model in (GraphletScreeningSelector, Abess))
                times.append([seconds(fit, 2) for fit in fits])
            ours, theirs = np.mean(times, axis=0)
            yield [name, "{} × {}".format(*X.shape), ours, theirs, ours / theirs]

    table("Default fit, seconds", ["Scenario", "Size", "skrw", "abess", "Ratio"], rows())


def wide(data: Path | None) -> None:
    def rows() -> Rows:
        for seed in range(2):
            rng = np.random.default_rng(seed)
            X, y, beta = plant(rng, chain(rng, 1000, 100_000, 0.7), 20, 15, 8.0)
            models = GraphletScreeningSelector(), Abess()
            ours, theirs = (seconds(partial(model.fit, X, y)) for model in models)
            wrong = [errors(model.coef_, beta, X) for model in models]
            memory = peak_megabytes(partial(models[0].fit, X, y)) / (X.nbytes / 1e6)
            yield [seed, ours, theirs, ours / theirs, *wrong, memory]

    header = ["Seed", "skrw s", "abess s", "Ratio", "skrw errors", "abess errors", "Memory / X"]
    table("A shuffled chain of 1000 × 100,000", header, rows())


def tridiagonal(data: Path | None) -> None:
    def rows() -> Rows:
        for method, sizes in [("classic", [5000, 10**5, 10**6]), ("posterior", [10**5, 10**6])]:
            for p in sizes:
                gram, z, beta, theory = _tridiagonal_problem(p)
                settings = theory | {"max_graphlet_size": 3} if method == "classic" else {}
                fit = partial(graphlet_screening, gram, z, method=method, **settings)
                wrong = int(np.sum(np.sign(fit().coef) != np.sign(beta)))
                time = seconds(fit, 3 if method == "classic" else 1)
                yield [method, p, np.count_nonzero(beta), wrong, time, round(peak_megabytes(fit))]

    header = ["Method", "p", "Signals", "Errors", "Seconds", "MB"]
    table("A sparse tridiagonal Gram matrix (0.45, ϑ = 0.4, r = 3)", header, rows())


def _tridiagonal_problem(p: int) -> tuple[Any, np.ndarray, np.ndarray, dict[str, Any]]:
    rng, tau = np.random.default_rng(0), np.sqrt(2 * 3 * np.log(p))
    beta = tau * rng.choice([-1, 1], p) * (rng.random(p) < p**-0.4)
    # Noise whose covariance is the Gram matrix: a moving average with lag-one correlation 0.45.
    angle, white = np.arcsin(2 * 0.45) / 2, rng.standard_normal(p + 1)
    gram = make_tridiagonal_precision(p, h0=0.45)
    z = gram @ beta + np.cos(angle) * white[1:] + np.sin(angle) * white[:-1]
    return gram, z, beta, {"u": np.sqrt(2 * 0.4 * np.log(p)), "v": tau, "q": 1.0}


def workers(data: Path | None) -> None:
    p, lags = 100_000, np.r_[-10:11]
    gram = sparse.diags_array(np.where(lags == 0, 1, 0.04), offsets=lags, shape=(p, p)).tocsr()
    z = np.random.default_rng(0).standard_normal(p)
    settings = {"u": 4, "v": 5, "q": 1, "graph_threshold": 0, "max_degree": None}
    screen = partial(graphlet_screening, gram, z, method="classic", max_graphlet_size=3, **settings)
    X, y, _ = problem((lambda rng: chain(rng, 200, 500, 0.7), 3, 2, 8.0), 0)
    jobs = {
        "Screen: p = 100,000, degree 20, m0 = 3": lambda n_jobs: screen(n_jobs=n_jobs),
        "Default fit, 200 × 500": lambda n_jobs: GraphletScreeningSelector(n_jobs=n_jobs).fit(X, y),
    }

    def rows() -> Rows:
        for name, job in jobs.items():
            # In turns, so that a change in the machine's speed falls on both alike.
            times = np.array([[seconds(partial(job, n)) for n in (1, 2)] for _ in range(15)])
            gains = times[:, 0] / times[:, 1]
            yield [name, *np.median(times, axis=0), np.median(gains), gains.min(), gains.max()]

    header = ["Job", "n_jobs=1", "n_jobs=2", "Speed-up", "Least", "Most"]
    table("Workers: median seconds of 15 turns", header, rows())


def storage(data: Path | None) -> None:
    def measured(name: str, X: Any, **settings: Any) -> list[Any]:
        rng = np.random.default_rng(0)
        truth = rng.choice(X.shape[1], 20, replace=False)
        columns = X[:, truth].toarray() if sparse.issparse(X) else X[:, truth]
        y = columns @ (9 / columns.std(axis=0) / np.sqrt(X.shape[0]))
        model = GraphletScreeningSelector(**settings)
        fit = partial(model.fit, X, y + rng.standard_normal(len(y)))
        time, memory = seconds(fit), round(peak_megabytes(fit))
        found = model.get_support(indices=True)
        wrong = len(np.setxor1d(found, truth))
        return [name, "{:,} × {:,}".format(*X.shape), time, memory, wrong]

    def rows() -> Rows:
        with tempfile.TemporaryDirectory() as folder:
            for p in (50_000, 500_000):
                X = _genotype_file(Path(folder) / f"{p}.npy", 2000, p)
                yield measured("int8 memory map, window=50", X, window=50)
        rng, (n, p) = np.random.default_rng(0), (10_000, 200_000)
        cells = rng.integers(n, size=n * p // 1000), rng.integers(p, size=n * p // 1000)
        X = sparse.csc_array((rng.uniform(0.5, 1.5, len(cells[0])), cells), shape=(n, p))
        yield measured("sparse, 0.1% filled", X)

    table("Large X with 20 signals", ["Storage", "Size", "Seconds", "MB", "Errors"], rows())


def _genotype_file(path: Path, n: int, p: int) -> np.ndarray:
    """Counts of 0, 1 or 2, where each column repeats its neighbour in 70% of the rows."""
    rng = np.random.default_rng(p)
    X = np.lib.format.open_memmap(path, "w+", np.int8, (n, p))
    for start in range(0, p, 10_000):
        block = rng.integers(3, size=(10_000, n), dtype=np.int8)
        repeats = rng.integers(10, size=block.shape, dtype=np.int8) < 7
        for j in range(1, len(block)):
            np.copyto(block[j], block[j - 1], where=repeats[j])
        X[:, start : start + len(block)] = block.T
    X.flush()
    return np.load(path, mmap_mode="r")


def refusal(data: Path | None) -> None:
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((200, 2000)), rng.standard_normal(200)
    model = GraphletScreeningSelector(max_graphlet_size=5, graph_threshold=0, max_degree=None)

    def refuse() -> str:
        try:
            model.fit(X, y)
        except ValueError as error:
            return str(error)
        raise AssertionError("The graph was not refused.")

    row = [seconds(refuse), round(peak_megabytes(refuse)), refuse()]
    table("2000 features, all joined, m0 = 5", ["Seconds", "MB", "Message"], [row])


if __name__ == "__main__":
    run(__doc__, small, wide, tridiagonal, workers, storage, refusal)
