"""What is known of the rows reaches `fit` through scikit-learn's tools, if it is meant to."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.linear_model import Ridge
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score, cross_validate
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.metadata_routing import get_routing_for_object

from benchmarks._rows import visits
from skrw import GraphletScreeningCV, HardThresholdSelector
from skrw import GraphletScreeningSelector as Selector

X, Y, _, KNOWN = visits(0, 4)
X, PERSON = X[:300, :20], KNOWN["groups"][:300]
# An effect that every fit finds, so that the coefficients that are compared are not all zero.
Y = Y[:300] + 2 * Y.std() * X[:, 0] / X[:, 0].std()
ROWS = {
    "sample_weight": 1.0 + np.arange(300) % 3,
    "groups": PERSON,
    "times": np.arange(300),
    "kinship": pd.DataFrame(np.equal.outer(PERSON, PERSON) * 1.0),
}
FOLD = np.arange(100, 300), np.arange(100)


def unweighted_r2(model, X, y):
    return r2_score(y, model.predict(X))


def direct(name, rows=slice(None)):
    values = ROWS[name].iloc[rows] if name == "kinship" else ROWS[name][rows]
    return Selector().fit(X[rows], Y[rows], **{name: values})


# A kinship is a background, and `transform` then recommends keeping more columns.
@pytest.mark.filterwarnings("ignore:A background was found")
@pytest.mark.parametrize("is_routed", [False, True])
@pytest.mark.parametrize("name", ROWS)
def test_each_argument_passes_through_a_pipeline_a_search_and_cross_validation(name, is_routed):
    with config_context(enable_metadata_routing=is_routed):
        selector, ridge = Selector(), Ridge()
        if is_routed:
            ridge.set_fit_request(sample_weight=False).set_score_request(sample_weight=False)
            selector.set_fit_request(sample_weight=True, groups=True)
        pipeline = Pipeline([("step", selector), ("ridge", ridge)])
        params = {name if is_routed else f"step__{name}": ROWS[name]}
        settings = {"cv": [FOLD], "scoring": unweighted_r2}
        search = GridSearchCV(pipeline, {"ridge__alpha": [1]}, **settings).fit(X, Y, **params)
        folds = cross_validate(pipeline, X, Y, params=params, return_estimator=True, **settings)
    assert_allclose(search.best_estimator_[0].coef_, direct(name).coef_)
    assert_allclose(folds["estimator"][0][0].coef_, direct(name, FOLD[0]).coef_)


@pytest.mark.parametrize("name", ROWS)
def test_the_search_gives_its_folds_their_rows_and_weights_their_scores(name):
    search = GraphletScreeningCV(["auto"], cv=[FOLD]).fit(X, Y, **{name: ROWS[name]})
    weights = ROWS[name][FOLD[1]] if name == "sample_weight" else None
    assert search.best_score_ == pytest.approx(
        direct(name, FOLD[0]).score(X[:100], Y[:100], weights)
    )


@config_context(enable_metadata_routing=True)
@pytest.mark.filterwarnings("ignore:Both the residuals")
@pytest.mark.filterwarnings("ignore:The chains disagree")
def test_weights_and_groups_for_someone_else_are_declined():
    ridge = Ridge().set_fit_request(sample_weight=True).set_score_request(sample_weight=False)
    search = GridSearchCV(
        make_pipeline(Selector().set_fit_request(sample_weight=False), ridge),
        {"ridge__alpha": [1]},
        cv=GroupKFold(2),
        scoring=unweighted_r2,
    )
    search.fit(X, Y, groups=PERSON, sample_weight=ROWS["sample_weight"])
    assert_allclose(search.best_estimator_[0].coef_, Selector().fit(X, Y).coef_)


@config_context(enable_metadata_routing=True)
@pytest.mark.filterwarnings("ignore:Both the residuals")
@pytest.mark.filterwarnings("ignore:The chains disagree")
def test_groups_reach_the_splitter_of_a_search_that_is_not_the_last_step():
    steps = GraphletScreeningCV(["auto"], cv=GroupKFold(2)), Ridge()
    score = make_pipeline(*steps).fit(X, Y, groups=PERSON)[0].best_score_
    assert (
        score
        == GraphletScreeningCV(["auto"], cv=GroupKFold(2)).fit(X, Y, groups=PERSON).best_score_
    )


@config_context(enable_metadata_routing=True)
def test_a_pipeline_is_scored_with_its_covariates():
    age = np.random.default_rng(0).normal(size=300)
    pipeline = make_pipeline(StandardScaler(), HardThresholdSelector(0))
    assert cross_val_score(pipeline, X, Y + 30 * age, params={"covariates": age}).min() > 0.9


@config_context(enable_metadata_routing=True)
@pytest.mark.filterwarnings("ignore:Both the residuals")
def test_weights_arrive_unasked_exactly_where_scikit_learns_own_estimators_take_them():
    is_automatic = get_routing_for_object(Ridge()).consumes("fit", ["sample_weight"])
    if not is_automatic:  # Before version 1.10 the other steps must ask.
        scaler = StandardScaler().set_fit_request(sample_weight=True)
    else:
        scaler = StandardScaler()
    fit = make_pipeline(scaler, Selector()).fit(X, Y, sample_weight=ROWS["sample_weight"])
    weights = ROWS["sample_weight"] if is_automatic else None
    expected = Selector().fit(X, Y, sample_weight=weights).predict(X)
    assert_allclose(fit.predict(X), expected)
