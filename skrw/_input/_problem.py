"""The one step that reads y and the covariates, for every estimator and function."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skrw._design import DataDesign, without
from skrw._input._covariates import COLLINEAR, Covariates, orthonormal
from skrw._input._regressed import regressed_directions
from skrw._input._target import Target, read_target
from skrw._runtime import Floats

# Null vectors carry the rounding of X. One within this angle of the given covariates is theirs.
SAME_DIRECTION = 1e-2


@dataclass(frozen=True)
class Problem:
    """X and y, and what is taken out of both."""

    raw: DataDesign
    design: DataDesign  # `raw`, less all covariates
    target: Target
    covariates: Covariates  # those that were given
    regressed: Floats  # the directions of those that were regressed out beforehand
    directions: Floats  # an orthonormal basis of both

    @property
    def responses(self) -> Floats:
        """The target's responses, less all covariates."""
        return self.design.whiten(self.target.responses)


def read_problem(raw: DataDesign, y: Any, covariates: Any, target_type: str) -> Problem:
    """Validate y and the covariates, and take the covariates out of the columns."""
    target = read_target(y, raw.n_samples, target_type)
    given = Covariates.read(covariates, raw.n_samples)
    # The F test of a column takes one for each contrast of y, and one for the noise.
    needed = 2 if target.classes is None else len(target.classes)
    regressed = regressed_directions(raw, target.responses)
    if raw.freedom - regressed.shape[1] < needed:  # every column is a copy of y
        regressed = regressed[:, :0]
    directions = given.directions
    if regressed.size:
        directions = _joined(directions, regressed)
    problem = Problem(raw, without(raw, directions), target, given, regressed, directions)
    if directions.size:
        _check_freedom(problem, needed)
        _check_unexplained(problem)
    return problem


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
    is_explained = left <= COLLINEAR * np.linalg.norm(responses, axis=0)
    if is_explained.any():
        what = "y" if is_explained.all() else f"the class {classes[is_explained][0]} of y"
        raise ValueError(
            f"covariates explain {what} wholly, so nothing is left for a feature to explain. "
            "Check that y is not among them."
        )
