"""Protection against noise that is not normal: outliers, and skew that meets rare columns."""

import numpy as np
from scipy import special

from skrw._design import DataDesign, spans
from skrw._runtime import Floats, Indices

# Once a residual is this many standard deviations out, all are cut back to the second figure.
OUTLIER, CLIP = 5.0, 3.0
# That standard deviation is read off this quantile, which a tenth of outliers cannot move far.
SCALE_QUANTILE = 0.9
# Steps of Huber's regression. It only has to tell outliers from the rest, not to converge.
HUBER_STEPS = 10
# Residuals count as normal while their skewness and kurtosis are within this many standard errors.
NORMAL = 3.0
# The tilts that are tried, as shares of the one that is best for normal noise.
TILTS = np.geomspace(1, 0.1, 6)
# Points on which the residuals' cumulant generating function is tabulated, densest near zero.
ARGUMENTS = np.sinh(np.linspace(-5, 5, 101)) / 2
# Entries of X that are tilted at a time: 2 MB, since each tilt makes several arrays of that size.
TILT_ENTRIES = 2**18


def huber_response(columns: Floats, y: Floats, least: float) -> Floats:
    """The fit of Huber's regression plus its clipped residual; y itself if it has no outlier."""
    inverse = np.linalg.inv(columns.T @ columns + 1e-12 * np.eye(columns.shape[1]))
    working = y
    for step in range(HUBER_STEPS):
        fitted = columns @ (inverse @ (working @ columns)) + working.mean()
        distance = np.abs(y - fitted)
        scale = np.quantile(distance, SCALE_QUANTILE) / special.ndtri((1 + SCALE_QUANTILE) / 2)
        if step == 0 and distance.max() <= max(OUTLIER * scale, least):
            return y
        working = fitted + np.clip(y - fitted, -CLIP * scale, CLIP * scale)
    return working - working.mean()


def is_normal(residual: Floats) -> bool:
    n, spread = len(residual), residual.std()
    skew, kurtosis = (np.mean((residual / (spread or 1)) ** power) for power in (3, 4))
    return bool(abs(skew) < NORMAL * np.sqrt(6 / n) and kurtosis - 3 < NORMAL * np.sqrt(24 / n))


def overstatement(design: DataDesign, features: Indices, residual: Floats, z: float) -> Floats:
    """For each feature, the log odds that normal noise wrongly gives a score as rare as `z`.

    A column with four ones scores 6 if they all fall on a class of one row in ten. The normal law
    calls that one chance in 10^9; it is one in 10^4. By Chernoff's bound for resampled residuals,
    a score as rare as z is the least (z²/2 + Σ K(t x_i)) / t, where K generates their cumulants.
    """
    residual, n = residual / residual.std(), len(residual)
    skew, kurtosis = np.mean(residual**3), abs(np.mean(residual**4) - 3)
    generating = special.logsumexp(np.outer(ARGUMENTS, residual), axis=1) - np.log(n)
    # The ratio of K to the normal law's s²/2 varies slowly enough to interpolate.
    ratio = np.divide(generating, ARGUMENTS**2 / 2, np.ones(len(ARGUMENTS)), where=ARGUMENTS != 0)
    rare = np.full(len(features), z)
    for span in spans(len(features), TILT_ENTRIES // n):
        tilted = design.columns(features[span]) * z
        squares = tilted * tilted
        third = skew / 6 * np.sum(squares * tilted, axis=0)
        # The first terms of Edgeworth's series show which columns are worth the work, and which
        # of their tails is the heavier.
        suspects = np.flatnonzero(abs(third) + kurtosis / 24 * np.sum(squares**2, axis=0) > 1)
        tilted, squares = (
            tilted[:, suspects] * np.copysign(1, third[suspects]),
            squares[:, suspects],
        )
        sums = [np.sum(squares * np.interp(t * tilted, ARGUMENTS, ratio), axis=0) for t in TILTS]
        rare[span.start + suspects] = np.min(z / TILTS + TILTS * np.transpose(sums) / z, axis=1) / 2
    return np.maximum(rare**2 - z**2, 0) / 2
