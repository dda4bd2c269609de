"""Figures 1 and 4: the phase diagrams of white noise and of classification."""

from pathlib import Path

import numpy as np

from benchmarks._common import table
from benchmarks.paper._figure import panels
from skrw import phase
from skrw.plot import PhaseDiagramDisplay


def run(folder: Path) -> None:
    with panels(folder / "figure1_white_noise.png", 1, 2) as (whole, detail):
        PhaseDiagramDisplay.from_theory(ax=whole)
        whole.axhline(1, color="k", ls="--", lw=0.8)
        PhaseDiagramDisplay.from_theory(ax=detail, max_strength=1)
        detail.set_title("Under the dashed line")

    with panels(folder / "figure4_classification.png", 1, 2) as (whole, detail):
        for theta in (0, 0.2, 0.4):
            rarity = np.linspace(0, 1 - theta, 400)
            whole.plot(rarity, phase.classification_boundary(rarity, theta), label=f"θ = {theta}")
        whole.plot([0, 0.8, 0.8], [0.8, 0.8, 0], "k--", lw=0.8)
        whole.set(xlim=(0, 1), ylim=(0, 1), xlabel="Rarity ϑ", ylabel="Strength r")
        whole.legend(loc="center left")
        PhaseDiagramDisplay.from_theory(theta=0.2, ax=detail, max_strength=0.8)
        detail.set_title("Within the dashed lines, for θ = 0.2")

    corner = (3 + 2 * np.sqrt(2)) / 2
    values = [
        ("Detection boundary at ϑ = ¾", phase.detection_boundary(0.75), 0.25),
        ("Exact recovery at ϑ = ½", phase.exact_recovery_boundary(0.5), corner),
        ("The same with h0 = 4√2 − 5", phase.exact_recovery_boundary(0.5, 32**0.5 - 5), corner),
    ]
    rows = [(name, f"{ours:.4f}", f"{theirs:.4f}") for name, ours, theirs in values]
    table("Curves", ["Value", "Ours", "Paper"], rows)
