"""The design on which `skrw.selection` ranks the columns for prediction, once a fit has ended."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skrw._design import DataDesign
from skrw._input import Problem
from skrw._runtime import Floats, Indices, Mask
from skrw.graphlets.terms._bins import Bins
from skrw.graphlets.terms._curves import gap_term
from skrw.graphlets.terms._examined import MAX_COLUMNS
from skrw.graphlets.terms._levels import level_term
from skrw.graphlets.terms._term import Term, columns_of, with_terms

# A factor that is no signal is ranked by the indicators of this many of its commonest levels. A
# term that was fitted to y would put it too high.
RANKED_LEVELS = 8


class Expansion(NamedTuple):
    """A problem's design with the terms that its signals use, and the other levels and gaps."""

    design: DataDesign
    columns: Indices  # for each feature, its one or two columns of X, or -1
    is_used: Mask  # for each feature, whether it is a term that a signal uses
    freedoms: Floats  # the degrees of freedom that each feature has spent on fitting y

    @classmethod
    def of(
        cls, problem: Problem, used: Sequence[Term], signals: Indices, with_fixed: bool = False
    ) -> "Expansion":
        """If it is `with_fixed`, the fixed features stay in the design with all their levels."""
        p, bins = problem.raw.n_features, Bins(problem)
        terms = list({term.key: term for term in used}.values())
        n_used = len(terms)
        has_more = problem.is_eligible & (problem.is_factor | problem.has_gaps)
        others = np.setdiff1d(np.flatnonzero(has_more), signals)[:MAX_COLUMNS]
        bins.prepare(others)
        for column in others.tolist():
            terms += _plain_terms(problem, bins, column, RANKED_LEVELS)
        if with_fixed and len(problem.fixed):
            for column in problem.fixed.tolist():
                terms += _plain_terms(problem, bins, column, problem.raw.n_samples)
            covariates = problem.directions[:, : problem.adjusted.nuisance.shape[1] - 1]
            problem = replace(problem, design=problem.adjusted, directions=covariates)
        places = np.arange(p + len(terms))
        freedoms = np.concatenate([np.ones(p), [term.freedom for term in terms]])
        is_used = (places >= p) & (places < p + n_used)
        return cls(with_terms(problem, terms), columns_of(terms, p), is_used, freedoms)


def _plain_terms(problem: Problem, bins: Bins, column: int, max_levels: int) -> list[Term]:
    if problem.is_factor[column]:
        count = len(bins[column].counts)
        levels = range(min(max_levels, count if count > 2 else count - 1))
        return [level_term(column, bins[column], level) for level in levels]
    return [gap_term(column, bins[column])] if problem.has_gaps[column] else []
