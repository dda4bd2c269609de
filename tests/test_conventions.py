"""Rules that hold for every estimator and function, each checked on all of them."""

import inspect
import pickle
import threading
import warnings
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from joblib import parallel_config
from numpy.testing import assert_equal
from scipy import sparse
from sklearn.svm import LinearSVC

import skrw
from skrw import covariance, datasets, stats
from skrw._runtime._checks import check_number
from skrw._runtime._warnings import empty_selections_expected

RNG = np.random.default_rng(0)
# More than 255 columns, so that arithmetic on them overflows the narrowest integers.
X = RNG.normal(size=(40, 260))
X[:, 1:] += X[:, :-1]
Y = 2 * X[:, 0] - 2 * X[:, 9] + RNG.normal(size=40)
Z = np.r_[5, -4, RNG.normal(size=298)]
PVALUES = RNG.random((2, 300))

GRAPH = {
    "max_graphlet_size": 2,
    "graph_threshold": 0.3,
    "max_degree": 100,
    "window": 100,
    "noise_std": 1.1,
    "n_jobs": 1,
    "random_state": 3,
    "verbose": 0,
}
SHARED = {**GRAPH, "max_iter": 127, "min_features_to_select": 1}
MARGINAL = {"noise_std": 1.1, "min_features_to_select": 1}


def fitted(Estimator, y=Y, **fixed):
    def fit(**settings):
        state = vars(Estimator(**fixed, **settings).fit(X, y))
        return {name: value for name, value in state.items() if name.endswith("_")}

    fit.__signature__ = inspect.signature(Estimator)
    return fit


def tuned(u, **settings):
    fit = fitted(skrw.GraphletScreeningCV, method="classic", vs=[3.0])(us=[u], **settings)
    return fit["coef_"], fit["support_"], fit["best_score_"]


def null_law(h, alpha, **settings):
    law = stats.hc_null(**settings)
    return law, law.sf(h), law.isf(alpha)


# The wrappers take any settings, so they show the parameters of what they wrap.
tuned.__signature__ = inspect.signature(skrw.GraphletScreeningCV)
null_law.__signature__ = inspect.signature(stats.hc_null)


NUMERIC = {
    "selector": (
        fitted(skrw.GraphletScreeningSelector),
        {"u": 3.3, "v": 3.1, "q": 0.7, **SHARED},
    ),
    "classic": (
        fitted(skrw.GraphletScreeningSelector, method="classic"),
        {"u": 12, "v": 12, "q": 1, **SHARED},
    ),
    "classifier": (
        fitted(skrw.GraphletScreeningClassifier, Y > 0, method="classic"),
        {"u": 3.3, **SHARED, "noise_std": 0.3},
    ),
    "cv": (tuned, {"u": 3.3, "cv": 2, **SHARED}),
    "scores": (partial(skrw.graphlet_scores, X, Y), GRAPH),
    "hard": (fitted(skrw.HardThresholdSelector), {"q": 0.7, "threshold": None, **MARGINAL}),
    "fixed": (fitted(skrw.HardThresholdSelector), {"q": 100, "threshold": 3.3, **MARGINAL}),
    "hc": (fitted(skrw.HCThresholdSelector), {"alpha0": 0.15, **MARGINAL}),
    "lda": (fitted(skrw.HCThresholdLDA, Y > 0), {"alpha0": 0.15}),
    "lda, fixed": (fitted(skrw.HCThresholdLDA, Y > 0), {"alpha0": 1, "threshold": 2.1}),
    "precision": (fitted(covariance.SparsePrecision), {"alpha": 0.1, "max_neighbors": 127}),
    "bandwidth": (fitted(covariance.HCBandwidth), {"alpha": 0.1, "max_bandwidth": 3}),
    "association": (
        partial(stats.association_test, X, Y),
        {"n_resamples": 127, "rng": 0, "n_jobs": 1},
    ),
    "innovated": (
        partial(stats.innovated_higher_criticism, Z, sparse.eye_array(300)),
        {"n_resamples": 127, "rng": 0},
    ),
    "criticism": (partial(stats.higher_criticism, PVALUES), {"alpha0": 0.29, "axis": 1}),
    "berk jones": (partial(stats.berk_jones, PVALUES), {"alpha0": 0.29, "axis": 1}),
    "null": (null_law, {"p": 127, "alpha0": 0.29, "h": 3.3, "alpha": 0.1}),
    "ratio": (partial(stats.likelihood_ratio, Z), {"epsilon": 0.1, "tau": 3.3}),
    "proportion": (partial(stats.nonnull_proportion, Z + 1), {"alpha": 0.1}),
    "threshold": (partial(stats.hard_threshold, Z), {"q": 100}),
    "hc threshold": (partial(stats.hc_threshold, Z), {"alpha0": 0.29}),
    "curve": (partial(stats.hc_threshold_curve, Z), {"alpha0": 0.29}),
}


def comparable(value):
    if isinstance(value, dict):
        return {key: comparable(item) for key, item in value.items()}
    if isinstance(value, stats.SignificanceResult):
        return tuple(value)
    return value.toarray() if sparse.issparse(value) else value


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", NUMERIC)
def test_numpy_scalars_give_the_result_of_python_numbers(name):
    function, settings = NUMERIC[name]
    expected = comparable(function(**settings))
    for integer, real in [
        (np.int8, np.float16),
        (np.uint8, np.float32),
        (np.uint64, np.longdouble),
    ]:
        types = {int: integer, float: lambda number, real=real: real(str(number))}
        narrow = {key: types.get(type(n), lambda same: same)(n) for key, n in settings.items()}
        assert_equal(comparable(function(**narrow)), expected)


@pytest.mark.parametrize("name", NUMERIC)
def test_no_parameter_with_a_numeric_default_is_left_out_above(name):
    function, settings = NUMERIC[name]
    parameters = inspect.signature(function).parameters.values()
    assert not any(p.kind == p.VAR_KEYWORD for p in parameters), "a wrapper hides the parameters"
    assert {p.name for p in parameters if type(p.default) in (int, float)} <= set(settings)


@pytest.mark.parametrize("value", [np.True_, np.float32("nan"), np.float16("inf"), np.int8(-1)])
def test_numpy_scalars_out_of_range_are_refused(value):
    with pytest.raises(ValueError, match="size must be"):
        check_number("size", value, at_least=0)


EVENT, TIME = Y > 0, np.ceil(np.abs(Y))
SURVIVAL = {
    "structured": np.array(list(zip(EVENT, TIME, strict=True)), [("event", "?"), ("time", "f8")]),
    "tuples": pd.Series(list(zip(EVENT, TIME, strict=True))),
    "struct": pl.DataFrame({"event": EVENT, "time": TIME}).to_struct(),
}
OUTPUTS = {
    "frame": pd.DataFrame({"event": EVENT, "time": TIME}),
    "array": X[:, :3],
    "sparse": sparse.csr_array(X[:, :3] > 0),
}
SUPERVISED = [
    skrw.GraphletScreeningSelector().fit,
    skrw.GraphletScreeningSelector(target_type="classes").fit,
    skrw.GraphletScreeningClassifier().fit,
    skrw.GraphletScreeningCV().fit,
    skrw.HardThresholdSelector().fit,
    skrw.HCThresholdSelector(target_type="continuous").fit,
    skrw.HCThresholdLDA().fit,
    skrw.GraphletScreeningRegressor().fit,
    skrw.GraphletAdditiveRegressor().fit,
    skrw.graphlet_scores,
    stats.association_test,
]


@pytest.mark.parametrize("form", SURVIVAL | OUTPUTS)
def test_survival_times_and_several_outputs_are_refused_by_name(form):
    # The transform needs no y, and passes over a table of measurements.
    for fit in SUPERVISED + [skrw.InnovatedTransform().fit] * (form in SURVIVAL):
        if form == "structured" and hasattr(getattr(fit, "__self__", None), "predict_survival"):
            continue
        with pytest.raises(ValueError, match=r"no model for (?=.*survival)(?=.*several outputs)"):
            fit(X, (SURVIVAL | OUTPUTS)[form])


MATRICES = {
    "precision_": lambda: covariance.SparsePrecision().fit(X).precision_,
    "covariance_": lambda: covariance.HCBandwidth().fit(X).covariance_,
    "components_": lambda: skrw.InnovatedTransform().fit(X).components_,
    "marginal": lambda: skrw.InnovatedTransform(kind="marginal").fit(X).components_,
    "whitened": lambda: (
        skrw.InnovatedTransform(datasets.make_block_precision(260), kind="whitened")
        .fit(X)
        .components_
    ),
    "blocks": lambda: datasets.make_block_precision(20),
    "tridiagonal": lambda: datasets.make_tridiagonal_precision(20),
    "banded": lambda: datasets.make_banded_data(9, 200, random_state=0)[1],
}


@pytest.mark.parametrize("name", MATRICES)
def test_scikit_learn_accepts_the_sparse_matrices_that_are_handed_out(name):
    matrix = MATRICES[name]()
    assert (matrix.indices.dtype, matrix.indptr.dtype) == (np.int32, np.int32)
    LinearSVC(max_iter=10_000).fit(matrix, np.arange(matrix.shape[0]) % 2)


def test_an_empty_selection_is_silent_only_in_the_thread_that_expects_it():
    fit = partial(skrw.HardThresholdSelector(threshold=99).fit, X, Y)
    with warnings.catch_warnings(record=True) as caught, empty_selections_expected():
        warnings.simplefilter("always")
        fit()
        assert not caught
        thread = threading.Thread(target=fit)
        thread.start()
        thread.join()
    assert ["No feature passed" in str(warning.message) for warning in caught] == [True]


@pytest.mark.filterwarnings("ignore:method='classic' selected")
def test_work_in_threads_leaves_the_warning_filters_alone():
    seen = []

    def scoring(selector, X, y):
        seen.extend(warnings.filters)
        return selector.score(X, y)

    def method(z):
        seen.extend(warnings.filters)
        return stats.hard_threshold(z)

    search = skrw.GraphletScreeningCV([3.0, 99.0], [3.0], scoring=scoring, n_jobs=4)
    search.set_params(method="classic", noise_std=1.0)
    before = list(warnings.filters)
    with parallel_config(backend="threading"):
        search.fit(X, Y)
        assert warnings.filters == before
        skrw.phase.simulate(method, [0.5, 0.6], 2, task="selection", n_repeats=2, n_jobs=2)
    assert seen
    assert "No feature passed" not in str([*seen, *warnings.filters])


ESTIMATORS = [
    thing
    for module in (skrw, covariance)
    for thing in map(partial(getattr, module), module.__all__)
    if hasattr(thing, "get_params")
]


@pytest.mark.parametrize("Estimator", ESTIMATORS)
def test_a_stored_estimator_gets_the_default_of_a_parameter_that_it_lacks(Estimator):
    old, expected = Estimator(), Estimator().get_params()
    lacking, kept, *_ = expected
    delattr(old, lacking)
    setattr(old, kept, "as stored")
    assert pickle.loads(pickle.dumps(old)).get_params() == expected | {kept: "as stored"}
