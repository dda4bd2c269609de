"""Rows that are not independent, judged from the order in which they were given.

If the noise has the autocorrelation a from each row to the next, and a column has b, the variance
of that column's score is at least 1 + 2ab times what the model assumes. So it takes both to make a
false signal, and the warning needs both. The rows are not whitened, since their order may mean
anything. Instead, each feature needs as much more evidence as its score is inflated.
"""

import numpy as np
from scipy.signal import lfilter

from skrw._design import BLOCK_ENTRIES, DataDesign, spans
from skrw._runtime import Floats
from skrw.graphlets._evidence import Evidence

# An autocorrelation must be this many standard errors above 0, which chance gives about three times
# in a million.
MIN_Z = 4.5
# The variance of a score must gain this share. In a long table, an autocorrelation can be clear and
# yet harmless (`test_a_slight_autocorrelation_gets_no_warning`).
MIN_INFLATION = 0.2
# A y with at most this many values may hold the codes of classes, whatever it was fitted as.
MAX_CLASS_CODES = 10
# In a table that is sorted by class, y is constant from row to row, so the residuals only echo the
# columns. Rows that were collected class by class nearly always drift a little. So there, the
# residuals must have this autocorrelation within the classes. The wine data and the sorted digits
# have up to 0.25, and slow sensors before and after an event have 0.9.
MIN_WITHIN_CLASSES = 0.5
# About this many columns are looked at, beside those with an effect, so that the check stays cheap.
SAMPLED_COLUMNS = 200
# They are read this many at a time, since the first that is autocorrelated ends the check.
COLUMNS_AT_ONCE = 20
# Of a sum of squares of 1, a perfect fit leaves less than this.
ROUNDING = 1e-9


def order_warning(autocorrelation: float) -> Warning:
    return UserWarning(
        f"Both the residuals (by {autocorrelation:.2f}) and the columns correlate from each row to "
        "the next, so the rows may not be independent, and signals may be false or missed. If they "
        "are in order of time, pass times; if they come in groups, pass groups. To forecast from "
        "lags of y, add further lags instead: with times, the lags would predict less."
    )


def order_penalties(evidence: Evidence, autocorrelation: float) -> Floats:
    """The log odds by which each feature's threshold, z² = 2 log p, rises with its variance.

    Under an autoregression, the score of a column x has the variance Σ x_i x_j a^|i − j|.
    """
    design, variances = evidence.data[0], []
    for part in spans(design.n_features, BLOCK_ENTRIES // design.n_samples):
        columns = design.columns(part)
        smoothed = lfilter([1], [1, -autocorrelation], columns, axis=0)
        variances.append(2 * np.einsum("ij,ij->j", columns, smoothed) - 1)
    excess = np.round(np.concatenate(variances) - 1, 6).clip(0)
    return excess * np.log(1 + evidence.n_choices)


def suspect_autocorrelation(
    evidence: Evidence, effects: Floats, plain: DataDesign, responses: Floats
) -> float:
    """That of the residuals if both they and some column are autocorrelated, and otherwise 0.

    `plain` is the design before whitening, and `responses` are y as it was given.
    """
    design, response = evidence.data
    least = MIN_Z / np.sqrt(design.n_samples)
    residual = evidence.residual(effects)[:, None] / np.sqrt(evidence.total)
    of_residual = float(_autocorrelations(residual)[0])
    if of_residual < least or _is_sorted_number(responses):
        return 0.0
    blocks = _class_blocks(responses)
    # Whatever tells of y is autocorrelated if y is, so that part of each column does not count
    # (`test_a_table_that_is_only_sorted_is_not`).
    labels = responses if blocks is None else blocks
    basis = np.linalg.qr(np.column_stack([plain.whiten(labels), response]))[0]
    if blocks is not None:
        within = _autocorrelations(residual - basis @ (basis.T @ residual))[0]
        if within < MIN_WITHIN_CLASSES:
            return 0.0
    varying = np.flatnonzero(design.varies)
    features = np.union1d(varying[:: 1 + len(varying) // SAMPLED_COLUMNS], np.flatnonzero(effects))
    for span in spans(len(features), min(COLUMNS_AT_ONCE, BLOCK_ENTRIES // design.n_samples)):
        columns = design.columns(features[span])
        of_columns = _autocorrelations(columns - basis @ (basis.T @ columns))
        if of_columns.max() > max(least, MIN_INFLATION / 2 / of_residual):
            return min(of_residual, 1 - least / MIN_Z)
    return 0.0


def _is_sorted_number(responses: Floats) -> bool:
    """Whether y has more than two values and only rises, or only falls.

    Any curve in a column's relation to y is then autocorrelated
    (`test_a_table_that_is_sorted_by_a_number_gets_no_warning`).
    """
    steps = np.diff(responses[:, 0])
    return bool((steps.min() >= 0 or steps.max() <= 0) and np.count_nonzero(steps) > 1)


def _class_blocks(responses: Floats) -> Floats | None:
    """The centred indicators of the classes, if the rows of each class come in one block."""
    starts = np.r_[True, np.any(responses[1:] != responses[:-1], axis=1)]
    n_blocks = starts.sum()
    if n_blocks > max(responses.shape[1], MAX_CLASS_CODES):
        return None
    if len(np.unique(responses[starts], axis=0)) < n_blocks:
        return None
    indicators = np.cumsum(starts)[:, None] == np.arange(2, n_blocks + 1)
    return indicators - indicators.mean(axis=0)


def _autocorrelations(columns: Floats) -> Floats:
    """Each column's correlation with the row before, lowered if few pairs of rows make it up."""
    products = columns[1:] * columns[:-1]
    squares = np.sum(columns**2, axis=0)
    # For normal rows this is about `squares`. It is far larger if a few products dominate, as in a
    # run of heavy rows (`test_a_run_of_heavy_rows_gets_no_warning`).
    scatter = np.sqrt(len(columns) * np.sum(products**2, axis=0))
    return products.sum(axis=0) / np.maximum(np.maximum(squares, scatter / 2), ROUNDING)
