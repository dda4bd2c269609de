"""From the posterior's draws to a selection: the signals, and a credible set for each.

Correlated features share the inclusion probability of one effect, so none of them may pass a
threshold alone. A signal is therefore an effect wherever it lies among a leading feature and its
proxies. Leaders are taken greedily, in order of inclusion probability. Each signal claims one
effect in each draw that has any in its credible set, and later signals see only what is left.
"""

from collections.abc import Iterator
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skrw._runtime import Floats, Indices, Mask
from skrw.graphlets.posterior._chains import Posterior

# A feature with at least this absolute correlation with a leader is its proxy, and may join its
# credible set. The value is a convention.
PROXY = 0.5
# A signal is selected only if more than half an effect is expected among the features that have at
# least this correlation with its leader. A signal that is spread more widely names no feature well.
CLOSE_PROXY = 0.8
# From this correlation up a proxy is a near-copy, and selecting either of the two counts as right.
# The benchmarks count errors in the same way.
NEAR_COPY = 0.9
# The probability with which a credible set is to contain an effect. The value is the usual one.
COVERAGE = 0.95
# Under a false discovery rate, signals less probable than this are not even considered, which
# saves building a set around nearly every candidate.
MIN_PROBABILITY = 0.01
# A near-copy of a selected feature needs this probability of its own to lead a second signal. Among
# many near-copies the data cannot rule out a second effect, but that is no discovery.
# `test_one_effect_among_many_twins_is_one_signal` needs it.
MIN_SECOND_SIGNAL = 0.1
# Values are rounded to this many decimals for sorting, so that rounding errors do not break ties.
DECIMALS = 9


class PoolSignal(NamedTuple):
    """A signal, whose features are named by their places in the pool."""

    leader: int
    members: Indices  # the credible set, with the leader first
    probability: float  # that the set contains an effect


def decide(posterior: Posterior, correlations: Any, fdr: float | None) -> list[PoolSignal]:
    """The selected signals, given the `correlations` among the pool's features.

    Without `fdr`, a feature is selected if it or a near-copy more likely than not has an effect,
    which minimises the expected number of errors. It is also selected if that is true of its close
    proxies, and its credible set reaches the coverage.

    With `fdr`, less probable signals are added to those. The most probable k are then kept, for the
    largest k at which the mean of 1 − probability is at most `fdr`.
    """
    coverage = max(COVERAGE, 1 - (fdr or 1))
    unclaimed = _UnclaimedEffects(posterior, correlations, coverage)
    found = list(unclaimed.signals(only_probable=True))
    if fdr is None:
        return found
    found += unclaimed.signals(only_probable=False)
    passes = within_rate(np.array([signal.probability for signal in found]), fdr)
    return list(compress(found, passes))


def within_rate(probabilities: Floats, fdr: float) -> Mask:
    """Marks the most signals of which the expected share of false ones is at most `fdr`."""
    order = np.argsort(-np.round(probabilities, DECIMALS), kind="stable")
    expected_false = np.cumsum(1 - probabilities[order])
    count = np.count_nonzero(expected_false <= fdr * np.arange(1, len(order) + 1))
    return np.argsort(order) < count


class _UnclaimedEffects:
    """The effects in the draws that no signal accounts for yet. Each counts for one signal only."""

    def __init__(self, posterior: Posterior, correlations: Any, coverage: float) -> None:
        count = len(posterior.probabilities)
        self.coverage = coverage
        self.correlations = abs(correlations)
        self.probabilities = posterior.probabilities
        # These two shrink as signals claim effects. `included` has a row for each feature, and a
        # column for each draw.
        self.unclaimed = posterior.probabilities.copy()
        self.included = posterior.included.reshape(-1, count).T.copy()
        self.is_in_set = np.zeros(count, bool)
        self.is_near_signal = np.zeros(count, bool)

    def signals(self, only_probable: bool) -> Iterator[PoolSignal]:
        """Yield further signals, from the most probable leader down, and claim their effects."""
        least = 0.5 if only_probable else MIN_PROBABILITY
        reach = CLOSE_PROXY if only_probable else PROXY
        expected_nearby = (self.correlations >= reach) @ self.unclaimed
        order = np.argsort(-np.round(self.probabilities, DECIMALS), kind="stable")
        for leader in order[expected_nearby[order] > least]:
            own = self.unclaimed[leader]
            if self.is_in_set[leader] or own <= self.probabilities[leader] / 2:
                continue
            if self.is_near_signal[leader] and own < MIN_SECOND_SIGNAL:
                continue
            if own >= self.coverage:  # The leader is a credible set by itself.
                self.is_in_set[leader] = True
                self.is_near_signal[self._proxies(leader, NEAR_COPY)[0]] = True
                yield PoolSignal(int(leader), np.array([leader]), float(own))
                continue
            members, is_near_copy = self._proxies(leader, PROXY)
            if self.unclaimed[members].sum() <= least:
                continue
            shares = self._shares(members)[0]
            signal = self._smallest_set(members, shares)
            is_probable = shares[is_near_copy].sum() > 0.5 or signal.probability >= self.coverage
            if only_probable and not is_probable:
                continue
            self._claim(signal.members)
            self.is_near_signal[members[is_near_copy]] = True
            yield signal

    def _claim(self, members: Indices) -> None:
        """In each draw, take away the first effect among these members of a credible set."""
        shares, is_first = self._shares(members)
        self.unclaimed[members] -= shares
        self.included[members] &= ~is_first
        self.is_in_set[members] = True

    def _proxies(self, leader: int, least: float) -> tuple[Indices, Mask]:
        """The leader and its free proxies, the closest first, and which of them are near-copies."""
        if sparse.issparse(self.correlations):
            row = slice(*self.correlations.indptr[leader : leader + 2])
            others, correlations = self.correlations.indices[row], self.correlations.data[row]
        else:
            others = np.flatnonzero(self.correlations[leader] >= least)
            correlations = self.correlations[leader, others]
        # A feature that more likely than not has an effect is a signal in its own right, unless it
        # mostly has one in the draws where the leader has none.
        is_own = self.probabilities[others] > 0.5
        drawn = self.included[others[is_own]]
        is_own[is_own] = 2 * np.sum(drawn & self.included[leader], axis=1) >= drawn.sum(axis=1)
        is_own[self.probabilities[others] >= self.coverage] = True
        is_free = ~self.is_in_set[others] & ~is_own
        is_proxy = is_free & (correlations >= least) & (others != leader)
        others = np.append(leader, others[is_proxy])
        correlations = np.append(np.inf, correlations[is_proxy])  # The leader sorts first.
        order = np.argsort(-np.round(correlations, DECIMALS), kind="stable")
        return others[order], correlations[order] >= NEAR_COPY

    def _shares(self, members: Indices) -> tuple[Floats, Mask]:
        """The probability that each member is the first with an effect, and the draws where it is.

        These events are disjoint, so the shares add up to the probability of the set. Each is the
        member's inclusion probability, times the fraction of its draws in which it comes first.
        """
        included = self.included[members]
        is_first = included & (np.arange(len(members))[:, None] == included.argmax(axis=0))
        n_first = np.count_nonzero(is_first, axis=1)
        n_drawn = np.count_nonzero(included, axis=1)
        # A member that was never drawn is taken to be first as often as those before it are empty.
        fraction = 1 - (np.cumsum(n_first) - n_first) / included.shape[1]
        np.divide(n_first, n_drawn, out=fraction, where=n_drawn > 0)
        return self.unclaimed[members] * fraction, is_first

    def _smallest_set(self, members: Indices, shares: Floats) -> PoolSignal:
        """The leader and the fewest proxies that reach the coverage.

        If all of them together fall short, the set covers that fraction of their probability.
        """
        order = np.argsort(-np.round(shares[1:], DECIMALS), kind="stable")
        members = np.append(members[0], members[1:][order])
        # A set's probability is that of all the members, less the shares of those left out. Its
        # Monte Carlo error is then a fraction of the little that is left out.
        total = self.included[members].any(axis=0).mean()
        added = self._shares(members)[0]
        reached = total - (added.sum() - np.cumsum(added))
        last = np.argmax(reached >= self.coverage * (1 if total >= self.coverage else total))
        probability = float(np.clip(reached[last], 0, 1))
        return PoolSignal(int(members[0]), members[: last + 1], probability)
