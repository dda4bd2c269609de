"""Which columns predict y: their order, how many to keep, and what each adds.

The work is done on features, which are the columns' lines and further terms. A column takes the
place of the first of its features.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from skrw._families import family_of
from skrw._input import Problem
from skrw._runtime import Floats, Indices
from skrw.graphlets import Estimate
from skrw.selection._expansion import Expansion
from skrw.selection._held_out import HeldOut
from skrw.selection._importance import best_stop, importances
from skrw.selection._ranking import CANDIDATES, PENALTY, SIGNAL_PENALTY, Lead, predictive_order
from skrw.selection._signal_order import DIGITS, signal_order

# A signal's ridge penalty is that of a normal prior under which it explains this share of y.
SIGNAL_SHARE = 1 / 3
# The penalty is at least this, so that the Gram matrix of nearly equal signals can be factorised.
MIN_SIGNAL_PENALTY = 1e-8
# A given noise level counts up to this many times the largest response, so that its square cannot
# overflow. The penalty has reached its upper limit long before.
MAX_RELATIVE_NOISE = 1e3
# From this inclusion probability on a column may have an effect. The value is a convention.
POSSIBLE = 0.05
# At most this many such columns are kept. Where effects are common, noise reaches that probability.
MAX_POSSIBLE = 4
# A z-score is clear if it lies this far beyond the largest that noise is likely to give.
CLEAR_MARGIN = 0.25
# A serial correlation counts up to this, which keeps the design effect finite.
MAX_SERIAL = 0.999


class Predictors:
    """The columns of one fit, as the next step of a Pipeline would use them."""

    def __init__(self, problem: Problem, estimates: Sequence[Estimate]) -> None:
        self._problem, self._estimates = problem, estimates
        self.signals = np.flatnonzero(np.any([each.columns.effects for each in estimates], axis=0))
        self._used = [term for each in estimates for term in each.terms]
        self._expansion = Expansion.of(problem, self._used, self.signals)
        # At this scale the squares of the responses neither overflow nor underflow.
        self._unit = np.abs(problem.target.responses).max()
        self._centred = problem.target.responses / self._unit
        if estimates[0].has_labels:
            indicators = problem.target.values[:, None] == np.unique(problem.target.values)
            self._centred = indicators - indicators.mean(axis=0)
        self._responses = problem.design.whiten(self._centred)
        features = np.concatenate([self.signals, np.flatnonzero(self._expansion.is_used)])
        self._lead = Lead(features[self._expansion.design.varies[features]], self._signal_penalty())

    def order(self, by_probability: Indices) -> Indices:
        """All columns, the best first. Those that the search does not reach keep their order."""
        design, columns = self._expansion.design, self._expansion.columns
        features = predictive_order(design, self._responses, self._lead, by_probability)
        first = self._signal_order() if self._used else []
        order = np.concatenate([first, columns[features, 0], by_probability]).astype(np.intp)
        order = order[np.sort(np.unique(order, return_index=True)[1])]
        order = np.concatenate([self._problem.fixed, order[~np.isin(order, self._problem.fixed)]])
        if not (self._is_for_trees or self._is_by_posterior):
            return order
        # Past the clear gains the search only fits noise. A column that repeats what the others say
        # is of more use to trees than that, so the rest go by what they show alone.
        further = self._n_possible if self._is_by_posterior else self._n_clear(order)
        count = len(self._problem.fixed) + len(self.signals) + further
        rest = order[count:]
        return np.concatenate([order[:count], rest[np.argsort(-self._alone[rest], kind="stable")]])

    def best_count(self, order: Indices) -> int:
        """How many columns the held-out rows gain from, not counting the fixed ones."""
        if len(self._lead.features) > CANDIDATES:
            return len(self.signals)
        if self._is_by_posterior:
            # A column that clearly predicts by itself measures the same risks with other errors.
            count = len(self.signals) + self._n_possible
            least = self._design_effect() * (np.sqrt(2 * np.log(len(order))) + CLEAR_MARGIN) ** 2
            return count + int(
                np.sum(self._alone[order[len(self._problem.fixed) + count :]] > least)
            )
        if self._is_for_trees and len(self.signals):
            return len(self.signals) + self._n_clear(order)
        further = self._held_out.best_size() - len(self._lead.features)
        if further and self._problem.is_tall:
            further = min(further, self._n_clear(order))
        return len(self.signals) + further

    def penalties(self, count: int) -> Floats:
        """The ridge penalty of each of the first `count` columns. The signals pay less."""
        further, penalty = count - len(self.signals), PENALTY
        if further > 0 and len(self._lead.features) <= CANDIDATES:
            penalty = self._held_out.best_penalty(len(self._lead.features) + further)
        return self._lead._replace(features=self.signals).penalties(count, penalty)

    def importances(self, order: Indices) -> Floats:
        """For columns in this order, which opens with the fixed ones and the signals."""
        problem, expansion = self._problem, self._expansion
        if len(problem.fixed):
            expansion = Expansion.of(problem, self._used, self.signals, with_fixed=True)
        responses = problem.adjusted.whiten(self._centred)
        n_sure = len(problem.fixed) + len(self.signals)
        return importances(expansion, responses, order, n_sure, self._design_effect())

    @property
    def _is_for_trees(self) -> bool:
        """Whether this is a tall table that needs more than lines, so that trees will come next.

        The held-out loss of a linear model then says little about which columns to keep.
        """
        return self._problem.is_tall and bool(self._used or self._problem.is_factor.any())

    @property
    def _is_by_posterior(self) -> bool:
        """Whether this is a tall table with signals, for whose y least squares is a poor judge."""
        is_poor = not family_of(self._problem.target).has_linear_start
        return is_poor and self._problem.is_tall and bool(len(self.signals))

    @property
    def _n_possible(self) -> int:
        chances = np.delete(self._estimates[0].columns.probabilities, self.signals)
        return min(int(np.sum(chances > POSSIBLE)), MAX_POSSIBLE)

    @cached_property
    def _alone(self) -> Floats:
        """For each column, the largest χ² of any of its features by itself."""
        design, alone = self._expansion.design, np.zeros(self._problem.raw.n_features)
        shares = np.sum(design.correlate(self._responses) ** 2, axis=1) / np.sum(self._responses**2)
        np.maximum.at(alone, self._expansion.columns[:, 0], np.round(shares, DIGITS))
        return design.freedom * alone

    def _n_clear(self, order: Indices) -> int:
        """How many columns beyond the signals pay the penalty of Foster and Stine, 2 log(p/k)."""
        n_sure = len(self._problem.fixed) + len(self.signals)
        return (
            best_stop(self._expansion, self._responses, order, n_sure, self._design_effect())
            - n_sure
        )

    @cached_property
    def _held_out(self) -> HeldOut:
        expanded = replace(self._problem, design=self._expansion.design)
        return HeldOut.of(expanded, self._responses, self._lead)

    def _design_effect(self) -> float:
        """About how many times the rows' weights, groups and times raise a score's variance."""
        problem, groups = self._problem, self._problem.rows.groups
        share = max(each.learned.group_share for each in self._estimates)
        serial = min(max(each.learned.serial_correlation for each in self._estimates), MAX_SERIAL)
        size = 1 if groups is None else np.bincount(groups)[groups].mean()
        of_rows = max(1 + (size - 1) * share, (1 + serial) / (1 - serial))
        squares = np.sum(self._responses**2, axis=1)
        return float(of_rows * max(float(np.average(problem.weights, weights=squares)), 1))

    def _signal_penalty(self) -> float:
        if family_of(self._problem.target).noise or self._estimates[0].has_labels:
            return SIGNAL_PENALTY  # No linear fit of such a response is close.
        noise = min(self._estimates[0].learned.noise / self._unit, MAX_RELATIVE_NOISE)
        penalty = noise**2 / (SIGNAL_SHARE * np.sum(self._responses**2))
        return float(np.clip(penalty, MIN_SIGNAL_PENALTY, SIGNAL_PENALTY))

    def _signal_order(self) -> list[int]:
        design, features = self._expansion.design, self._lead.features
        partners = dict.fromkeys(self.signals.tolist(), -1)
        for estimate in self._estimates:
            partners |= {
                j: s.partner for j, s in estimate.columns.signals.items() if s.term == "pair"
            }
        gram = design.block(features) + np.diag(self._lead.penalties(len(features)))
        scores = design.take(features).correlate(self._responses)
        return signal_order(gram, scores, self._expansion.columns[features], partners)
