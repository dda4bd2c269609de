import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse, stats
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from benchmarks.clusters import methods, misplaced
from benchmarks.realistic import single_cells
from skrw import IFPCA
from skrw.cluster import _ifpca
from skrw.datasets import make_rare_weak_clusters

X, LABELS, CENTERS = make_rare_weak_clusters(100, 3000, n_signals=6, separation=5, random_state=0)
RNG = np.random.default_rng(0)
OTHER = RNG.normal(size=(100, 300))


@parametrize_with_checks([IFPCA()])
def test_passes_scikit_learn_checks(estimator, check):
    check(estimator)


def test_scores_and_components_follow_their_definitions():
    model, Z = IFPCA(3, threshold=np.float32(0.9)).fit(X[:, :200]), stats.zscore(X[:, :200], ddof=1)
    scores = np.array([10 * stats.kstest(column, "norm").statistic for column in Z.T])
    assert model.scores_ == pytest.approx(scores)
    assert_array_equal(model.selected_, np.flatnonzero(scores >= 0.9))
    left = np.linalg.svd(Z[:, scores >= 0.9])[0][:, :2]
    assert np.abs(model.transform(X[:, :200])) == pytest.approx(10 * np.abs(left))


def test_it_finds_clusters_that_k_means_and_pca_miss():
    ours, *peers = (misplaced(LABELS, method.fit_predict(X)) for method in methods(2))
    assert ours <= 0.03 < 0.2 < min(peers)


def test_new_rows_go_to_their_cluster():
    model = IFPCA().fit(X)
    assert_array_equal(model.predict(CENTERS[LABELS] + RNG.normal(size=X.shape)), model.labels_)


@pytest.mark.parametrize(
    "useless",
    [0 * OTHER + 0.1, OTHER > 1, np.maximum(OTHER, 0), OTHER.round(), np.exp(OTHER) * (OTHER > 1)],
    ids=["constant", "binary", "floored", "rounded", "mostly zero"],
)
@pytest.mark.filterwarnings("error")
def test_tied_columns_do_not_mislead(useless):
    model = IFPCA().fit(np.hstack([X, useless]))
    assert misplaced(LABELS, model.labels_) <= 0.03
    assert np.mean(model.selected_ >= 3000) < 0.1


def test_rounded_columns_can_still_be_useful():
    assert misplaced(LABELS, IFPCA().fit_predict(X.round())) <= 0.1


@pytest.mark.parametrize("seed", [0, 5])
def test_single_cell_counts_keep_their_markers_and_their_types(seed):
    counts, kinds = single_cells(seed)
    model = IFPCA(3).fit(counts)
    assert np.isin(np.flatnonzero(counts[:, :90].any(axis=0)), model.selected_).all()
    assert adjusted_rand_score(kinds, model.labels_) > 0.95


@pytest.mark.parametrize("limit", [0, 2**23], ids=["by iteration", "directly"])
@pytest.mark.parametrize("threshold", [None, 0.3])
def test_sparse_counts_give_the_result_of_dense_ones(threshold, limit, monkeypatch):
    counts = single_cells(1)[0][:150, :400]
    dense = IFPCA(3, threshold=threshold).fit(counts)
    monkeypatch.setattr(_ifpca, "MAX_DENSE_ENTRIES", limit)
    model = IFPCA(3, threshold=threshold).fit(sparse.csr_matrix(counts))
    assert model.scores_ == pytest.approx(dense.scores_)
    assert model.transform(sparse.csc_array(counts)) == pytest.approx(dense.transform(counts))
    assert_array_equal(model.labels_, dense.labels_)


def test_four_columns_on_any_scale():
    table = pd.DataFrame(OTHER[:, :4] + np.outer(LABELS, [0, 8, 0, 0]), columns=list("abcd"))
    model = IFPCA().set_output(transform="pandas").fit(table * [1e-8, 1e8, 1, 1] + [0, 0, 1e8, 0])
    assert (model.selected_.tolist(), misplaced(LABELS, model.labels_)) == ([1], 0)
    assert list(model.transform(table)) == ["ifpca0"]


def test_a_threshold_that_nothing_reaches_keeps_the_best_column():
    model = IFPCA(threshold=99).fit(X)
    assert model.selected_.tolist() == [model.scores_.argmax()]


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (IFPCA(), np.ones((5, 3)), "constant"),
        (IFPCA(6), X[:5], "minimum of 6"),
        (IFPCA(0), X, "n_clusters"),
        (IFPCA(threshold="auto"), X, "threshold"),
    ],
)
def test_bad_input_is_refused(model, data, message):
    with pytest.raises(ValueError, match=message):
        model.fit(data)


def test_the_microarrays_are_clustered_better_than_by_k_means(public_data):
    sets = [public_data(name) for name in ("colon", "leukemia", "prostate", "srbct")]
    errors = [misplaced(d["y"], IFPCA(len(set(d["y"]))).fit_predict(d["X"])) for d in sets]
    assert np.mean(errors) <= 0.36
