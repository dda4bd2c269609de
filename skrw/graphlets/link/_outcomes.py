"""Which outcomes a target holds, and revising the link of each from the terms that were found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import rankdata

from skrw._design import DataDesign
from skrw._families import Binomial, Family, Multinomial, Normal, family_of
from skrw._input import Problem
from skrw._runtime import Floats, Indices, Mask
from skrw.graphlets._summary import Summary
from skrw.graphlets.link._labels import label_indicators
from skrw.graphlets.link._likelihood import fit_likelihood, null_fit
from skrw.graphlets.link._numbers import fit_numbers
from skrw.graphlets.link._regressors import Regressors
from skrw.graphlets.link._working import LinkFit, RowWeights

# Reweighting needs this many informative rows: all rows for a number, and for classes those outside
# the largest class. With fewer, classes are nearly always separable. Each class beyond two needs as
# many again.
LEAST_ROWS = 50
# It needs this many more for each effect, the lower end of the usual events per variable.
ROWS_PER_EFFECT = 5
# The sizes of an amount get a search of their own if there are this many.
LEAST_SIZES = 20
# A y that is mostly zero is split in two if the coefficient of variation of its other values is at
# least this. Below that, as for small counts, y says little more than whether it is zero.
LEAST_VARIATION = 0.6
# Weights count as exposures from this z-score on. Taking other weights for them only costs power.
RATE_Z = 2.0
# The dense regression of a link holds at most this many entries, 256 MB: the strongest terms.
MAX_ENTRIES = 2**25
# A link has settled once the linear predictor and the log weights move by less than this, as a root
# mean square over the rows. Weights that are off by so much lose a fifth of the information.
SETTLED = 0.5


@dataclass(frozen=True)
class Outcome:
    """Values that share a link: a number, the indicators of classes, or one part of an amount."""

    values: Floats  # with a row for each of `rows`, and a column for each response
    rows: Mask  # of the problem, on which it is observed
    family: Family  # of the values as they are. For numbers, the `fit` may have another.
    fit: LinkFit | None = None  # None is the identity link with a constant variance
    unit: float = 1.0  # what a difference of 1 in `values` is in the units of y

    @property
    def link(self) -> str:
        return self.fitted_family.link

    @property
    def fitted_family(self) -> Family:
        """The family of the working problem."""
        return self.fit.family if self.fit else Normal()

    @property
    def has_rare_events(self) -> bool:
        """Whether its working residuals are those of cases, or of counts that are mostly zero."""
        return self.fitted_family.has_rare_events(self.values)

    def working(self, k: int) -> tuple[Floats, Floats]:
        """The k-th working response and its weights, for all the problem's rows."""
        response, weights = np.zeros((2, len(self.rows)))
        values = self.fit.responses[:, k] if self.fit else self.values[:, k]
        response[self.rows] = values - values[0]
        weights[self.rows] = self.fit.weights[:, k] if self.fit else 1
        return response, weights

    @property
    def is_nearly_constant(self) -> bool:
        """Whether so few rows differ from the commonest value that any curve could fit them."""
        counts = np.unique(self.values[:, 0], return_counts=True)[1]
        return not self.family.noise and len(self.values) - counts.max() < LEAST_ROWS

    def has_rows_for(self, n_effects: float) -> bool:
        """Whether there are enough rows to learn a link, curves or pairs beside so many effects."""
        needed = LEAST_ROWS * max(self.values.shape[1] - 1, 1) + ROWS_PER_EFFECT * n_effects
        return bool(self.family.informative_rows(self.values) >= needed)


def outcomes(problem: Problem, is_linear: bool, may_be_labels: bool = False) -> tuple[Outcome, ...]:
    """One outcome, or two for an amount that is mostly zero, as in a hurdle model.

    Those two are whether the amount is zero, and its size where it is not. In a single regression
    the scatter of the sizes would hide what decides the zeros.
    """
    target, family = problem.target, family_of(problem.target)
    everywhere = np.ones(problem.raw.n_samples, dtype=bool)
    if family.noise:
        fit = None if family.has_linear_start else null_fit(family, problem)
        return (Outcome(target.matrix, everywhere, family, fit),)
    y = target.matrix[:, 0]
    is_positive = y > 0
    if target.has_indicators:
        is_high = 1.0 * (target.matrix == y.max())
        return (Outcome(is_high, everywhere, Binomial(), unit=float(np.ptp(y))),)
    if may_be_labels and not is_linear and (labels := label_indicators(problem)) is not None:
        return (Outcome(labels, everywhere, Multinomial()),)
    sizes, needed = y[is_positive] / np.abs(y).max(), LEAST_SIZES + 2 * problem.directions.shape[1]
    is_mostly_zero = y.min() == 0 and needed <= len(sizes) < len(y) / 2
    is_amount = is_mostly_zero and sizes.std() >= LEAST_VARIATION * sizes.mean()
    if is_linear or not is_amount or _is_rate(is_positive, problem.weights):
        return (Outcome(y[:, None], everywhere, family),)
    return (
        Outcome(1.0 * is_positive[:, None], everywhere, Binomial()),
        Outcome(y[is_positive, None], is_positive, family),
    )


def _is_rate(is_positive: Mask, weights: Floats) -> bool:
    """Whether rows with more weight are more often positive, as under a longer exposure.

    Whatever moves the exposure would then move both parts of a hurdle model, but not the mean.
    """
    ranks = rankdata(weights) - (len(weights) + 1) / 2
    return bool(ranks @ is_positive > RATE_Z * np.sqrt(ranks @ ranks * is_positive.var()))


def refitted(
    outcome: Outcome, design: DataDesign, weights: Floats, found: Sequence[Summary]
) -> Outcome:
    """The outcome with its link fitted anew, on a design whose rows are scaled by √weights.

    The fit is offered its earlier terms beside those that the searches drew, and keeps what the
    true likelihood supports. So it cannot swing between selections, as the searches might.
    """
    earlier = outcome.fit.features if outcome.fit else [np.empty(0, int)] * len(found)
    offered = [
        np.unique(np.r_[each.drawn, each.doubted, some])
        for each, some in zip(found, earlier, strict=True)
    ]
    regressors = regressors_for(design, weights, offered, found)
    if not outcome.rows.all():
        regressors = regressors._replace(matrix=regressors.matrix[outcome.rows])
    row_weights = _split(weights[outcome.rows], found[0].evidence.variances)
    if outcome.family.noise:
        fit = fit_likelihood(
            outcome.family,
            regressors,
            outcome.values,
            row_weights.total,
            not outcome.fit,
            design.n_features,
        )
    else:
        # A noisy level with a mean of its own must not pass for a variance that follows the mean.
        precision = row_weights.precision / found[0].evidence.level_sizes ** 2
        row_weights = row_weights._replace(precision=precision)
        fit = fit_numbers(regressors, outcome.values[:, 0], row_weights, outcome.fit)
    return replace(outcome, fit=fit)


def _split(weights: Floats, variances: Floats | None) -> RowWeights:
    """`variances` are those that the noise model gives the rows once they are weighted."""
    weights = weights / weights.mean()
    importance = variances if variances is not None and len(variances) == len(weights) else weights
    effective = importance * importance.sum() / (importance @ importance)
    return RowWeights(effective, weights / importance)


def has_moved(before: Outcome, after: Outcome) -> bool:
    """Whether the two working problems differ enough to be worth another search."""
    if not (before.fit and after.fit) or before.link != after.link:
        return bool(before.fit or after.fit)
    changes = np.log(after.fit.weights / before.fit.weights) ** 2
    # Under the log link, the weights can be constant while the working response is not.
    if not (after.fit.family.is_least_squares or after.fit.family.noise):
        changes = np.maximum(changes, np.log(after.fit.means / before.fit.means) ** 2)
    importance = np.sqrt(after.fit.weights * before.fit.weights)
    return bool(np.average(changes, axis=0, weights=importance).max() > SETTLED**2)


def regressors_for(
    design: DataDesign, weights: Floats, offered: Sequence[Indices], found: Sequence[Summary]
) -> Regressors:
    """These features for each response, or if they are too many those with the largest effects."""
    room, used = max(MAX_ENTRIES // design.n_samples // len(offered), 1), list(offered)
    for k, summary in enumerate(found):
        by_size = np.argsort(-np.abs(summary.mean_effects[used[k]]), kind="stable")
        used[k] = np.sort(used[k][by_size[:room]])
    return Regressors.of(design, weights, [some[design.varies[some]] for some in used])
