"""The stepwise mode, and the revision of probabilities by other searches."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skrw import GraphletScreeningSelector
from skrw._design import data_design
from skrw.graphlets import Evidence
from skrw.graphlets._averaging import _prior_factors
from skrw.graphlets._mode import _Regression, stepwise_mode
from skrw.graphlets.noise._background import Background

RNG = np.random.default_rng(0)


def test_adding_and_dropping_features_gives_least_squares():
    X, y = RNG.normal(size=(40, 6)), RNG.normal(size=40)
    fit = _Regression(X.T @ X, X.T @ y)
    for j in (4, 1, 0, 3):
        fit.add(j)
    fit.drop(1)
    effects = np.linalg.lstsq(X[:, [4, 0, 3]], y, rcond=None)[0]
    assert_allclose(fit.effects, effects)
    assert_allclose(fit.scores, X.T @ (y - X[:, [4, 0, 3]] @ effects), atol=1e-9)


def test_the_mode_holds_effects_that_cancel():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 20))
    X[:, 1] = X[:, 0] + 0.02 * X[:, 1]
    y = 20 * (X[:, 0] - X[:, 1]) + 5 * X[:, 7] + rng.normal(size=500)
    evidence = Evidence.from_data(data_design(X), y - y.mean(), None)
    found = stepwise_mode(evidence, np.array([12]))
    assert np.flatnonzero(np.abs(found.mean_effects) > 4 * found.noise).tolist() == [0, 1, 7]
    assert 12 not in found.drawn


def test_a_lone_hit_loses_odds_only_where_effects_are_shared_among_the_classes():
    shared, own = np.full((2, 10, 100), 1e-3)
    shared[:, :10], own[np.arange(10), np.arange(10)] = 0.999, 0.999
    shared[0, 50] = own[0, 50] = 0.8
    assert _prior_factors(shared)[0, 50] < 0.1 < 0.5 < _prior_factors(own)[0, 50]
    assert _prior_factors(shared)[0, 0] == 1


@pytest.mark.parametrize("weight", [0.3, 0.7])
def test_a_close_background_averages_the_two_fits(weight, monkeypatch):
    rng = np.random.default_rng(0)  # The data must not depend on which tests ran before.
    X = rng.normal(size=(300, 40))
    y = X[:, 0] + X[:, 1:4] @ [0.15, 0.2, 0.25] + rng.normal(size=300)
    fits = [
        GraphletScreeningSelector(background=b, assume_linear=True) for b in (None, 0.2, "auto")
    ]
    monkeypatch.setattr(Background, "weighed", lambda *arguments: (0.2, weight))
    monkeypatch.setattr(Background, "share", lambda *arguments: 0.2)
    without, within, both = (fit.fit(X, y).inclusion_probabilities_ for fit in fits)
    assert np.abs(without - within).max() > 0.1
    assert_allclose(both, (1 - weight) * without + weight * within, atol=1e-9)
