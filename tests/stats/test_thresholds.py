import math

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skrw.stats import hard_threshold, hc_threshold


def test_hard_threshold_keeps_what_reaches_the_universal_threshold():
    cut = math.sqrt(2 * 0.5 * math.log(4))
    z = np.array([cut, -cut, 0.999 * cut, -9.0])
    assert hard_threshold(z, q=0.5).tolist() == [cut, -cut, 0.0, -9.0]
    assert z[2] == 0.999 * cut


@given(st.integers(0, 10**6), st.integers(20, 200), st.sampled_from([10, 29, 50, 100]))
def test_hc_threshold_maximises_the_objective(seed, p, percent):
    z = np.random.default_rng(seed).normal(scale=1.3, size=p)
    largest = sorted(abs(z), reverse=True)

    def objective(i):
        return (i / p - math.erfc(largest[i - 1] / math.sqrt(2))) / math.sqrt(i / p * (1 - i / p))

    best = max(range(1, min(percent * p // 100, p - 1) + 1), key=objective)
    assert hc_threshold(z, percent / 100) == largest[best - 1]


def test_hc_threshold_keeps_the_order_where_pvalues_underflow():
    z = np.random.default_rng(0).permutation(np.arange(100.0, 200.0))
    assert hc_threshold(z, alpha0=0.29) == 171


@pytest.mark.parametrize("z", [[-3.0], [1.0, -3.0], [0.0, 2.0, -3.0]])
def test_the_largest_score_always_passes(z):
    assert hc_threshold(z) == 3


@pytest.mark.parametrize("form", [list, pd.Series, pl.Series, pd.DataFrame, np.int8, np.float32])
def test_thresholds_take_any_form_of_vector(form):
    z = [-128, 5, 0, 1] + [0] * 26
    assert hc_threshold(form(z)) == 5
    assert hard_threshold(form(z)).tolist() == [-128, 5] + [0] * 28


@pytest.mark.parametrize("function", [hard_threshold, hc_threshold])
@pytest.mark.parametrize(
    ("z", "cause"),
    [
        ([1, np.nan], "NaN"),
        ([1, None], "NaN"),
        ([1, pd.NA], "NaN"),
        ([1, np.inf], "infinity"),
        ([], "empty"),
        (np.eye(2), "one-dimensional"),
        (["a", "b"], "real numbers"),
        ([1j, 2], "real numbers"),
        (np.ma.array([1, 2], mask=[True, False]), "masked"),
    ],
)
def test_bad_scores_are_refused(function, z, cause):
    with pytest.raises(ValueError, match=cause):
        function(z)


def test_parameters_out_of_range_are_refused():
    with pytest.raises(ValueError, match="q must"):
        hard_threshold([1, 2], q=-1)
    with pytest.raises(ValueError, match="alpha0 must"):
        hc_threshold([1, 2], alpha0=0)
