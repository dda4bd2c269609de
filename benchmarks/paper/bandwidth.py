"""Section 5.1: estimating the bandwidth of a covariance matrix."""

import numpy as np

from benchmarks._common import Rows, table
from skrw.covariance import HCBandwidth
from skrw.datasets import make_banded_data

# Half the runs of the paper: these are most of the time that the whole takes.
RUNS, BANDWIDTH = 100, 2
# (ε, τ): the paper's error in %. It prints the last ε as 0.01, but the pattern suggests 0.005.
PAPER = {
    (0.01, 0.175): 6.5,
    (0.01, 0.2): 0.5,
    (0.01, 0.225): 0.0,
    (0.005, 0.225): 8.5,
    (0.005, 0.25): 3.0,
    (0.005, 0.275): 2.0,
}


def percent_wrong(epsilon: float, tau: float, rng: np.random.Generator) -> list[float]:
    """How often the estimate is too small, too large and either, and the paper's figure."""
    estimator, found = HCBandwidth(max_bandwidth=10, alpha=0.05), np.zeros(RUNS)
    for k in range(RUNS):
        X, _ = make_banded_data(
            200, 5000, bandwidth=BANDWIDTH, epsilon=epsilon, correlation=tau, random_state=rng
        )
        found[k] = estimator.fit(X).bandwidth_
    low, high = 100 * np.mean(found < BANDWIDTH), 100 * np.mean(found > BANDWIDTH)
    return [low, high, low + high, PAPER[epsilon, tau]]


def rows(rng: np.random.Generator) -> Rows:
    errors = []
    for epsilon, tau in PAPER:
        errors.append(percent_wrong(epsilon, tau, rng))
        yield [epsilon, tau, *errors[-1]]
    yield ["Mean", "", *np.mean(errors, axis=0)]


def run() -> None:
    header = ["ε", "τ", "Too small, %", "Too large, %", "Wrong, %", "Paper, %"]
    table(f"Bandwidth, {RUNS} runs", header, rows(np.random.default_rng(0)))
