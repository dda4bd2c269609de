import numpy as np
import pytest
from scipy import stats

from skrw.stats import higher_criticism, likelihood_ratio, nonnull_proportion


@pytest.mark.parametrize("epsilon", [0, 0.1, 1])
def test_the_likelihood_ratio_is_that_of_the_densities(epsilon):
    z = np.array([-1, 0.3, 4])
    mixture = (1 - epsilon) * stats.norm.pdf(z) + epsilon * stats.norm.pdf(z, 2)
    assert likelihood_ratio(z, epsilon, 2) == pytest.approx(
        np.log(mixture / stats.norm.pdf(z)).sum()
    )


def test_the_likelihood_ratio_does_not_overflow():
    assert likelihood_ratio([1000], 0.1, 3) == pytest.approx(np.log(0.1) + 3000 - 4.5)


@pytest.mark.parametrize(("epsilon", "tau"), [(0, 0), (0.05, 8), (0.5, 3)])
def test_the_bound_seldom_exceeds_the_true_share(epsilon, tau):
    z = np.random.default_rng(0).normal(size=(1000, 200)) + tau * (np.arange(200) < 200 * epsilon)
    assert np.mean([nonnull_proportion(scores) > epsilon for scores in z]) <= 0.065


def test_the_bound_recovers_half_of_a_rare_share_of_either_sign():
    z = np.random.default_rng(0).normal(size=100_000)
    z[:1000] += np.resize([3.5, -3.5], 1000)
    assert 0.005 <= nonnull_proportion(z) <= 0.01


def test_the_bound_is_positive_just_when_higher_criticism_rejects():
    z = 1.1 * np.random.default_rng(0).normal(size=(100, 50))
    rejects = higher_criticism(2 * stats.norm.sf(np.abs(z)), alpha0=1).pvalue < 0.2
    assert 0 < rejects.sum() < 100
    assert [nonnull_proportion(scores, alpha=0.2) > 0 for scores in z] == rejects.tolist()


def test_pvalues_of_zero_and_one_give_the_plain_share():
    assert [nonnull_proportion([100] * k + [0] * (4 - k)) for k in (0, 1, 4)] == [0, 0.25, 1]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: nonnull_proportion([1, np.nan]), "NaN"),
        (lambda: nonnull_proportion(np.ones((2, 2))), "one-dimensional"),
        (lambda: nonnull_proportion([1], alpha=1), "alpha must be"),
        (lambda: likelihood_ratio([1], 1.5, 1), "epsilon must be"),
        (lambda: likelihood_ratio([1], 0.5, np.inf), "tau must be"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
