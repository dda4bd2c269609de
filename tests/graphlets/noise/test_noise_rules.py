"""Each rule for one kind of noise, on the data that need it."""

import numpy as np
import pytest

from benchmarks import _rows
from benchmarks.realistic import standard
from benchmarks.scenarios import chain, plant
from skrw import GraphletScreeningSelector as Selector
from skrw import fine_map
from skrw._design import GramDesign, data_design
from skrw._input import Rows
from skrw.graphlets import Mismatch
from skrw.graphlets._tails import overstatement
from skrw.graphlets.noise._rows import RowModel, RowNoise

pytestmark = pytest.mark.filterwarnings("ignore:No feature passed")


def learned(rows, residual, is_discrete=False):
    intercept = np.full((len(residual), 1), len(residual) ** -0.5)
    model = RowModel(rows, intercept)
    return model.learn(residual, RowNoise(), False, is_discrete) or RowNoise()


def test_the_weights_of_a_survey_are_no_background():
    X, y, _, arguments = _rows.surveyed(0, 4)
    assert Selector().fit(X, y, **arguments).background_ == 0


def test_a_survey_has_the_effective_sample_size_of_kish_and_precisions_lose_nothing():
    rng = np.random.default_rng(0)
    weights, noise = rng.uniform(0, 2, 20_000), rng.normal(size=20_000)
    kish = weights.mean() ** 2 / np.mean(weights**2)
    survey, precise = (learned(Rows(weights), each) for each in (np.sqrt(weights) * noise, noise))
    assert (survey.efficiency, precise.efficiency) == pytest.approx((kish, 1), abs=0.02)


def test_levels_without_cases_gain_no_weight():
    level = np.arange(2000) % 4
    y = 1.0 * (np.random.default_rng(0).random(2000) < np.array([0, 0, 0.01, 0.4])[level])
    residual = y - (np.bincount(level, y) / 500)[level]
    sizes = learned(Rows(factors=(level,)), residual, is_discrete=True).sizes
    assert sizes[0] == sizes[2] < sizes[3]


def test_rare_cases_do_not_pass_for_unequal_variances():
    level = np.arange(2000) % 20
    y = 1.0 * (np.random.default_rng(0).random(2000) < 0.03)
    residual = y - (np.bincount(level, y) / 100)[level]
    assert np.all(learned(Rows(factors=(level,)), residual, is_discrete=True).sizes == 1)


def test_a_level_in_which_y_is_constant_hides_no_effect():
    rng = np.random.default_rng(0)
    X, is_idle = rng.normal(size=(5000, 20)), np.arange(5000) < 400
    y = np.where(is_idle, 0, 0.3 * X[:, 3] + rng.normal(size=5000))
    assert Selector().fit(X, y, is_idle).signals_["feature"].tolist() == [3]


def test_only_rare_columns_pay_for_skewed_noise():
    rng = np.random.default_rng(0)
    X = np.c_[rng.lognormal(0, 0.3, 1000), np.arange(1000) < 4]
    noise = rng.exponential(size=1000)
    common, rare = overstatement(data_design(X), np.arange(2), [noise], 0, None, 1, {})
    assert common == 0
    assert rare > 1


def test_replaced_features_do_not_make_up_for_no_evidence():
    X = chain(np.random.default_rng(13), 500, 1000, 0.85)
    X, y, _ = plant(np.random.default_rng(4), X, 15, 0, 4.5)
    assert Selector().fit(X, y).background_ == 0


def test_a_matrix_with_two_decimals_gives_no_false_signal(public_data):
    X = standard(public_data("human")["X"][:, :200].astype(float))
    linkage, n_false = X.T @ X / len(X), 0
    for seed in range(8):
        rng, beta = np.random.default_rng(seed), np.zeros(200)
        beta[rng.choice(200, 6)] = 10 * rng.normal(size=6)
        z = linkage @ beta + X.T @ rng.normal(size=len(X)) / np.sqrt(len(X))
        n_false += _rows.tally(fine_map(z, linkage.round(2)).signals, beta)[0]
    assert n_false <= 2


def test_a_weak_pair_that_cancels_is_no_flipped_sign_in_a_trusted_matrix():
    matrix, z = np.kron(np.eye(100), [[1, 0.9], [0.9, 1]]), np.zeros(200)
    z[:2] = 1.2, -1.2  # the scores of the effects 12 and −12
    design = GramDesign(matrix, np.ones(200))
    trusted, doubted = (Mismatch.learn(design, z, np.zeros(200), each) for each in (True, False))
    assert (len(trusted.suspects), len(doubted.suspects)) == (0, 1)
