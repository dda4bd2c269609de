"""`summary()`: a reason for every column, and slopes with intervals."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import skrw
from skrw import GraphletScreeningSelector as Selector

RNG = np.random.default_rng(0)
N = 800
X = RNG.normal(size=(N, 8))
MEAN = X[:, :3] @ [0.5, -0.4, 0.3]
TARGETS = {
    "identity": (MEAN + RNG.normal(size=N), lambda y, Z: sm.OLS(y, Z).fit()),
    "logit": (MEAN + RNG.logistic(size=N) > 0, lambda y, Z: sm.Logit(y, Z).fit(disp=0)),
    "log": (
        RNG.poisson(np.exp(1 + MEAN)),
        lambda y, Z: sm.GLM(y, Z, sm.families.Poisson()).fit(scale="X2", use_t=True),
    ),
}


@pytest.mark.parametrize("link", TARGETS)
@pytest.mark.parametrize("fixed", [None, [0, 1, 2]])
def test_the_intervals_are_those_of_statsmodels(link, fixed):
    y, reference = TARGETS[link]
    table = Selector(fixed_features=fixed).fit(X[:, :3] + 5, y, covariates=X[:, 3]).summary()
    expected = reference(y, sm.add_constant(X[:, :4])).conf_int()[1:4]
    assert_allclose(
        pd.DataFrame(table).sort_values("name")[["lower", "upper"]], expected, rtol=1e-5
    )
    assert f"({link} link)" in str(table)


def test_groups_widen_the_interval_of_a_column_that_they_share():
    groups = np.arange(N) // 20
    Z, y = np.c_[X[groups, 0], X[:, 1]], X[groups, 4] + X[:, 5]
    table = Selector(fixed_features=[0, 1]).fit(Z, y, groups=groups).summary()
    robust = sm.OLS(y, sm.add_constant(Z)).fit(cov_type="cluster", cov_kwds={"groups": groups})
    assert (table["upper"] - table["lower"])[0] == pytest.approx(
        np.ptp(robust.conf_int()[1]), rel=0.3
    )


def test_two_classes_have_standard_errors():
    y, reference = TARGETS["logit"]
    errors = Selector().fit(X[:, :3], y).signals_["coef_std"]
    assert_allclose(errors, reference(y, sm.add_constant(X[:, :3])).bse[1:], rtol=0.02)


def test_every_column_gets_its_reason():
    frame = pd.DataFrame(
        {
            "fixed": X[:, 7],
            "strong": X[:, 0],
            "copy": X[:, 0],
            "like": X[:, 0] + 0.5 * X[:, 6],
            "bent": X[:, 1],
            "constant": 1.0,
            "banned": X[:, 2],
            "id": [f"row {k}" for k in range(N)],
            "noise": X[:, 5],
        }
    )
    y = X[:, 0] + X[:, 1] ** 2 + X[:, 4]
    fit = Selector(fixed_features=["fixed"], prior_weights=1.0 * (frame.columns != "banned"))
    table = pd.DataFrame(fit.fit(frame, y).summary())
    assert list(table["name"]) == list(frame.columns[np.argsort(fit.ranking_)])
    table = table.set_index("name").loc[frame.columns]
    assert list(table["reason"]) == [
        *("fixed", "signal", "proxy", "redundant", "signal"),
        *("constant", "ruled out", "too many levels", "no evidence"),
    ]
    assert list(table["related"][2:4]) == ["strong", "strong"]
    assert list(table.index[table["coef"].notna()]) == ["fixed", "strong"]


def test_it_prints_its_first_rows_and_escapes_names():
    frame = pd.DataFrame(np.tile(X, 4) + RNG.normal(size=(N, 32))).add_prefix("<b>")
    table = skrw.GraphletScreeningRegressor().fit(frame, frame["<b>3"] + X[:, 7]).summary()
    assert str(table).splitlines()[1].split()[:2] == ["<b>3", "yes"]
    assert "... and 12 more" in str(table)
    assert "&lt;b&gt;3" in table._repr_html_()


def test_a_fit_that_stored_no_notes_leaves_them_blank():
    fit = Selector().fit(X, TARGETS["identity"][0])
    del fit._notes
    table = pickle.loads(pickle.dumps(fit)).summary()
    assert list(table["reason"]) == ["signal"] * 3 + [""] * 5
    assert np.isnan(table["coef"]).all()


@pytest.mark.parametrize("name", ["HardThresholdSelector", "HCThresholdSelector", "HCThresholdLDA"])
def test_the_threshold_estimators_rank_their_features(name):
    y = X[:, :3] @ [1, -3, 2] + X[:, 7] / 10 > 0
    assert getattr(skrw, name)().fit(X[:, :7], y).ranking_[:3].tolist() == [3, 1, 2]


def test_weights_of_classes_are_not_more_evidence():
    y = TARGETS["logit"][0] & (X[:, 7] > 1)
    fit = skrw.GraphletScreeningClassifier(fixed_features=[0, 1], class_weight="balanced")
    table = fit.fit(X[:, 4:6], y).summary()
    unweighted = np.ptp(sm.Logit(y, sm.add_constant(X[:, 4:6])).fit(disp=0).conf_int()[1:], axis=1)
    assert_allclose(table["upper"] - table["lower"], unweighted, rtol=0.2)
