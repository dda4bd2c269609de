"""Small versions of the accuracy benchmarks. The truth is planted, so it is known."""

from functools import cache

import numpy as np
import pytest
from sklearn.feature_selection import f_regression
from sklearn.metrics import average_precision_score

from benchmarks.scenarios import VARIANTS, blocks, chain, errors, factors, haplotypes, problem
from skrw import GraphletScreeningSelector, graphlet_scores

pytestmark = pytest.mark.filterwarnings("ignore:No feature passed")
SEEDS = range(4)
# Each has 16 signals.
SCENARIOS = {
    "independent": (lambda rng: rng.standard_normal((400, 800)), 16, 0, 5.0),
    "pairs": (lambda rng: blocks(rng, 400, 800, 2, 0.8), 4, 6, 8.0),
    "factors": (lambda rng: factors(rng, 400, 800), 8, 4, 9.0),
    "skewed": (lambda rng: np.exp(chain(rng, 400, 800, 0.7)), 8, 4, 7.0),
    "heavy tails": (lambda rng: chain(rng, 400, 800, 0.7), 8, 4, 7.0, 1.25, 3),
    "tenfold, negative": (lambda rng: chain(rng, 400, 800, -0.7), 8, 4, 3.5, 10.0),
    "genotypes": (lambda rng: haplotypes(rng, 400, 800), 16, 0, 7.0),
}


@cache
def runs(name):
    problems = [problem(SCENARIOS[name], seed) for seed in SEEDS]
    return [(GraphletScreeningSelector().fit(X, y), X, y, beta) for X, y, beta in problems]


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_defaults_get_at_most_a_fifth_of_the_signs_wrong(name):
    assert np.mean([errors(fit.coef_, beta, X) for fit, X, _, beta in runs(name)]) <= 16 / 5


def miscount(fits, low, high):
    """The real features in a band less those expected, its standard error, and the band's size."""
    chance = np.concatenate([fit.inclusion_probabilities_ for fit, _ in fits])
    is_real = np.concatenate([is_real for _, is_real in fits])
    band = (chance > low) & (chance <= high)
    standard_error = np.sqrt(np.sum(chance[band] * (1 - chance[band])))
    return is_real[band].sum() - chance[band].sum(), standard_error, band.sum()


def test_probabilities_and_credible_sets_are_honest():
    fits = [(fit, beta != 0) for name in SCENARIOS for fit, _, _, beta in runs(name)]
    # The prior allows for effects too small to see. These problems have none, which shows in the
    # middle band.
    for low, high, bias in [(0.01, 0.1, 0.02), (0.1, 0.9, 0.1), (0.9, 1, 0.02)]:
        gap, standard_error, count = miscount(fits, low, high)
        assert abs(gap) < 3 * standard_error + bias * count
    assert np.mean([real[s].any() for fit, real in fits for s in fit.credible_sets_]) > 0.9


def test_middling_probabilities_are_honest_where_sizes_range_from_nothing():
    rng, fits = np.random.default_rng(0), []
    X = chain(rng, 400, 300, 0.7)
    for _ in range(30):
        beta = np.zeros(300)
        beta[rng.choice(300, 12, replace=False)] = 5 / np.sqrt(400) * rng.standard_normal(12)
        fit = GraphletScreeningSelector().fit(X, X @ beta + rng.standard_normal(400))
        fits.append((fit, beta != 0))
    gap, standard_error, count = miscount(fits, 0.1, 0.9)
    assert count > 200
    assert abs(gap) < 3 * standard_error + count / 50


def test_the_ranking_beats_graphlet_scores_which_beat_marginal_tests():
    fit, X, y, beta = runs("pairs")[0]
    scores = -fit.ranking_, graphlet_scores(X, y), f_regression(X, y)[0]
    ours, graphlets, marginal = (average_precision_score(beta != 0, score) for score in scores)
    assert ours > graphlets > marginal


def test_pure_noise_selects_almost_nothing():
    rng = np.random.default_rng(0)
    X = chain(rng, 100, 200, 0.7)
    fits = [GraphletScreeningSelector().fit(X, y) for y in rng.standard_normal((20, 100))]
    assert np.mean([np.count_nonzero(fit.coef_) for fit in fits]) <= 0.2


def test_one_wild_value_of_y_costs_nothing():
    fit, X, y, beta = runs("pairs")[0]
    spoilt = GraphletScreeningSelector().fit(X, y + 200 * (np.arange(len(y)) == 7))
    assert errors(spoilt.coef_, beta, X) <= errors(fit.coef_, beta, X) + 2


@pytest.mark.parametrize(("trait", "chromosome"), [("coat", "7"), ("hdl", "1"), ("alp", "4")])
def test_the_known_loci_of_mice_rank_first(public_data, trait, chromosome):
    mice = public_data("mice")
    y = mice["coat"] == "albino" if trait == "coat" else mice[trait]
    known = ~np.isnan(y)  # without sex, the X chromosome would stand in for it
    selector = GraphletScreeningSelector().fit(mice["X"][known], y[known], mice["sex"][known])
    assert mice["chromosome"][selector.ranking_.argmin()] == chromosome
    assert selector.get_support().sum() <= 40


@pytest.mark.parametrize(("count", "spread"), [(30, 0.1), (30, 0.02), (400, 0.02), (400, 0)])
def test_one_effect_among_many_twins_is_one_signal(count, spread):
    for seed in range(2):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((300, 800))
        X[:, :count] = X[:, [0]] + spread * X[:, 1 : count + 1]
        y = 0.7 * X[:, 0] + 0.45 * X[:, -1] + rng.standard_normal(300)
        fit = GraphletScreeningSelector().fit(X, y)
        assert np.count_nonzero(fit.coef_[:count]) == 1
        assert fit.signals_["probability"][0] >= 0.95
        assert 0 in fit.credible_sets_[0] or spread
        assert spread or len(fit.credible_sets_[0]) == count


def test_a_huge_effect_hides_no_other():
    fit, X, y, beta = runs("pairs")[0]
    huge = 5000 * (np.arange(len(beta)) == np.flatnonzero(beta == 0)[0])
    other = GraphletScreeningSelector().fit(X, y + X @ huge)
    assert errors(other.coef_, beta + huge, X) <= errors(fit.coef_, beta, X) + 2


@pytest.mark.parametrize(
    "draw", [lambda rng: rng.random(400) < 0.1, lambda rng: rng.exponential(size=400)]
)
def test_rare_columns_and_a_skewed_target_give_almost_no_false_selection(draw):
    rng = np.random.default_rng(0)
    X = rng.random((400, 1000)) < 0.01
    fits = [GraphletScreeningSelector().fit(X, draw(rng)) for _ in range(4)]
    assert sum(np.count_nonzero(fit.coef_) for fit in fits) <= 2


@pytest.mark.parametrize("seed", [16, 18])
def test_few_rows_do_not_let_false_effects_explain_pure_noise(seed):
    X = problem("wide", seed)[0]
    for y in np.random.default_rng([seed, 1]).standard_normal((2, len(X))):
        assert np.count_nonzero(GraphletScreeningSelector().fit(X, y).coef_) <= 1


def test_a_crowd_of_weak_effects_is_not_taken_for_a_fit_to_noise():
    X, y, beta = problem("independent", 1001)
    fit = GraphletScreeningSelector().fit(X[:800], y[:800])
    assert errors(fit.coef_, beta, X) <= np.count_nonzero(beta) / 2


def test_a_given_noise_does_not_trap_the_search_when_rows_are_few():
    X, y, beta = problem("wide", 3)
    assert errors(GraphletScreeningSelector(noise_std=1).fit(X, y).coef_, beta, X) <= 2


def test_many_effects_on_skewed_columns_do_not_cast_doubt_on_one_another():
    problems = (problem(VARIANTS["skewed columns"], seed) for seed in range(2))
    wrong = [
        errors(GraphletScreeningSelector().fit(X, y).coef_, beta, X) for X, y, beta in problems
    ]
    assert np.mean(wrong) <= 5
