import numpy as np
import pytest
from scipy.stats import norm

from skrw.phase import locate


def test_a_study_lands_on_the_coordinates_that_describe_it():
    study = locate(10**8, 100, -np.sqrt(2 * 0.5 * np.log(1e8)))
    assert (study.rarity, study.strength) == pytest.approx((0.75, 0.5))
    assert study.region == "detectable"


@pytest.mark.parametrize(
    ("needed", "below", "above"),
    [
        ("z_to_detect", "undetectable", "detectable"),
        ("z_to_recover_most", "detectable", "almost fully recoverable"),
        ("z_to_recover_all", "almost fully recoverable", "exactly recoverable"),
    ],
)
def test_the_needed_z_scores_are_where_the_region_changes(needed, below, above):
    z = getattr(locate(50_000, 20, 1, h0=0.9), needed)
    assert [locate(50_000, 20, k * z, h0=0.9).region for k in (0.99, 1.01)] == [below, above]


@pytest.mark.parametrize(("signals", "z"), [(1, 6), (50, 4), (9000, 0.3)])
def test_expected_errors_are_those_of_the_best_threshold(signals, z):
    t = np.linspace(0, 10, 10_001)
    errors = signals * norm.cdf(t - z) + (10_000 - signals) * 2 * norm.sf(t)
    study = locate(10_000, signals, z)
    assert study.expected_missed + study.expected_false == pytest.approx(errors.min(), rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((1, 1, 3), "n_features"),
        ((100, 0, 3), "n_signals"),
        ((100, 100, 3), "n_signals"),
        ((100, 5, 0), "z_score"),
        ((100, 5, np.nan), "z_score"),
    ],
)
def test_an_impossible_study_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        locate(*arguments)
