"""Reading covariates, coding their factors, and finding the directions that they span.

The fit projects those directions out of X and y, and afterwards finds the covariates' coefficients
by least squares.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg, sparse

from skrw._design import column_names, column_of, data_design, is_frame
from skrw._input._rows import has_gaps, other_length
from skrw._input.reader import (
    Factor,
    distinct_values,
    in_memory,
    is_categorical,
    looks_like_amounts,
    match_levels,
)
from skrw._runtime import Floats, Indices, TooFewRowsError, loaded, refuse_masked, warn

# A combination of unit columns that is shorter than this is rounding, even of single precision.
COLLINEAR = 1e-6
# A message lists at most this many labels, so that it stays readable.
SHOWN_LABELS = 5

# The labels of the columns, or None if the user gave none.
Labels = list[str] | None
# The levels of a factor, or None for a column of numbers.
Levels = list[str] | None


class _Column(NamedTuple):
    name: str  # for messages
    values: Any  # floats, or each row's position among the levels
    levels: Any = None  # of a factor, as text
    are_strings: bool = False  # whether the levels were given as text
    are_plain: bool = False  # whether that text was not a categorical

    def take(self, rows: Indices) -> "_Column":
        if self.levels is None:
            return self._replace(values=self.values[rows])
        codes, levels = Factor(self.values, self.levels).take(rows)
        return self._replace(values=codes, levels=levels)


class Table(NamedTuple):
    """The validated columns of what the user passed as covariates."""

    columns: list[_Column]
    labels: Labels

    @classmethod
    def read(cls, covariates: Any, n_samples: int) -> "Table":
        """Validate the argument `covariates`. None gives a table without columns."""
        series, labels = ([], None) if covariates is None else _series(in_memory(covariates))
        for values in series:
            if len(values) != n_samples:
                raise other_length("covariates", len(values), n_samples)
        names = map(repr, labels or range(len(series)))
        return cls([_read_column(*pair) for pair in zip(names, series, strict=True)], labels)

    def warn_of_amounts(self) -> None:
        for column in self.columns:
            if column.are_plain and looks_like_amounts(column.levels):
                warn(
                    f"Column {column.name} of covariates holds strings such as "
                    f"{column.levels[-1]!r}, so it is a factor. If they are amounts, convert them."
                )

    def take(self, rows: Indices) -> "Table":
        return Table([column.take(rows) for column in self.columns], self.labels)

    @property
    def factors(self) -> list[Indices]:
        """The codes of each column that is a factor or a flag."""
        coded = ((c, np.unique(c.values, return_inverse=True)[1]) for c in self.columns)
        return [k for c, k in coded if k.max() == 1 or (c.levels is not None and k.any())]


@dataclass(frozen=True)
class Covariates:
    """A column for each numeric covariate, and an indicator for each level of each factor."""

    matrix: Floats
    labels: Labels
    levels: list[Levels]
    mean: Floats
    directions: Floats  # orthonormal, and equal to √weights (matrix - mean) @ to_directions
    to_directions: Floats

    @classmethod
    def of(cls, table: Table, weights: Floats) -> Self:
        """Code a table whose rows have these weights. The mean of the weights is 1."""
        levels, n = [_levels(column) for column in table.columns], len(weights)
        blocks = [_encode(*pair) for pair in zip(table.columns, levels, strict=True)]
        matrix = np.hstack([np.empty((n, 0)), *blocks])
        design = data_design(matrix)
        unit = design.columns(slice(None))
        shift = weights @ unit / n
        directions, to_directions = orthonormal((unit - shift) * np.sqrt(weights)[:, None])
        to_directions[design.varies] /= design.scale[design.varies, None]
        to_directions[~design.varies] = 0
        mean = design.mean + design.scale * shift
        return cls(matrix, table.labels, levels, mean, directions, to_directions)

    @property
    def rank(self) -> int:
        """The degrees of freedom that the covariates take, beside that of the mean."""
        return int(self.directions.shape[1])

    @property
    def names(self) -> list[str]:
        """A name for each column of `matrix`, such as "age" or "sex=F"."""
        labels = self.labels or [f"c{k}" for k in range(len(self.levels))]
        return [
            label if each is None else f"{label}={each}"
            for label, levels in zip(labels, self.levels, strict=True)
            for each in levels or [None]  # type: ignore[list-item]
        ]

    def coefficients(self, responses: Floats) -> Floats:
        """Least squares for responses times √weights. Collinear columns share their effect."""
        return self.to_directions @ (self.directions.T @ responses)


def centred_covariates(
    covariates: Any, n_samples: int, labels: Labels, levels: list[Levels], mean: Floats
) -> Floats:
    """New rows, coded and centred as in `fit`. A level that it did not see counts as average."""
    columns, given = Table.read(covariates, n_samples)
    if labels is not None and given is not None and given != labels:
        columns = [columns[k] for k in _match(labels, given)]
    if len(columns) != len(levels):
        raise ValueError(f"covariates has {len(columns)} columns, but fit was given {len(levels)}.")
    blocks, start = [], 0
    for column, known in zip(columns, levels, strict=True):
        block = _encode(column, known)
        is_seen = known is None or block.any(axis=1, keepdims=True)
        blocks.append((block - mean[start : start + block.shape[1]]) * is_seen)
        start += block.shape[1]
    return np.hstack([np.empty((n_samples, 0)), *blocks])


def orthonormal(columns: Floats, shortest: float = COLLINEAR) -> tuple[Floats, Floats]:
    """A basis of the span of columns of norm up to 1, and the weights that make it of them."""
    if not columns.size:
        return columns, np.empty((0, 0))
    left, values, right = linalg.svd(columns, full_matrices=False, lapack_driver="gesvd")
    kept = values > shortest
    return left[:, kept], right[kept].T / values[kept]


def _series(covariates: Any) -> tuple[Sequence[Any], Labels]:
    """The columns, each with its own dtype, and their labels. A default index counts as none."""
    if (labels := column_names(covariates)) is not None:
        if is_frame(covariates):
            series = [column_of(covariates, k) for k in range(len(labels))]
        else:
            series = [covariates[label] for label in labels]
        return series, None if labels == list(range(len(labels))) else list(map(str, labels))
    if getattr(covariates, "ndim", len(getattr(covariates, "shape", ()))) == 1:
        if fields := getattr(getattr(covariates, "dtype", None), "names", None):
            return [covariates[field] for field in fields], list(fields)
        name = getattr(covariates, "name", None) if hasattr(covariates, "to_frame") else None
        if not sparse.issparse(covariates):
            return [covariates], [name] if isinstance(name, str) and name else None
    if sparse.issparse(covariates):
        covariates = covariates.toarray()
    # A list is read as objects, or NumPy would turn its numbers into text if it has strings too.
    table = np.asanyarray(
        loaded(covariates), dtype=None if hasattr(covariates, "dtype") else object
    )
    if table.ndim not in (1, 2):
        raise ValueError(
            "covariates must be an array or frame with a row for each sample; got "
            f"{type(covariates).__name__} of shape {table.shape}."
        )
    return [table] if table.ndim == 1 else list(np.ma.asarray(table).T), None


def _read_column(name: str, series: Any) -> _Column:
    values = np.asarray(series)
    is_factor = is_categorical(series)
    refuse_masked(f"covariates column {name}", series)
    if has_gaps(values):
        raise ValueError(
            f"covariates contains missing values (NaN) in column {name}. Fill them in, or drop "
            "those rows."
        )
    items = values.tolist() if values.dtype.kind in "OUST" or is_factor else []
    is_text = [isinstance(item, str | bytes) for item in items]
    if is_factor or (items and all(is_text)):
        return _Column(name, *Factor.of(*distinct_values(items, name)), all(is_text), not is_factor)
    if any(is_text):
        raise ValueError(f"covariates mixes strings with numbers in column {name}.")
    try:
        numbers = values.astype(np.float64, casting="unsafe" if items else "same_kind")
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"covariates must hold numbers, strings or categoricals, in rows of equal length; "
            f"column {name} has values such as {values[0]!r}."
        ) from error
    if not np.isfinite(numbers).all():
        raise ValueError(f"covariates contains infinity in column {name}.")
    return _Column(name, numbers)


def _levels(column: _Column) -> Levels:
    if column.levels is None:
        return None
    levels: list[str] = column.levels.tolist()
    if len(levels) >= len(column.values) - 1:  # refused before n × n indicators are built
        raise TooFewRowsError(
            f"covariates leave no degrees of freedom: column {column.name} is a factor with "
            f"{len(levels)} levels in {len(column.values)} rows. Drop it, or pass it as numbers."
        )
    return levels


def _encode(column: _Column, levels: Levels) -> Floats:
    """The numbers of a column, or an indicator for each of the training levels."""
    if levels is None:
        if column.levels is not None:
            raise ValueError(f"covariates has a factor in column {column.name}; fit saw numbers.")
        return column.values[:, None]
    factor = Factor(column.values, column.levels)
    if column.levels is None:
        factor = Factor.of(*distinct_values(column.values.tolist(), column.name))
    places = match_levels(factor.levels, levels, column.are_strings)
    indicators = places[factor.codes, None] == np.arange(len(levels))
    if column.levels is None and not indicators.any():
        raise ValueError(
            f"covariates has numbers in column {column.name}; fit saw a factor with levels such "
            f"as {levels[:SHOWN_LABELS]}."
        )
    if not indicators.any():
        first = factor.levels[factor.codes[0]]
        warn(
            f"No row of covariates has a level that fit saw in column {column.name}, so all count "
            f"as average. It has {first!r}, and fit saw {levels[:SHOWN_LABELS]}."
        )
    return indicators.astype(np.float64)


def _match(labels: list[str], given: list[str]) -> list[int]:
    """The position in `given` of each label."""
    if sorted(given) != sorted(labels) or len(set(labels)) < len(labels):
        absent, new = sorted(set(labels) - set(given)), sorted(set(given) - set(labels))
        raise ValueError(
            "The columns of covariates do not match those of fit one to one. Missing: "
            f"{absent[:SHOWN_LABELS]}; not seen in fit: {new[:SHOWN_LABELS]}."
        )
    return [given.index(label) for label in labels]
