"""Choosing features by Higher Criticism: the null, the defaults, and what choosing costs."""

from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr

from skrw._runtime import Floats, Mask, check_number, check_option
from skrw.stats._thresholds import hc_threshold

# The share of the features that Higher Criticism searches by default, as in the paper.
ALPHA0 = 0.1
# With fewer features a tenth is under 20, and their spread says more of the signal than the null.
FEW_FEATURES = 200
# The false discovery rate at which a feature is worth keeping where signals are not rare.
DISCOVERY_RATE = 0.1
# A score this many robust deviations out (a copy of y, say) would be the whole empirical null.
OUTLIER_DEVIATIONS = 30
# Half the width of the window in which the density of the scores at the threshold is counted.
DENSITY_WINDOW = 0.25


def check_settings(alpha0: Any, null: Any) -> None:
    check_number("alpha0", alpha0, above=0, at_most=1, also=["auto"])
    check_option("null", null, ["auto", "empirical", "theoretical"])


def has_few(varies: Mask) -> bool:
    return bool(varies.sum() < FEW_FEATURES)


def resolve_null(null: str, varies: Mask) -> str:
    if null != "auto":
        return null
    return "theoretical" if has_few(varies) else "empirical"


def standardise(z: Floats, varies: Mask, null: str, *, signed: bool = True) -> Floats:
    """The scores in units of the null, and 0 for constant columns.

    Scores without a sign are taken as the sizes of scores that are symmetric about zero.
    """
    if null == "empirical" and varies.any():
        bulk = z[varies] if signed else np.concatenate([z[varies], -z[varies]])
        spread = max(stats.median_abs_deviation(bulk, scale="normal"), 1)
        bulk = bulk[np.abs(bulk - np.median(bulk)) <= OUTLIER_DEVIATIONS * spread]
        if not np.isclose(bulk.min(), bulk.max()):
            z = (z - (bulk.mean() if signed else 0)) / bulk.std()
    return np.where(varies, z, 0.0)


def choose_threshold(z: Floats, varies: Mask, alpha0: Any, alpha0_if_few: float = ALPHA0) -> float:
    """The HC threshold of the columns that vary; infinite if none does."""
    sizes = np.abs(z[varies])
    if not len(sizes):
        return np.inf
    if alpha0 != "auto":
        return hc_threshold(sizes, alpha0)
    if not has_few(varies):
        return hc_threshold(sizes, ALPHA0)
    discovered = stats.false_discovery_control(2 * ndtr(-sizes)) <= DISCOVERY_RATE
    return float(sizes[discovered].min(initial=hc_threshold(sizes, alpha0_if_few)))


def real_share(z: Floats, margins: Floats) -> float:
    """The share of Σz² over the chosen scores that fresh data would reproduce.

    `z` has unit noise, and `margins` says by how much each passed the threshold. By Stein's lemma
    noise adds 1 for each chosen score, and |z| times the density of the scores at the threshold.
    """
    chosen = margins >= 0
    at_threshold = np.abs(z[np.abs(margins) < DENSITY_WINDOW]).sum() / (2 * DENSITY_WINDOW)
    energy, optimism = (z[chosen] ** 2).sum(), chosen.sum() + at_threshold
    return float(1 - optimism / energy) if energy > optimism else 0.0
