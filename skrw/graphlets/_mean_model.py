"""The model of the mean: the link of each outcome, and the terms of the columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from skrw._design import DataDesign, Probe
from skrw._input import Problem
from skrw._runtime import Floats, Indices, Runner
from skrw.graphlets._summary import Summary
from skrw.graphlets.link._outcomes import Outcome, has_moved, outcomes, refitted, regressors_for
from skrw.graphlets.terms._admission import TermLearner, TermModel
from skrw.graphlets.terms._residual import WorkingResidual
from skrw.graphlets.terms._term import columns_of, with_terms

# The linear predictor leaves out the background. If less than this share of the noise is white, the
# probabilities of classes are mostly the background's doing, and their weights would be wrong. The
# word counts of the tables benchmark need this: rare words became sure signals.
LEAST_WHITE_SHARE = 0.4
# Among fewer columns than this, most may be lost by chance, so that is not taken for a collapse.
MANY_COLUMNS = 10


@dataclass(frozen=True)
class Model:
    """What has been learned about how y depends on the columns."""

    outcomes: tuple[Outcome, ...]
    terms: TermModel
    design: DataDesign  # the problem's design, followed by the terms
    columns: Indices  # for each feature of that design, its one or two columns of X, or -1
    is_split: bool  # whether a numeric y was made into several responses
    has_link_moved: bool = False  # whether the last revision changed the working responses

    @property
    def is_linear(self) -> bool:
        """Whether this is the plain linear model, with constant noise and no further terms."""
        return not (self.is_split or self.outcomes[0].fit or self.terms.terms)


class ModelLearner:
    """Learns the `Model` of one problem."""

    def __init__(self, problem: Problem, runner: Runner) -> None:
        self._problem, self._terms = problem, TermLearner(problem, runner)

    def linear_model(self) -> Model:
        return self._model(outcomes(self._problem, is_linear=True), TermModel())

    def initial_model(self, may_be_labels: bool) -> Model:
        """The model before any search. It has the levels and gaps that y shows by itself.

        Where it starts with a link, it has clipped lines too.
        """
        problem = self._problem
        model = self._model(outcomes(problem, problem.assume_linear, may_be_labels), TermModel())
        may_clip = bool(model.outcomes[0].fit and not problem.assume_linear)
        if not (may_clip or problem.is_factor.any() or problem.has_gaps.any()):
            return model
        residuals = [
            self._residual(model, outcome, k, position, None)
            for position, (outcome, k) in enumerate(responses_of(model.outcomes))
        ]
        terms = self._terms.clipped_lines(residuals) if may_clip else model.terms
        terms = self._terms.revised(terms, residuals, [False] * len(residuals), 0)[0]
        return self._model(model.outcomes, terms)

    def revised(self, model: Model, found: Sequence[Summary], n_searches: int) -> Model | None:
        """The model that fits what the searches found, or None if the present one still does."""
        problem = self._problem
        fitted: list[Outcome] = []
        residuals: list[WorkingResidual] = []
        allows_curves: list[bool] = []
        has_link_moved = False
        numbered = enumerate(found)
        for outcome in model.outcomes:
            positions, own = zip(*islice(numbered, outcome.values.shape[1]), strict=True)
            is_free = not problem.assume_linear and _has_information(outcome, model, own)
            has_link = is_free or not outcome.family.has_linear_start
            if not (has_link or problem.is_factor.any() or problem.has_gaps.any()):
                fitted.append(outcome)
                continue
            new = refitted(outcome, model.design, problem.weights, own) if has_link else outcome
            is_new = has_moved(outcome, new)
            has_link_moved |= is_new
            fitted.append(new)
            for k, (position, summary) in enumerate(zip(positions, own, strict=True)):
                whitened = None if is_new else _whitened_residual(summary)
                residuals.append(self._residual(model, new, k, position, summary, whitened))
                allows_curves.append(is_free and not outcome.is_nearly_constant)
        if not residuals:
            return None
        terms, has_new_terms = self._terms.revised(
            model.terms, residuals, allows_curves, n_searches
        )
        if not (has_link_moved or has_new_terms):
            return None
        return self._model(tuple(fitted), terms, has_link_moved)

    def _model(
        self, fitted: tuple[Outcome, ...], terms: TermModel, has_link_moved: bool = False
    ) -> Model:
        columns = columns_of(terms.terms, self._problem.raw.n_features)
        is_split = len(responses_of(fitted)) > self._problem.target.matrix.shape[1]
        design = with_terms(self._problem, terms.terms)
        return Model(fitted, terms, design, columns, is_split, has_link_moved)

    def _residual(
        self,
        model: Model,
        outcome: Outcome,
        k: int,
        position: int,
        found: Summary | None,
        whitened: Floats | None = None,
    ) -> WorkingResidual:
        """The regression of the outcome's k-th working response on the features that were found."""
        weights = self._problem.weights
        working, gains = outcome.working(k)
        features = found.drawn if found else np.empty(0, int)
        regressors = regressors_for(model.design, weights, [features], [found] if found else [])
        is_term = regressors.features[:, None] >= 0
        columns = np.where(is_term, model.columns[regressors.features], -1)
        information = weights * gains
        if whitened is not None:
            whitened = whitened * np.sqrt(information.sum() / (whitened @ whitened))
        noise, may_have_outliers = outcome.fitted_family.noise, not outcome.family.noise
        return WorkingResidual(
            position, working, information, regressors, columns, noise, may_have_outliers, whitened
        )


def responses_of(fitted: Sequence[Outcome]) -> list[tuple[Outcome, int]]:
    """Each response that is searched: its outcome, and its position in that."""
    return [(outcome, k) for outcome in fitted for k in range(outcome.values.shape[1])]


def _has_information(outcome: Outcome, model: Model, found: Sequence[Summary]) -> bool:
    """Whether these searches leave enough information to learn a link, curves and pairs."""
    if outcome.fit and outcome.family.has_linear_start:  # A link that was taken up is kept.
        return True
    # Unequal weights divide `white_share` by the efficiency, which this undoes.
    white = min(each.evidence.white_share * each.evidence.efficiency for each in found)
    if outcome.family.noise and white < LEAST_WHITE_SHARE:
        return False
    clear = (np.unique(model.columns[each.clear_effects != 0, 0]) for each in found)
    return outcome.has_rows_for(sum(map(len, clear)))


def _whitened_residual(found: Summary) -> Floats | None:
    """Ω(y − Xβ) for the rows of X, if the noise has a covariance Ω⁻¹ that was whitened away."""
    if found.evidence.plain is None:
        return None
    residual = found.evidence.residual(found.mean_effects)[:, None]
    pulled_back = found.evidence.data[0].unwhitened(Probe(residual))[1].dense()[:, 0]
    return pulled_back / np.abs(pulled_back).max() if pulled_back.any() else None


def has_collapsed(model: Model, found: Sequence[Summary]) -> bool:
    """Whether the searches lost most of the columns that the true likelihood had supported.

    A search that has found a new curve or pair is left out, since that term rightly replaces the
    columns that stood in for it.
    """
    n_fitted = n_found = 0
    for (outcome, k), summary in zip(responses_of(model.outcomes), found, strict=True):
        clear_terms = np.flatnonzero((summary.clear_effects != 0) & summary.evidence.is_term)
        if outcome.fit and np.isin(clear_terms, outcome.fit.features[k]).all():
            n_fitted += len(np.unique(model.columns[outcome.fit.features[k], 0]))
            n_found += len(np.unique(model.columns[summary.drawn, 0]))
    return n_fitted >= MANY_COLUMNS and n_found < n_fitted / 3


def with_one_trend(found: Summary, model: Model) -> Summary:
    """The summary without the clear further terms of all columns but the one that they fit most.

    One curve may be a real trend along the order of the rows. But curves and pairs of many columns
    can learn each group of similar rows by heart, and so hide that the rows are not independent.
    """
    is_term = found.evidence.is_term
    if not is_term.any():
        return found
    first = model.columns[:, 0]
    trend = np.bincount(first, found.clear_effects**2 * is_term).argmax()
    return found._replace(clear_effects=found.clear_effects * (~is_term | (first == trend)))
