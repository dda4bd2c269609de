"""The families of a numeric y. They model only its mean and variance, and leave the noise free."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from skrw._families._family import Family, Parabola
from skrw._runtime import Floats

# The log of a mean is at most this in size, so that the mean's square stays within float64.
MAX_LOG_MEAN = 300.0
# Under the log link the variance is one of these powers of the mean: 1 for counts, 2 for prices.
POWERS = (1.0, 1.5, 2.0)
# For that purpose a mean counts as within this of the average, in logs, so no row's weight is wild.
MAX_LOG_RATIO = 5.0


class Normal(Family):
    """The identity link, with a constant variance."""

    link = "identity"
    scale = "in the units of y"
    is_least_squares = True

    def mean(self, eta: Floats) -> Floats:
        return eta

    def slope(self, means: Floats) -> Floats:
        """The derivative of the mean by η."""
        return np.ones_like(means)

    def loss(self, y: Floats, eta: Floats, weights: Floats) -> float:
        return float(np.sum(weights @ (y - eta) ** 2) / 2)

    def parabola(self, y: Floats, eta: Floats, weights: Floats) -> Parabola:
        return Parabola(eta, y - eta, np.ones_like(eta), weights)

    def intercept(self, y: Floats, weights: Floats) -> Floats:
        return np.average(y, axis=0, weights=weights)


@dataclass(frozen=True)
class Poisson(Family):
    """The log link, with a variance in proportion to the mean. y need not be whole."""

    bounds: tuple[float, float] = (-MAX_LOG_MEAN, MAX_LOG_MEAN)  # of the log of a mean

    link = "log"
    scale = "on the scale of log(mean of y)"

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta.clip(*self.bounds))

    def slope(self, means: Floats) -> Floats:
        """The derivative of the mean by η."""
        return means

    def loss(self, y: Floats, eta: Floats, weights: Floats) -> float:
        return float(np.sum(weights @ special.kl_div(y, self.mean(eta))))

    def parabola(self, y: Floats, eta: Floats, weights: Floats) -> Parabola:
        means = self.mean(eta)
        return Parabola(means, y - means, means, weights)

    def intercept(self, y: Floats, weights: Floats) -> Floats:
        return np.log(np.average(y, axis=0, weights=weights))

    def remainder(self, means: Floats, moves: Floats) -> Floats:
        return np.expm1(moves) - moves

    def precisions(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        """The variance is taken to be the power of the mean that has the best normal likelihood."""
        logs = np.log(self.mean(eta[:, 0]) / np.average(y[:, 0], weights=weights))
        logs = logs.clip(-MAX_LOG_RATIO, MAX_LOG_RATIO)
        squares = weights * (y - self.mean(eta))[:, 0] ** 2 + np.finfo(float).tiny
        deviances = [np.log(squares @ np.exp(-k * logs)) + k * logs.mean() for k in POWERS]
        return weights * np.exp((1 - POWERS[np.argmin(deviances)]) * logs)

    def has_rare_events(self, y: Floats) -> bool:
        return not np.median(y)


class LogLinkNormal(Poisson):
    """The log link, with a variance that the caller has put into the weights of the rows."""

    def loss(self, y: Floats, eta: Floats, weights: Floats) -> float:
        return float(np.sum(weights @ (y - self.mean(eta)) ** 2) / 2)

    def parabola(self, y: Floats, eta: Floats, weights: Floats) -> Parabola:
        means = self.mean(eta)
        return Parabola(means, (y - means) * means, means**2, weights)
