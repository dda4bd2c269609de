from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from sklearn.feature_selection import SelectKBest
from sklearn.metrics import roc_auc_score

from skrw import graphlet_scores
from skrw.datasets import make_paired_regression, make_rare_weak_regression

X, Y, COEF = make_rare_weak_regression(
    200, 12, n_signals=2, n_pairs=1, effect_size=12, correlation=0.8, block_size=2, random_state=0
)


def test_a_score_is_the_smallest_pvalue_of_a_graphlet_that_holds_the_feature():
    centred, y, expected = X - X.mean(axis=0), Y - Y.mean(), np.zeros(12)
    pairs = [
        list(p) for p in combinations(range(12), 2) if abs(np.corrcoef(X.T[list(p)])[0, 1]) > 0.5
    ]
    for members in [[j] for j in range(12)] + pairs:
        energy = y @ y - np.linalg.lstsq(centred[:, members], y, rcond=None)[1][0]
        score = -np.log10(stats.chi2.sf(energy / 4, len(members)))
        expected[members] = np.maximum(expected[members], score)
    assert_allclose(graphlet_scores(X, Y, graph_threshold=0.5, noise_std=2), expected)


@pytest.mark.parametrize("y", [Y, np.where(Y > 0, "a", "b")], ids=["numbers", "classes"])
def test_select_k_best_finds_a_cancelling_pair(y):
    assert (SelectKBest(graphlet_scores, k=2).fit(X, y).get_support() == (COEF != 0)).all()


@pytest.mark.filterwarnings("error")
def test_storage_units_and_constant_columns_change_no_score():
    other = sparse.csr_array(np.column_stack([X * np.logspace(-8, 8, 12), np.full(200, 0.1)]))
    assert_allclose(graphlet_scores(other, 1e-8 * Y), [*graphlet_scores(X, Y), 0])


def test_scores_keep_their_order_where_pvalues_underflow():
    X = np.random.default_rng(0).standard_normal((20_000, 4))
    assert np.argsort(graphlet_scores(X, X @ [4, 0, 5, 3])).tolist() == [1, 3, 0, 2]


@pytest.mark.parametrize(("h0", "tau", "area"), [(-0.8, 4, 0.85), (0.8, 1.5, 0.83)])
def test_the_papers_ranking_experiment_gives_its_roc_area(h0, tau, area):
    draws = (make_paired_regression(effect_size=tau, h0=h0, random_state=s) for s in range(40))
    areas = [roc_auc_score(coef != 0, graphlet_scores(X, y)) for X, y, coef in draws]
    assert np.mean(areas) == pytest.approx(area, abs=0.03)


@pytest.mark.parametrize(
    ("X", "y", "cause"),
    [
        (X * np.nan, Y, "NaN"),
        (X, 0 * Y, "constant"),
        (X, Y[1:], "inconsistent"),
        (X[:2], Y[:2], "2 sample"),
    ],
)
def test_bad_data_is_named(X, y, cause):
    with pytest.raises(ValueError, match=cause):
        graphlet_scores(X, y)
