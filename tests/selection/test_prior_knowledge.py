"""Prior weights, and what a signal reports beside its set."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

import skrw
from skrw import GraphletScreeningSelector as Selector
from skrw import fine_map, graphlet_screening

pytestmark = pytest.mark.filterwarnings("ignore:No feature passed")

RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(200, 30)), RNG.normal(size=200)
Y, WEIGHTS = X[:, 3] - X[:, 7] + NOISE, RNG.lognormal(size=30)
LINKAGE = 0.98 ** np.abs(np.subtract.outer(range(200), range(200)))
FITS = {
    "selector": lambda w: Selector(prior_weights=w).fit(X, Y).inclusion_probabilities_,
    "regressor": lambda w: skrw.GraphletScreeningRegressor(prior_weights=w).fit(X, Y).coef_,
    "cv": lambda w: skrw.GraphletScreeningCV(cv=2, prior_weights=w).fit(X, Y).coef_,
    "exact": lambda w: (
        graphlet_screening(X.T @ X, X.T @ Y, prior_weights=w).inclusion_probabilities
    ),
    "fine_map": lambda w: (
        fine_map(8 * np.eye(30)[3], np.eye(30), prior_weights=w).inclusion_probabilities
    ),
}


def scores(seed, *effects, linkage=LINKAGE):
    noise = np.linalg.cholesky(linkage) @ np.random.default_rng(seed).normal(size=len(linkage))
    return noise + sum(size * linkage[at] for at, size in effects)


@pytest.mark.parametrize("name", FITS)
def test_equal_weights_change_nothing_and_zero_rules_a_feature_out(name):
    plain = FITS[name](None)
    assert_array_equal(FITS[name](np.full(30, 7.0)), plain)
    assert plain[3] > 0.5
    assert FITS[name](np.arange(30) != 3)[3] == 0


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        (-WEIGHTS, "negative"),
        (0 * WEIGHTS, "zero"),
        (WEIGHTS * np.nan, "NaN"),
        (WEIGHTS[1:], "length"),
    ],
)
def test_bad_weights_are_named(name, weights, cause):
    with pytest.raises(ValueError, match=f"prior_weights.*{cause}"):
        FITS[name](weights)


def test_the_classic_method_refuses_weights():
    with pytest.raises(ValueError, match="prior_weights must be None"):
        Selector(method="classic", prior_weights=WEIGHTS).fit(X, Y)


def test_copies_share_their_probability_by_weight_and_the_likeliest_is_selected():
    frame = pd.DataFrame(np.c_[X, X[:, 3], X[:, 3]]).add_prefix("g")
    weights = pd.Series(np.r_[np.ones(30), 3, 0], frame.columns)[::-1]
    fit = Selector(prior_weights=weights, n_features_to_select=1.0).fit(frame, Y)
    assert fit.inclusion_probabilities_[[3, 30, 31]] == pytest.approx([0.25, 0.75, 0], abs=0.01)
    assert [members.tolist() for members in fit.credible_sets_] == [[7], [3, 30]]
    assert (fit.ranking_[31], fit.support_[31]) == (32, False)


def test_a_weak_effect_with_a_high_weight_passes_the_screen():
    z = np.random.default_rng(0).normal(size=20_000)
    z[77], weights = 1.9, np.where(np.arange(20_000) == 77, 1e4, 1)
    gram = skrw.datasets.make_tridiagonal_precision(20_000, h0=0.01)
    plain, weighted = (graphlet_screening(gram, z, prior_weights=w) for w in (None, weights))
    assert (77 in plain.screened, 77 in weighted.screened) == (False, True)
    assert weighted.inclusion_probabilities[77] > 1000 * plain.inclusion_probabilities[77]


def test_the_deviation_of_a_clear_effect_is_that_of_least_squares():
    table = X * np.geomspace(1e-3, 1e3, 30)
    fit = Selector().fit(table, 5 * Y)
    centred = (table - table.mean(axis=0))[:, [3, 7]]
    errors = 5 * np.sqrt(np.linalg.inv(centred.T @ centred).diagonal())
    assert fit.signals_["coef_std"] == pytest.approx(errors * NOISE.std(), rel=0.2)
    classic = Selector(method="classic").fit(X, Y)
    assert np.isnan(classic.signals_["coef_std"]).tolist() == [True, True]


def test_bayes_factors_give_the_probabilities_of_one_effect():
    z = scores(0, (100, 9))
    z[5] = np.nan
    with pytest.warns(UserWarning, match="left out"):
        result = fine_map(z, LINKAGE)
    (row,), (members,) = result.log_bayes_factors, result.credible_sets
    assert row[5] == -np.inf
    assert_allclose(softmax(row)[members], result.inclusion_probabilities[members], atol=0.05)
    # Wakefield's factor: z²/2, less a few for the size of the effect.
    assert 0 < np.nanmax(z) ** 2 / 2 - row.max() < 5


def test_each_row_of_bayes_factors_is_given_the_other_signals_and_free_of_the_weights():
    linkage = LINKAGE**5
    z, weights = scores(0, (60, 14), (66, -14), linkage=linkage), 1 + 9 * (np.arange(200) % 2)
    plain, weighted = (
        fine_map(z, linkage, prior_weights=w).log_bayes_factors for w in (None, weights)
    )
    assert plain.argmax(axis=1).tolist() == [60, 66]
    assert_allclose(softmax(weighted, axis=1), softmax(plain, axis=1), atol=0.02)


@pytest.mark.parametrize("seed", [*range(3), 63])
def test_capped_scores_are_named_and_give_no_sure_set_at_their_edges(seed):
    with pytest.warns(UserWarning, match="cap of 37.07"):
        signals = fine_map(scores(seed, (100, 50)).clip(max=37.07), LINKAGE).signals
    holds = np.array([100 in members for members in signals["credible_set"]])
    assert holds.any()
    assert np.all(signals["probability"][~holds] < 0.95)


@pytest.mark.filterwarnings("error")
def test_copies_and_rounding_that_tie_at_the_top_are_no_cap():
    copied = np.r_[np.arange(200), 100, 100]
    z = scores(0, (100, 37))
    assert len(fine_map(z[copied], LINKAGE[np.ix_(copied, copied)]).credible_sets[0]) == 3
    z = scores(0, (100, 9)).round(1)
    z[100] = z[101] = z.max()
    assert len(fine_map(z, LINKAGE).credible_sets)


def test_a_mismatch_names_mixed_and_logistic_models():
    z = scores(0, (100, 12))
    z[103] *= -1
    with warnings.catch_warnings(record=True, action="always") as caught:
        fine_map(z, LINKAGE)
    assert ["mixed model or a logistic" in str(each.message) for each in caught] == [True]
