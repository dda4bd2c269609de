"""Cox's family against statsmodels, and its derivatives against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

from skrw._families import Basis, Cox, penalised_fit

RNG = np.random.default_rng(0)
X = RNG.normal(size=(200, 3))
EXACT = RNG.exponential(size=200) / np.exp(X @ [0.7, -0.4, 0])
EVENTS = 1.0 * (RNG.random((200, 1)) < 0.7)


@pytest.mark.parametrize("times", [EXACT, np.ceil(2 * EXACT)], ids=["exact", "tied"])
def test_the_fit_and_its_errors_are_those_of_statsmodels(times):
    fit = penalised_fit(Cox(times), Basis.shared(X), EVENTS, np.ones(200))
    expected = PHReg(times, X, EVENTS[:, 0], ties="efron").fit()
    assert_allclose(fit.coef, expected.params, atol=1e-6)
    assert_allclose(fit.covariance(np.arange(3)), expected.cov_params(), rtol=1e-5)


def test_the_derivatives_under_weights_are_those_of_the_loss():
    rng = np.random.default_rng(1)
    family, weights, eta, move = (
        Cox(np.ceil(2 * EXACT)),
        rng.uniform(0.5, 2, 200),
        X[:, :1],
        X[:, 1:2],
    )
    before, at, after = (
        family.loss(EVENTS, eta + step * move, weights) for step in (-1e-3, 0, 1e-3)
    )
    parabola = family.parabola(EVENTS, eta, weights)
    assert np.sum(weights @ (parabola.scores * move)) == pytest.approx(
        (before - after) / 2e-3, 1e-5
    )
    assert np.sum(move * parabola.product(move)) == pytest.approx(
        (before - 2 * at + after) / 1e-6, 1e-4
    )
