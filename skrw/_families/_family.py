"""What every family offers, and the parabola that stands in for its loss."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from skrw._families._basis import Basis
from skrw._runtime import Floats


@dataclass(frozen=True)
class Parabola:
    """The loss around some η, to the second order. Each array has the shape of η.

    With the mean μ, its slope μ′ = dμ/dη and the variance V of y, a row has the score
    (y − μ) μ′/V and the working weight μ′²/V. Their ratio is its working residual.
    """

    means: Floats
    scores: Floats  # the derivative of the log likelihood by η, for a row of weight 1
    working_weights: Floats  # the variance of that score
    row_weights: Floats  # a vector

    def product(self, moves: Floats) -> Floats:
        """The Hessian of the loss by η, times a move of η."""
        return self.row_weights[:, None] * self.working_weights * moves

    def information(self, basis: Basis) -> Floats:
        """The Hessian of the loss by the coefficients."""
        return basis.gram(self.row_weights[:, None] * self.working_weights)


class Family(ABC):
    """A likelihood with its link. `weights` are always those of the rows, as a vector."""

    link: ClassVar[str]  # the name that `link_` reports
    scale: ClassVar[str]  # what its slopes are, in words
    # The standard deviation of a weighted working residual, where the likelihood fixes it.
    noise: ClassVar[float | None] = None
    # Whether the loss is a sum of squares of y − η, so that one linear system gives the fit.
    is_least_squares: ClassVar[bool] = False
    # Whether least squares on y itself is a fair first model. Otherwise the link is always fitted.
    has_linear_start: ClassVar[bool] = True
    # The penalty of a reported slope, for a column of unit variance. The value 1 is that of
    # scikit-learn's `LogisticRegression`. With less, predictions need penalties of their own.
    ridge: ClassVar[float] = 1.0

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """The inverse of the link."""

    @abstractmethod
    def loss(self, y: Floats, eta: Floats, weights: Floats) -> float:
        """Minus the log likelihood, up to a constant, if the noise is 1."""

    @abstractmethod
    def parabola(self, y: Floats, eta: Floats, weights: Floats) -> Parabola:
        """The derivatives of the loss at η."""

    @abstractmethod
    def intercept(self, y: Floats, weights: Floats) -> Floats:
        """The best constant for each linear predictor."""

    def anchored(self, intercept: Floats) -> Floats:
        """These constants, less any part that the likelihood cannot see."""
        return intercept

    def baseline(self, y: Floats, eta: Floats, weights: Floats) -> Any:
        """What the model has learned beside η, as arrays that an estimator can store."""
        return None

    def remainder(self, means: Floats, moves: Floats) -> Floats:
        """What a move of η adds to a row's loss beyond the linear term, per unit of working weight.

        The parabola takes it to be move² / 2.
        """
        return moves**2 / 2

    def precisions(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        """The rows' weights, corrected where the residuals show another variance function."""
        return weights

    def informative_rows(self, y: Floats) -> float:
        """The number of rows that limits how much can be learned from y."""
        return len(y)

    def has_rare_events(self, y: Floats) -> bool:
        """Whether the working residuals are so skewed that one row can mislead the parabola."""
        return False
