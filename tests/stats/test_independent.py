"""The tests that take independent P-values: Higher Criticism and Berk-Jones."""

import math
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skrw.stats import berk_jones, higher_criticism

hc_plus = partial(higher_criticism, variant="plus")
every_test = pytest.mark.parametrize("test", [higher_criticism, hc_plus, berk_jones])
monotone_tests = pytest.mark.parametrize("test", [higher_criticism, berk_jones])
pvalue_lists = st.lists(st.floats(1e-9, 1 - 1e-9), min_size=2, max_size=12)


def smaller_half(pvalues):
    p = len(pvalues)
    return [((i + 1) / p, t) for i, t in enumerate(sorted(pvalues)[: p // 2])]


@given(pvalue_lists)
def test_higher_criticism_is_the_largest_standardised_excess(pvalues):
    terms = [(x - t) * math.sqrt(len(pvalues) / (t * (1 - t))) for x, t in smaller_half(pvalues)]
    assert higher_criticism(pvalues).statistic == pytest.approx(max(terms))


@given(pvalue_lists)
def test_berk_jones_is_the_largest_binomial_log_likelihood_ratio(pvalues):
    excesses = [(x, t) for x, t in smaller_half(pvalues) if t < x]
    terms = [x * math.log(x / t) + (1 - x) * math.log((1 - x) / (1 - t)) for x, t in excesses]
    assert berk_jones(pvalues).statistic == pytest.approx(len(pvalues) * max(terms, default=0))


def test_hc_plus_passes_over_pvalues_up_to_the_floor():
    statistic, _ = hc_plus([0, 0.1, 0.2] + [0.9] * 7)
    assert statistic == pytest.approx(math.sqrt(10) * (0.3 - 0.2) / 0.4)


@monotone_tests
@pytest.mark.parametrize("least", [0.004, 1e-30, 1e-300])
def test_with_one_rank_the_pvalue_is_sidak(test, least):
    pvalue = test([0.5, least, 0.7, 0.9], alpha0=0.25).pvalue
    assert_allclose(pvalue, -math.expm1(4 * math.log1p(-least)), rtol=1e-9)


@every_test
def test_null_pvalues_are_uniform(test):
    pvalues = test(np.random.default_rng(0).random((2000, 40))).pvalue
    assert 0.035 <= np.mean(pvalues <= 0.05) <= 0.065
    assert 0.46 <= np.mean(pvalues <= 0.5) <= 0.54


@every_test
def test_discrete_pvalues_keep_the_level(test):
    pvalues = np.random.default_rng(0).integers(1, 40, (1000, 40)) / 39
    assert np.mean(test(pvalues).pvalue <= 0.05) <= 0.05


@every_test
@pytest.mark.parametrize("axis", [0, 1, -1])
def test_each_slice_along_the_axis_is_its_own_test(test, axis):
    sets = np.random.default_rng(0).random((2, 3, 30)) ** 1.3
    expected = [[tuple(test(pvalues)) for pvalues in row] for row in sets]
    assert_allclose(np.dstack(tuple(test(np.moveaxis(sets, -1, axis), axis=axis))), expected)
    assert test(sets, axis=None) == test(sets.ravel())


@every_test
@pytest.mark.parametrize(
    "form", [list, iter, pd.Series, pl.Series, np.float32, lambda x: dict(enumerate(x)).values()]
)
def test_the_container_does_not_matter(test, form):
    pvalues = np.array([40, 1, 9, 2, 64, 33, 20, 12]) / 64
    pvalues.flags.writeable = False
    assert test(form(pvalues)) == test(pvalues)


@monotone_tests
@pytest.mark.parametrize("p", [4, 50_000])
def test_a_pvalue_of_zero_is_conclusive(test, p):
    assert tuple(test(np.linspace(0, 1, p))) == (math.inf, 0)


@every_test
@pytest.mark.parametrize("alpha0", [0.5, 1])
def test_pvalues_of_one_are_no_evidence(test, alpha0):
    assert test([1, 1, 1, 1 + 2e-16], alpha0=alpha0).pvalue == pytest.approx(1, abs=0.005)


def test_hc_plus_warns_when_no_pvalue_is_left():
    with pytest.warns(UserWarning, match="no P-value left above 1/p.* in 1 of 2 sets"):
        statistic, pvalue = hc_plus([[0, 0, 0.5, 0.6], [0, 0.3, 0.5, 0.6]])
    assert (statistic[0], pvalue[0]) == (-math.inf, 1)
    assert pvalue[1] < 1


@monotone_tests
@pytest.mark.parametrize(
    ("pvalues", "options", "cause"),
    [
        ([0.1, np.nan], {}, "NaN"),
        ([0.1, None], {}, "NaN"),
        ([0.1, np.inf], {}, "infinity"),
        ([0.1, 1.001], {}, "between 0 and 1"),
        ([-1e-30, 0.1], {}, "between 0 and 1"),
        ([], {}, "empty"),
        (["0.1"], {}, "real numbers"),
        ([[0.1, 0.2], [0.3]], {}, "unequal length"),
        (np.ma.masked_equal([0.1, 0.2], 0.2), {}, "masked"),
        ([0.1, 0.2], {"axis": 1}, "axis must be"),
        ([0.1, 0.2], {"alpha0": 0}, "alpha0 must be"),
    ],
)
def test_bad_input_is_named(test, pvalues, options, cause):
    with pytest.raises(ValueError, match=cause):
        test(pvalues, **options)
