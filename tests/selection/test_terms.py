"""Curves, levels, gaps and pairs: columns that do not act through a straight line."""

import pickle
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import make_friedman1
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from benchmarks._bent import untidy
from skrw import GraphletScreeningCV, GraphletScreeningRegressor
from skrw import GraphletScreeningSelector as Selector
from skrw.graphlets.terms import _term

SIX = {"store", "shop", "income", "plain", "wild", "date"}


def noise(seed=0, n=800, p=20):
    rng = np.random.default_rng(seed)
    return rng, rng.standard_normal((n, p)), rng.standard_normal(n)


def bent(p=20):
    """Column 1 is a line, 3 is a U, and 5 and 7 act only together."""
    _, X, y = noise(p=p)
    return X, y + 0.5 * X[:, 1] + np.abs(X[:, 3]) + 0.6 * np.sign(X[:, 5] * X[:, 7])


def terms(fit, key="feature"):
    return dict(zip(fit.signals_[key].tolist(), fit.signals_["term"], strict=True))


def test_a_line_a_curve_and_a_pair_are_found_and_named():
    fit = Selector().fit(*bent())
    assert terms(fit) == {1: "line", 3: "curve", 5: "pair", 7: "pair"}
    assert fit.signals_["partner"].tolist() == [-1, -1, 7, 5]
    assert [members.tolist() for members in fit.credible_sets_] == [[1], [3], [5], [7]]
    assert abs(fit.ranking_[5] - fit.ranking_[7]) == 1
    assert fit.inclusion_probabilities_.shape == (20,) == fit.graph_.shape[1:]
    assert fit.screened_.max() < 20


def test_predict_stays_least_squares_on_the_selected_columns():
    X, y = bent()
    fit = Selector().fit(X, y)
    assert_allclose(fit.predict(X), LinearRegression().fit(X[:, 1:8:2], y).predict(X[:, 1:8:2]))


def test_assume_linear_sees_only_the_line():
    assert terms(Selector(assume_linear=True).fit(*bent())) == {1: "line"}


def test_straight_effects_get_the_probabilities_of_the_linear_model():
    _, X, y = noise()
    fit, linear = (Selector(assume_linear=f).fit(X, y + X[:, 0]) for f in (False, True))
    assert_allclose(fit.inclusion_probabilities_, linear.inclusion_probabilities_)
    assert_allclose(fit.coef_, linear.coef_)


def test_the_proxies_of_a_saturating_effect_are_not_selected():
    _, X, y = noise(n=2000)
    X = np.exp(X[:, :1] + 0.6 * X)
    y += 2 * np.tanh(np.log(X[:, 4]))
    assert len(Selector(assume_linear=True).fit(X, y).credible_sets_) > 2
    assert terms(Selector().fit(X, y)) == {4: "curve"}


def test_a_copy_of_a_curved_column_on_another_scale_shares_its_credible_set():
    _, X, y = noise()
    X[:, 9] = np.exp(X[:, 3])
    fit = Selector().fit(X, y + 2 * (np.abs(X[:, 3]) < 0.67))
    assert [sorted(members) for members in fit.credible_sets_] == [[3, 9]]


@pytest.mark.parametrize("p", [20, 1500])
def test_a_hidden_curve_a_wild_cell_and_gaps_are_found_at_any_width(p):
    rng, X, y = noise(p=p)
    is_gap = rng.random(len(X)) < 0.3
    y += np.abs(X[:, 2]) + 0.5 * X[:, 6] + is_gap
    X[0, 6], X[is_gap, 11] = 9999, np.nan
    assert terms(Selector(missing="keep").fit(X, y)) == {2: "curve", 6: "curve", 11: "gaps"}


def test_friedmans_five_columns_are_found():
    fit = Selector().fit(*make_friedman1(500, 100, noise=1, random_state=0))
    assert np.flatnonzero(fit.inclusion_probabilities_ > 0.9).tolist() == [*range(5)]


def test_a_column_that_is_ruled_out_is_in_no_term():
    X, y = bent()
    fit = Selector(prior_weights=1.0 * ~np.isin(np.arange(20), [3, 7])).fit(X, y)
    assert terms(fit) == {1: "line"}
    assert not fit.inclusion_probabilities_[[3, 7]].any()


def test_a_fixed_column_has_its_curve_and_its_pairs_but_is_no_signal():
    X, y = bent()
    X[:, 12] = np.abs(X[:, 3]) + 0.3 * X[:, 12]  # Its line would absorb the curve of column 3.
    fit = Selector(fixed_features=[3, 5]).fit(X, y)
    assert terms(fit) == {1: "line", 7: "pair"}
    assert fit.signals_["partner"].tolist() == [-1, 5]


@pytest.mark.parametrize("form", ["sparse", "mapped", "dask", "computed as read", "rescaled"])
def test_terms_do_not_depend_on_how_x_is_stored(form, tmp_path, monkeypatch):
    X, y = bent()
    X[np.abs(X) < 0.3] = 0
    dense = Selector().fit(X, y)
    np.save(tmp_path / "X.npy", X)
    monkeypatch.setattr(_term, "MAX_STORED_ENTRIES", 0 if form == "computed as read" else 2**22)
    forms = {
        "sparse": sparse.csr_array(X),
        "mapped": np.load(tmp_path / "X.npy", mmap_mode="r"),
        "dask": da.from_array(X, (300, 7)),
        "rescaled": X * np.geomspace(1e-8, 1e8, 20),
    }
    fit = Selector().fit(forms.get(form, X), y * (1e8 if form == "rescaled" else 1))
    assert terms(fit) == terms(dense) == {1: "line", 3: "curve", 5: "pair", 7: "pair"}
    assert_allclose(fit.inclusion_probabilities_, dense.inclusion_probabilities_, atol=0.02)


def test_an_untidy_frame_gives_its_six_columns_from_pandas_and_from_polars():
    X, y, _ = untidy(0, n_copies=2)
    X = X.assign(**{name: "no. " + X[name].astype(str) for name in X.filter(like="store")})
    fit = Selector(missing="keep").fit(X, y)
    assert set(fit.signals_["name"]) == SIX
    assert terms(fit, "name").items() >= {
        ("store", "levels"),
        ("shop", "levels"),
        ("income", "gaps"),
    }
    other = pl.DataFrame(X.to_dict("list"))
    twin = Selector(missing="keep").fit(other, y)
    assert_allclose(twin.inclusion_probabilities_, fit.inclusion_probabilities_, atol=1e-6)


@pytest.mark.filterwarnings("ignore:No feature passed")
def test_an_untidy_frame_without_effects_gives_no_signal_and_no_importance():
    fits = [Selector(missing="keep").fit(*untidy(seed, 600, 0, 3)[:2]) for seed in range(4)]
    assert [len(fit.credible_sets_) for fit in fits] == [0] * 4
    assert np.mean([fit.feature_importances_.sum() for fit in fits]) < 0.005


@pytest.mark.parametrize(
    "model",
    [
        Selector(assume_linear=True),
        Selector(method="classic"),
        Selector(u=3.0, v=3.0, q=0.2),
        GraphletScreeningRegressor(),
        GraphletScreeningCV(["auto", 4.0], cv=2),
    ],
    ids=repr,
)
def test_every_way_of_fitting_selects_a_factor_and_predicts_with_its_levels(model):
    rng, X, y = noise(p=4)
    town = rng.integers(6, size=len(y))
    X = pd.DataFrame(X).add_prefix("x").assign(town=np.array(list("abcdef"))[town])
    fit = model.fit(X, y + 2.0 * (town % 2))
    assert terms(fit, "name") == {"town": "levels"}
    assert fit.level_coef_[4]["b"] - fit.level_coef_[4]["a"] == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize("true", ["town", "x0"])
def test_a_factor_and_a_number_that_follows_it_are_told_apart(true):
    rng, X, y = noise(n=1500, p=4)
    town, (position, other) = rng.integers(30, size=len(y)), rng.standard_normal((2, 30))
    X[:, 0] = position[town] + 0.7 * X[:, 0]
    y += (position + other)[town] if true == "town" else X[:, 0]
    X = pd.DataFrame(X).add_prefix("x").assign(town=[f"t{k}" for k in town])
    assert list(terms(Selector().fit(X, y), "name")) == [true]


def test_boosted_trees_on_the_kept_columns_of_a_raw_frame_cross_validate():
    X, y, _ = untidy(1, n=1200, strength=2, n_copies=1)
    trees = HistGradientBoostingRegressor(max_iter=30)
    scores = cross_val_score(make_pipeline(Selector(missing="keep"), trees), X, y, cv=2)
    assert scores.min() > 0.3


def test_importances_are_the_shares_of_the_variance_and_a_pair_splits_its_own():
    X, y = bent()
    fit = Selector().fit(X, y)
    shares = np.array([0.25, 1 - 2 / np.pi, 0.18, 0.18]) / (1 + 0.25 + 1 - 2 / np.pi + 0.36)
    assert_allclose(fit.feature_importances_[1:8:2], shares, atol=0.04)
    assert fit.feature_importances_.min() == 0
    assert np.delete(fit.feature_importances_, [1, 3, 5, 7]).sum() < 0.01
    kept = SelectFromModel(fit, prefit=True, importance_getter="feature_importances_")
    assert kept.get_support(indices=True).tolist() == [1, 3, 5, 7]


def test_importances_are_shares_of_what_the_covariates_leave_and_fixed_columns_come_first():
    _, X, y = noise(n=3000, p=6)
    X[:, 1] += X[:, 0]
    fit = Selector(fixed_features=[0]).fit(X[:, :5], y + X[:, 1] + 9 * X[:, 5], X[:, 5])
    assert_allclose(fit.feature_importances_, [1 / 3, 1 / 3, 0, 0, 0], atol=0.03)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_an_older_pickle_says_to_refit_for_importances():
    stored = pickle.loads((Path(__file__).parents[1] / "releases/3/objects.pickle").read_bytes())
    with pytest.raises(AttributeError, match="Refit"):
        _ = stored["selector"].feature_importances_
    assert stored["selector"].signals_["term"].tolist() == ["line"] * 3


@pytest.mark.parametrize("seed", range(4))
def test_a_parabola_is_a_curve_however_its_terms_are_drawn(seed):
    _, X, y = noise(seed, n=400, p=5)
    assert terms(Selector().fit(X, y + 3 * X[:, 1] - X[:, 3] ** 2)) == {1: "line", 3: "curve"}


def test_the_regressor_predicts_with_the_only_factor_of_a_narrow_frame():
    rng, _, y = noise(n=400)
    X = pd.DataFrame({"town": rng.choice(list("abcde"), 400), "bin": pd.cut(rng.random(400), 3)})
    y += 2 * (X["town"] == "b")
    assert GraphletScreeningRegressor().fit(X, y).score(X, y) > 0.25


@pytest.mark.parametrize("seed", range(3))
def test_a_copy_is_no_partner_and_a_noisy_square_is_no_signal(seed):
    _, X, y = noise(seed, n=600, p=10)
    X[:, 1], X[:, 3] = X[:, 0], X[:, 0] ** 2 + 0.5 * X[:, 3]
    fit = Selector().fit(X, X[:, 0] ** 2 + X[:, 2] + 0.5 * y)
    assert [sorted(members) for members in fit.credible_sets_] == [[0, 1], [2]]


def test_a_wild_cell_of_x_and_one_of_y_hide_nothing():
    _, X, y = noise(n=600)
    y += X[:, :3].sum(axis=1)
    X[0, 0] = y[5] = 9999
    assert list(terms(Selector().fit(X, y))) == [0, 1, 2]


@pytest.mark.filterwarnings("ignore:No feature passed")
@pytest.mark.parametrize("given", ["groups", "sample_weight"])
def test_noise_has_no_importance_and_is_not_kept_under_groups_or_balancing_weights(given):
    rng, X, y = noise(2, n=600)
    group = np.arange(600) // 20
    if given == "groups":
        X, y, known = X[group] + 0.3 * X, y[group] + 0.3 * rng.standard_normal(600), group
    else:
        y, known = y > 2, np.where(y > 2, 40, 1)
    fit = Selector(n_features_to_select="auto").fit(X, y, **{given: known})
    assert fit.feature_importances_.sum() < 0.05
    assert fit.support_.sum() == 1


@pytest.mark.parametrize("seed", range(3))
def test_straight_effects_under_a_background_ask_for_no_term(seed):
    rng, X, y = noise(seed, n=300, p=700)
    X = np.round(X + rng.standard_normal((30, 700))[np.arange(300) // 10])
    y += X[:, :4].sum(axis=1) + X @ rng.standard_normal(700) / 40
    fit, linear = (Selector(background=0.5, assume_linear=f).fit(X, y) for f in (False, True))
    assert_allclose(fit.inclusion_probabilities_, linear.inclusion_probabilities_)


def test_past_the_clear_gains_a_redundant_column_ranks_before_noise():
    X, y = bent()
    X[:, 12] = X[:, 1] + 0.5 * X[:, 12]
    fit = Selector(n_features_to_select="auto").fit(X, y)
    assert fit.ranking_[12] <= fit.support_.sum() + 1 <= 7


def test_a_gap_among_integer_categories_is_one_more_level():
    rng, X, y = noise()
    code = pd.Series(rng.integers(5, size=len(y))).mask(rng.random(len(y)) < 0.2)
    X = pd.DataFrame(X).add_prefix("x").assign(code=code.astype("category"))
    assert terms(Selector(missing="keep").fit(X, y + code.isna()), "name") == {"code": "levels"}


@pytest.mark.parametrize("seed", [6, 36, 37])
def test_a_doubtful_flag_is_offered_no_curve(seed):
    # With these seeds, a flag passes the test for hidden curves while the search leaves it out.
    _, X, y = noise(seed)
    X[:, 2:] = X[:, 2:] > 0
    found = terms(Selector().fit(X, y + X[:, 0] + 0.25 * X[:, 2]))
    assert 0 in found
    assert set(found.values()) == {"line"}
