"""The one step from X and the other arguments of a fit to a regression problem.

Rows without weight are dropped and copies of a row are merged. Each row is then multiplied by the
square root of its weight, and the covariates and fixed features are projected out of X and y.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skrw._design import (
    MIN_SAMPLES,
    DataDesign,
    count_values,
    data_design,
    raw_columns,
    rescaled,
    silenced,
    take_rows,
    tidy,
    without,
)
from skrw._input._codes import warn_of_missing_code
from skrw._input._covariates import COLLINEAR, Covariates, orthonormal
from skrw._input._gaps import gaps_named, refuse_other_gaps
from skrw._input._given import ColumnFacts, Given
from skrw._input._labels import some
from skrw._input._regressed import regressed_directions
from skrw._input._repeats import find_repeats
from skrw._input._target import Target
from skrw._input.reader import MISSING
from skrw._runtime import Floats, Indices, Mask, TooFewRowsError, warn

# A direction that was regressed out is found as a null vector, which carries the rounding of X.
# If it lies within this angle, in radians, of the given covariates, it counts as one of them.
SAME_DIRECTION = 1e-2
# Weights that differ by less than this share of their mean differ by rounding alone.
EQUAL_WEIGHTS = 1e-12


class Rows(NamedTuple):
    """What may make the noise of the rows unequal or correlated."""

    weights: Floats | None = None  # with a mean of 1; None if they are equal
    groups: Indices | None = None
    times: Floats | None = None
    kinship: Floats | None = None
    factors: tuple[Indices, ...] = ()  # the codes of covariates that are factors or flags
    has_guessed_groups: bool = False  # whether `groups` are the rows that are the same in X
    # What else each row's variance was divided by, with a mean of 1: the working weights of a link.
    gains: Floats | float = 1.0


@dataclass(frozen=True)
class Columns:
    """The columns of X as they were given, for the rows of a problem."""

    matrix: Any  # in its own storage, with zeros for a factor of strings
    raw: DataDesign  # the same, standardised, with each gap read as its column's mean
    facts: ColumnFacts
    n_gaps: Indices  # in each column
    keeps_gaps: bool  # whether being missing may have an effect of its own

    @classmethod
    def of(cls, X: Any, facts: ColumnFacts, missing: str | None) -> "Columns":
        X = tidy(X, sparse.csc_array) if sparse.issparse(X) else X  # the design shares this one
        if missing == "raise" and facts.takes_factors and facts.reader.written:
            refuse_other_gaps(X, facts.reader.written, facts.names)
            missing = "keep"
        with gaps_named(X, facts.names, missing, facts.takes_factors):
            raw = data_design(X, "mean" if missing == "keep" else missing)
        n_gaps: Indices = np.zeros(raw.n_features, dtype=np.intp)
        if facts.takes_factors and missing != "raise":
            n_gaps = count_values(X, np.isnan)
        return cls(X, raw, facts, n_gaps, missing == "keep")

    def values(self, features: Indices) -> Floats:
        features = np.asarray(features, dtype=np.intp)
        values = raw_columns(self.matrix, features)
        for place in np.flatnonzero(self.is_string[features]):
            codes = self.facts.strings[features[place] % self.raw.n_features].codes
            values[:, place] = np.where(codes == MISSING, np.nan, codes)
        return values

    def mask(self, features: Any) -> Mask:
        """A mask over all columns that marks these."""
        mask = np.zeros(self.raw.n_features, dtype=bool)
        mask[list(features)] = True
        return mask

    @cached_property
    def is_string(self) -> Mask:
        return self.mask(self.facts.strings)

    @cached_property
    def is_factor(self) -> Mask:
        categories = () if self.facts.assume_linear else self.facts.reader.categories
        return self.is_string | self.mask(categories)

    @property
    def has_some_gaps(self) -> Mask:
        """Whether a column has both gaps and values, so that its gaps can tell rows apart."""
        return self.keeps_gaps & (self.n_gaps > 0) & (self.n_gaps < self.raw.n_samples)

    def pattern(self, feature: int) -> Indices:
        """For each row, a code for its level of a factor of strings, or for having a gap."""
        if self.is_string[feature]:
            return self.facts.strings[feature].codes.astype(np.intp) - MISSING
        return np.isnan(self.values(np.array([feature]))[:, 0]).astype(np.intp)


@dataclass(frozen=True)
class Problem:
    """The distinct rows of X and y that have a weight, and what is taken out of both."""

    columns: Columns
    weighted: DataDesign  # `raw`, with each row times the square root of its weight
    adjusted: DataDesign  # that, less the covariates, including any that were regressed out
    design: DataDesign  # that, less the fixed features; the search runs on this one
    target: Target
    rows: Rows
    covariates: Covariates  # those that were given
    directions: Floats  # an orthonormal basis of all that `design` has lost to projections
    prior_weights: Floats | None  # a feature whose weight is 0 is constant in `design`
    filled: Any = None  # the `FilledMatrix` of the columns whose gaps `design` has filled, if any

    @property
    def raw(self) -> DataDesign:
        """The standardised columns. A factor of strings is constant here, and in every design."""
        return self.columns.raw

    @property
    def responses(self) -> Floats:
        """The target's responses, weighted and less the covariates and fixed features."""
        return self.design.whiten(self.target.responses)

    @property
    def weights(self) -> Floats:
        """The weight of each row. Their mean is 1."""
        return np.ones(self.raw.n_samples) if self.rows.weights is None else self.rows.weights

    @cached_property
    def mean(self) -> Floats:
        """The weighted mean of each column."""
        raw, weights = self.raw, self.rows.weights
        return raw.mean + (
            0 if weights is None else raw.scale * raw.correlate(weights) / len(weights)
        )

    def values(self, features: Indices) -> Floats:
        """These columns in their own units as a new float64 array, with NaN for gaps.

        A factor of strings gives each row's position among its sorted levels.
        """
        return self.columns.values(features)

    @property
    def is_tall(self) -> bool:
        """Whether there are two rows or more for each column, so that all could be fitted."""
        return 2 * self.raw.n_features <= self.design.freedom

    @property
    def assume_linear(self) -> bool:
        """Whether the user asked for straight lines, or chose a setting that implies them."""
        return self.columns.facts.assume_linear

    @property
    def is_string(self) -> Mask:
        """Marks the factors of strings, which have levels and no slope."""
        return self.columns.is_string

    @property
    def is_factor(self) -> Mask:
        """Marks those, and the unordered categoricals of numbers unless `assume_linear`."""
        return self.columns.is_factor

    @property
    def is_date(self) -> Mask:
        """Marks the columns of dates, but not those of durations or of times of day."""
        return self.columns.mask(self.columns.facts.days)

    def days(self, feature: int) -> Floats:
        """A column of dates as days since 1970 by the local clock, with NaN for gaps.

        The fraction is the time of day. `values` differs: it is in UTC, and may have another unit.
        """
        return self.columns.facts.days[feature]

    @property
    def has_gaps(self) -> Mask:
        """Marks the columns with NaN, if missing="keep", but not factors, where it is a level."""
        return self.columns.has_some_gaps & ~self.is_factor

    @property
    def fixed(self) -> Indices:
        """The sorted positions of `fixed_features`."""
        return np.array(self.columns.facts.fixed, dtype=np.intp)

    @cached_property
    def is_eligible(self) -> Mask:
        """Marks the columns that the search may select.

        Such a column varies in its values, its gaps or its levels, has a prior weight above 0,
        and is not fixed. A factor with another level in every row holds identifiers, which say
        nothing of any other row, so it counts as constant.
        """
        columns = self.columns
        is_eligible = self.design.varies | columns.has_some_gaps
        is_eligible |= self.is_factor & self.raw.varies
        for feature in columns.facts.strings:
            counts = np.bincount(columns.pattern(feature))
            is_eligible[feature] = 1 < counts.max() < self.raw.n_samples
        is_eligible[self.fixed] = False
        return is_eligible if self.prior_weights is None else is_eligible & (self.prior_weights > 0)


def read_problem(
    X: Any, given: Given, missing: str | None = None, is_weighted: bool = True
) -> Problem:
    """Drop the rows without weight, merge copies, and take the covariates out of the columns.

    X is a matrix from `read_training`. A merged row gets the sum of its copies'
    weights if the fit `is_weighted`, and otherwise counts once.
    """
    columns = Columns.of(X, given.columns, missing)
    warn_of_missing_code(columns.raw)
    if len(kept := np.flatnonzero(given.weights)) < columns.raw.n_samples:
        if len(kept) < MIN_SAMPLES:
            raise ValueError(
                f"sample_weight is zero for all but {len(kept)} samples; {MIN_SAMPLES} are needed."
            )
        before = None if given.keeps_classes else given.target.classes
        X, given = take_rows(X, kept), given.take(kept)
        if before is not None and len(lost := np.setdiff1d(before, given.target.classes)):
            warn(
                f"The classes {some(lost.tolist())} of y have no weight, so classes_ leaves them "
                "out, and predict_proba has no column for them. Soft voting and calibration expect "
                "one for every class, and would mix up the labels. Drop those rows first."
            )
        columns = Columns.of(X, given.columns, missing)
    patterned = np.flatnonzero(columns.is_string | columns.has_some_gaps)
    if (repeats := find_repeats(columns.raw, given, patterned, columns.pattern)) is None:
        return _problem(columns, given)
    kept, copy_of = np.unique(repeats.copies, return_inverse=True)
    if _needed_freedom(given.target) < len(kept) < columns.raw.n_samples:
        # The user did not ask for the merge, so it is given up if it leaves too few rows.
        with suppress(TooFewRowsError):
            merged = given.take(kept)
            if is_weighted:
                merged = replace(merged, weights=np.bincount(copy_of, given.weights).astype(float))
            distinct = Columns.of(take_rows(X, kept), merged.columns, missing)
            return _problem(distinct, merged, repeats.groups[kept])
    return _problem(columns, given, repeats.groups)


def _problem(columns: Columns, given: Given, same_in_x: Indices | None = None) -> Problem:
    raw, target, prior = columns.raw, given.target, given.prior_weights
    weights = given.weights / given.weights.mean()
    rows = _rows(given, weights, same_in_x)
    weighted = raw if rows.weights is None else rescaled(raw, np.sqrt(weights))
    covariates = Covariates.of(given.covariates, weights)
    needed = _needed_freedom(target)
    regressed = regressed_directions(raw, target.responses)
    if given.regressed is not None:
        known = orthonormal(given.regressed - given.regressed.mean(axis=0))[0]
        regressed = _joined(known, regressed)
    directions = covariates.directions
    # If the null vectors leave less freedom than that, all the columns are just copies of y.
    if regressed.size and raw.freedom - regressed.shape[1] >= needed:
        directions = _joined(directions, np.linalg.qr(regressed * np.sqrt(weights)[:, None])[0])
    design = adjusted = without(weighted, directions)
    if columns.facts.fixed:
        directions = _joined(directions, _fixed_directions(columns, weights), COLLINEAR)
        design = silenced(without(weighted, directions), ~columns.mask(columns.facts.fixed))
    design = design if prior is None else silenced(design, prior > 0)
    problem = Problem(
        columns, weighted, adjusted, design, target, rows, covariates, directions, prior
    )
    if directions.size:
        _check_freedom(problem, needed)
        _check_unexplained(problem)
    return problem


def _needed_freedom(target: Target) -> int:
    """A column's F test takes a degree of freedom for each contrast of y, and one for noise."""
    return target.n_contrasts + 1


def _rows(given: Given, weights: Floats, same_in_x: Indices | None) -> Rows:
    """Rows that are the same in X form groups, unless the user gave a structure of their own."""
    rows = Rows(
        weights if np.ptp(weights) > EQUAL_WEIGHTS else None,
        given.groups,
        given.times,
        given.kinship,
        tuple(given.covariates.factors),
    )
    has_structure = any(part is not None for part in (given.groups, given.times, given.kinship))
    if has_structure or same_in_x is None or np.bincount(same_in_x).max() == 1:
        return rows
    return rows._replace(groups=same_in_x, has_guessed_groups=True)


def _fixed_directions(columns: Columns, weights: Floats) -> Floats:
    """An orthonormal basis of the weighted, centred lines, gaps and levels of the fixed features.

    A level with a single row gets no indicator, which would do nothing but remove that row.
    """
    fixed = np.array(columns.facts.fixed)
    blocks = [columns.raw.columns(fixed)]
    for feature in fixed[(columns.is_factor | columns.has_some_gaps)[fixed]]:
        if columns.is_factor[feature]:
            codes: Indices = np.unique(columns.values(np.array([feature])), return_inverse=True)[
                1
            ].ravel()
        else:
            codes = columns.pattern(feature)
        counts = np.bincount(codes)
        common = np.flatnonzero(counts > 1)
        blocks.append((codes[:, None] == common) / np.sqrt(counts[common]))
    block = np.hstack(blocks)
    return orthonormal((block - weights @ block / len(weights)) * np.sqrt(weights)[:, None])[0]


def _joined(first: Floats, second: Floats, shortest: float = SAME_DIRECTION) -> Floats:
    """An orthonormal basis of two such bases, which opens with the first."""
    rest = second - first @ (first.T @ second)
    return np.hstack([first, orthonormal(rest, shortest=shortest)[0]])


def _taken_out(problem: Problem) -> str:
    """The arguments to blame if too much was projected out."""
    if not len(problem.fixed):
        return "covariates"
    return "covariates and fixed_features" if problem.covariates.levels else "fixed_features"


def _check_freedom(problem: Problem, needed: int) -> None:
    n, freedom = problem.raw.n_samples, problem.design.freedom
    if freedom < needed:
        raise TooFewRowsError(
            f"{_taken_out(problem)} leave too few degrees of freedom: with the mean they take "
            f"{n - freedom} of the {n} rows, and {needed} must be left. Use fewer, or merge rare "
            "levels."
        )


def _check_unexplained(problem: Problem) -> None:
    classes, responses = problem.target.classes, problem.target.responses
    responses = responses / np.abs(responses).max(axis=0)
    left = np.linalg.norm(problem.design.whiten(responses), axis=0)
    is_explained = left <= COLLINEAR * np.linalg.norm(problem.weighted.whiten(responses), axis=0)
    if is_explained.any():
        what = "y" if is_explained.all() else f"the class {classes[is_explained][0]} of y"
        raise ValueError(
            f"{_taken_out(problem)} explain {what} wholly, so nothing is left for a feature to "
            "explain. Check that y is not among them."
        )
