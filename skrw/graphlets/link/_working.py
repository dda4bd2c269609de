"""What a fitted link hands to the next search."""

from typing import NamedTuple

from skrw._families import Family
from skrw._runtime import Floats, Indices


class RowWeights(NamedTuple):
    """The user's weights, as the product of how much a row matters and how precise it is.

    The weights of a survey are all importance, and inverse variances are all precision.
    """

    importance: Floats  # adds up to the effective number of rows
    precision: Floats

    @property
    def total(self) -> Floats:
        return self.importance * self.precision


class LinkFit(NamedTuple):
    """A generalised linear model on a few terms. Its arrays have a column for each response."""

    family: Family
    features: list[Indices]  # the terms in each linear predictor
    means: Floats  # μ
    predictors: Floats  # η
    residuals: Floats  # the working residuals, (y − μ)/μ′
    weights: Floats  # the working weights, μ′²/V

    @property
    def responses(self) -> Floats:
        """The working responses."""
        return self.predictors + self.residuals

    @property
    def noise(self) -> float | None:
        """The standard deviation of a weighted working residual, where the model fixes it."""
        return self.family.noise
