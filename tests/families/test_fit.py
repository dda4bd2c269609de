"""The penalised fit of each family, against statsmodels and scikit-learn."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse, special
from scipy.optimize import minimize
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import LogisticRegression

from skrw._families import (
    Basis,
    Binomial,
    LogLinkNormal,
    Multinomial,
    Normal,
    Poisson,
    _basis,
    penalised_fit,
)

N = 300
RNG = np.random.default_rng(0)
X = np.column_stack([np.ones(N), RNG.standard_normal((N, 3))])
ETA = X @ [0.3, 0.8, -0.5, 0]
WEIGHTS, ONES = RNG.uniform(0.2, 3, N), np.ones(N)
LABELS = np.argmax(np.column_stack([0 * ETA, ETA, X[:, 3]]) + RNG.gumbel(size=(N, 3)), axis=1)
INDICATORS = np.eye(3)[LABELS]
CASES = {
    "normal": (Normal(), sm.families.Gaussian(), ETA + RNG.standard_normal(N)),
    "poisson": (Poisson(), sm.families.Poisson(), 1.0 * RNG.poisson(np.exp(ETA))),
    "log link": (
        LogLinkNormal(),
        sm.families.Gaussian(sm.families.links.Log()),
        np.exp(ETA) * RNG.gamma(9, 1 / 9, N),
    ),
    "binomial": (Binomial(), sm.families.Binomial(), 1.0 * (RNG.random(N) < special.expit(ETA))),
}
STORAGES = [np.asarray, sparse.csr_array, aslinearoperator]


@pytest.fixture(autouse=True)
def several_blocks(monkeypatch):
    monkeypatch.setattr(_basis, "BLOCK_ENTRIES", 500)


@pytest.mark.parametrize("stored", STORAGES)
@pytest.mark.parametrize("name", CASES)
def test_coefficients_and_their_covariance_are_those_of_statsmodels(name, stored):
    family, reference, y = CASES[name]
    offset = 0.1 * X[:, 1] ** 2
    model = sm.GLM(y, X, reference, var_weights=WEIGHTS, offset=offset)
    expected = model.fit(scale=1.0, tol=1e-12)
    basis = Basis.shared(stored(X))
    fit = penalised_fit(family, basis, y[:, None], WEIGHTS, offset=offset[:, None])
    assert_allclose(fit.coef, expected.params, atol=2e-5)
    assert_allclose(fit.covariance(np.arange(4)), expected.cov_params(), atol=1e-6)
    assert_allclose(family.mean(fit.eta)[:, 0], expected.mu, rtol=1e-4)


@pytest.mark.parametrize("stored", STORAGES)
def test_the_multinomial_is_that_of_statsmodels_if_the_first_class_has_only_zeros(stored):
    expected = sm.MNLogit(LABELS, X).fit(disp=0)
    matrix = stored(np.column_stack([X, np.zeros(N)]))
    basis = Basis(matrix, np.r_[4, 0:4, 0:4], np.repeat([0, 1, 2], [1, 4, 4]))
    fit = penalised_fit(Multinomial(), basis, INDICATORS, ONES)
    assert_allclose(fit.coef[1:], expected.params.T.ravel(), atol=5e-5)
    assert_allclose(fit.covariance(np.arange(1, 9))[1:], expected.cov_params(), atol=1e-5)


@pytest.mark.parametrize("stored", STORAGES)
def test_a_ridge_on_all_classes_is_that_of_scikit_learn(stored):
    expected = LogisticRegression(tol=1e-10).fit(X[:, 1:], LABELS, WEIGHTS / 10)
    penalty = np.tile([0, 10.0, 10, 10], 3)
    fit = penalised_fit(Multinomial(), Basis.shared(stored(X), 3), INDICATORS, WEIGHTS, penalty)
    assert_allclose(fit.coef.reshape(3, 4), np.c_[expected.intercept_, expected.coef_], atol=5e-5)


@pytest.mark.parametrize("stored", STORAGES)
def test_a_matrix_penalty_gives_the_closed_form(stored):
    differences, y = np.diff(np.eye(4), axis=0), CASES["normal"][2]
    penalty = 50 * differences.T @ differences
    fit = penalised_fit(Normal(), Basis.shared(stored(X)), y[:, None], ONES, penalty)
    assert_allclose(fit.coef, np.linalg.solve(X.T @ X + penalty, X.T @ y), atol=1e-8)


def test_a_penalty_that_is_no_parabola_is_minimised_too():
    y = 1.0 * (X[:, 1] > 0)  # separable, so only the penalty keeps the fit finite

    def objective(coef):
        return np.sum(np.logaddexp(0, X @ coef) - y * (X @ coef)) + np.hypot(1, coef).sum()

    def penalty(coef):
        return np.hypot(1, coef).sum(), 1 / np.hypot(1, coef)

    fit = penalised_fit(Binomial(), Basis.shared(X), y[:, None], ONES, penalty)
    assert_allclose(fit.coef, minimize(objective, np.zeros(4)).x, atol=1e-2)


@pytest.mark.parametrize("name", ["poisson", "binomial"])
def test_halving_recovers_from_a_start_at_which_newton_alone_diverges(name):
    family, reference, y = CASES[name]
    fit = penalised_fit(family, Basis.shared(X), y[:, None], ONES, start=np.r_[-12.0, 0, 0, 0])
    assert_allclose(fit.coef, sm.GLM(y, X, reference).fit().params, atol=2e-5)


@pytest.mark.parametrize("name", CASES)
def test_the_intercept_is_the_fit_without_columns(name):
    family, reference, y = CASES[name]
    expected = sm.GLM(y, X[:, :1], reference, var_weights=WEIGHTS).fit().params
    assert_allclose(family.intercept(y[:, None], WEIGHTS), expected, atol=1e-6)


@pytest.mark.parametrize("name", ["normal", "poisson", "binomial"])
def test_the_remainder_is_the_loss_beyond_its_linear_term(name):
    family, _, y = CASES[name]
    y, eta, moves = y[:, None], ETA[:, None], X[:, 3:]
    at = family.parabola(y, eta, WEIGHTS)
    rise = family.loss(y, eta + moves, WEIGHTS) - family.loss(y, eta, WEIGHTS)
    parts = at.working_weights * family.remainder(at.means, moves) - at.scores * moves
    assert_allclose(WEIGHTS @ parts, rise)
