"""With no effect, or with a class too small to tell, little is selected."""

import numpy as np
import pytest
from scipy import stats

from benchmarks._rows import rare_class
from skrw import GraphletScreeningSelector, HardThresholdSelector

pytestmark = pytest.mark.filterwarnings("ignore:No feature passed")


def test_white_noise_seldom_gives_a_signal():
    draws = (np.random.default_rng(seed).normal(size=(200, 31)) for seed in range(40))
    fits = [GraphletScreeningSelector().fit(draw[:, 1:], draw[:, 0]) for draw in draws]
    assert sum(len(fit.credible_sets_) for fit in fits) <= 4
    assert np.mean([fit.inclusion_probabilities_.sum() for fit in fits]) < 0.6


def test_columns_that_single_out_a_tiny_class_by_chance_are_no_signal():
    fits = [GraphletScreeningSelector().fit(*rare_class(seed)) for seed in range(4)]
    assert not any(len(fit.credible_sets_) for fit in fits)


@pytest.mark.parametrize("spread", [0, 0.1])
def test_a_real_marker_of_a_class_of_five_is_found(spread):
    X, y = rare_class(3)
    X = np.c_[X, y + spread * np.random.default_rng(0).normal(size=60)]
    signals = GraphletScreeningSelector().fit(X, y).signals_
    assert (signals["feature"].tolist(), signals["probability"][0] > 0.95) == ([5000], True)


@pytest.mark.parametrize("is_flipped", [False, True])
def test_a_rare_flag_against_a_rare_class_has_the_pvalue_of_fishers_test(is_flipped):
    y = np.arange(200) < 6
    counts = [(2, 2), (3, 8), (5, 5), (4, 20)]
    X = np.array(
        [(np.arange(200) < hits) | (np.arange(200) >= 200 - ones + hits) for hits, ones in counts]
    ).T
    expected = [stats.hypergeom.sf(hits - 1, 200, ones, 6) for hits, ones in counts]
    selector = HardThresholdSelector().fit(X ^ is_flipped, y ^ is_flipped)
    assert selector.pvalues_ == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["counts", "three classes", "covariate"])
def test_pvalues_of_rare_columns_hold_their_level(kind):
    rng, (X, y) = np.random.default_rng(0), rare_class(1)
    X = X * rng.integers(1, 3, X.shape) if kind == "counts" else X
    y = np.where(y, "c", np.tile(["a", "b"], 30)) if kind == "three classes" else y
    age = rng.normal(size=60) if kind == "covariate" else None
    pvalues = HardThresholdSelector().fit(X, y, age).pvalues_
    for level in (0.05, 0.01, 0.001):
        assert np.sum(pvalues < level) <= stats.binom.isf(0.001, 5000, level)
