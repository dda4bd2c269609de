"""Rows that are weighted, repeated, grouped, in time or related."""

import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer, load_digits, load_wine
from sklearn.ensemble import BaggingClassifier, BaggingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.utils.class_weight import compute_sample_weight

import skrw
from benchmarks import _rows
from benchmarks._rows import tally
from skrw import GraphletScreeningSelector as Selector
from skrw.datasets import make_genotypes

pytestmark = pytest.mark.filterwarnings("error", "ignore:No feature passed")

RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(200, 30)), RNG.normal(size=200)
Y, WEIGHTS = X[:, 3] - X[:, 7] + NOISE, RNG.lognormal(size=200)
GENOTYPES = make_genotypes(200, 300, random_state=0).astype(float)
ESTIMATORS = [
    Selector(),
    Selector(n_features_to_select=5),
    Selector(method="classic"),
    skrw.GraphletScreeningRegressor(),
    skrw.GraphletScreeningCV(["auto"], cv=2),
    skrw.HardThresholdSelector(),
    skrw.HCThresholdSelector(),
    skrw.HCThresholdLDA(),
]


def warns_of_order(X, y, sample_weight=None, **settings):
    with warnings.catch_warnings(record=True, action="always") as caught:
        Selector(**settings).fit(X, y, sample_weight=sample_weight)
    return any("pass times" in str(warning.message) for warning in caught)


def target_of(estimator, y):
    return y > 0 if isinstance(estimator, skrw.HCThresholdLDA) else y


@pytest.mark.parametrize(
    "name", ["ordered", "visits", "resampled", "precise", "surveyed", "noisy_group"]
)
def test_given_its_arguments_each_problem_has_its_effects_and_few_others(name):
    counts = []
    for seed, count in [(0, 0), (1, 0), (2, 4), (3, 4)]:
        X, y, beta, arguments = getattr(_rows, name)(seed, count)
        counts.append(tally(Selector().fit(X, y, **arguments).signals_, beta))
    false, sure, found = np.sum(counts, axis=0)
    assert (false <= 2, sure, found) == (True, 0, 8)


def test_the_shares_and_the_noise_are_those_that_were_drawn():
    X, y, _, arguments = _rows.visits(0, 4)
    fit = Selector().fit(X, y, **arguments)
    assert (fit.group_share_, fit.serial_correlation_) == (pytest.approx(0.8, abs=0.06), 0)
    X, y, _, arguments = _rows.ordered(0, 4)
    rows = np.sort(RNG.permutation(1000)[:700])[::-1]
    dates = pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(arguments["times"][rows], "h")
    fit = Selector().fit(X[rows], y[rows], times=dates)
    assert (fit.group_share_, fit.serial_correlation_) == (0, pytest.approx(0.95, abs=0.02))
    assert fit.noise_std_ == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("gap", [1e-6, 1, 600])
def test_a_correlation_that_outlasts_bursts_of_rows_is_found(gap):
    counts = []
    for seed in range(4):
        X, y, beta, arguments = _rows.bursts(seed, 4 * (seed % 2), gap)
        counts.append(tally(Selector().fit(X, y, **arguments).signals_, beta))
    assert np.sum(counts, axis=0)[1:].tolist() == [0, 8]


def test_rows_that_are_the_same_in_x_are_a_group_by_themselves():
    X, y, beta, arguments = _rows.donors(0, 2, GENOTYPES)
    guessed, given = Selector().fit(X, y), Selector().fit(X, y, **arguments)
    assert guessed.group_share_ == pytest.approx(0.64 / 0.89, abs=0.08)
    assert tally(guessed.signals_, beta) == tally(given.signals_, beta) == (0, 0, 2)


def test_a_label_that_is_constant_within_groups_counts_once_for_each():
    person = np.arange(600) // 10
    visits = X[person] + 0.3 * np.random.default_rng(1).normal(size=(600, 30))
    fit = Selector().fit(visits, (2 * X[:, 3] + NOISE)[person], groups=person)
    assert (fit.get_support(indices=True).tolist(), fit.group_share_) == ([3], 1)


def test_a_kinship_takes_the_place_of_the_columns_own():
    rng = np.random.default_rng(0)
    genome = make_genotypes(400, 1500, family_size=20, random_state=0) * 1.0
    genome = (genome - genome.mean(axis=0)) / genome.std(axis=0).clip(0.1)
    region, rest = genome[:, :60], genome[:, 300:]
    y = rest @ rng.normal(size=1200) / 35 + 0.6 * region[:, 30] + rng.normal(size=400)
    fits = [Selector().fit(region, y, kinship=unit * rest @ rest.T) for unit in (1e-6, 1e6)]
    assert tally(fits[0].signals_, np.arange(60) == 30)[1:] == (0, 1)
    assert fits[0].background_ == fits[1].background_ == pytest.approx(0.5, abs=0.2)


def test_a_labelled_kinship_is_matched_to_the_rows_of_x():
    names, kinship = [f"m{k}" for k in range(200)], np.cov(GENOTYPES)
    labelled, order = pd.DataFrame(kinship, names, names), RNG.permutation(150)
    y = (Y + GENOTYPES @ RNG.normal(size=300) / 5)[:150]
    expected = Selector().fit(X[:150], y, kinship=kinship[:150, :150])
    assert expected.background_ > 0.2
    for table, given in [
        (pd.DataFrame(X[:150], names[:150]), labelled.iloc[order]),
        (X[:150], labelled.iloc[:150, ::-1]),
        (pd.DataFrame(X[:150]), pd.DataFrame(kinship).iloc[:150]),
    ]:
        assert_allclose(Selector().fit(table, y, kinship=given).coef_, expected.coef_)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.parametrize("heavy", [15, 100])
def test_weights_decide_the_fit(estimator, heavy):
    is_heavy = np.arange(2000) % 200 < heavy
    table = np.random.default_rng(0).normal(size=(2000, 6))
    y = 2 * np.where(is_heavy, table[:, 1], table[:, 0]) + table[:, 5]
    weights = np.where(is_heavy, 1, 0.001)
    fit = clone(estimator).fit(table[:, :5], target_of(estimator, y), sample_weight=weights)
    coef = np.abs(np.ravel(fit.coef_))
    assert coef[0] < 0.15 * coef[1]
    assert getattr(fit, "signals_", {"feature": np.array([1])})["feature"].tolist() == [1]


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_the_scale_of_the_weights_changes_nothing(estimator):
    y = target_of(estimator, Y)
    small, large = (clone(estimator).fit(X, y, sample_weight=WEIGHTS * s) for s in (1e-200, 1e200))
    assert_allclose(small.coef_, large.coef_, atol=1e-7)


def test_a_refit_is_that_of_weighted_regression():
    age = RNG.normal(size=200) + X[:, 3]
    fit = skrw.HardThresholdSelector(threshold=0).fit(X, Y + age, age, sample_weight=WEIGHTS)
    peer = LinearRegression().fit(np.c_[X, age], Y + age, WEIGHTS)
    assert_allclose(fit.predict(X, age), peer.predict(np.c_[X, age]))
    fit = skrw.HardThresholdSelector(threshold=0, target_type="classes")
    weights = compute_sample_weight("balanced", Y > 2)
    centred = X - np.average(X, 0, weights)
    unit = centred / np.sqrt(np.average(centred**2, 0, weights))
    peer = LogisticRegression(tol=1e-10).fit(unit, Y > 2, weights)
    found = fit.fit(X, Y > 2, sample_weight=9 * weights).predict_proba(X)
    assert_allclose(found, peer.predict_proba(unit), atol=1e-6)


@pytest.mark.parametrize("kind", ["continuous", "classes"])
def test_bagged_members_find_nothing_in_noise(kind):
    Bagging, y = (
        (BaggingRegressor, NOISE) if kind == "continuous" else (BaggingClassifier, NOISE > 0)
    )
    bag = Bagging(Selector(target_type=kind), 6, random_state=0).fit(np.c_[X, GENOTYPES], y)
    assert sum(len(member.credible_sets_) for member in bag.estimators_) <= 2


@pytest.mark.parametrize("table", ["flags", "one factor", "six haplotypes"])
@pytest.mark.parametrize("cut", [None, 0], ids=["numbers", "classes"])
def test_rows_that_repeat_by_chance_keep_their_evidence(table, cut):
    rng = np.random.default_rng(0)
    flags = {
        "flags": rng.random((3000, 5)) < 0.5,
        "one factor": np.eye(5)[rng.integers(5, size=3000)],
        "six haplotypes": (rng.random((6, 30)) < 0.5)[rng.integers(6, size=(2, 3000))].sum(axis=0),
    }[table] * 1.0
    y = 0.16 * (flags[:, 2] - flags[:, 2].mean()) / flags[:, 2].std() + rng.normal(size=3000)
    y = y if cut is None else 1.0 * (y > cut)
    fit = Selector().fit(flags, y)
    assert (fit.group_share_, 2 in fit.credible_sets_[0]) == (0, True)
    assert fit.noise_std_ == pytest.approx(y.std(), rel=0.03)
    t = skrw.HardThresholdSelector().fit(flags, y).scores_[2]
    assert t == pytest.approx(np.corrcoef(flags[:, 2], y)[0, 1] * 3000**0.5, rel=0.02)


def test_too_few_distinct_rows_raise_no_error():
    assert Selector().fit(X[[0, 1] * 10], Y[[0, 1] * 10]).support_.any()


@pytest.mark.parametrize("name", ["ordered", "visits"])
def test_autocorrelated_rows_are_warned_of(name):
    # Many sets of slow columns fit slow noise alike, and the fit may rightly say so too.
    warnings.filterwarnings("ignore", "The chains disagree")
    with pytest.warns(UserWarning, match="pass times.*pass groups"):
        Selector().fit(*getattr(_rows, name)(0, 0)[:2])


@pytest.mark.parametrize("y", [Y, Y > 0, np.digitize(Y, [-1, 1]).astype(str)], ids=["y", "2", "3"])
def test_a_table_that_is_only_sorted_is_not(y):
    order, table = np.argsort(y, kind="stable"), X + 0.5 * Y[:, None]
    assert not warns_of_order(table[order], y[order])


@pytest.mark.parametrize("labels", [[0, 1, 2], [1, 2, 0], [0, 1, 0]], ids=str)
def test_the_wine_data_are_sorted_by_class_and_not_in_order_of_time(labels):
    X, y = load_wine(return_X_y=True)
    y = np.array(labels)[y]
    order = np.argsort(y, kind="stable") if labels == [0, 1, 0] else slice(None)
    assert not warns_of_order(X[order], y[order], target_type="classes")


@pytest.mark.parametrize("target_type", ["classes", "continuous"])
def test_nor_are_digits_that_were_sorted_by_class(target_type):
    X, y = load_digits(n_class=3, return_X_y=True)
    order = np.argsort((y + 1) % 3, kind="stable")
    assert not warns_of_order(X[order], y[order], target_type=target_type)


def test_slow_sensors_before_and_after_an_event_are_still_warned_of():
    assert warns_of_order(_rows.ordered(0, 0)[0], np.arange(1000) > 400)


def test_a_table_that_is_sorted_by_a_number_gets_no_warning():
    X = load_breast_cancer().data
    X = X[np.argsort(X[:, 3])]
    assert not warns_of_order(X[:, :3], X[:, 3])


def test_a_slight_autocorrelation_gets_no_warning():
    series = lfilter([1], [1, -0.1], np.random.default_rng(0).normal(size=(10_000, 6)), axis=0)
    assert not warns_of_order(series[:, 1:], series[:, 0])


def test_a_run_of_heavy_rows_gets_no_warning():
    weights = np.where(np.arange(200) // 8 == 5, 1e3, 1)
    for seed in range(12):
        y = np.random.default_rng(seed).normal(size=200)
        assert not warns_of_order(X, y, sample_weight=weights)


@pytest.mark.parametrize("form", [sparse.csr_array, lambda X: da.from_array(X, (300, 20))])
def test_every_storage_gives_the_same_fit(form):
    X, y, _, arguments = _rows.visits(0, 4)
    weights = np.random.default_rng(0).integers(4, size=600)
    arguments |= {"times": np.arange(600) % 10, "sample_weight": weights, "covariates": X[:, 0] > 0}
    expected, fit = (Selector().fit(table, y, **arguments) for table in (X, form(X)))
    assert expected.group_share_ > 0.5
    assert_allclose(fit.coef_, expected.coef_, atol=1e-3)


@pytest.mark.parametrize(
    "arguments",
    [
        {"times": np.zeros(200)},
        {"times": np.arange(200) // 4},
        {"times": [f"2020-01-{1 + k % 28:02d}" for k in range(200)]},
        {"groups": np.arange(200)},
        {"groups": [("a", 1)[k % 2] for k in range(200)], "times": np.arange(200.0)},
        {"kinship": np.eye(200)},
        {"sample_weight": 3},
    ],
    ids=range(7),
)
def test_an_argument_that_was_not_needed_changes_no_selection(arguments):
    assert_array_equal(Selector().fit(X, Y, **arguments).get_support(indices=True), [3, 7])


def spoilt(values, value):
    return np.r_[value, values[1:]]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"sample_weight": spoilt(WEIGHTS, -1)}, "negative"),
        ({"sample_weight": 0 * WEIGHTS}, "zero for all"),
        ({"sample_weight": spoilt(0 * WEIGHTS, 1)}, "zero for all but 1"),
        ({"sample_weight": spoilt(WEIGHTS, np.nan)}, "sample_weight.*NaN"),
        ({"sample_weight": spoilt(WEIGHTS, np.inf)}, "infinity"),
        ({"sample_weight": WEIGHTS[1:]}, "X has 200, sample_weight has 199"),
        ({"groups": np.ones(200)}, "one group"),
        ({"groups": ["a", np.nan] * 100}, "groups.*NaN"),
        ({"groups": X}, "one value for each row"),
        ({"times": spoilt(Y, np.nan)}, "times.*NaN"),
        ({"times": ["soon"] * 200}, "numbers or dates"),
        ({"kinship": np.triu(np.ones((200, 200)))}, "asymmetric"),
        ({"kinship": np.eye(200) - 0.1}, "indefinite"),
        ({"kinship": np.eye(200) * np.nan}, "kinship contains NaN"),
        ({"kinship": np.eye(200, 250)}, "label it"),
        ({"kinship": np.eye(199)}, "kinship has 199"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Selector().fit(X, Y, **arguments)


@pytest.mark.parametrize("weight", [1e3, 1e9])
def test_one_heavy_row_makes_no_false_signal(weight):
    fit = Selector().fit(X, Y, sample_weight=np.r_[weight, np.ones(199)])
    assert set(fit.get_support(indices=True)) <= {3, 7}


def test_an_oversampled_class_is_neither_signal_nor_order():
    for seed in range(5):
        rng = np.random.default_rng(seed)
        rows = np.r_[np.arange(200), rng.integers(12, size=176)]
        assert not Selector().fit(rng.normal(size=(200, 1000))[rows], rows < 12).credible_sets_
