"""The fits behind the reweighting, against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special

from skrw._design import data_design, rescaled
from skrw._families import Binomial, Multinomial
from skrw.graphlets.link._laplace import excess_gains
from skrw.graphlets.link._likelihood import fit_likelihood
from skrw.graphlets.link._numbers import fit_numbers
from skrw.graphlets.link._regressors import Regressors
from skrw.graphlets.link._working import RowWeights

N = 4000
X = np.random.default_rng(0).standard_normal((N, 3))
USED = sm.add_constant(X[:, :2])  # The last column has no effect.
ETA = USED @ [0.2, 0.6, -0.4]
ONES = np.ones(N)


def regressors(n_predictors=1, columns=X):
    return Regressors.of(data_design(columns), ONES, [np.arange(columns.shape[1])] * n_predictors)


def fitted_numbers(y):
    return fit_numbers(regressors(), y, RowWeights(ONES, ONES), None)


def test_the_logit_drops_the_idle_column_and_is_nearly_the_maximum_likelihood_fit():
    y = 1.0 * (np.random.default_rng(1).random(N) < special.expit(ETA))
    fit = fit_likelihood(Binomial(), regressors(), y[:, None], ONES, False, 3)
    expected = sm.GLM(y, USED, sm.families.Binomial()).fit()
    assert fit.features[0].tolist() == [0, 1]
    # The pseudo-errors shrink a slope by about a tenth of its standard error.
    assert_allclose(fit.means[:, 0], expected.mu, atol=0.005)
    assert_allclose(fit.weights[:, 0], expected.mu * (1 - expected.mu), atol=0.005)


def test_three_classes_get_the_probabilities_of_a_multinomial_regression():
    scores = np.column_stack([ETA, -2 * ETA, X[:, 0] + X[:, 1]])
    labels = np.argmax(scores + np.random.default_rng(1).gumbel(size=(N, 3)), axis=1)
    fit = fit_likelihood(Multinomial(), regressors(3, X[:, :2]), np.eye(3)[labels], ONES, False, 3)
    assert_allclose(fit.means, sm.MNLogit(labels, USED).fit(disp=0).predict(), atol=0.02)


@pytest.mark.parametrize(
    ("draw", "reference"),
    [
        (lambda rng, mean: 1.0 * rng.poisson(mean), sm.families.Poisson()),
        (
            lambda rng, mean: mean * rng.gamma(4, 1 / 4, N),
            sm.families.Gamma(sm.families.links.Log()),
        ),
    ],
)
def test_the_log_link_learns_the_variance_of_counts_and_of_prices(draw, reference):
    y = draw(np.random.default_rng(1), np.exp(1 + ETA))
    fit, expected = fitted_numbers(y), sm.GLM(y, USED, reference).fit()
    assert (fit.family.link, fit.features[0].tolist()) == ("log", [0, 1])
    assert_allclose(fit.means[:, 0], expected.mu, rtol=0.02)
    weights = reference.weights(expected.mu)
    assert np.std(np.log(fit.weights[:, 0] / weights)) < 0.1


def test_a_variance_that_rises_with_the_mean_gives_weighted_least_squares():
    deviations = np.exp(ETA / 2)
    y = ETA + deviations * np.random.default_rng(1).standard_normal(N)
    fit = fitted_numbers(y)
    assert fit.family.link == "identity"
    assert_allclose(fit.means[:, 0], sm.WLS(y, USED, deviations**-2).fit().predict(), atol=0.02)


def test_constant_noise_around_a_line_needs_no_link():
    assert fitted_numbers(ETA + np.random.default_rng(1).standard_normal(N)) is None


def test_the_laplace_correction_leaves_about_the_true_gain_of_a_rare_column():
    y, marks = 1.0 * (np.arange(N) % 400 == 0), 1.0 * (np.arange(N) < 12)
    design = data_design(marks[:, None])
    intercept = Regressors.of(design, ONES, [np.empty(0, int)])
    fit = fit_likelihood(Binomial(), intercept, y[:, None], ONES, False, 1)
    fit = fit._replace(weights=fit.means * (1 - fit.means))
    fit = fit._replace(residuals=(y[:, None] - fit.means) / fit.weights)
    weighted = rescaled(design, np.sqrt(fit.weights[:, 0]))
    promised = weighted.correlate(np.sqrt(fit.weights) * fit.residuals).item() ** 2 / 2
    expected = sm.Logit(y, sm.add_constant(marks)).fit(disp=0).llr / 2
    assert promised > 4 * expected
    assert promised - excess_gains(weighted, fit, 0, ONES)[0] == pytest.approx(expected, abs=0.5)
