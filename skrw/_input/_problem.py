"""The one step from X and what is told of its rows to a problem, for every estimator."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skrw._design import (
    MIN_SAMPLES,
    DataDesign,
    data_design,
    rescaled,
    silenced,
    take_rows,
    without,
)
from skrw._input._codes import warn_of_missing_code
from skrw._input._covariates import COLLINEAR, Covariates, orthonormal
from skrw._input._given import Given
from skrw._input._regressed import regressed_directions
from skrw._input._repeats import find_repeats
from skrw._input._target import Target
from skrw._runtime import Floats, Indices

# Null vectors carry the rounding of X. One within this angle of the given covariates is theirs.
SAME_DIRECTION = 1e-2
# Weights that differ by less than this share differ by rounding.
EQUAL_WEIGHTS = 1e-12


class Rows(NamedTuple):
    """What may make the noise of the rows unlike, or tie it together."""

    weights: Floats | None = None  # with a mean of 1; None if they are equal
    groups: Indices | None = None
    times: Floats | None = None
    kinship: Floats | None = None
    factors: tuple[Indices, ...] = ()  # the codes of covariates that are factors or flags
    has_guessed_groups: bool = False  # they are the rows that are the same in X


@dataclass(frozen=True)
class Problem:
    """The distinct rows of X and y that have a weight, and what is taken out of both."""

    raw: DataDesign
    weighted: DataDesign  # `raw`, with each row times the root of its weight
    design: DataDesign  # that, less all covariates
    target: Target
    rows: Rows
    covariates: Covariates  # those that were given
    directions: Floats  # an orthonormal basis of those and of any that were regressed out
    prior_weights: Floats | None  # a feature whose weight is 0 is constant in `design`

    @property
    def responses(self) -> Floats:
        """The target's responses, weighted and less all covariates."""
        return self.design.whiten(self.target.responses)

    @property
    def weights(self) -> Floats:
        return np.ones(self.raw.n_samples) if self.rows.weights is None else self.rows.weights

    @cached_property
    def mean(self) -> Floats:
        """The weighted mean of each column."""
        raw, weights = self.raw, self.rows.weights
        return raw.mean + (
            0 if weights is None else raw.scale * raw.correlate(weights) / len(weights)
        )


def read_problem(
    X: Any, given: Given, missing: str | None = None, is_weighted: bool = True
) -> Problem:
    """Drop the rows without weight, merge copies, and take the covariates out of the columns.

    X comes from `read_matrix`. Unless it `is_weighted`, a row counts once whatever its copies.
    """
    raw = data_design(X, missing)
    warn_of_missing_code(raw)
    if len(kept := np.flatnonzero(given.weights)) < raw.n_samples:
        if len(kept) < MIN_SAMPLES:
            raise ValueError(
                f"sample_weight is zero for all but {len(kept)} samples; {MIN_SAMPLES} are needed."
            )
        X, given = take_rows(X, kept), given.take(kept)
        raw = data_design(X, missing)
    if (repeats := find_repeats(raw, given)) is None:
        return _problem(raw, given)
    kept, copy_of = np.unique(repeats.copies, return_inverse=True)
    if MIN_SAMPLES <= len(kept) < raw.n_samples:
        with suppress(ValueError):  # too few distinct rows, which no user asked to be merged
            merged = given.take(kept)
            if is_weighted:
                merged = replace(merged, weights=np.bincount(copy_of, given.weights).astype(float))
            return _problem(data_design(take_rows(X, kept), missing), merged, repeats.groups[kept])
    return _problem(raw, given, repeats.groups)


def _problem(raw: DataDesign, given: Given, same_in_x: Indices | None = None) -> Problem:
    target, weights = given.target, given.weights / given.weights.mean()
    rows = _rows(given, weights, same_in_x)
    weighted = raw if rows.weights is None else rescaled(raw, np.sqrt(weights))
    covariates = Covariates.of(given.covariates, weights)
    # The F test of a column takes one for each contrast of y, and one for the noise.
    needed = 2 if target.classes is None else len(target.classes)
    regressed = regressed_directions(raw, target.responses)
    if given.regressed is not None:
        known = orthonormal(given.regressed - given.regressed.mean(axis=0))[0]
        regressed = _joined(known, regressed)
    directions = covariates.directions
    if regressed.size and raw.freedom - regressed.shape[1] >= needed:  # or all columns copy y
        directions = _joined(directions, np.linalg.qr(regressed * np.sqrt(weights)[:, None])[0])
    design, prior = without(weighted, directions), given.prior_weights
    design = design if prior is None else silenced(design, prior > 0)
    problem = Problem(raw, weighted, design, target, rows, covariates, directions, prior)
    if directions.size:
        _check_freedom(problem, needed)
        _check_unexplained(problem)
    return problem


def _rows(given: Given, weights: Floats, same_in_x: Indices | None) -> Rows:
    rows = Rows(
        weights if np.ptp(weights) > EQUAL_WEIGHTS else None,
        given.groups,
        given.times,
        given.kinship,
        tuple(given.covariates.factors),
    )
    is_told = any(told is not None for told in (given.groups, given.times, given.kinship))
    if is_told or same_in_x is None or np.bincount(same_in_x).max() == 1:
        return rows
    return rows._replace(groups=same_in_x, has_guessed_groups=True)


def _joined(given: Floats, regressed: Floats) -> Floats:
    """An orthonormal basis of both."""
    rest = regressed - given @ (given.T @ regressed)
    return np.hstack([given, orthonormal(rest, shortest=SAME_DIRECTION)[0]])


def _check_freedom(problem: Problem, needed: int) -> None:
    n, freedom = problem.raw.n_samples, problem.design.freedom
    if freedom < needed:
        raise ValueError(
            f"covariates leave too few degrees of freedom: with the mean they take {n - freedom} "
            f"of the {n} rows, and {needed} must be left. Use fewer, or merge rare levels."
        )


def _check_unexplained(problem: Problem) -> None:
    classes, responses = problem.target.classes, problem.target.responses
    responses = responses / np.abs(responses).max(axis=0)
    left = np.linalg.norm(problem.design.whiten(responses), axis=0)
    is_explained = left <= COLLINEAR * np.linalg.norm(problem.weighted.whiten(responses), axis=0)
    if is_explained.any():
        what = "y" if is_explained.all() else f"the class {classes[is_explained][0]} of y"
        raise ValueError(
            f"covariates explain {what} wholly, so nothing is left for a feature to explain. "
            "Check that y is not among them."
        )
