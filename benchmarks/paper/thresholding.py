"""Section 3.2: the rate at which the errors of ideal hard thresholding change with p."""

import numpy as np

from benchmarks._common import table
from skrw import phase
from skrw.stats import hard_threshold

POINTS = [(0.2, 1.0), (0.5, 1.5), (0.7, 1.5), (0.5, 3.5)]
# Repeats for each p. The last point makes an error only once in ten draws.
REPEATS = {1000: 4000, 10_000: 3000, 100_000: 1000}


def errors(rarity: float, strength: float, p: int) -> float:
    return phase.simulate(
        hard_threshold,
        rarity,
        strength,
        task="selection",
        params=lambda *point: {"q": phase.ideal_q(*point)},
        n_features=p,
        n_repeats=REPEATS[p],
    ).error.item()


def row(rarity: float, strength: float) -> list[object]:
    counts, log_p = [errors(rarity, strength, p) for p in REPEATS], np.log(list(REPEATS))
    # By Mills' ratio the count is about p^(1 - c) / √log p.
    slope = np.polyfit(log_p, np.log(counts * np.sqrt(log_p)), 1)[0]
    exponents = (1 - slope, phase.hamming_exponent(rarity, strength))
    return [rarity, strength, *counts, *(f"{c:.3f}" for c in exponents)]


def run() -> None:
    header = ["ϑ", "r", *(f"Errors, p = {p:,}" for p in REPEATS), "c, fitted", "c, paper"]
    table("Hard thresholding at the ideal q", header, (row(*point) for point in POINTS))
