"""The working problems: a weighted linear regression for each response under a model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skrw._design import DataDesign, filtered
from skrw._input import Problem, Rows
from skrw._runtime import Floats, Mask
from skrw.graphlets._evidence import Evidence
from skrw.graphlets._mean_model import Model, responses_of
from skrw.graphlets._settings import FitSettings
from skrw.graphlets.link._laplace import excess_gains
from skrw.graphlets.noise._covariance import NoiseLearner
from skrw.graphlets.posterior._candidates import ALL_PASS


class Working(NamedTuple):
    """One response's regression, before its noise is whitened."""

    evidence: Evidence
    noise_learner: NoiseLearner
    observed: Floats  # the centred values from which the working response was made


def working_problems(
    problem: Problem, model: Model, fits: Sequence[FitSettings], seed: int
) -> Iterator[Working]:
    """One for each response, under its own settings. Without reweighting they share a design."""
    responses, p = responses_of(model.outcomes), problem.raw.n_features
    shared: dict[FitSettings, NoiseLearner] = {}
    for position, ((outcome, k), fit) in enumerate(zip(responses, fits, strict=True)):
        y, gains = outcome.working(k)
        observed = outcome.unit * _centred(outcome.values[:, k])
        noise = None if fit.noise_std == "auto" else fit.noise_std
        if outcome.fit is None and outcome.rows.all():
            design = model.design
            if fit not in shared:
                shared[fit] = NoiseLearner(design, problem, problem.rows, fit, seed)
            learner = shared[fit]
            evidence = Evidence.from_data(design, observed, noise)
        else:
            design = _reweighted(model.design, gains, outcome.rows)
            learner = NoiseLearner(
                design, problem, _some_rows(problem.rows, gains, outcome.rows), fit, seed
            )
            noise = outcome.fitted_family.noise
            evidence = Evidence.from_data(design, _centred(y), noise, observed)
            if outcome.fit and outcome.has_rare_events:
                penalties = excess_gains(design, outcome.fit, k, problem.weights[outcome.rows])
                evidence = replace(evidence, known_penalties=penalties)
        is_shared = len(responses) > 1 and outcome.fit is None
        if is_shared or (fit.method == "posterior" and p <= ALL_PASS):
            design.keep_gram()
        evidence = replace(evidence, n_responses=len(responses))
        yield Working(_with_prior(evidence, problem, model, position), learner, observed)


def _centred(values: Floats) -> Floats:
    shifted = values - values[0]
    return shifted - shifted.mean()


def _reweighted(design: DataDesign, weights: Floats, rows: Mask) -> DataDesign:
    """The design of some rows, each times the square root of its working weight."""
    return filtered(design, sparse.diags_array(np.sqrt(weights), format="csr")[rows])


def _some_rows(known: Rows, gains: Floats, rows: Mask) -> Rows:
    """What is known of these rows. A kinship stays whole, since the design's filter cuts it."""
    known = known._replace(gains=gains[rows] / gains[rows].mean())
    if rows.all():
        return known
    weights = None if known.weights is None else known.weights[rows] / known.weights[rows].mean()
    return known._replace(
        weights=weights,
        groups=None if known.groups is None else known.groups[rows],
        times=None if known.times is None else known.times[rows],
        factors=tuple(np.unique(codes[rows], return_inverse=True)[1] for codes in known.factors),
    )


def _with_prior(evidence: Evidence, problem: Problem, model: Model, response: int) -> Evidence:
    """The evidence with the prior odds of each line and each further term."""
    if not model.terms.terms:
        return evidence.weighted(problem.prior_weights)
    p, weights = problem.raw.n_features, problem.prior_weights
    of_columns = np.zeros(p + 1)  # The last entry serves the index -1, which is no column.
    if weights is not None:
        with np.errstate(divide="ignore"):
            of_columns[:p] = np.log(weights / weights[problem.is_eligible].mean())
    # A fixed column is always in the model, so its terms owe nothing for it.
    columns = np.where(np.isin(model.columns, problem.fixed), -1, model.columns)
    of_terms = model.terms.log_odds(response, p)
    n_choices = problem.is_eligible.sum() * model.terms.choices_per_column
    return evidence.with_terms(columns, of_terms + of_columns[columns].sum(axis=1), n_choices)
