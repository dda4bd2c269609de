"""The mixed model, the serial noise and the penalty for an order, against dense formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, signal

from skrw._design import Kinship, data_design
from skrw._input import Rows
from skrw.graphlets import Evidence
from skrw.graphlets.noise._mixed_model import MixedModel
from skrw.graphlets.noise._order import order_penalties
from skrw.graphlets.noise._rows import RowModel, RowNoise
from skrw.stats._dependence import Dependence


def learned(rows, residual):
    intercept = np.full((len(residual), 1), len(residual) ** -0.5)
    return RowModel(rows, intercept).learn(residual, RowNoise(), True, False)


@pytest.mark.parametrize("p", [40, 120])
def test_the_share_maximises_the_restricted_likelihood_of_the_lines_alone(p):
    rng = np.random.default_rng(1)
    design = data_design(rng.normal(size=(80, p + 5)))
    X = design.columns(slice(None))
    y = 9 * X[:, p + 1] + X[:, :p] @ rng.normal(0, (80 / p) ** 0.5, p) + rng.normal(size=80)
    contrasts = linalg.null_space(np.c_[np.ones(80), X[:, p + 1]].T).T
    kinship, left = contrasts @ X[:, :p] @ X[:, :p].T @ contrasts.T * 79 / p, contrasts @ y

    def deviance(share):
        covariance = share * kinship + (1 - share) * np.eye(78)
        return (
            78 * np.log(left @ np.linalg.solve(covariance, left)) + np.linalg.slogdet(covariance)[1]
        )

    evidence = Evidence.from_data(design, y - y.mean(), None)
    model = MixedModel(evidence, np.array([p + 1]), Kinship.of(design, rng, p))
    expected = optimize.minimize_scalar(deviance, bounds=(0, 0.99)).x
    assert model.likeliest_share(0.99) == pytest.approx(expected, abs=2e-3)


def test_the_share_of_groups_is_learned_under_working_weights():
    rng = np.random.default_rng(1)
    groups, gains = np.arange(6000) // 10, rng.lognormal(-0.5, 1, 6000)
    residual = np.sqrt(gains) * rng.normal(size=600)[groups] + rng.normal(size=6000)
    assert learned(Rows(groups=groups, gains=gains), residual).shares[0] == pytest.approx(
        0.5, abs=0.05
    )


def test_a_serial_correlation_is_learned():
    rng = np.random.default_rng(1)
    residual = signal.lfilter([1], [1, -0.7], rng.normal(size=4000))
    assert learned(Rows(times=np.arange(4000.0)), residual).serial_correlation == pytest.approx(
        0.7, abs=0.04
    )


def test_the_penalty_and_the_design_effect_use_the_correlations_of_an_autoregression():
    rng = np.random.default_rng(1)
    design = data_design(rng.normal(size=(60, 3)).cumsum(axis=0))
    X, correlations = design.columns(slice(None)), linalg.toeplitz(0.6 ** np.arange(60))
    penalties = order_penalties(Evidence.from_data(design, X[:, 0], None), 0.6)
    assert_allclose(penalties, (np.diag(X.T @ correlations @ X) - 1) * np.log(4), rtol=1e-5)
    order = rng.permutation(60)
    found = Dependence(Rows(times=1.0 * order), 0, 0.6).correlated(X[order])
    assert_allclose(found, (correlations @ X)[order])
