"""Selection and prediction when every column has a tiny effect."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import LassoCV, RidgeCV
from sklearn.utils.estimator_checks import parametrize_with_checks

from benchmarks.background import dense, digits_accuracy, few_mice, groups
from benchmarks.realistic import standard
from benchmarks.scenarios import chain, errors, factors, plant
from skrw import GraphletScreeningRegressor, GraphletScreeningSelector
from skrw._design import Kinship, _kinship, data_design
from skrw.datasets import make_genotypes, make_trait
from skrw.graphlets.noise._background import CONVINCING, SUFFICIENT, Background, _required_evidence

pytestmark = pytest.mark.filterwarnings("ignore:No feature passed")
FAMILIES = make_genotypes(400, 1500, family_size=40, random_state=0)


def trait(seed, n_signals=4, background=0.6):
    settings = {"n_signals": n_signals, "effect_size": 11, "background": background}
    return make_trait(FAMILIES, **settings, random_state=seed)[::2]


@pytest.mark.parametrize("shape", [(30, 50), (50, 30)], ids=["wide", "tall"])
@pytest.mark.parametrize("small", [0, _kinship.SMALL], ids=["large", "small"])
def test_a_background_turns_the_gram_matrix_into_that_of_correlated_noise(
    shape, small, monkeypatch
):
    monkeypatch.setattr(_kinship, "SMALL", small)
    rng = np.random.default_rng(0)
    X, (n, p) = standard(rng.standard_normal(shape)), shape
    X /= np.sqrt(n)
    omega = 0.6 * np.linalg.inv(0.4 * (n - 1) / p * X @ X.T + 0.6 * np.eye(n))
    y = standard(rng.standard_normal(n))
    design = Kinship.of(data_design(X), rng).whitened(0.4)
    norms = design.scale
    assert_allclose(design.block(np.arange(p)) * np.outer(norms, norms), X.T @ omega @ X, atol=1e-9)
    assert_allclose(design.correlate(design.whiten(y)) * norms, X.T @ omega @ y)


@pytest.mark.filterwarnings("ignore:The chains disagree")  # as they may without a background
def test_relatives_fool_white_noise_but_not_the_default():
    ours, white, shares = [], [], []
    # Twenty families: the evidence from ten is near the threshold, and can fall either way.
    X = make_genotypes(600, 1500, family_size=30, random_state=0)
    for seed in range(3):
        y, _, coef = make_trait(X, n_signals=4, effect_size=12, background=0.6, random_state=seed)
        fits = [GraphletScreeningSelector(background=b).fit(X, y) for b in ("auto", None)]
        for wrong, fit in zip((ours, white), fits, strict=True):
            wrong.append(errors(fit.coef_, coef, (X - X.mean(axis=0)) / X.std(axis=0).clip(1e-9)))
        shares.append(fits[0].background_)
        assert fits[0].noise_std_ == pytest.approx(1, abs=0.2)
    assert sum(ours) <= 4 < sum(white)
    assert np.mean(shares) == pytest.approx(0.6, abs=0.15)


@pytest.mark.filterwarnings("ignore:The chains disagree")  # as they may where it is missed
def test_a_few_hundred_mice_are_enough_to_show_their_background(public_data):
    mice = public_data("mice")["X"].astype(float)
    problems = [few_mice(seed, mice, 400) for seed in range(20)]
    fits = [(GraphletScreeningSelector().fit(X, y), beta, X) for X, y, beta in problems]
    assert np.mean([errors(fit.coef_, beta, X) for fit, beta, X in fits]) <= 1.5


def test_less_evidence_is_asked_only_where_rows_are_related_in_many_directions():
    rng = np.random.default_rng(0)

    def required(X):
        return _required_evidence(Kinship.of(data_design(X), rng))

    assert required(rng.standard_normal((300, 600))) == pytest.approx(CONVINCING, rel=0.05)
    assert required(factors(rng, 300, 600)) == pytest.approx(CONVINCING, rel=0.1)
    assert required(chain(rng, 300, 600, 0.99)) == CONVINCING
    assert required(make_genotypes(300, 1500, family_size=8, random_state=0)) == SUFFICIENT


def test_the_effective_rank_of_equal_groups_is_their_number_less_one():
    X = np.tile(np.eye(12), (10, 3))
    kinship = Kinship.of(data_design(X), np.random.default_rng(0))
    assert (kinship.effective_rank, kinship.structured_share) == pytest.approx((11, 1))


def test_a_background_that_its_own_search_refutes_is_not_taken_up_again(monkeypatch):
    asked = []

    def convinced(*arguments):
        asked.append(arguments)
        return 0.2, 1.0

    monkeypatch.setattr(Background, "weighed", convinced)
    monkeypatch.setattr(Background, "share", lambda *arguments: 0.0)
    fit = GraphletScreeningSelector().fit(FAMILIES, trait(0, background=0)[0])
    assert (len(asked), fit.background_) == (1, 0)


def test_no_background_is_found_where_there_is_none():
    assert GraphletScreeningSelector().fit(FAMILIES, trait(0, background=0)[0]).background_ == 0


@pytest.mark.parametrize("shape", [(2000, 100, 100), (2000, 100, 70), (1000, 60, 60)], ids=str)
def test_effects_that_can_be_seen_are_no_background(shape):
    X, y, z = dense(0, *shape)
    assert GraphletScreeningSelector().fit(X, y).support_[np.abs(z) > 6].all()


def test_a_crowd_of_weak_effects_in_independent_columns_is_no_background():
    rng = np.random.default_rng(0)
    X, y, beta = plant(rng, rng.standard_normal((2000, 100)), 20, 0, 3.5)
    fit = GraphletScreeningSelector().fit(X, y)
    assert (fit.background_, fit.support_[beta != 0].sum() >= 15) == (0, True)


def test_a_pipeline_keeps_the_pixels_that_tell_digits_apart():
    assert digits_accuracy() >= 0.89


def test_tiny_effects_in_a_very_tall_table_are_still_a_background():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((12_000, 200))
    y = X @ rng.normal(0, 1.2, 200) / np.sqrt(12_000) + rng.standard_normal(12_000)
    fit = GraphletScreeningSelector().fit(X, y)
    assert fit.background_ == pytest.approx(1.44 * 200 / (1.44 * 200 + 12_000), rel=0.3)
    assert "line" not in fit.signals_["term"]
    assert fit.inclusion_probabilities_.max() < 0.9


@pytest.mark.parametrize("in_classes", [False, True])
def test_groups_that_shift_columns_and_y_select_nothing(in_classes):
    X, y, _ = groups(0, count=0)
    fit = GraphletScreeningSelector().fit(X, y > 0 if in_classes else y)
    assert fit.background_ > 0
    assert not fit.coef_.any()


@pytest.mark.parametrize("settings", [{"noise_std": 1}, {"method": "classic"}])
@pytest.mark.filterwarnings("ignore:method='classic' selected", "ignore:The chains disagree")
def test_auto_means_none_under_a_given_noise_or_the_classic_method(settings):
    y, _ = trait(0)
    assert GraphletScreeningSelector(**settings).fit(FAMILIES, y).background_ == 0
    held = GraphletScreeningSelector(background=0.5, **settings).fit(FAMILIES, y)
    assert (held.background_, held.noise_std_) == (0.5, pytest.approx(1, abs=0.2))


@pytest.mark.parametrize("storage", [sparse.csc_array, lambda X: da.from_array(X, (150, 400))])
def test_storage_changes_nothing_beside_covariates(storage):
    y, age = trait(1)[0], np.arange(400) % 7
    plain, other = (
        GraphletScreeningRegressor().fit(X, y + age, age) for X in (FAMILIES, storage(FAMILIES))
    )
    assert plain.background_ > 0.3
    assert_array_equal(other.signals_["feature"], plain.signals_["feature"])
    assert_allclose(other.predict(storage(FAMILIES), age), plain.predict(FAMILIES, age), atol=0.05)


def test_a_kinship_of_low_rank_takes_out_groups_and_admits_what_it_leaves(monkeypatch):
    monkeypatch.setattr(_kinship, "MAX_EXACT", 330)
    monkeypatch.setattr(_kinship, "RANK", 10)
    X, y, beta = groups(0)
    assert errors(GraphletScreeningSelector().fit(X, y).coef_, beta, X) <= 1
    rng = np.random.default_rng(0)
    X = standard(rng.standard_normal((3000, 1200)))
    y = X @ rng.standard_normal(1200) / 50 + rng.standard_normal(3000)
    with pytest.warns(UserWarning, match="only the leading directions"):
        GraphletScreeningSelector(background=0.3, assume_linear=True).fit(X, y)


@pytest.mark.parametrize("background", [-0.1, 1, "yes"])
def test_a_share_out_of_range_is_named(background):
    with pytest.raises(ValueError, match=r"^background must be"):
        GraphletScreeningSelector(background=background).fit(FAMILIES, trait(0)[0])


@pytest.mark.filterwarnings("ignore:The chains disagree")
@parametrize_with_checks([GraphletScreeningRegressor()])
def test_the_regressor_passes_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


def test_without_rare_effects_the_regressor_is_ridge_regression():
    X, y = (
        standard(FAMILIES[:100, :300][:, FAMILIES[:100, :300].std(axis=0) > 0]),
        trait(0)[0][:100],
    )
    fit, (n, p) = GraphletScreeningRegressor(u=50, background=0.4).fit(X, y), X.shape
    penalty = 0.6 / 0.4 * p * n / (n - 1)
    ridge = np.linalg.solve(X.T @ X + penalty * np.eye(p), X.T @ (y - y.mean()))
    assert_allclose(fit.coef_, ridge, atol=1e-8)


@pytest.mark.parametrize("truth", ["sparse", "both"])
def test_the_regressor_predicts_better_than_the_lasso_and_ridge_regression(truth):
    rng = np.random.default_rng(0)
    X, y, _ = plant(rng, chain(rng, 1200, 300, 0.6), 6, 3, 16)
    y += (truth == "both") * X @ rng.standard_normal(300) / np.sqrt(300)
    models = (
        GraphletScreeningRegressor(),
        LassoCV(eps=0.01, tol=1e-2),
        RidgeCV(np.logspace(0, 4, 9)),
    )
    ours, *others = (model.fit(X[:300], y[:300]).score(X[300:], y[300:]) for model in models)
    assert ours > max(others)


def test_copies_share_their_effect_in_the_regressor():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 20))
    X[:, 1] = -2 * X[:, 0]
    coef = GraphletScreeningRegressor().fit(X, X[:, 0] + 0.01 * rng.standard_normal(200)).coef_
    assert_allclose(coef[:2], [0.5, -0.25], atol=0.01)
