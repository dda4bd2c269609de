"""How far fits that should agree differ, and planted problems a little unlike the model."""

import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import _bent, _frames, _rows, _steady, _tables
from benchmarks._common import Rows, each, load, run, seeds, table
from benchmarks.scenarios import chain, plant
from skrw import GraphletScreeningSelector

MICROARRAYS = ["colon", "leukemia", "srbct", "prostate"]


def has_frames(data: Any) -> bool:
    names = [*_steady.UNSTEADY, "flights"]
    return _frames.are_present(data) and all(
        (data / "frames" / f"{n}.csv.gz").exists() for n in names
    )


def _fit(X: Any, y: Any, seed: int = 0, missing: str = "keep", **rows: Any) -> Any:
    with warnings.catch_warnings(action="ignore"):
        return GraphletScreeningSelector(missing=missing, random_state=seed).fit(X, y, **rows)


def frame_figures(data: Path, chosen: Iterable[int], name: str) -> list[float]:
    """Contradictions, the largest gap, sure signals, and the share of fits with sure noise."""
    X, y = _frames.read(data, name)
    found = list(_steady.answers(_fit, X, y, chosen))
    noise = [any(X.shape[1] in members for members in sets) for _, sets in found]
    return [*_steady.disagreement(found), np.mean([len(sets) for _, sets in found]), np.mean(noise)]


def frames(data: Any) -> None:
    if has_frames(data):
        names = _frames.NAMES + _steady.UNSTEADY
        figures = each(partial(frame_figures, data, seeds(5)), names)
        rows = [[name, *row] for name, row in zip(names, figures, strict=True)]
        header = ["Frame", "Contradictions", "Largest gap", "Sure signals", "Noise is sure"]
        table("Five fits of each frame", header, [*rows, ["Mean", *np.mean(figures, axis=0)]])


def problems(data: Any) -> dict[str, Callable[[int], _steady.Planted]]:
    names = [
        "identifiers",
        "overdispersed",
        "grouped_counts",
        "many_classes",
        "one_level",
        "cycles",
    ]
    found = {name: getattr(_steady, name) for name in [*names, "rates"]}
    found["rates, no effect"] = partial(_steady.rates, strength=0)
    if _frames.are_present(data):
        cells = _frames.read(data, "cells")[0].to_numpy(float)
        found |= {
            n: partial(getattr(_steady, n), cells) for n in ("spread", "gaps", "gaps_in_classes")
        }
    return found


def figures(make: Callable[[int], _steady.Planted], seed: int, missing: str = "keep") -> list[int]:
    """Sure false signals, true columns found, and missed plus wrongly selected columns."""
    X, y, true, rows = make(seed)
    signals = _fit(X, y, missing=missing, **rows).signals_
    return [*_bent.tally(signals, true), len(set(signals["feature"]) ^ set(true))]


def planted(data: Any) -> None:
    def rows() -> Rows:
        makers = problems(data)
        for name, make in makers.items():
            yield [name, *np.mean(each(partial(figures, make), seeds(20)), axis=0)]
        if "gaps" in makers:
            filled = each(partial(figures, makers["gaps"], missing="mean"), seeds(20))
            yield ['gaps, with `missing="mean"`', *np.mean(filled, axis=0)]
        if has_frames(data):
            make = partial(_steady.shuffled_flights, *_frames.read(data, "flights"))
            yield ["shuffled_flights", np.mean([figures(make, s)[0] for s in seeds(20)]), "", ""]

    table("Means of 20 seeds", ["Problem", "Sure but false", "Found", "Errors"], rows())


def has_background(seed: int) -> bool:
    """Whether fifteen weak effects in a chain of 0.85 are taken for a background."""
    X = chain(np.random.default_rng(13), 500, 1000, 0.85)
    return bool(_fit(*plant(np.random.default_rng(seed), X, 15, 0, 4.5)[:2]).background_)


def false_when_ordered(seed: int) -> int:
    """The false signals of slow sensors with slow noise, if `times` is not given."""
    X, y, beta, _ = _rows.ordered(seed, 0)
    return _rows.tally(_fit(X, y).signals_, beta)[0]


def mimics(data: Any) -> None:
    rows = [
        [
            "A chain's weak effects: share with a background",
            np.mean(each(has_background, seeds(36))),
        ],
        ["Ordered rows without times: false signals", np.mean(each(false_when_ordered, seeds(20)))],
    ]
    table("What could pass for something else", ["Figure", "Value"], rows)


def read_classes(data: Path, name: str) -> tuple[Any, Any]:
    if name == "speech":
        X, y = _frames.read(data, name)
    elif name in MICROARRAYS:
        X, y = (load(data, name)[key] for key in "Xy")
    else:
        X, y = _tables.read(data, name)
    return np.asarray(X, dtype=float), np.unique(y, return_inverse=True)[1]


def size_errors(data: Path, name: str, seed: int) -> list[float]:
    """The errors of the columns of "auto", of the first 30 and of the first 300."""
    errors = []
    for split in _tables.splits(*read_classes(data, name), seed):
        selector = GraphletScreeningSelector(n_features_to_select="auto", target_type="classes")
        order = np.argsort(selector.fit(*split[:2]).ranking_)
        errors.append(
            [_tables.refit_error(order[:k], split) for k in (selector.support_.sum(), 30, 300)]
        )
    return np.mean(errors, axis=0)


def sizes(data: Any) -> None:
    if has_frames(data) and _tables.are_present(data):
        names = [*MICROARRAYS, "speech", *_tables.NAMES]
        rows = ([n, *np.mean(each(partial(size_errors, data, n), seeds(5)), axis=0)] for n in names)
        table("Errors in %, means of 5 seeds", ["Table", '"auto"', "First 30", "First 300"], rows)


if __name__ == "__main__":
    run(__doc__, frames, planted, mimics, sizes)
