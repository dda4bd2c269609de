import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.covariance import LedoitWolf
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from skrw import HCThresholdSelector, InnovatedTransform

KINDS = ["innovated", "whitened", "marginal"]


@parametrize_with_checks([InnovatedTransform(kind=kind) for kind in KINDS])
def test_passes_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("storage", [np.array, sparse.csc_array])
@pytest.mark.parametrize("h0", [0.7, -0.4])
@pytest.mark.parametrize("kind", KINDS)
def test_two_by_two_blocks_give_the_published_signal_to_noise_ratios(kind, h0, storage):
    ratio = {
        "innovated": 1,
        "whitened": (np.sqrt(1 + h0) + np.sqrt(1 - h0)) / 2,
        "marginal": np.sqrt(1 - h0**2),
    }[kind]
    omega = np.kron(np.eye(15), [[1, h0], [h0, 1]])
    step = InnovatedTransform(storage(omega), kind=kind).fit(np.zeros((2, 30)))
    responses = step.transform(np.eye(30))
    assert_allclose(responses.diagonal(), ratio)
    assert_allclose(np.diag(responses.T @ np.linalg.inv(omega) @ responses), 1)


@pytest.mark.parametrize("precision", ["auto", "diagonal", LedoitWolf()], ids=str)
@pytest.mark.parametrize("kind", KINDS)
def test_estimated_outputs_are_centred_with_unit_noise_within_classes(chained, kind, precision):
    X, y, _ = chained(30, 2000, share=0.3, tau=200)
    output = InnovatedTransform(precision, kind=kind).fit_transform(X * np.logspace(-4, 4, 30), y)
    assert_allclose(output.mean(axis=0), 0, atol=1e-10)
    assert_allclose(output[y == 1].std(axis=0), 1, atol=0.07)


def test_shared_factors_do_not_inflate_the_noise():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 1)) + rng.normal(size=(100, 400))
    assert InnovatedTransform().fit_transform(X).std(axis=0, ddof=1).max() < 1 + 1e-9


def test_labels_of_any_type_group_the_rows_and_measurements_do_not(chained):
    X, y, _ = chained(20, 100, share=0.3, tau=20)

    def output(y):
        return InnovatedTransform().fit_transform(X, y)

    for labels in (y == 1, np.array(["a", "b"])[y], pd.Categorical(y), y + 0.5):
        assert_allclose(output(labels), output(y))
    for measurements in (X[:, 0], X[:, :2], np.arange(100), np.minimum(np.arange(100), 90)):
        assert_allclose(output(measurements), output(None))
    assert not np.allclose(output(y), output(None))


def test_feature_names_pass_through(chained):
    frame = pd.DataFrame(chained(3, 20)[0], columns=list("abc"))
    output = InnovatedTransform().set_output(transform="pandas").fit_transform(frame)
    assert list(output.columns) == list("abc")


def test_ahead_of_a_selector_it_finds_more_planted_features(chained):
    X, y, planted = chained(3000, 200)
    alone = HCThresholdSelector().fit(X, y).get_support()
    after = make_pipeline(InnovatedTransform(), HCThresholdSelector()).fit(X, y)[-1].get_support()
    assert after[planted].sum() > alone[planted].sum()
    assert planted[after].mean() > planted[alone].mean()
