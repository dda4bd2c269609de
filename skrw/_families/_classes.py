"""The families of classes: logistic regression for two, and multinomial regression for more."""

import numpy as np
from scipy import special

from skrw._families._basis import Basis, cross_products
from skrw._families._family import Family, Parabola
from skrw._runtime import Floats

# Probabilities count as at least this far from 0 and 1 where their variance is a divisor.
LEAST_PROBABILITY = 1e-12


class Binomial(Family):
    """The logit link. y is the indicator of the second class, and η its log odds."""

    link = "logit"
    scale = "in log odds"
    noise = 1.0

    def mean(self, eta: Floats) -> Floats:
        return special.expit(eta)

    def loss(self, y: Floats, eta: Floats, weights: Floats) -> float:
        return float(np.sum(weights @ (np.logaddexp(0, eta) - y * eta)))

    def parabola(self, y: Floats, eta: Floats, weights: Floats) -> Parabola:
        means = self.mean(eta)
        return Parabola(means, y - means, means * (1 - means), weights)

    def intercept(self, y: Floats, weights: Floats) -> Floats:
        return np.log(weights @ y) - np.log(weights @ (1 - y))

    def remainder(self, means: Floats, moves: Floats) -> Floats:
        means = means.clip(LEAST_PROBABILITY, 1 - LEAST_PROBABILITY)
        return (np.log1p(means * np.expm1(moves)) - means * moves) / (means * (1 - means))

    def informative_rows(self, y: Floats) -> float:
        """The rows outside the largest class."""
        counts = y.sum(axis=0)
        return float(min(len(y) - counts.max(), counts.sum()))

    def has_rare_events(self, y: Floats) -> bool:
        return True


class Multinomial(Binomial):
    """The softmax of an η for each class. What all of them share does not count.

    Given the others, class k is a logistic regression with the offset −log Σ exp(η_j) over the
    other classes. So its scores and working weights are those of two classes.
    """

    def mean(self, eta: Floats) -> Floats:
        return special.softmax(eta, axis=1)

    def loss(self, y: Floats, eta: Floats, weights: Floats) -> float:
        return -float(np.sum(weights @ (y * special.log_softmax(eta, axis=1))))

    def parabola(self, y: Floats, eta: Floats, weights: Floats) -> Parabola:
        means = self.mean(eta)
        return _ClassesParabola(means, y - means, means * (1 - means), weights)

    def intercept(self, y: Floats, weights: Floats) -> Floats:
        return self.anchored(np.log(weights @ y))

    def anchored(self, intercept: Floats) -> Floats:
        return intercept - intercept.mean()


class _ClassesParabola(Parabola):
    """Between the classes j and k, the Hessian of a row is μ_j (δ_jk − μ_k)."""

    def product(self, moves: Floats) -> Floats:
        average = np.einsum("ik,ik->i", self.means, moves)[:, None]
        return self.row_weights[:, None] * self.means * (moves - average)

    def information(self, basis: Basis) -> Floats:
        total = basis.gram(self.row_weights[:, None] * self.means)
        for rows, block in basis.blocks():
            shares = self.means[rows][:, basis.predictors]
            total -= cross_products(block * shares, self.row_weights[rows])
        return total
