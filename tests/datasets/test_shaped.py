"""Series, clusters and genotypes have the structure that their parameters state."""

import numpy as np
import pytest
from numpy.testing import assert_equal
from scipy import sparse
from scipy.special import gamma

from skrw import datasets, phase
from skrw.stats import hard_threshold


def test_steps_and_pulses_have_their_sizes():
    x, jumps = datasets.make_steps(5000, n_steps=0, n_pulses=100, pulse_size=6, random_state=0)
    starts, ends = np.flatnonzero(jumps).reshape(100, 2).T
    assert np.abs(jumps[starts]) * np.sqrt(ends - starts) == pytest.approx(6)
    assert np.std(x - jumps.cumsum()) == pytest.approx(1, abs=0.03)
    jumps = datasets.make_steps(99, n_steps=5, n_pulses=0, step_size=2, random_state=0)[1]
    assert np.abs(jumps[jumps != 0]).tolist() == [2] * 5


def test_long_memory_has_hoskings_correlations_and_noise_to_match():
    gram, xty, coef = datasets.make_long_memory(600, memory=0.3, random_state=0)
    lag = np.arange(100)
    assert gram[0, :100] == pytest.approx(
        gamma(lag + 0.3) * gamma(0.7) / gamma(lag + 0.7) / gamma(0.3)
    )
    noise = xty - gram @ coef
    assert noise @ np.linalg.solve(gram, noise) / 600 == pytest.approx(1, abs=0.15)
    assert np.count_nonzero(coef) == 20
    assert np.count_nonzero(coef[1:] * coef[:-1] < 0) >= 5


def test_clusters_have_their_centres():
    X, labels, centers = datasets.make_rare_weak_clusters(3000, 30, n_clusters=3, random_state=0)
    assert np.array([X[labels == k].mean(axis=0) for k in range(3)]) == pytest.approx(
        centers, abs=0.15
    )
    assert np.sort(np.ptp(centers, axis=0)).tolist() == [0] * 10 + [3] * 20


def test_siblings_share_half_and_a_background_makes_them_alike():
    X = datasets.make_genotypes(1000, 3000, family_size=2, random_state=0)
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    assert np.mean(Z[0::2] * Z[1::2]) == pytest.approx(0.5, abs=0.03)
    assert np.mean(Z[1:-1:2] * Z[2::2]) == pytest.approx(0, abs=0.03)
    y, covariates, coef = datasets.make_trait(X, background=0.8, n_covariates=2, random_state=0)
    noise = y - X @ coef - covariates.sum(axis=1)
    assert np.mean(noise[0::2] * noise[1::2]) == pytest.approx(0.4, abs=0.12)
    assert np.abs(coef * X.std(axis=0) * 1000**0.5)[coef != 0] == pytest.approx([8] * 5)


def test_a_study_and_a_panel_share_their_linkage():
    X = datasets.make_genotypes(3000, 100, random_state=0)
    study, panel = np.corrcoef(X[:2000].T), np.corrcoef(X[2000:].T)
    assert np.std(study - panel) < 0.05
    assert study.min() < -0.9 < 0.9 < np.triu(study, 1).max()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: datasets.make_steps(100), "at least 153"),
        (lambda: datasets.make_steps(step_size=0), "step_size"),
        (lambda: datasets.make_long_memory(memory=0.5), "memory"),
        (lambda: datasets.make_trait(np.eye(3)), "n_signals"),
        (lambda: datasets.make_trait(np.ones((3, 9))), "constant"),
        (lambda: datasets.make_genotypes(family_size=0), "family_size"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def simulate(**settings):
    return vars(phase.simulate(hard_threshold, 0.5, 1, task="selection", **settings)).values()


SHAPE = {"n_samples": 127, "n_features": 126}
CALLS = {
    datasets.make_banded_data: {**SHAPE, "bandwidth": 100, "epsilon": 0.001, "correlation": 0.1},
    datasets.make_block_precision: {"n_features": 127, "h0": 0.3},
    datasets.make_tridiagonal_precision: {"n_features": 127, "h0": 0.3},
    datasets.make_genotypes: {**SHAPE, "family_size": 100},
    datasets.make_long_memory: {"n_features": 127, "memory": 0.3, "n_signals": 127, "n_pairs": 63},
    datasets.make_paired_regression: {**SHAPE, "epsilon": 0.3, "effect_size": 3.3, "h0": 0.3},
    datasets.make_rare_weak_classification: {**SHAPE, "effect_size": 3.3},
    datasets.make_rare_weak_clusters: {**SHAPE, "n_clusters": 100, "separation": 3.3},
    datasets.make_rare_weak_means: {"n_features": 127, "n_signals": 127, "effect_size": 3.3},
    datasets.make_rare_weak_regression: {**SHAPE, "correlation": 0.3, "block_size": 100},
    datasets.make_steps: {"n_samples": 127, "n_steps": 3, "max_width": 9, "pulse_size": 3.3},
    simulate: {"n_features": 127, "h0": 0.3, "n_repeats": 126},
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", CALLS, ids=lambda make: make.__name__)
def test_narrow_numpy_scalars_give_what_python_numbers_do(make):
    def draw(settings):
        if "precision" in make.__name__:
            return make(**settings).toarray()
        return [x.toarray() if sparse.issparse(x) else x for x in make(**settings, random_state=0)]

    narrow = {
        k: np.int8(v) if isinstance(v, int) else np.float16(v) for k, v in CALLS[make].items()
    }
    assert_equal(draw(narrow), draw(CALLS[make]))
