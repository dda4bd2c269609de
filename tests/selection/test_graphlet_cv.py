import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV, GroupKFold

from skrw import GraphletScreeningCV, GraphletScreeningSelector
from skrw.datasets import make_rare_weak_regression

pytestmark = pytest.mark.filterwarnings("ignore:No feature passed")
X, Y, _ = make_rare_weak_regression(90, 40, n_signals=4, correlation=0.6, random_state=0)


@pytest.mark.parametrize(
    ("y", "settings", "search_settings"),
    [
        (Y, {}, {"cv": 2}),
        (Y, {"method": "classic"}, {"cv": GroupKFold(2), "scoring": "neg_mean_absolute_error"}),
        (np.where(Y > 0, "a", "b"), {"target_type": "classes"}, {"cv": 2, "scoring": "roc_auc"}),
    ],
    ids=["regression", "classic with groups", "classes"],
)
def test_scores_choice_and_refit_are_those_of_a_grid_search(y, settings, search_settings):
    grid = {"u": [8, 2], "v": [3.0], "q": ["auto", 1]}
    groups = {"groups": np.arange(90) % 6} if "method" in settings else {}
    ours = GraphletScreeningCV(*grid.values(), **settings, **search_settings).fit(X, y, **groups)
    search = GridSearchCV(GraphletScreeningSelector(**settings), grid, **search_settings)
    search.fit(X, y, **groups)
    assert ours.best_params_ == search.best_params_
    assert ours.cv_results_["params"] == search.cv_results_["params"]
    for key in ("split1_test_score", "mean_test_score", "std_test_score", "rank_test_score"):
        assert_allclose(ours.cv_results_[key], search.cv_results_[key])
    assert_array_equal(ours.coef_, search.best_estimator_.coef_)


@pytest.mark.parametrize(("grid", "cause"), [({"us": []}, "us is empty"), ({"qs": [1, -1]}, "-1")])
def test_a_bad_grid_is_named(grid, cause):
    with pytest.raises(ValueError, match=cause):
        GraphletScreeningCV(**grid).fit(X, Y)


def test_a_fold_in_which_y_is_constant_has_no_vote():
    first, rest = np.arange(30), np.arange(30, 90)
    y, settings = np.where(np.arange(90) < 30, 0, Y), {"scoring": "neg_mean_squared_error"}
    fit = GraphletScreeningCV(["auto"], cv=[(first, rest), (rest, first)], **settings).fit(X, y)
    assert fit.best_score_ == fit.cv_results_["split1_test_score"][0]
    with pytest.raises(ValueError, match="constant in every training set"):
        GraphletScreeningCV(cv=[(first, rest)]).fit(X, y)


def test_categories_that_are_fractions_are_tuned_like_any_labels():
    fits = [
        GraphletScreeningCV(["auto"], cv=2, target_type="classes").fit(X, y)
        for y in (pd.Series((Y > 0) + 0.5, dtype="category"), Y > 0)
    ]
    assert fits[0].best_score_ == fits[1].best_score_
    assert fits[0].classes_.tolist() == [0.5, 1.5]
