"""Calls under `np.errstate(all="raise")`, on effects so strong that their P-values underflow."""

import inspect
import pickle

import numpy as np
import pytest
from numpy.testing import assert_equal

import skrw
from skrw._runtime._float_errors import _tolerant

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 8))
Y = 50 * X[:, 0] + RNG.normal(size=60)
Z = np.r_[60, RNG.normal(size=49)]
CLASSES = np.array(["low", "middle", "high"])[np.digitize(Y, [-20, 20])]
CALLS = {
    "fit": lambda: skrw.GraphletScreeningSelector().fit(X, CLASSES).inclusion_probabilities_,
    "available_if": lambda: (
        skrw.HCThresholdSelector(target_type="classes").fit(X, CLASSES).predict_proba(1e4 * X)
    ),
    "function": lambda: skrw.fine_map(Z, np.eye(50), n_samples=10**6).inclusion_probabilities,
    "submodule": lambda: skrw.stats.likelihood_ratio(Z, 0.1, 30.0),
}
MODULES = [skrw, *filter(inspect.ismodule, (getattr(skrw, name) for name in skrw.__all__))]
PUBLIC = [getattr(module, name) for module in MODULES for name in module.__all__]


@pytest.mark.parametrize("name", CALLS)
def test_results_are_the_same_if_numpy_is_told_to_raise(name):
    expected = CALLS[name]()
    with np.errstate(all="raise"):
        assert_equal(CALLS[name](), expected)
        assert set(np.geterr().values()) == {"raise"}


def test_an_error_that_is_ignored_stays_so_and_one_that_would_raise_warns():
    with np.errstate(all="raise", divide="ignore"):
        modes = _tolerant(np.geterr)()
    assert modes == {"divide": "ignore", "over": "warn", "under": "ignore", "invalid": "warn"}


def test_every_public_function_is_wrapped_and_can_still_be_pickled():
    for function in filter(inspect.isfunction, PUBLIC):
        assert function.__code__ is _tolerant(len).__code__
        assert pickle.loads(pickle.dumps(function)) is function
