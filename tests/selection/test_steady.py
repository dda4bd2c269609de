"""Answers hold up where the model is a little wrong, and when nothing that matters changes."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from benchmarks import _steady
from benchmarks.scenarios import chain
from benchmarks.steady import false_when_ordered, figures
from skrw import GraphletScreeningSelector as Selector

pytestmark = pytest.mark.filterwarnings("ignore:No feature passed")
CHAIN = chain(np.random.default_rng(0), 1500, 30, 0.9)


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        ("identifiers", 7),
        ("overdispersed", 14),
        ("grouped_counts", 7),
        ("many_classes", 0),
        ("one_level", 1),
        ("cycles", 0),
        ("rates", 0),
    ],
)
def test_just_the_true_columns_are_found(name, seed):
    assert figures(getattr(_steady, name), seed)[2] == 0


@pytest.mark.parametrize("missing", ["keep", "mean"])
@pytest.mark.parametrize("make", [_steady.gaps, _steady.gaps_in_classes, _steady.spread])
def test_gaps_and_uneven_noise_make_no_false_signal(make, missing):
    assert figures(lambda seed: make(CHAIN, seed), 0, missing)[:2] == [0, 5]


def test_an_undeclared_order_gives_few_false_signals():
    assert false_when_ordered(0) <= 2


def test_a_date_acts_through_its_cycle():
    assert set(Selector().fit(*_steady.cycles(0)[:2]).signals_["term"]) == {"cycle"}


def test_the_names_of_levels_change_nothing():
    X, y = _steady.one_level(0)[:2]
    X["shop"] = [f"shop {k}" for k in np.arange(len(X)) % 20]  # All are equally common.
    y += 2 * (X["shop"] == "shop 7") * X["x2"]
    renamed = X.assign(shop=X["shop"].str[::-1])
    first, second = (Selector().fit(each, y) for each in (X, renamed))
    assert first.support_[[2, 10]].all()
    assert_allclose(first.inclusion_probabilities_, second.inclusion_probabilities_)


def test_gaps_are_filled_without_a_dense_copy():
    rng = np.random.default_rng(0)
    core, y, true, _ = _steady.gaps(chain(rng, 20_000, 12, 0.9), 0)
    X = sparse.hstack([core, sparse.random(20_000, 1500, 0.002, random_state=0)], format="csc")
    Selector(missing="mean").fit(X[:500], y[:500])  # This loads the compiled code.
    tracemalloc.start()
    fit = Selector(missing="mean", assume_linear=True, background=None).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(fit.signals_["feature"], np.sort(true))
    assert peak < 8 * np.prod(X.shape)
