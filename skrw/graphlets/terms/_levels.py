"""The levels of a factor, judged as a whole as a random effect is.

Many levels with small effects show only together. So a factor's main term is the best linear
unbiased prediction (BLUP) of its levels from the partial residual. That term was fitted to y, and
would pass any test. Its prior odds are therefore lowered until the sampler's Bayes factor for it
equals that of the random effect.
"""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from skrw._families import one_way
from skrw._runtime import Floats, Indices
from skrw.graphlets._evidence import LINE_PENALTY
from skrw.graphlets.terms._bins import Binned, Bins
from skrw.graphlets.terms._residual import COLLINEAR, Proposal, WorkingResidual
from skrw.graphlets.terms._term import Shape, Term

# The prior on the variance of a level's effect, in squared standard errors of an average level. It
# is uniform on these values, from effects that only hundreds of levels can show to obvious ones.
VARIANCES = np.geomspace(0.1, 3000, 10)
# A regressor of which the levels explain this share could have absorbed the factor's effect.
NESTED = 0.25
# From this share on, the factor is a proxy for the regressor.
REPLACEABLE = 0.8
# A term that was fitted anew asks for another search if it correlates less with the old one.
UNCHANGED = 0.9


class _RandomEffect(NamedTuple):
    log_bayes_factor: float  # against no effect of the factor
    effects: Floats  # the BLUP of each level
    freedom: float  # what that spends on fitting y


def levels(
    residual: WorkingResidual,
    bins: Bins,
    columns: Indices,
    known: dict[Hashable, Term],
    chance: float,
) -> Iterator[Proposal]:
    """The terms that each of these factors needs. `known` are those that exist, by their keys."""
    for column in columns.tolist():
        binned = bins[column]
        if len(binned.counts) == 2:  # Nothing is fitted, since two levels differ in only one way.
            term = level_term(column, binned, 0)._replace(log_share=0.0)
            if (excess := residual.term_tests(term.values()[None])[0] - chance) > 0:
                yield Proposal([term], excess)
        elif len(binned.counts) > 2:
            old = known.get(("levels", (column,), "all", residual.response))
            yield from _whole_factor(column, binned, residual, old, chance)
            yield from _outstanding_level(column, binned, residual, chance)


def level_term(column: int, binned: Binned, level: int) -> Term:
    """The indicator of one level."""
    table = binned.standardised(1.0 * (np.arange(len(binned.counts)) == level))
    shape = Shape(column, binned.codes, table)
    return Term("levels", ("level", level), (shape,), -np.log(len(table)))


def _whole_factor(
    column: int, binned: Binned, residual: WorkingResidual, old: Term | None, chance: float
) -> Iterator[Proposal]:
    """The BLUP if the factor needs one, or a new one in the place of the `old`."""
    is_own = (residual.columns[:, 0] == column) & (residual.columns[:, 1] < 0)
    means, shares = _explained(binned, residual)
    # What the levels could replace is put back too, so that the factor can compete with it.
    is_put_back = is_own | (shares > REPLACEABLE)
    partial = residual.without(is_put_back)
    fitted = _random_effect(binned, partial)
    excess = 2 * (fitted.log_bayes_factor + LINE_PENALTY) - chance
    if old is None and excess <= 0:
        return
    table = binned.standardised(fitted.effects)
    apparent = _apparent_log_bayes_factor(table[binned.codes], partial)
    shapes = (Shape(column, binned.codes, table),)
    log_share = min(fitted.log_bayes_factor - apparent, 0)
    term = Term("levels", "all", shapes, log_share, residual.response, fitted.freedom)
    if old is not None:
        likeness = np.average(table * old.shapes[0].table, weights=binned.counts)
        yield Proposal([term], np.inf if likeness < UNCHANGED and is_own.any() else 0.0)
    if excess > 0:
        # A regressor that nearly follows the factor has absorbed a part of its effect, which the
        # BLUP therefore lacks. The regressor's mean in each level lets the factor take that back.
        terms = [term]
        for k in np.flatnonzero((shares > NESTED) & ~is_put_back):
            shapes = (Shape(column, binned.codes, binned.standardised(means[:, k])),)
            label = "mean", int(residual.regressors.features[k])
            terms.append(Term("levels", label, shapes, -np.log(len(table))))
        yield Proposal(terms, excess if old is None else 0.0)


def _random_effect(binned: Binned, residual: WorkingResidual) -> _RandomEffect:
    """The one-way model by its restricted likelihood, in which the intercept is integrated out.

    The pool of rare levels is left at 0, since their effects average out. It would otherwise stand
    out under skewed noise, because trusting the calm levels more moves the mean of all the others.
    """
    count = len(binned.counts) - binned.has_pool
    totals, weights, squares = residual.totals(binned)[:, :count]
    # A level whose residuals scatter more than expected counts as if it had fewer rows.
    scatter = squares - totals**2 / np.maximum(binned.counts[:count], 1)
    trust = weights / np.maximum(np.maximum(weights, scatter), COLLINEAR)
    scores, precisions = trust * totals, trust * weights
    variances = VARIANCES / precisions.mean()
    explained, volume, unfitted, intercepts = one_way(scores[:, None], precisions, variances)
    gains = (_profiled(explained, residual) - volume) / 2
    total = np.logaddexp.reduce(gains)
    posterior = np.exp(gains - total)
    effects = variances[:, None] * unfitted * (scores - intercepts * precisions)
    freedom = max(float(posterior @ np.sum(1 - unfitted**2, axis=1)) - 1, 1.0)
    effects = np.pad(posterior @ effects, (0, int(binned.has_pool)))
    return _RandomEffect(float(total - np.log(len(gains))), effects, freedom)


def _apparent_log_bayes_factor(values: Floats, residual: WorkingResidual) -> float:
    """About what the sampler gives a term, which it takes to have been fixed in advance.

    The best normal slab for a χ² of z² gives (z² − log z² − 1)/2. The slab's weight costs 1/2 more.
    """
    test = _profiled(residual.plain_test(values), residual)
    return float(test - np.log1p(test)) / 2 - 1


def _profiled(explained: Any, residual: WorkingResidual) -> Any:
    """Twice the gain in log likelihood of a fit with this χ², which also lowers a free noise."""
    n = np.count_nonzero(residual.information)
    return explained if residual.noise else -n * np.log(np.maximum(1 - explained / n, COLLINEAR))


def _explained(binned: Binned, residual: WorkingResidual) -> tuple[Floats, Floats]:
    """Each regressor's mean in each level, and the share of its variance that those explain.

    The share is 0 for the intercept and the covariates, which no factor may replace.
    """
    weights = np.maximum(residual.totals(binned)[1], COLLINEAR)
    means = residual.regressor_totals(binned) / weights[:, None]
    between = weights @ (means - weights @ means / weights.sum()) ** 2
    by_chance = (len(weights) - 1) / len(binned.codes)
    return means, (residual.regressors.features >= 0) * (between / residual.spreads - by_chance)


def _outstanding_level(
    column: int, binned: Binned, residual: WorkingResidual, chance: float
) -> Iterator[Proposal]:
    """A single level that stands out, which a random effect would shrink with all the others."""
    totals, weights, squares = residual.totals(binned)
    tests = totals**2 / np.maximum(np.maximum(weights, squares), COLLINEAR)
    best = int(np.round(tests, 6).argmax())
    if (excess := tests[best] - chance - 2 * np.log(len(tests))) > 0:
        yield Proposal([level_term(column, binned, best)], excess)
