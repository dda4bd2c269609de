"""The design on which the columns are ranked for prediction, once a fit has ended."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skrw._design import DataDesign
from skrw._input import Problem
from skrw._runtime import Floats, Indices, Mask
from skrw.graphlets import Term, columns_of, plain_terms, with_terms

# A factor that is no signal is ranked by the indicators of this many of its commonest levels. A
# term that was fitted to y would put it too high.
RANKED_LEVELS = 8
# At most this many columns that are no signals get such terms, which bounds the time.
MAX_EXPANDED = 600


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
        p = problem.raw.n_features
        terms = list({term.key: term for term in used}.values())
        n_used = len(terms)
        has_more = problem.is_eligible & (problem.is_factor | problem.has_gaps)
        others = np.setdiff1d(np.flatnonzero(has_more), signals)[:MAX_EXPANDED]
        terms += plain_terms(problem, others, RANKED_LEVELS)
        if with_fixed and len(problem.fixed):
            terms += plain_terms(problem, problem.fixed, problem.raw.n_samples)
            covariates = problem.directions[:, : problem.adjusted.nuisance.shape[1] - 1]
            problem = replace(problem, design=problem.adjusted, directions=covariates)
        places = np.arange(p + len(terms))
        freedoms = np.concatenate([np.ones(p), [term.freedom for term in terms]])
        is_used = (places >= p) & (places < p + n_used)
        return cls(with_terms(problem, terms), columns_of(terms, p), is_used, freedoms)
