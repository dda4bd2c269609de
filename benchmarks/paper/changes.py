"""The change-point model: the errors of `change_points` beside the boundary of exact recovery."""

from pathlib import Path

import numpy as np
from matplotlib.colors import SymLogNorm

from benchmarks._common import table
from benchmarks.paper._figure import panels
from skrw import change_points, phase

P, REPEATS = 2000, 6
RARITIES = np.array([0.25, 0.4, 0.55, 0.7, 0.85])
STRENGTHS = np.array([0.25, 0.75, 1.25, 1.75, 2.25, 2.75, 3.25, 3.75, 4.25])


def wrong_signs(rarity: float, strength: float, repeat: int) -> int:
    """Among the P jumps, of which a share P ** -rarity is ±√(2 · strength · log P)."""
    rng = np.random.default_rng([repeat, round(100 * rarity), round(100 * strength)])
    signs = rng.choice([-1, 1], P) * (rng.random(P) < P**-rarity)
    x = np.sqrt(2 * strength * np.log(P)) * signs.cumsum() + rng.standard_normal(P)
    fitted = change_points(x, noise_std=1.0).fitted
    return int(np.count_nonzero(np.sign(np.diff(fitted)) != signs[1:]))


def row(rarity: float, errors: np.ndarray) -> list[float]:
    return [rarity, float(phase.changepoint_boundary(rarity)), *errors]


def run(folder: Path) -> None:
    errors = np.array(
        [
            [np.mean([wrong_signs(at, r, k) for k in range(REPEATS)]) for at in RARITIES]
            for r in STRENGTHS
        ]
    )
    header = ["ϑ", "Boundary", *(f"r = {r}" for r in STRENGTHS)]
    table(f"Wrong jumps of change_points, p = {P:,}", header, map(row, RARITIES, errors.T))
    with panels(folder / "change_point_errors.png", 1, 1) as ax:
        mesh = ax.pcolormesh(
            RARITIES, STRENGTHS, errors, cmap="Greys", norm=SymLogNorm(1, vmax=999)
        )
        ax.figure.colorbar(mesh, ax=ax, label="Wrong jumps")
        rarity = np.linspace(*ax.get_xlim())
        ax.plot(rarity, phase.changepoint_boundary(rarity), "C3", lw=2, label="exact recovery")
        for (i, j), mean in np.ndenumerate(errors):
            colour = "w" if mean > 50 else "k"
            ax.text(RARITIES[j], STRENGTHS[i], f"{mean:.1f}", c=colour, ha="center", va="center")
        ax.set(xlabel="Rarity ϑ", ylabel="Strength r", ylim=(0, 4.5))
        ax.legend(fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
