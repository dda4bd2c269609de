"""The validated arguments of a fit, other than the numbers in X."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from skrw._design import MIN_SAMPLES
from skrw._input._covariates import Table
from skrw._input._fixed import read_fixed_features
from skrw._input._labels import labels_of, warn_of_other_orders
from skrw._input._options import Options
from skrw._input._prior import read_prior_weights
from skrw._input._rows import read_group_labels, read_kinship, read_times, read_weights
from skrw._input._target import Target, read_target
from skrw._input.reader import Contents, in_memory, read_training
from skrw._runtime import Floats, Indices, refuse_masked


@dataclass(frozen=True)
class ColumnFacts(Contents):
    """What the columns of X hold, and what the estimator's parameters say of them."""

    fixed: tuple[int, ...] = ()  # the sorted positions of `fixed_features`
    assume_linear: bool = True
    takes_factors: bool = False


@dataclass(frozen=True)
class Given:
    """y, and what the user knows of the rows and of the columns."""

    target: Target
    covariates: Table
    weights: Floats
    groups: Indices | None = None
    times: Floats | None = None
    kinship: Floats | None = None
    prior_weights: Floats | None = None  # of the features
    # Directions that the user regressed out, if they were found on more rows than these.
    regressed: Floats | None = None
    columns: ColumnFacts = field(default_factory=ColumnFacts)
    keeps_classes: bool = False  # whether the estimator goes on listing a class without weight

    def take(self, rows: Indices) -> "Given":
        """The same for some of the rows."""
        vectors = {
            name: getattr(self, name) for name in ("weights", "groups", "times", "regressed")
        }
        return replace(
            self,
            target=self.target.take(rows),
            covariates=self.covariates.take(rows),
            columns=self.columns.take(rows),
            kinship=None if self.kinship is None else self.kinship[np.ix_(rows, rows)],
            **{name: values[rows] for name, values in vectors.items() if values is not None},
        )


def read_given(
    X: Any,
    n_samples: int,
    y: Any,
    options: Options,
    covariates: Any = None,
    *,
    sample_weight: Any = None,
    groups: Any = None,
    times: Any = None,
    kinship: Any = None,
) -> Given:
    """Validate the arguments of a fit. Of X, only the labels of the rows are read."""
    y, covariates, sample_weight, groups, times = map(
        in_memory, (y, covariates, sample_weight, groups, times)
    )
    given = Given(
        read_target(y, n_samples, options.target_type, options.kinds),
        Table.read(covariates, n_samples),
        read_weights(sample_weight, n_samples),
        None if groups is None else read_group_labels(groups, n_samples),
        None if times is None else read_times(times, n_samples),
        None if kinship is None else read_kinship(kinship, X, n_samples),
    )
    given.covariates.warn_of_amounts()
    warn_of_other_orders(
        X=X, y=y, covariates=covariates, sample_weight=sample_weight, groups=groups, times=times
    )
    return given


def read_arguments(
    X: Any, matrix: Any, contents: Contents, options: Options, y: Any, covariates: Any, **rows: Any
) -> Given:
    """`read_given`, with the options that concern the columns, for an X that has been read."""
    n_samples, n_features = matrix.shape
    given = read_given(X, n_samples, y, options, covariates, **rows)
    if (prior := options.prior_weights) is not None:
        prior = read_prior_weights(prior, labels_of(X, "columns"), n_features, "X")
    facts = ColumnFacts(
        **vars(contents),
        fixed=read_fixed_features(options.fixed_features, contents.names, n_features, prior),
        assume_linear=options.assume_linear,
        takes_factors=options.takes_factors,
    )
    return replace(given, prior_weights=prior, columns=facts)


def read_numeric(X: Any, y: Any, target_type: str, covariates: Any) -> tuple[Any, Given]:
    """The matrix of X and the other arguments, for a function that takes numbers only."""
    X = in_memory(X)
    matrix, contents = read_training(X, MIN_SAMPLES, takes_factors=False)
    return matrix, read_arguments(X, matrix, contents, Options(target_type), y, covariates)


def check_scored(X: Any, y: Any, sample_weight: Any) -> None:
    """Check the arguments of `score` for what scikit-learn's metrics would misread."""
    refuse_masked("y", y)
    refuse_masked("sample_weight", sample_weight)
    warn_of_other_orders(X=X, y=y, sample_weight=sample_weight)


def in_days(y: Any) -> Any:
    """A y of durations as the numbers that `fit` made of it, and any other y as it is."""
    values = np.asarray(y := in_memory(y))
    return values / np.timedelta64(1, "D") if values.dtype.kind == "m" else y
