"""Which signals the posterior holds, and the credible set of each."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skrw._runtime import Floats, Indices, Mask
from skrw.graphlets.posterior._chains import Posterior

# From these correlations up, another feature is a near-copy, a close stand-in, or a stand-in.
NEAR_COPY, CLOSE, STAND_IN = 0.9, 0.8, 0.5
# The probability that a credible set is to reach.
COVERAGE = 0.95
# A signal less likely than this is not worth a place under any false discovery rate.
FAINT = 0.01
# A near-copy of a selected feature needs this probability of its own to lead a second signal.
DISTINCT = 0.1
# Values are ordered to this many decimals, so that rounding errors do not break ties.
DECIMALS = 9


class Found(NamedTuple):
    """Features are named by their places in the pool."""

    leader: int
    members: Indices  # the credible set
    probability: float  # that the set holds an effect


def decide(posterior: Posterior, correlations: Any, fdr: float | None) -> list[Found]:
    """The selection, given the `correlations` among the pool's features.

    Without `fdr`, a feature is selected if it or a near-copy more likely than not holds an effect,
    which minimises the expected errors; or if that holds of its close stand-ins, and its credible
    set is a full one.
    """
    unclaimed = _Unclaimed(posterior, correlations, max(COVERAGE, 1 - (fdr or 1)))
    found = list(unclaimed.signals(is_choosy=True))
    if fdr is None:
        return found
    found += unclaimed.signals(is_choosy=False)
    found.sort(key=lambda signal: -round(signal.probability, DECIMALS))
    false = np.cumsum([1 - signal.probability for signal in found])
    return found[: np.count_nonzero(false <= fdr * np.arange(1, len(found) + 1))]


class _Unclaimed:
    """The effects of the draws that no signal accounts for yet. Each counts for one signal only."""

    def __init__(self, posterior: Posterior, correlations: Any, coverage: float) -> None:
        self.chance, self.coverage = posterior.probabilities, coverage
        self.left = self.chance.copy()
        self.holds = posterior.holds.reshape(-1, len(self.chance)).T.copy()
        self.likeness = abs(correlations)
        self.is_in_set, self.is_near_signal = np.zeros((2, len(self.chance)), bool)

    def signals(self, is_choosy: bool) -> Iterator[Found]:
        least, reach = (0.5, CLOSE) if is_choosy else (FAINT, STAND_IN)
        within_reach = (self.likeness >= reach) @ self.left
        order = np.argsort(-np.round(self.chance, DECIMALS), kind="stable")
        for leader in order[within_reach[order] > least]:
            if self.is_in_set[leader] or self.left[leader] <= self.chance[leader] / 2:
                continue
            # In a crowd of near-copies no data can rule out more effects. They are no discovery.
            if self.is_near_signal[leader] and self.left[leader] < DISTINCT:
                continue
            if self.left[leader] >= self.coverage:  # it needs no stand-in
                self.is_in_set[leader] = True
                self.is_near_signal[self._stand_ins(leader, NEAR_COPY)[0]] = True
                yield Found(int(leader), np.array([leader]), float(self.left[leader]))
                continue
            members, is_near = self._stand_ins(leader, STAND_IN)
            if self.left[members].sum() <= least:
                continue
            shares = self._shares(members)[0]
            signal = self._smallest_set(members, shares)
            if is_choosy and shares[is_near].sum() <= 0.5 and signal.probability < self.coverage:
                continue
            shares, firsts = self._shares(signal.members)
            self.left[signal.members] -= shares
            self.holds[signal.members] &= ~firsts
            self.is_in_set[signal.members] = self.is_near_signal[members[is_near]] = True
            yield signal

    def _stand_ins(self, leader: int, least: float) -> tuple[Indices, Mask]:
        """The leader and its stand-ins, the closest first, and which of them are near-copies."""
        if sparse.issparse(self.likeness):
            span = slice(*self.likeness.indptr[leader : leader + 2])
            others, likeness = self.likeness.indices[span], self.likeness.data[span]
        else:
            others = np.flatnonzero(self.likeness[leader] >= least)
            likeness = self.likeness[leader, others]
        # A feature that more likely than not holds an effect is a signal in its own right.
        fits = (likeness >= least) & ~self.is_in_set[others] & (self.chance[others] <= 0.5)
        fits &= others != leader
        others, likeness = np.append(leader, others[fits]), np.append(2, likeness[fits])
        order = np.argsort(-np.round(likeness, DECIMALS), kind="stable")
        return others[order], likeness[order] >= NEAR_COPY

    def _shares(self, members: Indices) -> tuple[Floats, Mask]:
        """The probability that each is the first with an effect, and the draws in which it is."""
        holds = self.holds[members]
        firsts = holds & (np.arange(len(members))[:, None] == holds.argmax(axis=0))
        counts = np.count_nonzero(firsts, axis=1)
        # A feature that was never drawn is taken to be first as often as those before are empty.
        is_open = 1 - (np.cumsum(counts) - counts) / holds.shape[1]
        drawn = np.count_nonzero(holds, axis=1)
        shares = self.left[members] * np.divide(counts, drawn, out=is_open, where=drawn > 0)
        return shares, firsts

    def _smallest_set(self, members: Indices, shares: Floats) -> Found:
        """The fewest that reach the coverage; for a signal less sure, that share of its own."""
        order = np.argsort(-np.round(shares[1:], DECIMALS), kind="stable")
        members = np.append(members[0], members[1:][order])
        # Counted back from the draws' total, the error is a share of the little that is left out.
        most, added = self.holds[members].any(axis=0).mean(), self._shares(members)[0]
        reached = most - (added.sum() - np.cumsum(added))
        last = np.argmax(reached >= self.coverage * (1 if most >= self.coverage else most))
        return Found(int(members[0]), members[: last + 1], float(np.clip(reached[last], 0, 1)))
