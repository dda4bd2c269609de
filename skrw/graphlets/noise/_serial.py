"""Restricted maximum likelihood for noise that groups share, or that is correlated in time.

`_rows` gives the model, and `skrw._design.Innovations` the Kalman filter by which its likelihood is
evaluated in linear time. The parts are added in turn, first the groups' and then the serial one.
Each stays only if it raises the log likelihood by more than its penalty.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.linalg import lapack

from skrw._design import Innovations, Series
from skrw._input import Rows
from skrw._runtime import Floats

# A group part must gain this much log likelihood: 1 for its parameter, as in Akaike's criterion.
GROUP_PENALTY = 1.0
# A serial part has two parameters, and so must gain twice as much.
SERIAL_PENALTY = 2.0
# The variance of a part is at least this log ratio to the white variance, which is as good as none.
MIN_LOG_RATIO = -16.0
# The log ratio of the group part is at most this. The white part then has about a millionth of the
# variance, which the filter still resolves.
MAX_LOG_GROUP_RATIO = 14.0
# The log ratio of the serial part's innovations is at most this, for the same reason. It is lower
# because they add up over many gaps.
MAX_LOG_INNOVATION_RATIO = 10.0
# At this log correlation length, neighbours at the median gap correlate by less than 0.001, so the
# serial part is as good as white.
MIN_LOG_LENGTH = -2.0
# Log odds beyond plus or minus this make b as good as 1 or 0.
MAX_SURVEY_LOG_ODDS = 12.0
# The likelihood is flat far from the right correlation length, so the optimiser starts from the
# best of a geometric grid of lengths with this ratio.
LENGTH_RATIO = 8.0
# The grid runs from the median gap to this many times the longest gap. Where rows come in bursts,
# the median gap lies within a burst, and the correlation may last for many bursts.
MAX_START_IN_GAPS = 64.0


class SeriesNoise(NamedTuple):
    """The parameters of the group and serial parts, on the scales on which they are optimised.

    A ratio is that of a variance to the white variance, and is 0 for a part that is absent. Time is
    in units of the median gap.
    """

    log_group_ratio: float = -np.inf
    # This is the variance that the serial part renews in one gap. The data determine it well even
    # for a random walk, whose whole variance they do not.
    log_innovation_ratio: float = -np.inf
    log_length: float = 0.0  # of the time in which the serial correlation falls by a factor of e
    survey_log_odds: float = 0.0  # of b

    @property
    def decay(self) -> float:
        """The correlation of the serial part over the median gap."""
        return float(np.exp(-np.exp(-self.log_length)))

    @property
    def shares(self) -> tuple[float, float]:
        """The shares of the group part and of the serial part in the variance."""
        group = float(np.exp(self.log_group_ratio))
        renewed = -np.expm1(-2 * np.exp(-self.log_length))  # 1 − decay², without cancellation
        serial = float(np.exp(self.log_innovation_ratio) / renewed)
        return group / (1 + group + serial), serial / (1 + group + serial)


class Stage(NamedTuple):
    """The attempt to add one part to the noise."""

    penalty: float
    free: list[str]  # the fields of `SeriesNoise` that are optimised
    starts: list[SeriesNoise]


def white_variances(weights: Floats, survey_log_odds: float) -> Floats:
    """The variance 1 − b + bw of each weighted row's white noise."""
    return special.expit(-survey_log_odds) + special.expit(survey_log_odds) * weights


class SeriesModel:
    """Learns a `SeriesNoise` for rows with groups or times, given the `nuisance` directions."""

    def __init__(self, rows: Rows, weights: Floats, nuisance: Floats) -> None:
        self._rows = rows
        self._weights = weights
        self._nuisance = nuisance
        self._series = Series.of(rows.groups, rows.times)
        # No series tells a correlation that outlasts it by far from one that lasts for ever.
        gaps = self._series.gaps
        longest_span = np.add.reduceat(gaps.clip(0), np.flatnonzero(gaps < 0)).max()
        max_log_length = np.log(4 * longest_span + 1)
        longest_start = MAX_START_IN_GAPS * max(gaps.max(), 1)
        n_starts = 1 + round(np.log(longest_start) / np.log(LENGTH_RATIO))
        self._log_lengths = np.log(LENGTH_RATIO) * np.arange(n_starts)
        self._bounds = {
            "log_group_ratio": (MIN_LOG_RATIO, MAX_LOG_GROUP_RATIO),
            "log_innovation_ratio": (MIN_LOG_RATIO - max_log_length, MAX_LOG_INNOVATION_RATIO),
            "log_length": (MIN_LOG_LENGTH, max_log_length),
            "survey_log_odds": (-MAX_SURVEY_LOG_ODDS, MAX_SURVEY_LOG_ODDS),
        }

    def innovations(self, noise: SeriesNoise, variances: Floats | float = 1.0) -> Innovations:
        """The filter for rows that have been divided by the roots of these white variances."""
        loadings = np.sqrt(self._weights * self._rows.gains / variances)
        return Innovations(self._series, noise.shares, np.exp(noise.log_length), loadings)

    def likeliest(
        self,
        residual: Floats,
        sizes: Floats | float,
        survey_log_odds: float,
        before: SeriesNoise | None,
    ) -> tuple[SeriesNoise | None, float]:
        """Return the estimate, and the log likelihood that it gains on `before`.

        The estimate is None if no part makes up for its penalty. `sizes` are the known scales of
        the rows' noise, and `survey_log_odds` is the estimate under white noise.
        """
        columns = (np.column_stack([self._nuisance, residual]).T / sizes).T

        def loss(noise: SeriesNoise) -> float:
            return -self._log_likelihood(columns, noise)

        white = SeriesNoise(survey_log_odds=survey_log_odds)
        white_loss = loss(white)
        best, least_loss = None, white_loss
        for stage in self._stages(white):
            start = min(stage.starts, key=loss)
            found, found_loss = self._minimise(loss, white_loss, start, stage.free)
            if found_loss < least_loss - stage.penalty:
                best, least_loss = found, found_loss
        return best, (white_loss if before is None else loss(before)) - least_loss

    def _stages(self, white: SeriesNoise) -> Iterator[Stage]:
        """The groups' part alone, and then the serial part with it."""
        rows = self._rows
        free = [] if rows.weights is None else ["survey_log_odds"]
        if rows.groups is not None:
            free = ["log_group_ratio", *free]
            yield Stage(GROUP_PENALTY, free, [white._replace(log_group_ratio=0.0)])
        if rows.times is not None:
            # Each start gives the serial part about half the white variance.
            base = white if rows.groups is None else white._replace(log_group_ratio=-1.0)
            starts = [
                base._replace(log_innovation_ratio=-log_length, log_length=log_length)
                for log_length in self._log_lengths
            ]
            yield Stage(SERIAL_PENALTY, [*free, "log_innovation_ratio", "log_length"], starts)

    def _log_likelihood(self, columns: Floats, noise: SeriesNoise) -> float:
        """The restricted log likelihood of the last column, given the others, with σ at its best.

        With W the whitening, and R the triangle of the QR factorisation of W times the k + 1
        columns, it is log det W − Σ_{j ≤ k} log |R_jj| − (n − k) log |R_{k+1, k+1}|.
        """
        variances = white_variances(self._weights, noise.survey_log_odds)
        innovations = self.innovations(noise, variances)
        whitened = innovations @ (columns / np.sqrt(variances)[:, None])
        logs = np.log(np.abs(lapack.dgeqrf(whitened)[0].diagonal()) + 1e-150)
        log_determinant = innovations.log_volume - np.log(variances).sum() / 2
        freedom = len(columns) - (len(logs) - 1)
        return float(log_determinant - logs[:-1].sum() - freedom * logs[-1])

    def _minimise(
        self,
        loss: Callable[[SeriesNoise], float],
        white_loss: float,
        start: SeriesNoise,
        free: list[str],
    ) -> tuple[SeriesNoise, float]:
        """Minimise the loss over the `free` parameters by L-BFGS-B. Also return that minimum."""

        def noise_at(values: Floats) -> SeriesNoise:
            return start._replace(**dict(zip(free, values.tolist(), strict=True)))

        bounds = np.array([self._bounds[name] for name in free])
        # The gradient grows with the rows. In this unit it is small enough that the first step does
        # not overshoot to where the loss is flat.
        unit = len(self._weights) / 10
        best = optimize.minimize(
            lambda values: (loss(noise_at(values)) - white_loss) / unit,
            np.clip([getattr(start, name) for name in free], *bounds.T),
            method="L-BFGS-B",
            bounds=bounds,
            options={"ftol": max(0.002 / unit, 1e-5), "gtol": 0.02 / unit, "eps": 1e-5},
        )
        return noise_at(best.x), best.fun * unit + white_loss
