import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from scipy.stats import norm

from skrw import phase

RARITIES = np.linspace(0, 1, 101)[:, None]
CORRELATIONS = np.linspace(0, 0.99, 34)


def test_boundaries_have_the_papers_values():
    assert phase.detection_boundary(0.75) == 0.25
    assert_allclose(phase.detection_boundary([0.2, 0.5, 0.6, 0.84, 1]), [0, 0, 0.1, 0.36, 1])
    assert phase.exact_recovery_boundary(0.5) == pytest.approx((3 + 2 * np.sqrt(2)) / 2)
    assert_allclose(phase.exact_recovery_boundary(RARITIES), (1 + np.sqrt(1 - RARITIES)) ** 2)
    assert_allclose(phase.changepoint_boundary([0.1, 0.4, 0.9]), [3 + 2 * 2.24**0.5, 2.4, 0.4])
    assert_allclose(phase.classification_boundary([0.2, 0.45, 0.6], 0.4), [0, 0.15, 0.6])


def test_exact_recovery_never_gets_easier_as_the_correlation_grows():
    boundary = phase.exact_recovery_boundary(RARITIES, CORRELATIONS)
    assert (np.diff(boundary, axis=1) >= 0).all()
    assert (boundary[:-1, -1] > boundary[:-1, 0]).all()
    assert_allclose(phase.exact_recovery_boundary(RARITIES, -CORRELATIONS), boundary)


def test_the_exponent_passes_one_at_the_exact_recovery_boundary():
    rarity = RARITIES[:-1]
    boundary = phase.exact_recovery_boundary(rarity, CORRELATIONS)
    assert_allclose(phase.hamming_exponent(rarity, boundary, CORRELATIONS), 1)
    assert (phase.hamming_exponent(rarity, 0.999 * boundary, CORRELATIONS) < 1).all()
    assert (phase.hamming_exponent(rarity, 1.001 * boundary, CORRELATIONS) > 1).all()


def test_moderate_correlation_leaves_the_right_half_of_the_boundary():
    # Section 4.3 of the paper, for entries up to 4√2 - 5.
    rarity, limit = RARITIES[50:], 4 * np.sqrt(2) - 5
    assert_allclose(phase.exact_recovery_boundary(rarity, limit), (1 + np.sqrt(1 - rarity)) ** 2)
    assert phase.exact_recovery_boundary(0.5, limit + 0.01) > (3 + 2 * np.sqrt(2)) / 2 + 0.05


@pytest.mark.parametrize(
    ("rarity", "strength", "h0", "expected"),
    [
        (0.6, 0.3, 0.5, 0.6),
        (0.5, 2, 0, 6.25 / 8),
        (0.5, 2, -0.9, 0.6),
        (0.1, 4, 0.5, 0.2 + 8.41 / 12),
    ],
)
def test_each_term_of_the_block_formula_decides_somewhere(rarity, strength, h0, expected):
    assert phase.hamming_exponent(rarity, strength, h0) == pytest.approx(expected)


@settings(max_examples=12)
@given(st.floats(0.05, 0.95), st.floats(1.1, 8))
def test_ideal_q_minimises_the_errors_of_a_threshold_at_astronomical_p(rarity, ratio):
    log_p, strength = 1e5, ratio * rarity

    def log_error_rate(q):
        t, tau = np.sqrt(2 * q * log_p), np.sqrt(2 * strength * log_p)
        return np.logaddexp(norm.logsf(t), norm.logcdf(t - tau) - rarity * log_p)

    best = minimize_scalar(log_error_rate, bounds=(0, strength), method="bounded")
    assert phase.ideal_q(rarity, strength) == pytest.approx(best.x, abs=1e-3)
    assert phase.hamming_exponent(rarity, strength) == pytest.approx(-best.fun / log_p, abs=1e-3)


def test_a_point_on_a_boundary_belongs_to_the_region_below():
    assert phase.region(0.75, [0.25, 0.75, 2.25, 2.26]).tolist() == [
        "undetectable",
        "detectable",
        "almost fully recoverable",
        "exactly recoverable",
    ]
    assert phase.region(0.75, 2.26, h0=0.9) == "almost fully recoverable"


def test_numbers_give_numbers_and_arrays_broadcast():
    assert isinstance(phase.hamming_exponent(0.5, 1), float)
    assert isinstance(phase.detection_boundary(np.float32(0.5)), float)
    assert phase.region(pd.Series([0.1, 0.9]), [[1], [2], [3]]).shape == (3, 2)


@pytest.mark.parametrize(
    ("curve", "arguments", "cause"),
    [
        (phase.detection_boundary, ([0.5, 1.2],), "rarity must be from 0 to 1; got 1.2"),
        (phase.detection_boundary, (np.nan,), "rarity.*nan"),
        (phase.detection_boundary, ("0.5",), "rarity must hold real numbers"),
        (phase.changepoint_boundary, (-0.1,), "rarity"),
        (phase.exact_recovery_boundary, (0.5, -1), "h0"),
        (phase.classification_boundary, (0.7, 0.4), "at most 1 - theta"),
        (phase.classification_boundary, (0.0, 1), "theta"),
        (phase.hamming_exponent, (0.5, 0), "strength"),
        (phase.ideal_q, (0.5, np.inf), "strength"),
        (phase.region, ([0.1, 0.2], [1, 2, 3]), r"rarity \(2,\), strength \(3,\)"),
    ],
)
def test_an_argument_out_of_range_is_named(curve, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        curve(*arguments)
