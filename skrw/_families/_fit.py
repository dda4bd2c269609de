"""The penalised fit of any family, by Newton's method with step halving."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from skrw._families._basis import Basis, regularised
from skrw._families._family import Family, Parabola
from skrw._runtime import Floats, Indices

# A number, a vector or a matrix P, for the penalty β'Pβ / 2. Any other penalty is a function of β.
# It returns its value, and the P of a parabola around 0 that touches it there from above.
Penalty: TypeAlias = float | Floats | Callable[[Floats], tuple[float, Floats]]

# By default, the fit stops once a step would gain less than this in log likelihood. A coefficient
# is then within about a hundred-thousandth of its standard error of the best one.
TOLERANCE = 5e-11
# Newton's method needs about seven steps; this only bounds the time.
MAX_STEPS = 50
# Conjugate gradients solve for a step to this relative residual. The next step mends the rest.
ROUGH_RESIDUAL = 0.05
# Where no step follows they go on to this one, which is far below any statistical error.
FINE_RESIDUAL = 1e-9
# They stop after this many products at the latest. The value is only a guard.
MAX_PRODUCTS = 1000


class PenalisedFit(NamedTuple):
    coef: Floats
    eta: Floats
    parabola: Parabola  # of the loss at `eta`
    # The Hessian of the loss and the penalty by the coefficients, if the noise is 1. It is an array
    # if the basis `has_rows`, and otherwise a `LinearOperator`.
    information: Any

    def covariance(self, places: Indices) -> Floats:
        """These columns of the inverse of the information."""
        units = 1.0 * (np.arange(len(self.coef))[:, None] == places)
        return _solved(self.information, units, FINE_RESIDUAL)


def penalised_fit(
    family: Family,
    basis: Basis,
    y: Floats,
    weights: Floats,
    penalty: Penalty = 0.0,
    start: Floats | None = None,
    *,
    offset: Floats | float = 0.0,
    tolerance: float = TOLERANCE,
    max_steps: int = MAX_STEPS,
) -> PenalisedFit:
    """The coefficients β that minimise the loss at η = offset + basis·β, plus the penalty.

    No step is taken unless it lowers that sum, so the result is never worse than the `start`.
    `tolerance` is in the units of the loss. For a y of numbers, scale it or y accordingly.
    """

    def evaluated(coef: Floats) -> tuple[float, Floats, Floats]:
        eta = offset + basis.predicted(coef)
        cost, ridge = penalty(coef) if callable(penalty) else _quadratic(penalty, coef)
        return family.loss(y, eta, weights) + cost, eta, ridge

    coef = np.zeros(len(basis.columns)) if start is None else start
    least, eta, ridge = evaluated(coef)
    is_linear = family.is_least_squares and not callable(penalty)
    for n_steps in range(max_steps + 1):
        parabola = family.parabola(y, eta, weights)
        if not (is_linear and n_steps):
            information = _information(basis, parabola, ridge)
        if n_steps == max_steps:
            break
        slope = basis.correlate(weights[:, None] * parabola.scores) - _times(ridge, coef)
        step = _solved(information, slope[:, None], FINE_RESIDUAL if is_linear else ROUGH_RESIDUAL)
        step = step[:, 0]
        while tolerance < step @ slope / 2 < np.inf:
            if (tried := evaluated(coef + step))[0] < least:
                coef, (least, eta, ridge) = coef + step, tried
                break
            step /= 2
        else:
            break
    return PenalisedFit(coef, eta, parabola, information)


def _quadratic(penalty: float | Floats, coef: Floats) -> tuple[float, Floats]:
    ridge = np.asarray(penalty) if np.ndim(penalty) else np.full(len(coef), penalty)
    return float(coef @ _times(ridge, coef) / 2), ridge


def _times(ridge: Floats, coef: Floats) -> Floats:
    return ridge @ coef if ridge.ndim == 2 else ridge * coef


def _information(basis: Basis, parabola: Parabola, ridge: Floats) -> Any:
    if basis.has_rows:
        return parabola.information(basis) + (ridge if ridge.ndim == 2 else np.diag(ridge))

    def product(coef: Floats) -> Floats:
        return basis.correlate(parabola.product(basis.predicted(coef))) + _times(ridge, coef)

    return LinearOperator((len(ridge),) * 2, product, dtype=float)


def _solved(information: Any, vectors: Floats, residual: float) -> Floats:
    if isinstance(information, np.ndarray):
        return np.linalg.solve(regularised(information), vectors)
    solved = [cg(information, each, rtol=residual, maxiter=MAX_PRODUCTS)[0] for each in vectors.T]
    return np.reshape(solved, vectors.T.shape).T
