"""Section 4.4 and figure 2: Graphlet Screening, L0 and the lasso on 2 × 2 blocks, ideally tuned."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import brentq

from benchmarks._common import table
from benchmarks.paper._block_risk import BlockRisk
from benchmarks.paper._block_selectors import H0, best_subset, graphlets, lasso
from benchmarks.paper._figure import panels
from skrw import phase
from skrw._runtime._typing import Floats
from skrw.plot import PhaseDiagramDisplay

# At the first p, logarithmic factors hardly count. The second is small enough for plain draws.
HUGE, SMALL = 1e200, 2000
# The thresholds to try, over τ: densely where exact recovery is decided.
THRESHOLDS = np.concatenate([np.arange(0.1, 1, 0.005), np.geomspace(1, 3, 12)])
# With v = τ, a lone feature is selected from (1 + u²)/2 on; so it is u² that is evenly spaced.
PRICES = np.sqrt([*np.arange(0, 0.3, 0.015), *np.arange(0.3, 1, 0.04), 1, 1.5, 2.5, 4])
SELECTORS = {
    "Graphlet Screening": (graphlets, PRICES),
    "L0": (best_subset, THRESHOLDS),
    "Lasso": (lasso, THRESHOLDS),
}
TOP = 10
RARITIES, STRENGTHS = np.linspace(0.1, 0.9, 5), np.arange(0.5, TOP)


def boundary(risk: BlockRisk, rarity: float) -> float:
    """The strength at which one error is expected among HUGE features."""
    return brentq(lambda r: risk.expected(rarity, r, HUGE).min() - 1, 0.1, 50, xtol=1e-3)


def plain_draws(name: str, risk: BlockRisk) -> phase.Simulation:
    def select(y: Floats, tau: float, tuning: float) -> Floats:
        return SELECTORS[name][0](y / tau, tuning)

    def ideal(rarity: float, r: float) -> dict[str, float]:
        return {"tau": np.sqrt(2 * r * np.log(SMALL)), "tuning": risk.ideal(rarity, r, SMALL)}

    model = {"n_features": SMALL, "h0": H0, "signs": "random"}
    return phase.simulate(
        select, RARITIES, STRENGTHS, task="selection", params=ideal, n_repeats=40, **model
    )


def draw_limit(ax: Any, name: str, risk: BlockRisk) -> None:
    """The method's own regions, with the paper's optimal boundary for comparison."""
    rarity = np.linspace(0.005, 0.995, 100)
    found = [boundary(risk, at) for at in rarity]
    ax.fill_between(rarity, found, TOP, fc="tab:orange", alpha=0.15, label="exactly recoverable")
    ax.fill_between(rarity, rarity, found, fc="tab:green", alpha=0.15, label="almost fully")
    ax.fill_between(rarity, rarity, fc="tab:grey", alpha=0.3, label="not recoverable")
    ax.plot(
        rarity, phase.exact_recovery_boundary(rarity, H0), lw=2, c="tab:orange", label="optimum"
    )
    ax.plot(rarity, found, "k--", lw=1, label="one wrong sign")
    ax.set(xlim=(0, 1), ylim=(0, TOP), xlabel="Rarity ϑ", ylabel="Strength r")
    ax.legend(loc="upper right", fontsize="small")
    ax.set_title(f"{name}, p = $10^{{{np.log10(HUGE):.0f}}}$")


def run(folder: Path) -> None:
    risks = {name: BlockRisk(*selector) for name, selector in SELECTORS.items()}
    draws = {name: plain_draws(name, risk) for name, risk in risks.items()}
    with panels(folder / "figure2_block_example.png", 2, 3) as axes:
        for name, (upper, lower) in zip(SELECTORS, axes.T, strict=True):
            draw_limit(upper, name, risks[name])
            PhaseDiagramDisplay.from_simulation(draws[name], ax=lower, colorbar=name == "Lasso")
            lower.set_title(f"{name}, p = {SMALL:,}")

    limits = [
        [
            at,
            phase.exact_recovery_boundary(at, H0),
            *(boundary(risk, at) for risk in risks.values()),
        ]
        for at in RARITIES
    ]
    table("Block example: strength for exact recovery", ["ϑ", "Paper's optimum", *risks], limits)

    def cell(name: str, row: int, column: int) -> str:
        weighted = risks[name].expected(RARITIES[column], STRENGTHS[row], SMALL).min()
        mean, error = draws[name].error[row, column], draws[name].standard_error[row, column]
        return f"{mean:.1f} ± {error:.1f} ({weighted:.1f})"

    counts = [
        [RARITIES[column], STRENGTHS[row], *(cell(name, row, column) for name in risks)]
        for row, column in [(3, 0), (2, 1), (1, 2), (1, 3)]
    ]
    title = f"Block example: wrong signs at p = {SMALL:,}, by plain draws (and by rings)"
    table(title, ["ϑ", "r", *risks], counts)
