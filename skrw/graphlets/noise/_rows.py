"""Learning the noise of rows that are weighted, grouped, in time, or of unlike kinds.

The rows have been multiplied by the roots of their weights w. Their noise is then taken to be

    size · (√(gw) (group part + serial part) + √(1 − b + bw) · white part).

- g is the working weight under a link, on whose scale the shared parts add to the effects.
- The size is a product over the factors among the covariates, with one value for each level.
- The group part is a random intercept, and the serial part an autoregression in continuous time.
  `_serial` learns their variances, and a Kalman filter whitens them.
- b is 0 if the weights are precisions, and 1 if they only say how much a row matters, as in a
  survey. It is learned but never whitened away, since that would undo the weights. It lowers the
  effective sample size instead.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import aslinearoperator

from skrw._input import Rows
from skrw._runtime import Floats, Indices
from skrw.graphlets.noise._serial import (
    MAX_SURVEY_LOG_ODDS,
    SeriesModel,
    SeriesNoise,
    white_variances,
)

# The variances of a factor's levels have an inverse gamma prior. Its degrees of freedom are chosen
# from these, which range from hardly any shrinkage to nearly equal variances.
PRIOR_FREEDOMS = 2.0 ** np.arange(10)
# The user did not ask for unequal variances, so they need this log Bayes factor against equal ones.
# By Markov's inequality, chance gives that in under 1% of fits for any one prior.
MIN_LOG_BAYES_FACTOR = 5.0
# No level's variance is less than this share of the pooled one. Otherwise a level in which y is
# constant would outweigh all the other rows
# (`test_a_level_in_which_y_is_constant_hides_no_effect`).
LEAST_VARIANCE = 0.01
# A row with less than this of a degree of freedom is fitted exactly, to rounding.
LEAST_FREEDOM = 1e-13
# A revision costs a new search, so a small one is not made. New shares of the group and serial
# parts must gain a log likelihood of 1, and this much more for each row.
MIN_GAIN_PER_ROW = 2e-4
# A new effective sample size, or a new size for a level, must differ by this much in its logarithm.
MIN_LOG_CHANGE = 0.08


class RowNoise(NamedTuple):
    """What has been learned about the noise of the rows. The default is white noise."""

    series: SeriesNoise | None = None  # None if there is neither a group part nor a serial part
    has_times: bool = False
    sizes: Any = 1.0  # of each row's noise, by its levels
    variances: Floats | None = None  # 1 − b + bw, if the weights differ
    efficiency: float = 1.0  # the effective sample size, over the number of rows
    is_all_shared: bool = False  # y does not vary within groups, so each group is one row

    @property
    def shares(self) -> tuple[float, float]:
        """The shares of the group part and of the serial part in the variance."""
        return (float(self.is_all_shared), 0.0) if self.series is None else self.series.shares

    @property
    def serial_correlation(self) -> float:
        """The correlation of the whole noise between neighbours at the median gap."""
        if self.series is None or not self.has_times:
            return 0.0
        group, serial = self.series.shares
        return group + serial * self.series.decay


class RowModel:
    """Learns a `RowNoise` for any response of one design.

    `nuisance` are the directions of the intercept and the covariates.
    """

    def __init__(self, rows: Rows, nuisance: Floats) -> None:
        self._rows = rows
        self._nuisance = nuisance
        self._freedoms = _freedoms(nuisance)
        self._weights = np.ones(len(nuisance)) if rows.weights is None else rows.weights
        has_series = rows.groups is not None or rows.times is not None
        self._series = SeriesModel(rows, self._weights, nuisance) if has_series else None

    def start(self, y: Floats) -> RowNoise:
        """The noise before anything is learned, for a y that is neither weighted nor adjusted.

        If y is constant within groups, the white part has no variance and the filter does not
        exist, so each group is averaged into one row
        (`test_a_label_that_is_constant_within_groups_counts_once_for_each`).
        """
        groups = self._rows.groups
        if groups is None or self._rows.has_guessed_groups:
            return RowNoise()
        counts = np.bincount(groups)[groups]
        within = y - np.bincount(groups, y)[groups] / counts
        is_constant = counts.max() > 1 and np.abs(within).max() <= 1e-9 * np.abs(y).max()
        return RowNoise(is_all_shared=bool(is_constant))

    def matrix(self, noise: RowNoise) -> Any:
        """The sparse matrix or operator that whitens the rows, or None if they are white."""
        if noise.is_all_shared:
            return self._averaging()[0]
        gains = sparse.diags_array(1 / noise.sizes, format="csr") if np.ndim(noise.sizes) else None
        if noise.series is None:
            return gains
        assert self._series is not None
        innovations = self._series.innovations(noise.series)
        return innovations if gains is None else innovations @ aslinearoperator(gains)

    def learn(
        self, residual: Floats, before: RowNoise, is_first: bool, is_discrete: bool
    ) -> RowNoise | None:
        """Learn the noise from what the clear effects leave, or return None if `before` will do.

        The first time, no effect is known and the residual is y. An effect could then pass for a
        part that groups share, so groups that were only guessed from X wait for the second time
        (`test_rows_that_repeat_by_chance_keep_their_evidence`).
        """
        if not residual.any():
            return None
        residual = residual / np.abs(residual).max()
        if before.is_all_shared:
            averaging, weights = self._averaging()
            noise = _with_efficiency(before, averaging @ residual, weights)
            return noise if _has_moved(before, noise) else None

        log_odds = _survey_log_odds(residual / np.sqrt(self._freedoms), self._weights)
        sizes = 1.0
        for codes in self._rows.factors:
            even = residual / sizes / np.sqrt(white_variances(self._weights, log_odds))
            sizes = sizes * _level_sizes(even, codes, self._freedoms, is_discrete)
        series, gain = None, 0.0
        if self._series is not None and not (is_first and self._rows.has_guessed_groups):
            series, gain = self._series.likeliest(residual, sizes, log_odds, before.series)
        noise = RowNoise(series, self._rows.times is not None, sizes)
        noise = _with_efficiency(noise, self._studentised(residual, noise), self._weights)
        has_improved = gain > 1 + MIN_GAIN_PER_ROW * len(residual)
        return noise if is_first or has_improved or _has_moved(before, noise) else None

    def _studentised(self, residual: Floats, noise: RowNoise) -> Floats:
        """The residual, whitened under this noise and corrected for each row's leverage."""
        matrix = self.matrix(noise)
        if matrix is None:
            return residual / np.sqrt(self._freedoms)
        basis = np.linalg.qr(matrix @ self._nuisance)[0]
        whitened = matrix @ residual
        return (whitened - basis @ (whitened @ basis)) / np.sqrt(_freedoms(basis))

    def _averaging(self) -> tuple[Any, Floats]:
        """The matrix that turns each group into one row, and the weights of those rows.

        A row is its group's weighted mean, times the root of the group's mean weight.
        """
        groups = np.unique(np.asarray(self._rows.groups), return_inverse=True)[1]
        totals = np.bincount(groups, self._weights)
        weights = totals / np.bincount(groups)
        weights /= weights.mean()
        entries = np.sqrt(self._weights * weights[groups]) / totals[groups]
        return sparse.csr_array((entries, (groups, np.arange(len(groups))))), weights


def _has_moved(before: RowNoise, noise: RowNoise) -> bool:
    """Whether the effective sample size, or the size of some level, has changed enough to refit."""
    ratios = np.append(noise.sizes / before.sizes, noise.efficiency / before.efficiency)
    return bool(np.abs(np.log(ratios)).max() > MIN_LOG_CHANGE)


def _freedoms(basis: Floats) -> Floats:
    """One less each row's leverage in an orthonormal basis.

    A heavy row pulls the intercept to itself, and so hides its noise
    (`test_one_heavy_row_makes_no_false_signal`).
    """
    return (1 - np.einsum("ij,ij->i", basis, basis)).clip(LEAST_FREEDOM)


def _survey_log_odds(residual: Floats, weights: Floats) -> float:
    """Estimate the log odds of b by maximum likelihood, on a grid with steps of one half."""
    if np.ptp(weights) == 0:
        return 0.0

    def deviance(log_odds: float) -> float:
        variances = white_variances(weights, log_odds)
        return float(np.log(variances).mean() + np.log(np.mean(residual**2 / variances)))

    grid = np.arange(-MAX_SURVEY_LOG_ODDS, MAX_SURVEY_LOG_ODDS + 0.5, 0.5)
    return float(min(grid, key=deviance))


def _with_efficiency(noise: RowNoise, residual: Floats, weights: Floats) -> RowNoise:
    """Add what the weights do to a score, given the studentised residuals r.

    A score has the variance Σwr² / n, where equal rows would give it Σr² / n. Their ratio is 1 for
    precisions, and Kish's effective sample size over n for the weights of a survey.
    """
    if np.ptp(weights) == 0:
        return noise
    variances = white_variances(weights, _survey_log_odds(residual, weights))
    efficiency = min(float(residual @ residual / (weights @ residual**2)), 1)
    return noise._replace(variances=variances, efficiency=round(efficiency, 6))


def _level_sizes(residual: Floats, codes: Indices, freedoms: Floats, is_discrete: bool) -> Any:
    """The standard deviation of the noise in each row's level, or 1 if the levels are alike.

    This is empirical Bayes. A level with f degrees of freedom and r times the pooled variance gets
    the variance (ν + fr) / (ν + f), where the prior's ν has the largest marginal likelihood.
    `benchmarks._rows.noisy_group` needs it.

    Where y is discrete, a level with little noise may just hold no cases, and gains no weight by
    that (`test_levels_without_cases_gain_no_weight`).
    """
    squares = np.bincount(codes, residual**2)
    freedom = np.bincount(codes, freedoms).clip(1e-9)
    ratios = squares / freedom / (squares.sum() / freedom.sum())
    # Heavy tails make a level's variance less sure, as fewer rows would
    # (`test_rare_cases_do_not_pass_for_unequal_variances`).
    unit = residual**2 / np.maximum(ratios, 1)[codes]
    freedom = freedom * min(2 * unit.mean() ** 2 / max(unit.var(), 1e-300), 1)

    # A gamma's shape is half its degrees of freedom. Each row below belongs to one prior.
    shape, prior = freedom / 2, PRIOR_FREEDOMS[:, None] / 2
    log_marginals = special.gammaln(prior + shape) - special.gammaln(prior) + prior * np.log(prior)
    log_marginals -= (prior + shape) * np.log(prior + shape * ratios)
    log_bayes_factors = (log_marginals + shape * ratios).sum(axis=1)  # against equal variances
    if log_bayes_factors.max() < MIN_LOG_BAYES_FACTOR:
        return 1.0
    prior = prior[log_bayes_factors.argmax()]
    variances = (prior + shape * ratios) / (prior + shape)
    variances = np.maximum(variances, 1 if is_discrete else LEAST_VARIANCE)
    return np.sqrt(variances / variances[codes].mean())[codes]
