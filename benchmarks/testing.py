"""Accuracy, speed, level and power of the tests in skrw.stats and of HCBandwidth."""

import math
import time
import timeit
from collections.abc import Callable, Iterator
from decimal import Decimal, localcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg, special

from benchmarks._common import Rows, load, options, peak_megabytes, table
from skrw.covariance import HCBandwidth
from skrw.datasets import make_block_precision, make_tridiagonal_precision
from skrw.stats import (
    association_test,
    berk_jones,
    hc_null,
    higher_criticism,
    innovated_higher_criticism,
    nonnull_proportion,
)
from skrw.stats._berk_jones import berk_jones_boundary
from skrw.stats._crossing import crossing_probability
from skrw.stats._null import hc_boundary

# P(OHC > 4) from the R package SetTest, which by default cuts its series short at 30 terms.
SETTEST = {
    10: 0.06896087837,
    50: 0.0729927309,
    100: 0.07384420751,
    500: 0.07450941405,
    2000: 0.07461633091,
}
SETTEST_TERMS = 30
TESTS: dict[str, Callable[..., Any]] = {
    "OHC": higher_criticism,
    "HC+": partial(higher_criticism, variant="plus"),
    "Berk-Jones": berk_jones,
}
KINDS = ("innovated", "whitened", "marginal")
WIDTHS = (0, 3)
LEVEL, NULL_DRAWS = 0.05, 2000


def cpu_seconds(function: Callable[[], Any], repeats: int = 1) -> float:
    return min(timeit.repeat(function, timer=time.process_time, repeat=repeats, number=1))


def series_tail(p: int, ranks: int, h: float, terms: int | None = None) -> float:
    """P(OHC > h) from an alternating series, in enough digits to survive its cancellation.

    The volume of b_i <= u_i for u_1 <= ... <= u_k <= x is Σ_j a_j x^(k-j) / (k-j)!, and each a_j
    follows from its vanishing at x = b_j. This shares nothing with skrw's recursion.
    """
    with localcontext(prec=100 + ranks // 4):
        c = Decimal(h) / Decimal(p).sqrt()
        shares = [Decimal(i) / p for i in range(1, ranks + 1)]
        bounds = [
            (x + c * c / 2 - c * (x * (1 - x) + c * c / 4).sqrt()) / (1 + c * c) for x in shares
        ]
        a = [Decimal(1)]

        def volume(k: int, x: Decimal) -> Decimal:
            total = Decimal(0)
            for j, coefficient in enumerate(a[: k + 1]):
                total = total * x / (k - j + 1) + coefficient
            missing = max(k + 1 - len(a), 0)
            return total * x**missing / math.factorial(missing)

        for k in range(1, min(terms or ranks, ranks)):
            a.append(-volume(k, bounds[k - 1]))
        last = bounds[-1]
        paths = (math.perm(p, k) * (1 - last) ** (p - k) * volume(k, last) for k in range(ranks))
        return float(1 - sum(paths))


def simulated_tail(p: int, h: float, draws: int, rng: np.random.Generator) -> float:
    bounds = hc_boundary(h, np.arange(1, p // 2 + 1) / p, p)
    return np.mean([(np.sort(rng.random(p))[: p // 2] < bounds).any() for _ in range(draws)])


def pair_noise(p: int, h0: float, rng: np.random.Generator) -> Any:
    return rng.multivariate_normal([0, 0], linalg.inv([[1, h0], [h0, 1]]), p // 2).ravel()


def moving_average(n: int, p: int, bandwidth: int, draw: Callable[..., Any]) -> Any:
    noise = draw(size=(n, p + bandwidth))
    return sum(noise[:, lag : lag + p] for lag in range(bandwidth + 1))


def exactness() -> Rows:
    for p, published in SETTEST.items():
        values = hc_null(p).sf(4), series_tail(p, p // 2, 4)
        cut = series_tail(p, p // 2, 4, SETTEST_TERMS)
        yield p, *(f"{value:.11f}" for value in (*values, published, cut))


def extrapolation(million: bool) -> Rows:
    cases = [("OHC", 3.7), ("OHC", 5), ("HC+", 3), ("HC+", 4), ("HC+", 14), ("BJ", 4.2), ("BJ", 30)]
    largest = [("HC+", 3.2, 10**6)] if million else []
    for name, level, p in [*((*case, 10**5) for case in cases), *largest]:
        boundary = partial(berk_jones_boundary if name == "BJ" else hc_boundary, p=p)
        floor = 1 / p if name == "HC+" else 0
        tail = partial(crossing_probability, boundary, np.array(level), p, p // 2, floor=floor)
        exact = float(tail(max_exact=p))
        yield name, f"{p:,}", level, exact, f"{tail() / exact - 1:+.2%}"


def speed(rng: np.random.Generator) -> Rows:
    def row(task: str, own: Callable[[], Any], peer: str, peer_time: float) -> tuple[Any, ...]:
        own_time = cpu_seconds(own, 3)
        return task, own_time, peer, peer_time, own_time / peer_time

    for p in (2000, 20_000):
        draws = partial(simulated_tail, p, 4, 1000, rng)
        exact = partial(hc_null(p).sf, 4)
        yield row(f"Exact P-value, p = {p:,}", exact, "1000 simulations", cpu_seconds(draws))
    many, sets = rng.random(10**6), rng.random((10_000, 100))
    sorting = cpu_seconds(partial(np.sort, many), 3)
    yield row("A test of 10⁶ P-values", partial(higher_criticism, many), "Sorting them", sorting)
    calls = 20 * cpu_seconds(lambda: [higher_criticism(pvalues) for pvalues in sets[:500]])
    yield row("10,000 sets of 100", partial(higher_criticism, sets), "20 × 500 calls", calls)


def at_scale(rng: np.random.Generator, p: int = 100_000) -> Rows:
    chain = make_tridiagonal_precision(p, 0.45)
    y, X = rng.normal(size=p), moving_average(100, p, 2, rng.normal)
    calls = {
        "innovated_higher_criticism, tridiagonal Ω": partial(innovated_higher_criticism, y, chain),
        "HCBandwidth, 100 rows (X takes 80 MB)": partial(HCBandwidth().fit, X),
    }
    for name, call in calls.items():
        yield name, cpu_seconds(call), round(peak_megabytes(call))


def rejections(pvalue: Callable[[], float], draws: int) -> str:
    return f"{np.mean([pvalue() <= LEVEL for _ in range(draws)]):.1%}"


def levels(rng: np.random.Generator, data: Path | None) -> Rows:
    uniform = rng.random((NULL_DRAWS, 200))
    for name, test in TESTS.items():
        yield name, "p = 200", f"{np.mean(test(uniform).pvalue <= LEVEL):.1%}"

    def innovated(precision: Any, draws: Iterator[Any], kind: str) -> float:
        test = partial(innovated_higher_criticism, kind=kind, n_resamples=39, rng=rng)
        return test(next(draws), precision).pvalue

    pairs, full = make_block_precision(200, 0.95).toarray(), 0.8 + 0.2 * np.eye(100)
    cases = [(kind, "2 × 2 blocks of 0.95, p = 200", pairs) for kind in KINDS]
    for kind, null, precision in [*cases, ("innovated", "0.8 off the diagonal, p = 100", full)]:
        draws = rng.multivariate_normal(np.zeros(len(precision)), linalg.inv(precision), NULL_DRAWS)
        pvalue = partial(innovated, precision, iter(draws), kind)
        yield f"IHC, {kind}", null, rejections(pvalue, NULL_DRAWS)

    def shuffled(X: Any, y: Any) -> float:
        return association_test(X, rng.permutation(y), n_resamples=39, rng=rng).pvalue

    if colon := load(data, "colon"):
        share = rejections(partial(shuffled, colon["X"], colon["y"]), NULL_DRAWS)
        yield "association_test", "colon, shuffled labels", share

    fits = (HCBandwidth(2).fit(rng.normal(size=(30, 100))) for _ in range(NULL_DRAWS))
    yield "HCBandwidth(2)", "30 × 100", f"{np.mean([fit.bandwidth_ > 0 for fit in fits]):.1%}"


def true_labels(data: Path | None) -> Rows:
    for name in ("colon", "prostate"):
        if arrays := load(data, name):
            yield name, association_test(arrays["X"], arrays["y"], rng=0).pvalue


def white_powers(rng: np.random.Generator, p: int = 300, draws: int = 1000) -> Rows:
    for count, tau in [(1, 4), (8, 2.2), (50, 0.9)]:
        pvalues = special.ndtr(-rng.normal(size=(draws, p)) - tau * (np.arange(p) < count))
        shares = (np.mean(test(pvalues).pvalue <= LEVEL) for test in TESTS.values())
        yield f"{count} of size {tau}", *(f"{share:.0%}" for share in shares)


def powers(rng: np.random.Generator, p: int = 2000, draws: int = 500) -> Rows:
    precision = make_block_precision(p, 0.7)

    def pvalue(kind: str) -> float:
        y = pair_noise(p, 0.7, rng)
        y[:20:2] += 3
        return innovated_higher_criticism(y, precision, kind=kind, n_resamples=199, rng=rng).pvalue

    for kind in KINDS:
        yield kind, rejections(partial(pvalue, kind), draws)


def proportions(rng: np.random.Generator) -> Rows:
    for p, epsilon, tau, runs in [
        (1000, 0, 0, 2000),
        (1000, 0.01, 8, 2000),
        (10**5, 0.01, 3.5, 200),
    ]:
        effects = tau * (np.arange(p) < epsilon * p)
        bounds = np.array([nonnull_proportion(effects + rng.normal(size=p)) for _ in range(runs)])
        yield p, epsilon, tau, runs, f"{np.mean(bounds > epsilon):.1%}", bounds.mean(), bounds.min()


def full_bands(rng: np.random.Generator, runs: int = 50) -> Rows:
    laws = {
        "Gaussian": rng.normal,
        "Log-normal": rng.lognormal,
        "Genotypes, allele frequency 0.1": partial(rng.binomial, 2, 0.1),
        "Counts, mean 0.03": partial(rng.poisson, 0.03),
    }

    def wrong(draw: Callable[..., Any], width: int) -> float:
        fits = (HCBandwidth().fit(moving_average(200, 300, width, draw)) for _ in range(runs))
        return 100 * np.mean([fit.bandwidth_ != width for fit in fits])

    for name, draw in laws.items():
        yield name, *(wrong(draw, width) for width in WIDTHS)


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--million", action="store_true", help="also the exact law at p = 10^6")
    arguments = parser.parse_args()
    data = arguments.data
    rng = partial(np.random.default_rng, 0)
    table("P(OHC > 4)", ["p", "hc_null", "Series", "SetTest", "Series, 30 terms"], exactness())
    header = ["Test", "p", "Statistic", "Exact P", "Error"]
    table("Extrapolation", header, extrapolation(arguments.million))
    table("Speed", ["Task", "Seconds", "Peer", "Its seconds", "Ratio"], speed(rng()))
    table("p = 100,000", ["Task", "Seconds", "Peak MB"], at_scale(rng()))
    table("Level", ["Test", "Null", "Rejected"], levels(rng(), data))
    table("True labels", ["Data", "P-value"], true_labels(data))
    table("Power in white noise", ["Effects", *TESTS], white_powers(rng()))
    table("Power in correlated noise", ["Kind", "Rejected"], powers(rng()))
    header = ["p", "ε", "τ", "Runs", "Above ε", "Mean bound", "Least bound"]
    table("Share of real effects", header, proportions(rng()))
    table("Full bands", ["Noise", *(f"Bandwidth {width}" for width in WIDTHS)], full_bands(rng()))


if __name__ == "__main__":
    main()
