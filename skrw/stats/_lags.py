"""The sample correlations near the diagonal, and a P-value for each that survives skewed data.

The t test of a correlation is exact for Gaussian columns. On counts, genotypes or heavy tails it
is too bold, and Higher Criticism would add up that slight excess into a certain false alarm.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

from skrw._design import DataDesign, spans
from skrw._runtime import Floats
from skrw.stats._marginal import null_shapes

# Entries in a block of columns: few enough to stay in the cache while all the lags read them.
CACHE_ENTRIES = 2**17
# Standard errors by which the columns' mean skewness or kurtosis must differ from the Gaussian's.
DEPARTURE = 3
# Gaussian columns have a relative variance of 1 + 2ρ², at most 3. Well above that, a row or two
# carry the correlation, whatever the other columns look like.
OUTLYING_VARIANCE = 8


@dataclass(frozen=True)
class Lags:
    """Entry k - 1 of each list is about the pairs of features (i, i + k)."""

    correlations: list[Floats]
    pvalues: list[Floats]


def lagged_correlations(design: DataDesign, n_lags: int) -> Lags:
    """Correlations and their two-sided P-values at the lags 1 to `n_lags`, in one pass over X."""
    n, p = design.n_samples, design.n_features
    b, a = null_shapes(n, 1)
    products, squares, shapes = np.zeros((n_lags, p)), np.zeros((n_lags, p)), np.empty((3, p))
    for span in spans(p, max(CACHE_ENTRIES // n, n_lags)):
        block = np.ascontiguousarray(design.columns(slice(span.start, span.stop + n_lags)).T)
        shapes[:, span] = _shapes(block[: span.stop - span.start])
        _fill_lags(products[:, span], block)
        _fill_lags(squares[:, span], block**2)
    skewness, kurtosis, step = shapes
    gaussian = _looks_gaussian(skewness[design.varies], kurtosis[design.varies], n)

    lags = Lags([], [])
    for lag in range(1, n_lags + 1):
        correlation, variance = products[lag - 1, :-lag], n * squares[lag - 1, :-lag]
        # On discrete columns the correlation moves in steps; half of one is Yates's correction.
        size = np.clip(np.abs(correlation) - step[:-lag] * step[lag:] / 2, 0, 1)
        # Relative to what the t test assumes, the correlation's variance is n Σ x²y².
        trusted = variance < (OUTLYING_VARIANCE if gaussian else 1)
        lags.correlations.append(correlation)
        lags.pvalues.append(betainc(a, b, 1 - size**2 / np.where(trusted, 1, variance)))
    return lags


def _fill_lags(table: Floats, rows: Floats) -> None:
    """table[k - 1, i] = rows[i] · rows[i + k], wherever that row exists."""
    for lag, out in enumerate(table, start=1):
        later = rows[lag : lag + len(out)]
        out[: len(later)] = np.einsum("ij,ij->i", rows[: len(later)], later)


def _shapes(rows: Floats) -> tuple[Floats, Floats, Floats]:
    """Skewness, kurtosis and the least gap between values, for centred rows of norm 1."""
    n, squares = rows.shape[1], rows**2
    gaps = np.diff(np.sort(rows, axis=1), axis=1)
    return (
        np.sqrt(n) * np.einsum("ij,ij->i", squares, rows),
        n * np.einsum("ij,ij->i", squares, squares),
        gaps.min(axis=1, where=gaps > 0, initial=2),
    )


def _looks_gaussian(skewness: Floats, kurtosis: Floats, n: int) -> bool:
    """Whether the columns are, on the whole, as symmetric as Gaussian ones, with like tails."""
    skewed = (skewness**2 - 6 * (n - 2) / ((n + 1) * (n + 3))) / (np.sqrt(2) * 6 / n)
    heavy = (kurtosis - 3 * (n - 1) / (n + 1)) / np.sqrt(24 / n)
    return bool(max(skewed.sum(), abs(heavy.sum())) <= DEPARTURE * np.sqrt(len(kurtosis)))
