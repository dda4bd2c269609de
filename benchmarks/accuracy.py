"""A small run of the accuracy benchmarks, which fails if a figure is beyond its limit.

A section is a function that yields (name, figure), under a table with a limit for each name.
`expected` is the figure from which the limit was set, mostly on more seeds. A limit lies about
three standard errors of this run from it. For a mean count m over n seeds that is 3 sqrt(2 m / n),
since errors often come in pairs, and for a share it is the binomial margin. Where 0 is expected,
the limit allows a few stray errors. Error rates of classifiers get a few points.
"""

import sys
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from sklearn import datasets

from benchmarks import _classes, _frames, _rows, _series, _steady, _tables, realistic, scenarios
from benchmarks import background as background_benchmark
from benchmarks import bent as bent_benchmark
from benchmarks import classification as classification_benchmark
from benchmarks import covariates as covariates_benchmark
from benchmarks import frames as frames_benchmark
from benchmarks import rows as rows_benchmark
from benchmarks import steady as steady_benchmark
from benchmarks import summary as summary_benchmark
from benchmarks import tables as tables_benchmark
from benchmarks import trust as trust_benchmark
from benchmarks._common import each, load
from benchmarks._limits import AtLeast, AtMost, Checks, Figures, Run
from benchmarks.scenarios import Problem, problem
from skrw import GraphletScreeningSelector, HCThresholdLDA, change_points, graphlet_screening
from skrw.stats import association_test

checks = Checks(__doc__)


def _mean(measure: Callable[[int], Any], seeds: Iterable[int]) -> Any:
    return np.mean(each(measure, seeds), axis=0)


def _mean_errors(make: Callable[[int], Problem], seeds: Iterable[int]) -> float:
    def count(seed: int) -> int:
        X, y, beta = make(seed)
        return scenarios.errors(GraphletScreeningSelector().fit(X, y).coef_.ravel(), beta, X)

    return _mean(count, seeds)


@checks.section(
    {
        "independent": AtMost(13, expected=10),
        "pairs": AtMost(4.5, expected=2.85),
        "ar1": AtMost(6.4, expected=4.4),
        "blocks": AtMost(2.8, expected=1.6),
        "factors": AtMost(3.3, expected=1.95),
        "mixed": AtMost(6, expected=4.1),
        "wide": AtMost(0.75, expected=0.25),
        "mice": AtMost(4, expected=1.9),
        "negative correlations": AtMost(2, expected=0.6),
        "skewed columns": AtMost(3.8, expected=1.6),
        "heavy-tailed noise": AtMost(3.3, expected=1.3),
        "tenfold effects": AtMost(4.1, expected=1.8),
        "founder genotypes": AtMost(0.7, expected=0.1),
    }
)
def planted(run: Run) -> Figures:
    """Mean sign errors, as in docs/benchmarks/selection.md."""
    for name, scenario in scenarios.scenarios(run.data).items():
        yield name, _mean_errors(partial(problem, scenario), run.seeds(8 if name == "mice" else 20))
    for name, scenario in scenarios.VARIANTS.items():
        yield name, _mean_errors(partial(problem, scenario), run.seeds(6, first=0))


@checks.section(
    {
        "simulated designs": AtMost(0.1, expected=0.014),
        "mice": AtMost(0.5, expected=0.025),
    }
)
def noise(run: Run) -> Figures:
    """The features selected from pure noise in a fit, as in docs/benchmarks/selection.md."""

    def selected(scenario: scenarios.Scenario, seed: int) -> int:
        X = problem(scenario, seed)[0]
        y = np.random.default_rng([seed, 1]).standard_normal(len(X))
        return np.count_nonzero(GraphletScreeningSelector().fit(X, y).coef_)

    means = {
        name: _mean(partial(selected, scenario), run.seeds(6 if name == "mice" else 10))
        for name, scenario in scenarios.scenarios(run.data).items()
    }
    yield "simulated designs", np.mean([means[name] for name in scenarios.SCENARIOS])
    if "mice" in means:
        yield "mice", means["mice"]


@checks.section(
    {
        "locus: coverage": AtLeast(0.915, expected=0.955),
        "locus: power": AtLeast(0.37, expected=0.437),
        "crowded: coverage": AtLeast(0.86, expected=0.934),
        "crowded: power": AtLeast(0.2, expected=0.267),
        "expression: coverage": AtLeast(0.86, expected=0.94),
        "expression: power": AtLeast(0.44, expected=0.59),
        "few_rows: coverage": AtLeast(0.97, expected=1),
        "few_rows: power": AtLeast(0.8, expected=0.927),
    }
)
def trust(run: Run) -> Figures:
    """Credible sets at 95%, as in docs/benchmarks/trust.md."""
    counts = {"locus": 200, "crowded": 40, "expression": 30, "few_rows": 20}
    for name, (make, _) in trust_benchmark._problems(run.data).items():
        fits = each(partial(trust_benchmark._fit, make), run.seeds(counts[name]))
        probabilities, sets, betas, _ = zip(*fits, strict=True)
        figures = realistic.trust(probabilities, sets, betas)
        yield f"{name}: coverage", figures["coverage"]
        yield f"{name}: power", figures["power"]


@checks.section(
    {
        "ordered: false": AtMost(0.35, expected=0.05),
        "ordered: found": AtLeast(3.7, expected=4),
        "visits: false": AtMost(0.65, expected=0.15),
        "visits: found": AtLeast(3.65, expected=3.95),
        "resampled: false": AtMost(0.85, expected=0.25),
        "resampled: found": AtLeast(3.7, expected=4),
        "precise: false": AtMost(0.5, expected=0.1),
        "precise: found": AtLeast(3.7, expected=4),
        "surveyed: false": AtMost(0.35, expected=0.05),
        "surveyed: found": AtLeast(3.7, expected=4),
        "noisy_group: false": AtMost(0.85, expected=0.25),
        "noisy_group: found": AtLeast(3.65, expected=3.95),
        "donors: false": AtMost(0.75, expected=0.2),
        "donors: found": AtLeast(2.8, expected=3.6),
        "relatives: false": AtMost(1, expected=0.3),
        "relatives: found": AtLeast(3.5, expected=3.9),
        "all of them: false with no effect": AtMost(0.06, expected=0),
    }
)
def rows(run: Run) -> Figures:
    """Signals in a fit with four effects, as in docs/benchmarks/rows.md."""
    names = "ordered", "visits", "resampled", "precise", "surveyed", "noisy_group"
    makers = {name: getattr(_rows, name) for name in names}
    if (human := realistic.columns(run.data, "human")) is not None:
        makers["donors"] = partial(_rows.donors, human=human)
    if (mice := load(run.data, "mice")) is not None:
        makers["relatives"] = partial(_rows.relatives, mice=mice["X"])
    from_noise = []
    for name, make in makers.items():
        none, false, found, _ = _mean(partial(rows_benchmark._tally, make, True), run.seeds(12))
        from_noise.append(none)
        yield f"{name}: false", false
        yield f"{name}: found", found
    yield "all of them: false with no effect", np.mean(from_noise)


@checks.section(
    {
        "groups, 5 effects": AtMost(0.8, expected=0.2),
        "groups, no effect": AtMost(0.3, expected=0),
        "related, 10 effects": AtMost(3.8, expected=1.6),
        "related, no effect": AtMost(0.75, expected=0),
    }
)
def background(run: Run) -> Figures:
    """Mean errors under a polygenic background, as in docs/benchmarks/background.md."""
    groups = background_benchmark.groups
    yield "groups, 5 effects", _mean_errors(groups, run.seeds(10))
    yield "groups, no effect", _mean_errors(partial(groups, count=0), run.seeds(10))
    if (mice := realistic.columns(run.data, "mice")) is not None:
        related = partial(realistic.related, X=mice)
        yield "related, 10 effects", _mean_errors(related, run.seeds(6))
        yield "related, no effect", _mean_errors(partial(related, count=0), run.seeds(4))


@checks.section(
    {
        "given: selected from noise": AtMost(0.3, expected=0.05),
        "given: found of 5": AtLeast(4.8, expected=5),
        "given: false beside them": AtMost(0.4, expected=0.1),
        "regressed: selected from noise": AtMost(0.3, expected=0.05),
        "regressed: found of 5": AtLeast(4.8, expected=5),
        "regressed: false beside them": AtMost(0.4, expected=0.1),
        "association_test: null runs rejected at 5%": AtMost(0.088, expected=0.054),
    }
)
def covariates(run: Run) -> Figures:
    """Covariates that drive X and y, as in docs/covariates.md. Its two shapes are pooled."""
    source = covariates_benchmark

    def tally(way: Callable[..., Any], shape: tuple[int, ...], seed: int) -> list[int]:
        from_noise = way(source._selected, *source.confounded(*shape, seed))
        chosen = way(source._selected, *source.confounded(*shape, seed, source.PLANTED))
        return [from_noise.sum(), chosen[: source.PLANTED].sum(), chosen[source.PLANTED :].sum()]

    def is_rejected(seed: int) -> bool:
        test = partial(association_test, n_resamples=source.RESAMPLES, rng=[2, seed])
        return source.given(test, *source.confounded(120, 300, 30, seed)).pvalue <= 0.05

    for way in (source.given, source.regressed):
        seeds = run.seeds(10, first=0)
        means = [_mean(partial(tally, way, shape), seeds) for shape in source.SHAPES]
        from_noise, found, false = np.mean(means, axis=0)
        yield f"{way.__name__}: selected from noise", from_noise
        yield f"{way.__name__}: found of 5", found
        yield f"{way.__name__}: false beside them", false
    yield "association_test: null runs rejected at 5%", _mean(is_rejected, run.seeds(400, first=0))


@checks.section(
    {
        "ar1, from X'X and X'y: errors": AtMost(8.6, expected=4.25),
        "long memory: errors": AtMost(2, expected=0.5),
        "own linkage: coverage": AtLeast(0.94, expected=1),
        "own linkage: power": AtLeast(0.63, expected=0.76),
        "panel of 500: coverage": AtLeast(0.81, expected=0.921),
        "panel of 500: power": AtLeast(0.44, expected=0.59),
    }
)
def summary(run: Run) -> Figures:
    """Summary statistics, as in selection.md, series.md and trust.md of docs/benchmarks/."""

    def from_products(seed: int) -> int:
        X, y, beta = problem("ar1", seed)
        return scenarios.errors(graphlet_screening(X.T @ X, X.T @ y, noise_std=1.0).coef, beta, X)

    def long_memory(seed: int) -> int:
        gram, xty, beta = _series.long_memory(seed)
        return np.count_nonzero(np.sign(graphlet_screening(gram, xty).coef) != np.sign(beta))

    def fine_mapped(human: scenarios.Array, seed: int) -> tuple[Any, ...]:
        z, own, panel, beta = realistic.study(seed, human)
        return summary_benchmark._fit(z, own), summary_benchmark._fit(z, panel), beta

    yield "ar1, from X'X and X'y: errors", _mean(from_products, run.seeds(4, first=0))
    yield "long memory: errors", _mean(long_memory, run.seeds(4))
    if (human := realistic.columns(run.data, "human")) is None:
        return
    own, panel, betas = zip(*each(partial(fine_mapped, human), run.seeds(40)), strict=True)
    for name, results in [("own linkage", own), ("panel of 500", panel)]:
        sets = [realistic.claimed(result.signals) for result in results]
        figures = realistic.trust([r.inclusion_probabilities for r in results], sets, betas)
        yield f"{name}: coverage", figures["coverage"]
        yield f"{name}: power", figures["power"]


@checks.section(
    {
        "ranking_": AtMost(26.3, expected=23.8),
        'n_features_to_select="auto"': AtMost(19.6, expected=17.1),
        "HCThresholdSelector": AtMost(19.4, expected=16.9),
        "HCThresholdLDA": AtMost(17.8, expected=15.3),
    }
)
def tables(run: Run) -> Figures:
    """The held-out error in %, averaged over ten real tables, as in docs/benchmarks/tables.md."""
    if run.data is None or not _tables.are_present(run.data):
        return
    names = run.some(_tables.NAMES)
    means = tables_benchmark._means(run.data, tables_benchmark._ours, names, run.seeds(1))
    yield "ranking_", means["Rankings", "`ranking_`"].mean()
    for name in ('n_features_to_select="auto"', "HCThresholdSelector"):
        yield name, means["Selectors", f"`{name}`"].mean()
    yield "HCThresholdLDA", means["Classifiers", "`HCThresholdLDA`"].mean()


@checks.section(
    {
        "Independent": AtMost(27, expected=23.7),
        "Independent, 10 rows": AtMost(7.5, expected=4.38),
        "Independent, classes of 180 and 20": AtMost(7.3, expected=5.26),
        "Independent, skewed": AtMost(16.5, expected=13.4),
        "Independent, 30% of the features useful": AtMost(6.5, expected=4.48),
        "Five-band Ω (0.45, 0.25)": AtMost(12.6, expected=9.64),
        "Tridiagonal Ω, classes of 100, 60 and 40": AtMost(7, expected=5),
        "Blocks of 20 (0.6), scattered signals": AtMost(10.2, expected=7.22),
        "Blocks of 20 (0.6), signals fill blocks": AtMost(18, expected=15),
        "Five shared factors": AtMost(19, expected=15.9),
        "wine": AtMost(3, expected=1.85),
        "breast_cancer": AtMost(5.3, expected=4.32),
        "microarrays": AtMost(6.3, expected=5.34),
        "microarrays: log loss": AtMost(0.23, expected=0.197),
        "the selector, pairs in two classes: sign errors": AtMost(31.7, expected=21.8),
        "the selector, mixed in two classes: sign errors": AtMost(30.1, expected=20.5),
    }
)
def classification(run: Run) -> Figures:
    """HCThresholdLDA's error in %, as in docs/benchmarks/classification.md, and the selector's."""

    def error(design: _classes.Design, seed: int) -> float:
        train, test = _classes.planted_classes(design, np.random.default_rng(seed))
        return 100 * (1 - HCThresholdLDA().fit(*train).score(*test))

    def cut_at_median(name: str, seed: int) -> Problem:
        X, y, beta = problem(name, seed)
        return X, y > np.median(y), beta

    for name, design in _classes.DESIGNS.items():
        yield name, _mean(partial(error, design), run.seeds(5, first=0))
    validated = partial(classification_benchmark.cross_validated, HCThresholdLDA())
    for name in ("wine", "breast_cancer"):
        yield name, validated(*getattr(datasets, f"load_{name}")(return_X_y=True))["error"]
    microarrays = [load(run.data, name) for name in classification_benchmark.MICROARRAYS]
    if all(microarrays):
        results = [validated(arrays["X"], arrays["y"]) for arrays in microarrays]
        yield "microarrays", np.mean([result["error"] for result in results])
        yield "microarrays: log loss", np.mean([result["log loss"] for result in results])
    for name in ("pairs", "mixed"):
        errors = _mean_errors(partial(cut_at_median, name), run.seeds(4, first=0))
        yield f"the selector, {name} in two classes: sign errors", errors


@checks.section(
    {
        "steps and pulses: errors": AtMost(5.1, expected=3.62),
        "steps and pulses: coverage": AtLeast(0.94, expected=0.96),
        "other noise: found with no change": AtMost(0.25, expected=0),
        "other noise: errors with 9 steps": AtMost(0.5, expected=0.13),
        "drifts: found with no change": AtMost(0.2, expected=0.017),
        "drifts: errors with a step": AtMost(0.2, expected=0.017),
    }
)
def series(run: Run) -> Figures:
    """Change points, as in docs/benchmarks/series.md. Kinds of noise and of drift are pooled."""

    def tally(make: Callable[[int], Any], seed: int) -> list[int]:
        x, truth = make(seed)
        result = change_points(x)
        covered = sum(np.isin(members, truth).any() for members in result.credible_sets)
        return [_series.step_errors(result.locations, truth), covered, len(result.credible_sets)]

    def pooled_errors(makers: Iterable[Callable[[int], Any]], count: int) -> float:
        return np.mean([_mean(partial(tally, make), run.seeds(count))[0] for make in makers])

    errors, covered, claimed = _mean(partial(tally, _series.steps), run.seeds(30))
    yield "steps and pulses: errors", errors
    yield "steps and pulses: coverage", covered / claimed
    # Skewed noise is a documented limit of the model.
    noises = [name for name in _series.NOISES if name != "exponential"]
    staircase = partial(_series.staircase, n=5000, gap=500)
    for name, size in [("found with no change", 0), ("errors with 9 steps", 4)]:
        makers = (partial(staircase, noise=kind, size=size) for kind in noises)
        yield f"other noise: {name}", pooled_errors(makers, 4)
    for name, has_step in [("found with no change", False), ("errors with a step", True)]:
        makers = (partial(_series.drifting, kind=k, has_step=has_step) for k in _series.DRIFTS)
        yield f"drifts: {name}", pooled_errors(makers, 2)


@checks.section({"sure but false": AtMost(0.3, expected=0.1), "found": AtLeast(4.6, expected=4.85)})
def links_and_curves(run: Run) -> Figures:
    """Means over the planted problems of docs/benchmarks/frames.md, which have 5 true columns."""
    makers = bent_benchmark.problems(run.data).values()
    means = [_mean(partial(bent_benchmark.figures, make), run.seeds(6)) for make in makers]
    yield from zip(("sure but false", "found"), np.mean(means, axis=0), strict=False)


@checks.section(
    {
        "ranking": AtLeast(51.5, expected=53),
        "explained": AtLeast(55.5, expected=57),
        "decoys among the signals": AtMost(0.7, expected=0.15),
    }
)
def frames(run: Run) -> Figures:
    """One split of the twelve everyday frames of docs/benchmarks/frames.md."""
    if run.data is not None and _frames.are_present(run.data):
        cases: Any = [(name, 0) for name in run.some(_frames.NAMES)]
        means = _mean(partial(frames_benchmark.ours, run.data), cases)
        yield from zip(("ranking", "explained"), means, strict=False)
        yield "decoys among the signals", means[-1]


@checks.section(
    {
        "sure but false": AtMost(0.1, expected=0.02),
        "errors": AtMost(0.35, expected=0.15),
        "the worst problem's errors": AtMost(1, expected=0.7),
        "a chain: share with a background": AtMost(0.2, expected=0.08),
        "ordered rows: false": AtMost(2, expected=1.3),
        "frames: contradictions": AtMost(0.15, expected=0.05),
        "frames: largest gap": AtMost(0.25, expected=0.2),
        "frames: sure signals": AtLeast(9.5, expected=10.8),
        '"auto": error beyond the better of 30 and 300 columns': AtMost(2, expected=0.8),
    }
)
def steady(run: Run) -> Figures:
    """The figures of docs/benchmarks/steady.md. The planted problems are pooled."""
    source, data = steady_benchmark, run.data
    makers = source.problems(data).values()
    # A near copy in place of a true column is two errors, so the worst mean needs many seeds.
    false, _, errors = np.transpose(
        [_mean(partial(source.figures, m), run.seeds(25)) for m in makers]
    )
    yield "sure but false", false.mean()
    yield "errors", errors.mean()
    yield "the worst problem's errors", errors.max()
    yield "a chain: share with a background", _mean(source.has_background, run.seeds(12))
    yield "ordered rows: false", _mean(source.false_when_ordered, run.seeds(6))
    if data is None or not source.has_frames(data):
        return
    names: Any = run.some(_frames.NAMES + _steady.UNSTEADY)
    means = _mean(partial(source.frame_figures, data, range(1000, 1003)), names)
    yield from zip(
        ("frames: contradictions", "frames: largest gap", "frames: sure signals"),
        means,
        strict=False,
    )
    tables = [_mean(partial(source.size_errors, data, n), run.seeds(2)) for n in source.MICROARRAYS]
    yield (
        '"auto": error beyond the better of 30 and 300 columns',
        np.mean([t[0] - t[1:].min() for t in tables]),
    )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="sklearn")
    sys.exit(checks.main())
