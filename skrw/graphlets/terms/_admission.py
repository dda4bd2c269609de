"""The terms that have been admitted, their prior odds, and revising both from the residuals.

The prior is hierarchical. A column of X is in the model with the odds o that the sampler learns.
Given that it is, each of its terms has odds of its own, which are learned for each kind of term.
So a further term of a selected column is cheaper than a false neighbour.
"""

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from skrw._input import Problem
from skrw._runtime import Floats, Indices, Runner
from skrw.graphlets.terms._bins import Bins
from skrw.graphlets.terms._curves import clipped_line, curves_of_active, gaps, hidden_curves
from skrw.graphlets.terms._cycles import cycles
from skrw.graphlets.terms._examined import MAX_COLUMNS, examined
from skrw.graphlets.terms._levels import levels
from skrw.graphlets.terms._pairs import pairs
from skrw.graphlets.terms._proxies import for_proxies
from skrw.graphlets.terms._residual import Proposal, WorkingResidual, by_chance
from skrw.graphlets.terms._term import Term

# A term asks for another search if its χ² exceeds what chance gives by this. Where all
# effects are straight, about one fit in twenty is then repeated in vain. For columns that are in
# the model already, each further search asks as much again, since they always have some more curve.
MARGIN = 6.0
# Each kind of term starts from this pseudo-count, so that the prior expects none.
PSEUDO_COUNT = 0.2
# A column is expected to have at most this many terms for curves, or for cycles.
MAX_CURVES_PER_COLUMN = 2.0
# Odds that change by less than this factor move no probability enough to repeat the search.
SAME_ODDS = 4.0
# A rate that rests on no more terms than this is too rough to repeat the search for.
FEW = 2
# A refit admits no further proposal once it has added this many terms, which bounds its time.
MAX_NEW_TERMS = 400


@dataclass(frozen=True)
class TermModel:
    """A term keeps its position for good, so features have the same numbers in every search."""

    terms: tuple[Term, ...] = ()
    odds: dict[str, float] = field(default_factory=dict)  # of each kind, against those of a line
    n_active: float = 0.0  # the number of columns in the model, with each of which one may pair

    @cached_property
    def known(self) -> dict[Hashable, Term]:
        return {term.key: term for term in self.terms}

    @property
    def choices_per_column(self) -> float:
        """The total odds of the ways in which a column can act: its line, other terms, or both."""
        further = self.odds.get("curve", 0) + self.n_active * self.odds.get("pair", 0)
        return 2 * np.exp(further) - 1

    def log_odds(self, response: int, n_lines: int) -> Floats:
        """Of each line and then each term, given that its columns are in the model."""
        log_odds = np.zeros(n_lines + len(self.terms))
        for k, term in enumerate(self.terms, start=n_lines):
            is_allowed = term.response in (None, response)
            log_odds[k] = (
                np.log(self.odds.get(term.kind, 1)) + term.log_share if is_allowed else -np.inf
            )
            if term.kind == "line":
                log_odds[term.columns[0]] = term.log_share
        return log_odds


class TermLearner:
    """Revises the `TermModel` of one problem."""

    def __init__(self, problem: Problem, runner: Runner) -> None:
        self._problem, self._runner, self.bins = problem, runner, Bins(problem)

    def clipped_lines(self, residuals: list[WorkingResidual]) -> TermModel:
        """A first model in which each column with a long tail may also act by a clipped line.

        A hazard that grew exponentially all along such a tail would be absurd, and other columns
        would be selected to mend it. The two lines are equally likely, so this one needs no test.
        """
        columns = examined(self._problem, residuals, self._runner)
        columns = np.setdiff1d(columns[~self._problem.is_factor[columns]], self._problem.fixed)
        self.bins.prepare(columns)
        return TermModel(tuple(t for j in columns.tolist() for t in clipped_line(j, self.bins[j])))

    def revised(
        self,
        model: TermModel,
        residuals: list[WorkingResidual],
        allows_curves: list[bool],
        n_searches: int,
    ) -> tuple[TermModel, bool]:
        """The model with the terms that the residuals ask for, and whether they need a search.

        Levels and gaps are always looked for, and the rest where a response `allows_curves`.
        """
        problem, p = self._problem, self._problem.raw.n_features
        if not (any(allows_curves) or problem.is_factor.any() or problem.has_gaps.any()):
            return model, False
        columns = examined(problem, residuals, self._runner)
        if not any(allows_curves):
            columns = columns[(problem.is_factor | problem.has_gaps)[columns]]
        self.bins.prepare(columns)
        used = [[model.terms[j - p] for j in r.regressors.features if j >= p] for r in residuals]
        proposals = [
            proposal
            for each in zip(residuals, used, allows_curves, strict=True)
            for proposal in self._proposals(model, columns, len(residuals), *each)
        ]
        active = [residual.active for residual in residuals]
        terms, asked = _admitted(model, proposals, set(np.hstack(active).tolist()), n_searches)
        # Terms that have yet to be sampled count as one, since many may stand for the same effect.
        counts = Counter(term.kind for some in used for term in some) + Counter(asked)
        odds = self._odds(counts, residuals)
        changes = [
            odds[kind] / model.odds.get(kind, odds[kind]) for kind in odds if counts[kind] > FEW
        ]
        if not asked and np.all(np.abs(np.log(changes)) < np.log(SAME_ODDS)):
            return model, False
        shared = for_proxies(problem, self.bins, list(terms.values()), np.hstack(active), columns)
        terms |= {term.key: term for term in shared}
        return TermModel(tuple(terms.values()), odds, sum(map(len, active)) / len(active)), True

    def _proposals(
        self,
        model: TermModel,
        columns: Indices,
        n_responses: int,
        residual: WorkingResidual,
        used: list[Term],
        allows_curves: bool,
    ) -> Iterator[Proposal]:
        problem, bins, found = self._problem, self.bins, Counter(term.kind for term in used)
        # The sampler sees every line, but a factor or a gap only if this test admits it. So they
        # are admitted more readily than curves and pairs, by half the margin.
        chance = (
            by_chance(problem.is_eligible.sum() * n_responses, len(residual.active)) - MARGIN / 2
        )
        free = np.setdiff1d(columns, problem.fixed)
        factors = free[problem.is_factor[free]]
        yield from levels(residual, bins, factors, model.known, chance)
        yield from gaps(residual, bins, columns[problem.has_gaps[columns]], chance)
        if not allows_curves:
            return
        numbers = columns[~problem.is_factor[columns]]
        is_active = np.isin(numbers, residual.active) | np.isin(numbers, problem.fixed)
        used_pairs = [term for term in used if term.kind == "pair"]
        if len(columns) > MAX_COLUMNS:  # Every factor is examined, but their pairs are too many.
            columns = np.union1d(numbers, residual.active)
        for proposal in [
            *curves_of_active(residual, bins, numbers[is_active], found["curve"]),
            *hidden_curves(
                residual, bins, numbers[~is_active], found["curve"], problem.is_eligible.sum()
            ),
            *cycles(problem, residual, numbers[problem.is_date[numbers]], found["cycle"]),
            *pairs(residual, bins, columns, used_pairs, found["pair"]),
        ]:
            if proposal.terms:  # a column of two values has no curve to propose
                yield proposal._replace(excess=proposal.excess - 2 * np.log(n_responses))

    def _odds(self, counts: Counter[str], residuals: list[WorkingResidual]) -> dict[str, float]:
        """The terms of each kind that were found, over the opportunities for them."""
        problem, active = self._problem, [residual.active for residual in residuals]
        columns = np.concatenate(active)
        opportunities = {
            "curve": np.sum(~problem.is_factor[columns]),
            "cycle": np.sum(problem.is_date[columns]),
            "levels": np.sum(problem.is_factor[columns]),
            "gaps": np.sum(problem.has_gaps[columns]),
            "pair": sum(len(some) * (len(some) - 1) / 2 for some in active),
        }
        return {
            kind: min(
                (PSEUDO_COUNT + counts[kind]) / (1 + count),
                MAX_CURVES_PER_COLUMN if kind in ("curve", "cycle") else 1,
            )
            for kind, count in opportunities.items()
        }


def _admitted(
    model: TermModel, proposals: list[Proposal], active: set[int], n_searches: int
) -> tuple[dict[Hashable, Term], set[str]]:
    """The terms with the proposals added, the best first; and the kinds that need a search."""
    terms, asked = dict(model.known), set[str]()
    for proposal in sorted(proposals, key=lambda proposal: -round(proposal.excess, 2)):
        is_new = any(term.key not in terms for term in proposal.terms)
        if is_new and len(terms) >= len(model.terms) + MAX_NEW_TERMS:
            continue
        terms |= {term.key: term for term in proposal.terms}
        is_refinement = active >= set(proposal.terms[0].columns)
        margin = MARGIN * (n_searches if is_refinement else min(n_searches, 1))
        if proposal.excess == np.inf or (is_new and proposal.excess > margin):
            asked.add(proposal.terms[0].kind)
    return terms, asked
