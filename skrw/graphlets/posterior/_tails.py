"""What the normal law overstates when a rare column meets a skewed or heavy-tailed response.

A column with four ones scores z = 6 if they all fall on a class of one row in ten. The normal law
calls that one chance in 10^9; it is one in 10^4.
"""

import numpy as np
from scipy import special

from skrw._design import DataDesign, spans
from skrw._typing import Floats, Indices

# Residuals count as normal while their skewness and kurtosis are within this many standard errors.
NORMAL = 3.0
# A column is corrected if the first terms of its Edgeworth series reach this, on the log scale.
NOTICEABLE = 0.5
# A smaller score is judged as if it had this size, at which it would begin to matter.
DECISIVE = 4.5
# The tilts that are tried, as shares of the one that is best for normal noise.
TILTS = np.geomspace(1, 0.03, 12)
# Points on which the residuals' cumulant generating function is tabulated, densest near zero.
ARGUMENTS = np.sinh(np.linspace(-5, 5, 201)) / 2
# Residuals are rounded to the means of this many bins, so that K is quick to tabulate.
BINS = 256
# Entries of X that are tilted at a time: 2 MB, since each tilt makes several arrays of that size.
TILT_ENTRIES = 2**18


def overstatement(design: DataDesign, features: Indices, z: Floats, residual: Floats) -> Floats:
    """For each feature, the share by which z²/2 exceeds the exponent of its true tail.

    That exponent is Chernoff's, for resampled residuals: the largest t z - Σ K(t x_i), where K
    generates their cumulants. Scores and residuals are in units of the noise.
    """
    excess, n = np.zeros(len(features)), len(residual)
    if not residual.std() > 0:
        return excess
    standard = (residual - residual.mean()) / residual.std()
    skew, kurtosis = np.mean(standard**3), np.mean(standard**4) - 3
    if abs(skew) < NORMAL * np.sqrt(6 / n) and kurtosis < NORMAL * np.sqrt(24 / n):
        return excess
    z = np.copysign(np.maximum(np.abs(z), DECISIVE), z)
    # The ratio of K to the normal law's s²/2 varies slowly enough to interpolate.
    counts, edges = np.histogram(residual, BINS)
    values = np.histogram(residual, edges, weights=residual)[0][counts > 0] / counts[counts > 0]
    generating = special.logsumexp(np.outer(ARGUMENTS, values), axis=1, b=counts[counts > 0] / n)
    ratio = np.divide(
        generating, ARGUMENTS**2 / 2, np.full(len(ARGUMENTS), residual.var()), where=ARGUMENTS != 0
    )
    for span in spans(len(features), TILT_ENTRIES // n):
        tilted = design.columns(features[span]) * z[span]
        squares = tilted * tilted
        series = np.sum(squares * (tilted * skew / 6 + squares * abs(kurtosis) / 24), axis=0)
        suspects = np.flatnonzero(series > NOTICEABLE)
        # Only rare columns, mostly one value. Effects of merely skewed ones make y skewed in turn,
        # and would cast doubt on themselves.
        usual = np.median(tilted[:, suspects], axis=0)
        suspects = suspects[np.mean(tilted[:, suspects] == usual, axis=0) > 0.5]
        tilted, squares, energy = tilted[:, suspects], squares[:, suspects], z[span][suspects] ** 2
        exponents = [
            t * energy
            - t**2 / 2 * np.sum(squares * np.interp(t * tilted, ARGUMENTS, ratio), axis=0)
            for t in TILTS
        ]
        excess[span.start + suspects] = 1 - 2 * np.max(exponents, axis=0) / energy
    return np.clip(excess, 0, 1)
