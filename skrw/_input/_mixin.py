"""The state by which an estimator reads later batches as it read the X of `fit`."""

from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from skrw._design import MIN_SAMPLES, column_names, is_frame, read_matrix
from skrw._input._batch import Batch
from skrw._input._given import Given, read_arguments
from skrw._input._kept import kept_columns
from skrw._input._labels import MAX_SHOWN
from skrw._input._options import Options
from skrw._input.reader import (
    ChosenColumns,
    ColumnReader,
    columns_to_read,
    in_memory,
    read_training,
)
from skrw._runtime import Floats, Indices, WeightsMixin, is_dask_array, refuse_masked, warn


class ColumnsMixin(WeightsMixin):
    """Owns `n_features_in_`, `feature_names_in_` and the stored `ColumnReader`."""

    n_features_in_: int
    feature_names_in_: Any
    _column_coding: tuple[Any, ...] = ()

    def _options(self) -> Options:
        """How the arguments are to be read. An estimator says so from its own parameters."""
        return Options()

    def _read_fit(self, X: Any, y: Any, covariates: Any = None, **rows: Any) -> tuple[Any, Given]:
        """Validate the arguments of `fit`, and record the columns. X comes back as a matrix."""
        X, options = in_memory(X), self._options()
        matrix, contents = read_training(X, MIN_SAMPLES, options.takes_factors)
        self._check_columns(X, matrix, reset=True)
        self._column_coding = contents.reader_of([]).state
        return matrix, read_arguments(X, matrix, contents, options, y, covariates, **rows)

    @property
    def _reader(self) -> ColumnReader:
        return ColumnReader(*self._column_coding)

    def _read_batch(self, X: Any, needed: Any, means: Floats | None = None) -> Batch:
        """Read an X after `fit`, for the columns `needed`. The training `means` allow it gaps."""
        X, reader = in_memory(X), self._reader
        # The names are compared first, since a column that is out of place would otherwise be
        # reported as having the wrong type.
        if is_frame(X):
            self._check_columns(X, X, reset=False)
        matrix = reader.matrix(X, needed)
        if not is_frame(X):
            self._check_columns(X, matrix, reset=False)
        return Batch(X, matrix, reader, self._options(), means)

    def _with_checked_columns(self, X: Any) -> Any:
        """X in a form that can be indexed, once its columns are known to be those of `fit`."""
        X = in_memory(X)
        X = X if is_frame(X) else read_matrix(X)
        self._check_columns(X, X, reset=False)
        return X

    def _chosen_columns(self, positions: Indices) -> ChosenColumns:
        """A reader of these columns alone. It knows the levels only of those that were kept."""
        names = getattr(self, "feature_names_in_", None)
        chosen = None if names is None else names[positions].tolist()
        return ChosenColumns(self._reader, positions.tolist(), chosen, self.n_features_in_)

    def _kept_columns(self, batch: Batch, used: Indices) -> Any:
        """What a selector's `transform` returns, in the library that `set_output` asks for."""
        settings = vars(self).get("_sklearn_output_config", {})
        output = settings.get("transform", get_config()["transform_output"])
        return kept_columns(batch, used, output)

    def _check_columns(self, X: Any, matrix: Any, *, reset: bool) -> None:
        """Record the number and the names of the columns, or compare them with those of `fit`."""
        if is_frame(X) and not hasattr(X, "iloc"):
            return self._check_names(column_names(X), reset)
        named = X if hasattr(X, "shape") and not is_dask_array(matrix) else matrix
        validate_data(self, named, reset=reset, skip_check_array=True)

    def _check_names(self, names: list[str], reset: bool) -> None:
        """The same for a polars or Arrow frame, whose names scikit-learn 1.8 may not see."""
        known = list(getattr(self, "feature_names_in_", names))
        if reset:
            self.n_features_in_, self.feature_names_in_ = len(names), np.array(names, dtype=object)
        elif not hasattr(self, "feature_names_in_"):
            warn(f"X has feature names, but {type(self).__name__} was fitted without feature names")
            validate_data(self, np.empty((1, len(names))), reset=False, skip_check_array=True)
        elif names != known:
            raise ValueError(_mismatch(names, known))

    def _read_array(self, X: Any, *, reset: bool, **settings: Any) -> Any:
        """X as `check_array` returns it under these `settings`, for a model that needs it whole."""
        X = table = in_memory(refuse_masked("X", X))
        if is_frame(X) and not reset:
            self._check_columns(X, X, reset=False)
        reader = ColumnReader(spellings={}) if reset else self._reader
        if columns_to_read(X):
            if reset:
                matrix, contents = read_training(X, 1, takes_factors=False)
                reader = contents.reader_of([])
            else:
                matrix = reader.matrix(X)
            Batch(X, matrix, reader, Options(), None).check()
            table = np.asarray(matrix[:, :])
        array = check_array(table, estimator=self, input_name="X", **settings)
        if reset or not is_frame(X):
            self._check_columns(X, array, reset=reset)
        if reset:
            self._column_coding = reader.state
        return array


def _mismatch(names: list[str], known: list[str]) -> str:
    """The message that scikit-learn gives for a pandas frame, which programs may look for."""
    lines = []
    for title, wrong in [
        ("unseen at fit time", set(names) - set(known)),
        ("seen at fit time, yet now missing", set(known) - set(names)),
    ]:
        if wrong:
            lines += [f"Feature names {title}:", *(f"- {n}" for n in sorted(wrong)[:MAX_SHOWN])]
    lines = lines or ["Feature names must be in the same order as they were in fit."]
    return "\n".join(
        ["The feature names should match those that were passed during fit.", *lines, ""]
    )
