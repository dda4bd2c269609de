"""Classes, counts, prices and amounts: the link is learned, and no false feature looks sure."""

from contextlib import nullcontext

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit
from sklearn.datasets import load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression

from benchmarks import scenarios
from skrw import GraphletScreeningRegressor
from skrw import GraphletScreeningSelector as Selector
from skrw.graphlets import _mean_model
from skrw.graphlets.link import _likelihood

TRUE = [0, 1, 2]


def skewed(seed, n=2000, p=16):
    """Correlated lognormal columns, and the sum of the true ones."""
    rng = np.random.default_rng(seed)
    X = np.exp(0.6 * rng.standard_normal((n, 1)) + 0.5 * rng.standard_normal((n, p)))
    return rng, X, X[:, TRUE].sum(axis=1)


def three_classes(rng, X, total):
    scores = np.column_stack([0 * total, 2 * X[:, 0] - 3, 2 * (X[:, 1] - X[:, 2])])
    return (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)


TARGETS = {
    "straight": ("identity", lambda rng, X, t: t + rng.standard_normal(len(t))),
    "relative": ("identity", lambda rng, X, t: t * (1 + 0.3 * rng.standard_normal(len(t)))),
    "booleans": ("logit", lambda rng, X, t: rng.random(len(t)) < expit(1.5 * t - 7)),
    "0 and 5": ("logit", lambda rng, X, t: 5 * (rng.random(len(t)) < expit(1.5 * t - 7))),
    "three classes": ("logit", lambda *known: three_classes(*known).astype(str)),
    "counts": ("log", lambda rng, X, t: rng.poisson(np.exp(0.2 * t))),
    "prices": ("log", lambda rng, X, t: np.exp(9 + 0.2 * t + 0.3 * rng.standard_normal(len(t)))),
    "claims": (
        "logit",
        lambda rng, X, t: (rng.random(len(t)) < expit(t - 6)) * rng.lognormal(size=len(t)),
    ),
}


def problem(kind, seed=0):
    rng, X, total = skewed(seed)
    return X, TARGETS[kind][1](rng, X, total)


def selected(fit):
    return fit.signals_["feature"].tolist()


@pytest.mark.parametrize("kind", TARGETS)
def test_the_link_and_just_the_true_columns_are_found(kind):
    fit = Selector().fit(*problem(kind))
    assert (fit.link_, selected(fit)) == (TARGETS[kind][0], TRUE)
    assert fit.signals_["probability"].min() > 0.95


def test_assume_linear_is_the_model_without_a_link():
    X, y = problem("prices")
    for fit in Selector(assume_linear=True), Selector(method="classic"), Selector(noise_std=1e4):
        assert fit.fit(X[:, :6], y).link_ == "identity"
        assert set(fit.signals_["term"]) == {"line"}


@pytest.mark.parametrize("kind", ["prices", "0 and 5", "claims"])
def test_under_a_link_the_coefficients_are_least_squares_and_the_noise_is_in_units_of_y(kind):
    X, y = problem(kind)
    fit, refit = Selector().fit(X, y), LinearRegression().fit(X[:, TRUE], y)
    assert_allclose(fit.coef_[TRUE], refit.coef_, rtol=1e-6)
    assert_allclose(fit.predict(X), X @ fit.coef_ + fit.intercept_)
    noise, centred = np.std(y - refit.predict(X[:, TRUE]), ddof=4), X[:, TRUE] - X[:, TRUE].mean(0)
    errors = noise * np.sqrt(np.linalg.inv(centred.T @ centred).diagonal())
    assert_allclose(fit.signals_["coef_std"], errors, rtol=1e-3)
    assert 0.1 * noise < fit.noise_std_ < 1.05 * noise


@pytest.mark.parametrize("kind", ["prices", "claims"])
def test_the_regressor_predicts_with_the_linear_model_whatever_its_signals(kind):
    X, y = problem(kind)
    fit, linear = (GraphletScreeningRegressor(assume_linear=f).fit(X, y) for f in (False, True))
    assert selected(fit) == TRUE
    assert_allclose(fit.coef_, linear.coef_)


def test_a_column_that_acts_only_on_the_size_of_an_amount_is_found_too():
    X, y = problem("claims")
    assert selected(Selector().fit(X, y * X[:, 9] ** 2)) == [*TRUE, 9]


@pytest.mark.parametrize("kind", ["threshold", "indicator", "pure level"])
def test_classes_that_a_column_separates_give_that_column_and_no_other(kind):
    rng, X, total = skewed(1)
    y, true = X[:, 4] > 1.5, [4]
    if kind == "indicator":
        X[:, 4] = y
    if kind == "pure level":  # All its 40 rows are cases, so its coefficient is infinite.
        X[:, 4] = np.arange(len(X)) < 40
        y, true = (rng.random(len(X)) < expit(1.5 * total - 8)) | (X[:, 4] > 0), [*TRUE, 4]
    assert selected(Selector().fit(X, y)) == true


def test_a_case_among_safe_rows_makes_no_rare_column_a_signal():
    rng, X, total = skewed(2)
    y, safest = rng.random(len(X)) < expit(3 * total - 14), np.argsort(total)[:20]
    y[safest[0]] = True
    X[:, 9] = np.isin(np.arange(len(X)), safest)
    fit = Selector().fit(X, y)
    assert (fit.link_, selected(fit)) == ("logit", TRUE)


def test_classes_with_few_rows_keep_the_linear_model():
    X, y = problem("booleans")
    fit, linear = (Selector(assume_linear=f).fit(X[:90], y[:90]) for f in (False, True))
    assert fit.link_ == "identity"
    assert_allclose(fit.inclusion_probabilities_, linear.inclusion_probabilities_)


def test_refits_that_do_not_settle_keep_a_sound_model_and_warn(monkeypatch):
    monkeypatch.setattr(_mean_model, "has_moved", lambda before, after: True)
    with pytest.warns(ConvergenceWarning, match="had not settled after"):
        assert selected(Selector().fit(*problem("booleans"))) == TRUE


@pytest.mark.parametrize("kind", ["booleans", "prices", "claims"])
@pytest.mark.parametrize("given", ["weights", "groups", "times", "kinship", "covariates", "share"])
def test_every_link_works_with_what_is_known_of_the_rows(kind, given):
    rng, X, total = skewed(3, n=900, p=8)
    rows = np.arange(len(X))
    shared = 0.5 * rng.standard_normal(len(X))[rows // 3]
    y = TARGETS[kind][1](rng, X, total + shared)
    known = {
        "weights": {"sample_weight": 1 + rows % 3},
        "groups": {"groups": rows // 3},
        "times": {"times": rows},
        "kinship": {"kinship": np.eye(len(X)) + (rows[:, None] // 3 == rows // 3)},
        "covariates": {"covariates": np.column_stack([shared, X[:, 7]])},
    }
    selector = Selector(background=0.001 if given == "share" else "auto")
    fit = selector.fit(X, y, **known.get(given, {}))
    assert (fit.link_, selected(fit)) == (TARGETS[kind][0], TRUE)


@pytest.mark.parametrize("store", [sparse.csr_array, lambda X: da.from_array(X, (700, 5))])
def test_a_link_gives_the_same_fit_in_every_storage(store):
    X, y = problem("booleans")
    X[X < 0.5] = 0
    dense, other = Selector().fit(X, y), Selector().fit(store(X), y)
    assert other.link_ == "logit"
    assert_allclose(other.inclusion_probabilities_, dense.inclusion_probabilities_, atol=1e-6)


@pytest.mark.filterwarnings("ignore:y has 3 distinct")
def test_whole_numbers_in_no_order_are_searched_and_ranked_as_classes():
    X, y = load_wine(return_X_y=True)
    y = np.array([1, 2, 0])[y]
    numbers, classes = Selector().fit(X, y), Selector(target_type="classes").fit(X, y)
    assert numbers.ranking_.tolist() == classes.ranking_.tolist()
    assert_allclose(numbers.predict(X), X @ numbers.coef_ + numbers.intercept_)
    assert isinstance(numbers.u_, float)


@pytest.mark.filterwarnings("ignore:y has 5 distinct")
def test_ratings_are_searched_as_numbers():
    X, y = problem("straight")
    y = np.digitize(y, np.quantile(y, [0.1, 0.3, 0.6, 0.9]))
    fit, numbers = Selector().fit(X, y), Selector(target_type="continuous").fit(X, y)
    assert_allclose(fit.inclusion_probabilities_, numbers.inclusion_probabilities_)


@pytest.mark.filterwarnings("ignore:y has . distinct")
def test_a_few_dozen_skewed_counts_among_zeros_show_their_columns():
    rng = np.random.default_rng(1)
    X = rng.standard_normal((600, 20))
    fit = Selector().fit(X, rng.poisson(np.exp(X[:, TRUE].sum(axis=1) - 3.5)))
    assert np.flatnonzero(fit.inclusion_probabilities_ > 0.95).tolist() == TRUE


@pytest.mark.parametrize("guard", ["the gate", "the fallback"])
def test_many_weak_effects_on_classes_are_not_lost_to_the_logit(guard, monkeypatch):
    X, y, beta = scenarios.problem(
        (lambda rng: scenarios.chain(rng, 900, 2000, 0.7), 16, 12, 7, 2), 0
    )
    expectation = nullcontext()
    if guard == "the fallback":
        monkeypatch.setattr(_likelihood, "SAFETY", 0)
        expectation = pytest.warns(ConvergenceWarning, match="had not settled")
    with expectation:
        fit = Selector().fit(X, y > np.median(y))
    assert np.count_nonzero(beta[fit.signals_["feature"]]) >= 20


def test_a_noisy_level_of_a_covariate_is_not_taken_for_a_variance_that_follows_the_mean():
    rng = np.random.default_rng(0)
    X, is_noisy = rng.standard_normal((1000, 30)), np.arange(1000) < 150
    y = 0.3 * X[:, TRUE].sum(axis=1) + 2 * is_noisy + rng.normal(0, 1 + 2 * is_noisy)
    fit, linear = (Selector(assume_linear=f).fit(X, y, covariates=is_noisy) for f in (False, True))
    assert_allclose(fit.inclusion_probabilities_, linear.inclusion_probabilities_)


@pytest.mark.parametrize("seed", range(4))
def test_near_copies_do_not_single_out_wrongly_labelled_rows(seed):
    # A flag and its near-copy differ in a few rows, and for two flags one of those is mislabelled.
    rng = np.random.default_rng(seed)
    flags = rng.random((1000, 200)) < 0.3
    differs = rng.random(flags.shape) < 0.003
    y = flags[:, 0].copy()
    y[np.unique(differs.argmax(axis=0)[1:3])] ^= True
    fit = Selector().fit(1.0 * np.c_[flags, (flags ^ differs)[:, 1:]], y)
    assert fit.get_support(indices=True).tolist() == [0]


def test_three_mice_against_the_rule_give_albinism_no_second_locus(public_data):
    mice = public_data("mice")
    fit = Selector().fit(mice["X"], mice["coat"] == "albino", mice["sex"])
    assert set(mice["chromosome"][fit.signals_["feature"]]) == {"7"}  # where the gene Tyr lies


def test_skewed_counts_are_not_taken_for_labels():
    # The columns' means level off as the count rises, which a parabola in the count follows badly.
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2000, 10))
    y = rng.poisson(np.exp(0.5 + X[:, 0]))
    X[:, 1:] = np.tanh(X[:, :1] + 1) + 0.3 * X[:, 1:]
    fit = Selector().fit(X, y)
    assert (fit.link_, selected(fit)) == ("log", [0])
