"""The share of y's variation that each column adds to those before it in the ranking."""

import numpy as np
from scipy import stats

from skrw._runtime import Floats, Indices
from skrw.selection._expansion import Expansion
from skrw.selection._forward import ForwardFit
from skrw.selection._ranking import STEPS

# Beyond the signals, this many columns are looked at. Later ones add no more than chance does.
FURTHER_COLUMNS = 30
# Of the columns that `best_stop` keeps, about this share may be noise.
NOISE_SHARE = 0.1
# At most this many features are, since the work grows with the cube of their number.
MAX_FEATURES = 2000
# A feature of which those before it leave less than this share adds nothing but rounding.
COLLINEAR = 1e-8


def importances(
    expansion: Expansion, responses: Floats, order: Indices, n_sure: int, design_effect: float
) -> Floats:
    """For columns in this `order`, of which the first `n_sure` are fixed or signals.

    A term's gain is its sequential sum of squares, less what noise would have given it. For a sure
    column that is σ² for each degree of freedom. Any other column is the best of a search, and must
    exceed the largest gain that noise gives among all the columns. Weights and correlated rows
    raise that by the `design_effect`.
    """
    design, columns, p = expansion.design, expansion.columns, len(order)
    features, entry, gains, noise = _path(expansion, responses, order, n_sure + FURTHER_COLUMNS)
    # The noise is what all the sure columns leave, however many of them are still to come.
    is_sure = entry < n_sure
    if is_sure.any():
        noise[is_sure] = noise[is_sure][-1]
    n_contrasts = max(responses.shape[1] - 1, 1)
    searched = design_effect * stats.chi2.isf(0.5 / design.n_features, n_contrasts) / n_contrasts
    gains -= noise * np.where(is_sure, expansion.freedoms[features], searched) * (gains > 0)
    gains[~is_sure] = np.maximum(gains[~is_sure], 0)

    own = columns[features]
    shares = np.repeat(gains / np.sum(own >= 0, axis=1), 2)
    return np.maximum(np.bincount(own.ravel() + 1, shares, p + 1)[1:], 0).astype(float)


def best_stop(
    expansion: Expansion, responses: Floats, order: Indices, n_sure: int, design_effect: float
) -> int:
    """How many columns to keep, if the k-th of p must gain what the k-th best of noise would."""
    _, entry, gains, noise = _path(expansion, responses, order, n_sure + STEPS)
    n_contrasts, is_further = max(responses.shape[1] - 1, 1), entry >= n_sure
    by_column = np.bincount(entry[is_further] - n_sure, (gains / noise.clip(COLLINEAR))[is_further])
    # Only the columns that are left can be noise (Benjamini and Gavrilov, 2009).
    ranks = n_sure + 1 + np.arange(len(by_column))
    shares = NOISE_SHARE * ranks / (len(order) + 1 - (1 - NOISE_SHARE) * ranks)
    freedoms = n_contrasts * np.bincount(entry[is_further] - n_sure).clip(1)
    surplus = by_column - design_effect * stats.chi2.isf(shares, freedoms) / n_contrasts
    return n_sure + int(np.append(0, np.cumsum(surplus)).argmax())


def _path(
    expansion: Expansion, responses: Floats, order: Indices, count: int
) -> tuple[Indices, Indices, Floats, Floats]:
    """The features of the first `count` columns, and the place at which each comes in.

    Then each one's gain and the noise's variance after it, as shares of the sum of squares.
    """
    design = expansion.design
    # A pair comes in with the later of its columns. The last entry serves -1, which is no column.
    entry = np.append(np.argsort(order), -1)[expansion.columns].max(axis=1)
    features = np.flatnonzero(design.varies & (entry < count))
    features = features[np.argsort(entry[features], kind="stable")]
    features = features[: min(MAX_FEATURES, design.freedom - 1)]
    scores = design.take(features).correlate(responses) if len(features) else responses[:0]
    fit = ForwardFit(design.block(features), scores)
    gains = np.array([fit.add(k) if fit.norms[k] > COLLINEAR else 0 for k in range(len(features))])
    gains = gains / np.sum(responses**2)
    spent = np.cumsum(expansion.freedoms[features] * (gains > 0))
    noise = np.maximum(1 - np.cumsum(gains), 0) / np.maximum(design.freedom - spent, 1)
    return features, entry[features], gains, noise
