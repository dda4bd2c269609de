"""Section 5.2 and figure 3: ranking features by graphlets, against marginal ranking."""

from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score, roc_curve

from benchmarks._common import table
from benchmarks.paper._figure import panels
from skrw import graphlet_scores
from skrw.datasets import make_paired_regression

RUNS = 200
# (h0, τ): what the paper's curves show. It gives no areas.
PAPER = {(-0.8, 4.0): "graphlets far better", (0.8, 1.5): "about equal"}
RANKINGS = {"Graphlets": graphlet_scores, "Marginal": lambda X, y: np.abs(X.T @ y)}
FALSE_RATES = np.linspace(0, 1, 501)


def row(h0: float, tau: float, ax: Any) -> list[object]:
    """Draw the mean ROC curves of one setting, and return their areas."""
    areas, curves = np.zeros((RUNS, len(RANKINGS))), np.zeros((len(RANKINGS), len(FALSE_RATES)))
    for seed in range(RUNS):
        X, y, coef = make_paired_regression(h0=h0, effect_size=tau, random_state=seed)
        for k, rank in enumerate(RANKINGS.values()):
            scores = rank(X, y)
            areas[seed, k] = roc_auc_score(coef != 0, scores)
            curves[k] += np.interp(FALSE_RATES, *roc_curve(coef != 0, scores)[:2]) / RUNS
    for name, curve, colour in zip(RANKINGS, curves, ["tab:red", "tab:blue"], strict=True):
        ax.plot(FALSE_RATES, curve, color=colour, label=name)
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="False positive rate", ylabel="True positive rate")
    ax.set_title(f"h0 = {h0}, τ = {tau:g}")
    ax.legend(loc="lower right")
    means, errors = areas.mean(axis=0), areas.std(axis=0, ddof=1) / np.sqrt(RUNS)
    cells = [f"{mean:.3f} ± {error:.3f}" for mean, error in zip(means, errors, strict=True)]
    return [h0, tau, *cells, PAPER[h0, tau]]


def run(folder: Path) -> None:
    with panels(folder / "figure3_ranking.png", 1, 2) as axes:
        rows = (row(*setting, ax) for setting, ax in zip(PAPER, axes, strict=True))
        table(f"ROC area, {RUNS} runs", ["h0", "τ", *RANKINGS, "Paper"], rows)
