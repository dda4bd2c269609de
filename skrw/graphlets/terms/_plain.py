"""Terms that owe nothing to y: the indicators of levels and of gaps."""

from skrw._input import Problem
from skrw._runtime import Indices
from skrw.graphlets.terms._bins import Bins
from skrw.graphlets.terms._curves import gap_term
from skrw.graphlets.terms._levels import level_term
from skrw.graphlets.terms._term import Term


def plain_terms(problem: Problem, columns: Indices, max_levels: int) -> list[Term]:
    """For these columns, the indicators of each factor's commonest levels, and those of gaps."""
    bins, terms = Bins(problem), list[Term]()
    columns = columns[(problem.is_factor | problem.has_gaps)[columns]]
    bins.prepare(columns)
    for column in columns.tolist():
        if problem.is_factor[column]:
            count = len(bins[column].counts)
            levels = range(min(max_levels, count if count > 2 else count - 1))
            terms += [level_term(column, bins[column], level) for level in levels]
        else:
            terms.append(gap_term(column, bins[column]))
    return terms
