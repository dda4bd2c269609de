"""Survival times in the selectors."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import GridSearchCV, cross_val_score
from statsmodels.duration.hazard_regression import PHReg

import skrw
from benchmarks._survival import concordance, observe
from skrw import GraphletScreeningSelector as Selector
from skrw import survival_target
from skrw.stats._concordance import concordance as quick_concordance

RNG = np.random.default_rng(0)
N = 600
X = RNG.normal(size=(N, 30))
RISK = X[:, :3] @ [0.7, -0.7, 0.5]
# Column 5 decides only how long a row is followed.
Y = observe(RNG, RISK, 0.5, X[:, 5])
TIED = survival_target(Y["event"], np.ceil(8 * Y["time"] / Y["time"].mean()))


def reference(columns, y=TIED):
    return PHReg(y["time"], columns, y["event"], ties="efron")


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, da.from_array, pd.DataFrame])
def test_the_effects_are_found_and_the_cause_of_censoring_is_not(form):
    fit = Selector().fit(form(X), Y)
    assert (fit.target_type_, fit.link_) == ("survival", "cox")
    assert fit.get_support(indices=True).tolist() == [0, 1, 2]
    assert_allclose(fit.coef_[:3], reference(X[:, :3], Y).fit().params, rtol=1e-5)
    assert fit.feature_importances_[5] < 0.002 < fit.feature_importances_[2]


def test_fixed_columns_beside_a_factor_and_a_covariate_have_the_intervals_of_statsmodels():
    arm = np.array(list("abc"))[np.arange(N) % 3]
    frame = pd.DataFrame(X[:, :2]).add_prefix("x").assign(arm=arm)
    fit = Selector(fixed_features=[0, 1, 2]).fit(frame, TIED, covariates=X[:, 2])
    expected = reference(np.c_[X[:, :3], arm == "b", arm == "c"]).fit()
    table = pd.DataFrame(fit.summary())[:2]
    assert_allclose(table[["lower", "upper"]], expected.conf_int()[:2], rtol=1e-5)
    contrasts = [fit.level_coef_[2][level] - fit.level_coef_[2]["a"] for level in "bc"]
    assert_allclose([*fit.coef_[:2], *fit.covariate_coef_, *contrasts], expected.params, atol=1e-4)


def test_the_survival_curves_are_breslows():
    fit, at = Selector().fit(X, TIED), [0, 3, 7.5, 1e9]
    hazards = np.exp(fit.predict(X))
    steps = [(t, 1 / hazards[TIED["time"] >= t].sum()) for t in TIED["time"][TIED["event"]]]
    baseline = [sum(step for t, step in steps if t <= each) for each in at]
    assert_allclose(fit.predict_survival(X, at), np.exp(-np.outer(hazards, baseline)))


@given(st.lists(st.tuples(st.booleans(), st.integers(0, 4), st.integers(0, 5)), max_size=30))
def test_the_concordance_is_that_of_all_pairs(rows):
    event, time, risk = np.transpose([(True, 0, 2), (False, 1, 3), *rows]).astype(float)
    y = survival_target(event, time)
    found = quick_concordance(y["event"], time, risk, np.ones(len(y)))
    assert found == pytest.approx(concordance(y, risk))


def test_the_threshold_selector_has_coxs_score_test():
    models = (reference(X[:, [j]]) for j in range(3, 9))
    z = [m.score(np.zeros(1))[0] / np.sqrt(-m.hessian(np.zeros(1))[0, 0]) for m in models]
    assert_allclose(skrw.HardThresholdSelector().fit(X, TIED).scores_[3:9], np.abs(z), rtol=1e-6)
    assert skrw.HCThresholdSelector().fit(X, TIED).support_[:3].all()


def test_one_wild_cell_in_the_first_row_to_fail_passes_no_threshold():
    wild = X.copy()
    wild[np.where(Y["event"], Y["time"], np.inf).argmin(), 9] = 1e3
    assert skrw.HardThresholdSelector().fit(wild, Y).scores_[9] < 4


KNOWN = {
    "weights": ({}, {"sample_weight": 1 + np.arange(N) % 3}),
    "groups": ({}, {"groups": np.arange(N) // 4}),
    "times": ({}, {"times": np.arange(N)}),
    "kinship": ({}, {"kinship": np.kron(np.eye(N // 4), np.ones((4, 4)))}),
    "lines": ({"assume_linear": True}, {}),
    "classic": ({"method": "classic"}, {}),
    "fdr": ({"fdr": 0.05}, {}),
}


@pytest.mark.parametrize("name", KNOWN)
def test_it_works_with_what_is_known(name):
    settings, rows = KNOWN[name]
    assert Selector(**settings).fit(X, Y, **rows).signals_["feature"].tolist() == [0, 1, 2]


def test_curves_pairs_levels_and_gaps_act_on_the_hazard():
    rng = np.random.default_rng(1)
    Z, site, is_gap = rng.normal(size=(2000, 6)), rng.integers(5, size=2000), rng.random(2000) < 0.3
    y = observe(rng, np.abs(Z[:, 0]) + 0.6 * Z[:, 1] * Z[:, 2] + 0.8 * is_gap + site % 2, 0.5)
    Z[is_gap, 3] = np.nan
    frame = pd.DataFrame(Z).add_prefix("x").assign(site=[f"s{k}" for k in site])
    signals = Selector(missing="keep").fit(frame, y).signals_
    assert list(signals["term"]) == ["curve", "pair", "pair", "gaps", "levels"]


def test_the_search_tunes_by_concordance():
    ours = skrw.GraphletScreeningCV([3.0, 30.0], cv=2).fit(X, Y)
    with pytest.warns(UserWarning, match="No feature passed"):
        theirs = GridSearchCV(Selector(), {"u": [3.0, 30.0]}, cv=2).fit(X, Y)
    assert_allclose(ours.cv_results_["mean_test_score"], theirs.cv_results_["mean_test_score"])
    assert cross_val_score(Selector(), X, Y, cv=2).mean() == pytest.approx(
        concordance(Y, RISK), abs=0.02
    )


def test_a_target_is_built_from_codes_and_durations():
    y = survival_target(pd.Series([1, 0]), pd.to_timedelta([12, 48], "h"))
    assert_array_equal(y, np.array([(True, 0.5), (False, 2)], y.dtype))


@pytest.mark.parametrize(
    ("event", "time", "cause"),
    [
        ([1, 2], [1, 1], "event must be True or 1.*got 1, 2"),
        (["dead", "alive"], [1, 1], "event must be True or 1"),
        ([0, 0], [1, 1], "no event"),
        ([1, 0], [1, -1], "not negative; got -1"),
        ([1, 0], [1, np.nan], "time contains missing"),
        ([1, 0], [1], "2 values, and time has 1"),
    ],
)
def test_a_bad_target_is_named(event, time, cause):
    with pytest.raises(ValueError, match=cause):
        survival_target(event, time)


def test_events_that_are_not_boolean_are_refused():
    with pytest.raises(ValueError, match="survival_target"):
        Selector().fit(X, Y.astype([("event", int), ("time", float)]))
