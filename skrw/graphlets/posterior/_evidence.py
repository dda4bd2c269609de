"""What is known of the response: its scores X'y and, with data, the response itself."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, special

from skrw._design import DataDesign, Design
from skrw._typing import Floats, Indices
from skrw.graphlets.posterior._tails import overstatement

# The noise is at least this share of |y|. A perfect fit then has an energy of 1e12, at which
# float64 still resolves the difference that one more feature makes.
MIN_NOISE = 1e-6
# Sums of squares of a response within this factor of 1 neither overflow nor underflow.
MAX_SCALE = 1e151
# Once a residual is this many standard deviations out, all are cut back to the second figure.
OUTLIER = 5.0
CLIP = 3.0
# That standard deviation is read off this quantile, which a tenth of outliers cannot move far.
SCALE_QUANTILE = 0.9
# Steps of Huber's regression. It only has to tell outliers from the rest, not to converge.
HUBER_STEPS = 10
# Outliers are judged only with this many spare rows, and when no value of y fills more than this
# share of them: the rare values of a count or an indicator are its signal.
MIN_SPARE_ROWS = 50
MAX_TIED_SHARE = 0.1


def check_scale(values: Floats, noise: float | None) -> None:
    """Refuse a response or scores, or a given noise, whose squares float64 cannot hold."""
    largest = float(np.abs(values).max())
    unit = largest if noise is None else noise
    if max(largest, unit, 1 / unit, largest / unit) > MAX_SCALE:
        given = "" if noise is None else f" against a noise_std of {noise:.1g}"
        raise ValueError(f"y, of size {largest:.1g}{given}, cannot be squared. Rescale it.")


@dataclass(frozen=True)
class Evidence:
    """Scores of the standardised columns. Without a `response`, the noise must be given."""

    design: Design
    scores: Floats
    noise: float | None
    response: Floats | None = None
    clipped: Floats | None = None  # the response behind `scores`, its outliers cut back

    @classmethod
    def from_data(cls, design: DataDesign, response: Floats, noise: float | None) -> "Evidence":
        check_scale(response, noise)
        return cls(design, design.correlate(response), noise, response, response)

    @classmethod
    def from_scores(cls, design: Design, scores: Floats, noise: float) -> "Evidence":
        check_scale(scores, noise)
        return cls(design, scores, noise)

    @cached_property
    def total(self) -> float:
        """The sum of squares that there is to explain."""
        return np.nan if self.clipped is None else float(self.clipped @ self.clipped)

    @property
    def freedom(self) -> float:
        return self.design.freedom if isinstance(self.design, DataDesign) else np.inf

    @property
    def noise_error(self) -> float:
        """The relative standard error of a noise that is estimated from the residual."""
        return float(1 / np.sqrt(2 * self.freedom))

    def residual_scores(self, effects: Floats) -> Floats:
        used = np.flatnonzero(effects)
        return self.scores - self.design.gram_dot(effects[used], used)

    def doubts(self, features: Indices, z: Floats, effects: Floats, noise: float) -> Floats:
        """The share of each score's energy that is owed to noise not being normal."""
        if self.clipped is None or not isinstance(self.design, DataDesign):
            return np.zeros(len(features))
        used = np.flatnonzero(effects)
        residual = self.clipped - self.design.combine(effects[used], used)
        return overstatement(self.design, features, z, residual / noise)

    def noise_given(self, unexplained: float, freedom_used: float) -> float:
        """The noise that was given, or else that of a residual sum of squares."""
        if self.noise is not None:
            return self.noise
        variance = unexplained / max(self.freedom - freedom_used, 1)
        return float(np.sqrt(max(variance, MIN_NOISE**2 * self.total)))

    def without_outliers(self, features: Indices) -> "Evidence":
        """The evidence once the outliers that a fit on `features` leaves are cut back.

        One wild value would otherwise inflate the noise, or be fitted by a skewed column.
        """
        design, y = self.design, self.response
        if y is None or self.noise is not None or not isinstance(design, DataDesign):
            return self
        is_discrete = np.unique(y, return_counts=True)[1].max() > MAX_TIED_SHARE * len(y)
        if is_discrete or len(y) - 2 * len(features) < MIN_SPARE_ROWS:
            return self
        clipped = _huber_response(design.columns(features), y)
        if clipped is self.clipped:
            return self
        return replace(self, scores=design.correlate(clipped), clipped=clipped)


def _huber_response(columns: Floats, y: Floats) -> Floats:
    """The fit of Huber's regression plus its clipped residual; y itself if it has no outlier."""
    inverse = linalg.pinvh(columns.T @ columns, atol=1e-9) if columns.size else np.empty((0, 0))
    working = y
    for step in range(HUBER_STEPS):
        fitted = columns @ (inverse @ (working @ columns)) + working.mean()
        residual = y - fitted
        scale = np.quantile(np.abs(residual), SCALE_QUANTILE) / special.ndtri(
            (1 + SCALE_QUANTILE) / 2
        )
        if step == 0 and np.abs(residual).max() <= max(OUTLIER * scale, MIN_NOISE * np.std(y)):
            return y
        working = fitted + np.clip(residual, -CLIP * scale, CLIP * scale)
    return working - working.mean()
