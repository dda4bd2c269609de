import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm, ttest_1samp
from sklearn.dummy import DummyClassifier
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import Lasso
from sklearn.neighbors import KNeighborsRegressor, NearestCentroid

from skrw import HardThresholdSelector
from skrw.phase import hamming_exponent, ideal_q, simulate
from skrw.stats import hard_threshold


def ideally_thresholded(rarity, strength, p, n_repeats):
    return simulate(
        hard_threshold,
        rarity,
        strength,
        task="selection",
        params=lambda *point: {"q": ideal_q(*point)},
        n_features=p,
        n_repeats=n_repeats,
    )


@pytest.mark.parametrize(("rarity", "strength"), [(0.2, 1.0), (0.3, 1.6), (0.5, 1.5)])
def test_errors_of_hard_thresholding_fall_at_the_rate_of_the_exponent(rarity, strength):
    p = np.array([500, 5000, 50_000])
    repeats = [400, 150, 50]
    errors = [
        ideally_thresholded(rarity, strength, *n).error.item() for n in zip(p, repeats, strict=True)
    ]
    # By Mills' ratio, the logarithmic factor is 1 / √log p.
    slope = np.polyfit(np.log(p), np.log(errors / p * np.sqrt(np.log(p))), 1)[0]
    assert -slope == pytest.approx(hamming_exponent(rarity, strength), abs=0.04)


def test_the_grid_holds_the_exact_errors_of_a_threshold_within_its_standard_errors():
    p, rarity, strength = 1000, np.array([0.2, 0.4, 0.6]), np.array([[0.7], [1.5]])
    result = ideally_thresholded(rarity, strength.ravel(), p, 102)
    tau, share = np.sqrt(2 * strength * np.log(p)), p**-rarity
    t = (rarity + strength) / (2 * strength) * tau
    rate = share * norm.cdf(t - tau) + (1 - share) * 2 * norm.sf(t)
    assert_allclose(result.standard_error, np.sqrt(p * rate * (1 - rate) / 102), rtol=0.25)
    assert (abs(result.error - p * rate) < 4 * result.standard_error).all()


def test_a_wrong_sign_is_an_error_but_a_mask_has_no_signs():
    def errors(method):
        return simulate(method, 0, 50, task="selection", n_features=30, n_repeats=1).error.item()

    assert [errors(f) for f in (np.positive, np.negative, lambda y: -y != 0)] == [0, 30, 0]


def test_detection_error_is_the_level_plus_the_chance_of_a_miss():
    # With rarity 0 every feature has the effect, so the sum is normal with mean √p τ = 2.
    p = 25
    result = simulate(
        lambda y: norm.sf(y.sum() / 5),
        rarity=0,
        strength=0.4**2 / (2 * np.log(p)),
        task="detection",
        n_features=p,
        alpha=0.2,
        n_repeats=800,
    )
    assert result.error.item() == pytest.approx(0.2 + norm.cdf(norm.isf(0.2) - 2), abs=0.06)


def test_a_test_may_return_a_result_object():
    result = simulate(lambda y: ttest_1samp(y, 0), 0, 5, task="detection", alpha=1e-9, n_repeats=2)
    assert result.error.item() == 0


def test_classification_error_is_that_of_the_training_z_score():
    # The centroids' difference is μ + N(0, I/n), with ‖μ‖² = p τ²/n.
    p, n, tau = 200, 100, 1.0
    result = simulate(NearestCentroid(), 0, tau**2 / (2 * np.log(p)), n_features=p, n_samples=n)
    assert result.task == "classification"
    expected = norm.sf(np.sqrt(p / n) * tau**2 / np.sqrt(tau**2 + 1))
    assert result.error.item() == pytest.approx(expected, abs=0.025)


@pytest.mark.parametrize(
    ("n_samples", "expected"), [(None, -0.6), (4000, 0.6)], ids=["noise", "columns"]
)
def test_h0_is_the_precision_of_the_noise_or_the_correlation_of_columns(n_samples, expected):
    p, seen = 2 if n_samples else 8000, []

    def look(data, y=None):
        seen.append(np.corrcoef(data.reshape(-1, 2).T)[0, 1])
        return np.zeros(p)

    simulate(look, 1, 0.1, task="selection", n_features=p, n_samples=n_samples, h0=0.6, n_repeats=1)
    assert seen == [pytest.approx(expected, abs=0.04)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("estimator", [HardThresholdSelector(q=3), Lasso(alpha=0.4)])
def test_estimators_are_judged_by_their_coefficients_and_left_unfitted(estimator):
    result = simulate(estimator, 0.8, [0.01, 60], n_features=40, n_samples=300, n_repeats=5)
    nothing = simulate(
        lambda X, y: np.zeros(40), 0.8, 1, task="selection", n_features=40, n_samples=9, n_repeats=5
    )
    assert result.error.ravel().tolist() == [nothing.error.item(), 0]
    assert not hasattr(estimator, "coef_")


def test_params_reach_an_estimator_that_has_only_a_mask():
    result = simulate(
        SelectKBest(f_regression), 0, [1, 4], params=lambda _, r: {"k": int(r)},
        n_features=10, n_samples=20, n_repeats=1,
    )  # fmt: skip
    assert result.error.ravel().tolist() == [9, 6]


def test_results_depend_on_the_seed_but_not_on_the_workers_or_the_grid():
    def run(rarity, **options):
        guess = DummyClassifier(strategy="uniform")
        return simulate(guess, rarity, 1, n_features=5, n_samples=4, n_repeats=7, **options).error

    serial = run([0.2, 0.6])
    with parallel_config("threading"):
        assert_array_equal(run([0.2, 0.6], n_jobs=2), serial)
    assert_array_equal(run(0.6), serial[:, 1:])
    assert not np.array_equal(run([0.2, 0.6], random_state=1), serial)


def test_worker_processes_run_a_lambda_to_the_same_result():
    arguments = (lambda y: y > 2, [0.3, 0.6], 1)
    serial, parallel = (simulate(*arguments, task="selection", n_jobs=n) for n in (1, 2))
    assert_array_equal(parallel.error, serial.error)


@pytest.mark.parametrize("verbose", [0, 1])
def test_progress_shows_only_when_asked(capsys, verbose):
    simulate(np.sign, 0.5, 1, task="selection", verbose=verbose)
    assert ("100%" in capsys.readouterr().err) == verbose


@pytest.mark.parametrize(
    ("method", "options", "cause"),
    [
        (np.sign, {"task": "auto"}, "set task"),
        (np.sign, {"rarity": [[0.5]]}, "rarity must be one or more"),
        (np.sign, {"strength": []}, "strength must be one or more"),
        (np.sign, {"strength": -1}, "strength"),
        (np.sign, {"n_repeats": 0}, "n_repeats"),
        (np.sign, {"params": {"q": 1}}, "params must be a function"),
        (Lasso, {}, "estimator instance"),
        (Lasso(), {}, "Set n_samples"),
        (KNeighborsRegressor(), {"n_samples": 9}, "got KNeighborsRegressor"),
        (lambda y: np.flatnonzero(y > 2), {}, "1000 coefficients or a boolean mask"),
        (lambda y: y * np.nan, {}, "NaN"),
        (lambda y: y.max() > 3, {"task": "detection"}, "one P-value"),
        (np.max, {"task": "detection"}, "one P-value"),
    ],
)
def test_a_method_or_setting_that_cannot_work_is_named(method, options, cause):
    with pytest.raises(ValueError, match=cause):
        simulate(method, **{"rarity": 0.5, "strength": 1, "task": "selection"} | options)
