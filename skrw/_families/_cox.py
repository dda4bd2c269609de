"""Cox's proportional hazards, with Efron's treatment of ties."""

import numpy as np

from skrw._design import BLOCK_ENTRIES, spans
from skrw._families._basis import Basis
from skrw._families._family import Family, Parabola
from skrw._runtime import Floats

# A row's hazard counts as at least e⁻³⁰⁰ of the largest, so that no risk set's total underflows.
MAX_LOG_RATIO = 300.0
# The ridge penalty of a slope that is to be left alone. It keeps the slope finite where a column
# orders the events perfectly.
NEGLIGIBLE_RIDGE = 1e-6


class Cox(Family):
    """The partial likelihood for rows with these times. y marks events, and η is the log hazard.

    It is that of a Poisson regression whose means are μ = H(t) exp(η), with H the best cumulative
    baseline hazard given η. A constant in η therefore does not count.
    """

    link = "cox"
    scale = "log hazard ratios"
    noise = 1.0
    ridge = NEGLIGIBLE_RIDGE
    has_linear_start = False

    def __init__(self, times: Floats) -> None:
        self._times = times

    def mean(self, eta: Floats) -> Floats:
        return _RiskSets.hazards(eta)

    def loss(self, y: Floats, eta: Floats, weights: Floats) -> float:
        sets = _RiskSets(self._times, y, eta, weights)
        return float(
            sets.event_weights @ np.log(sets.totals) - weights @ (y * np.log(sets.rates))[:, 0]
        )

    def parabola(self, y: Floats, eta: Floats, weights: Floats) -> Parabola:
        return _CoxParabola(_RiskSets(self._times, y, eta, weights), y, weights)

    def intercept(self, y: Floats, weights: Floats) -> Floats:
        return np.zeros(1)

    def anchored(self, intercept: Floats) -> Floats:
        return 0 * intercept

    def baseline(self, y: Floats, eta: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The times of the events, and the log of Breslow's cumulative hazard there at η = 0."""
        times, places = np.unique(self._times, return_inverse=True)
        events = np.bincount(places, weights * y[:, 0])
        at_risk = np.bincount(places, weights * _RiskSets.hazards(eta)[:, 0])[::-1].cumsum()[::-1]
        return times[events > 0], np.log(np.cumsum(events / at_risk)[events > 0]) - eta.max()

    def remainder(self, means: Floats, moves: Floats) -> Floats:
        return np.expm1(moves) - moves

    def informative_rows(self, y: Floats) -> float:
        return float(y.sum())

    def has_rare_events(self, y: Floats) -> bool:
        return True


class _RiskSets:
    """For each event in order of time, the rows that were at risk.

    The k-th of d events at one time is taken to come when the share k / d of all d has left.
    """

    def __init__(self, times: Floats, y: Floats, eta: Floats, weights: Floats) -> None:
        self.rates, self._weights = self.hazards(eta), weights[:, None]
        self._order = np.lexsort([-y[:, 0], times])  # At each time, the events come first.
        ordered = times[self._order]
        self._events = np.flatnonzero(y[self._order, 0])
        event_times = ordered[self._events]
        # The events that tie with each one, as a range of the events and by their first row.
        self._first, self._stop = (
            np.searchsorted(event_times, event_times, s) for s in ("left", "right")
        )
        self._starts, counts = self._events[self._first], self._stop - self._first
        self._n_before = np.searchsorted(event_times, ordered, "right")
        self._gone = ((np.arange(len(counts)) - self._first) / counts)[:, None]
        self.event_weights = self._tied(self._weights[self._order][self._events])[:, 0] / counts
        self.totals = self.sums(np.ones((len(y), 1)))[:, 0]

    @staticmethod
    def hazards(eta: Floats) -> Floats:
        return np.exp((eta - eta.max()).clip(-MAX_LOG_RATIO))

    def sums(self, values: Floats) -> Floats:
        """For each event, the sum of the values at risk, each times its weight and its hazard."""
        values = (self._weights * self.rates * values)[self._order]
        later = values[::-1].cumsum(axis=0)[::-1]
        tied = (
            later[self._starts]
            - np.vstack([later, 0 * later[0]])[self._starts + self._stop - self._first]
        )
        return later[self._starts] - self._gone * tied

    def exposures(self, values: Floats) -> Floats:
        """For each row, its hazard times the sum of the values of the events that it risked."""
        ordered = _running(values)[self._n_before]
        ordered[self._events] -= self._tied(self._gone * values)
        result = np.empty_like(ordered)
        result[self._order] = ordered
        return self.rates * result

    def _tied(self, values: Floats) -> Floats:
        running = _running(values)
        return running[self._stop] - running[self._first]


class _CoxParabola(Parabola):
    """The Hessian is Poisson's, less what the baseline hazard takes up at each event."""

    _sets: _RiskSets

    def __init__(self, sets: _RiskSets, y: Floats, weights: Floats) -> None:
        means = sets.exposures((sets.event_weights / sets.totals)[:, None])
        super().__init__(means, y - means, means, weights)
        object.__setattr__(self, "_sets", sets)

    def product(self, moves: Floats) -> Floats:
        sets = self._sets
        shares = (sets.event_weights / sets.totals)[:, None]
        taken_up = sets.exposures(shares * sets.sums(moves) / sets.totals[:, None])
        return self.row_weights[:, None] * (self.means * moves - taken_up)

    def information(self, basis: Basis) -> Floats:
        matrix = basis.matrix
        parts = spans(matrix.shape[1], BLOCK_ENTRIES // len(matrix))
        return np.hstack([matrix.T @ self.product(matrix[:, part]) for part in parts])


def _running(values: Floats) -> Floats:
    return np.vstack([np.zeros(values.shape[1]), values.cumsum(axis=0)])
