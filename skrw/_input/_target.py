"""Reading y as numbers, classes or survival times, and turning it into centred responses."""

from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import assert_all_finite, column_or_1d
from sklearn.utils.multiclass import check_classification_targets, type_of_target

from skrw._design import column_of, data_design, is_frame
from skrw._input._survival import read_survival, survival_target
from skrw._input.reader import in_memory, is_categorical, looks_like_amounts
from skrw._runtime import Floats, Indices, check_option, refuse_masked, warn

# Whole numbers with this many distinct values may as well be class codes as measurements.
# Two values give the same selection either way, and the upper end is a convention.
AMBIGUOUS_LEVELS = range(3, 11)
# The kinds of target that every supervised estimator can read.
BASIC_KINDS = ("continuous", "classes")
# The selectors take every kind for which there is a family.
ALL_KINDS = (*BASIC_KINDS, "survival")
# A y whose entries have one of these types holds several outputs for each row.
SEQUENCES = (tuple, list, set, dict, np.ndarray, np.void)


@dataclass(frozen=True)
class Target:
    """A validated y. `classes` is None for numbers; otherwise `values` are positions in it."""

    values: Floats | Indices
    classes: Any = None

    @property
    def kind(self) -> str:
        return "continuous" if self.classes is None else "classes"

    @property
    def matrix(self) -> Floats:
        """What a family models: y, one indicator for two classes, or one for each class."""
        if self.classes is None:
            return self.values[:, None].astype(float)
        codes = np.arange(len(self.classes))
        return 1.0 * (self.values[:, None] == (codes[1:] if len(codes) == 2 else codes))

    @property
    def responses(self) -> Floats:
        """The centred columns that a linear regression takes in the place of y."""
        columns = self.matrix
        if self.classes is None:
            columns -= columns[0]  # Unlike the mean, that takes off a large offset exactly.
        return columns - columns.mean(axis=0)

    @property
    def has_indicators(self) -> bool:
        """Whether each response takes only two values, as those of classes do."""
        values = self.values
        is_extreme = (values == values.min()) | (values == values.max())
        return self.classes is not None or bool(is_extreme.all())

    @property
    def n_contrasts(self) -> int:
        """The number of responses that are independent. Centred indicators sum to 0."""
        return max(self.matrix.shape[1] - 1, 1)

    @property
    def keys(self) -> list[Any]:
        """The vectors in which two rows must agree to have the same y."""
        return [self.values]

    @property
    def for_scorers(self) -> Any:
        """y in the form that scikit-learn's scorers, or the estimator's own `score`, accept."""
        if self.classes is None or type_of_target(self.classes[self.values]) == "continuous":
            return self.values  # scikit-learn takes a category of 0.5 for a number
        return self.classes[self.values]

    def can_take(self, rows: Indices) -> bool:
        """Whether y varies among these rows."""
        return len(np.unique(self.values[rows])) > 1

    def take(self, rows: Indices) -> "Target":
        """The target of some of the rows, which must be a valid target too."""
        if self.classes is None:
            return _numbers(self.values[rows])
        return _classes(self.classes[self.values[rows]], has_categories=True)


@dataclass(frozen=True)
class Survival(Target):
    """Times to an event. `values` are 1 where the event was seen, and 0 where it was censored."""

    times: Floats = field(kw_only=True)

    @classmethod
    def read(cls, y: Any, n_samples: int) -> "Survival":
        y = read_survival(y, n_samples)
        target = cls(1.0 * y["event"], times=y["time"])
        if not target.can_take(np.arange(len(y))):
            raise ValueError("y holds no order: no row outlasts the event of another.")
        return target

    @property
    def kind(self) -> str:
        return "survival"

    @property
    def responses(self) -> Floats:
        """The martingale residuals: each row's event, less the cumulative hazard that it met.

        A column's product with them is its log-rank score, whatever it does to the censoring.
        """
        places = np.unique(self.times, return_inverse=True)[1]
        at_risk = np.bincount(places)[::-1].cumsum()[::-1]
        return (self.values - np.cumsum(np.bincount(places, self.values) / at_risk)[places])[
            :, None
        ]

    @property
    def keys(self) -> list[Any]:
        return [self.times, self.values]

    @property
    def for_scorers(self) -> Any:
        return survival_target(self.values, self.times)

    def can_take(self, rows: Indices) -> bool:
        is_event, times = self.values[rows] > 0, self.times[rows]
        first = times[is_event].min(initial=np.inf)
        return bool(np.any((times > first) | ((times == first) & ~is_event)))

    def take(self, rows: Indices) -> "Target":
        return self.read(self.for_scorers[rows], len(rows))


def read_target(
    y: Any, n_samples: int, target_type: str = "auto", kinds: tuple[str, ...] = BASIC_KINDS
) -> Target:
    """Validate the y that the user passed, whose dtype decides what "auto" means."""
    check_option("target_type", target_type, ["auto", *kinds])
    if y is None:
        raise ValueError("This method requires y to be passed, but the target y is None.")
    has_fields = bool(getattr(getattr(y, "dtype", None), "names", None))
    if "survival" in kinds and (
        target_type == "survival" or (target_type == "auto" and has_fields)
    ):
        return Survival.read(y, n_samples)
    has_categories = _is_categorical(y)
    y = _as_vector(y, n_samples)
    if y.dtype.kind == "m" and target_type != "classes":
        y = y / np.timedelta64(1, "D")
    elif y.dtype.kind in "OUT" and target_type != "continuous" and not has_categories:
        _warn_if_amounts(y)
    is_label = has_categories or y.dtype.kind not in "iuf"
    if target_type == "classes" or (target_type == "auto" and is_label):
        return _classes(y, has_categories)
    if y.dtype.kind not in "biuf":
        raise ValueError(
            f"A continuous target needs numbers, but y holds values such as {str(y[0])!r}. For "
            "labels, use a selector with target_type='classes'."
        )
    target = _numbers(y)
    if target_type == "auto":
        _warn_if_class_codes(y)
    return target


def read_groups(y: Any, n_samples: int) -> Indices:
    """Class codes if an optional y holds labels; one group if it holds measurements or is None.

    Numbers are labels if they take two values, or are whole and each comes twice on average.
    """
    single, y = np.zeros(n_samples, dtype=np.intp), in_memory(y)
    # Several outputs are passed over: a later step of a Pipeline may have a model for them.
    if y is None or (np.asarray(y).shape[1:] not in ((), (1,)) and not _is_struct(y)):
        return single
    levels, codes = np.unique(_as_vector(y, n_samples), return_inverse=True)
    if len(levels) == n_samples:
        return single
    if _is_categorical(y) or levels.dtype.kind not in "iuf" or len(levels) == 2:
        return codes
    return codes if 2 * len(levels) <= n_samples and np.all(levels == levels.round()) else single


def _is_categorical(y: Any) -> bool:
    """Whether y is a categorical series, or a frame of one."""
    return is_categorical(column_of(y, 0) if is_frame(y) and y.shape[1] else y)


def _is_struct(y: Any) -> bool:
    """Whether y is a polars series of records, which NumPy would turn into a table."""
    return str(getattr(y, "dtype", "")).startswith("Struct")


def _one_output(y: Any) -> Any:
    """Return y as an array, and refuse the kinds of target for which there is no model."""
    refuse_masked("y", y)
    if sparse.issparse(y) and y.shape[1:] in ((), (1,)):
        y = y.toarray()
    is_record = _is_struct(y)
    y = y if sparse.issparse(y) else np.asarray(y)
    is_nested = y.dtype == object and any(isinstance(value, SEQUENCES) for value in y.flat)
    if is_record or y.dtype.names or is_nested or y.shape[1:] not in ((), (1,)):
        found = "a sequence for each sample" if is_nested else f"shape {y.shape}"
        found = "records" if is_record or y.dtype.names else found
        raise ValueError(
            f"y should be a 1d array, but has {found}. There is no model for several outputs, nor "
            "here for survival times: pass one number or class label for each sample. For "
            "survival, give GraphletScreeningSelector a y from skrw.survival_target(event, time), "
            "with target_type='auto'."
        )
    return y


def _as_vector(y: Any, n_samples: int) -> Any:
    """Return y as a vector without gaps. Objects become numbers unless they are strings."""
    y = column_or_1d(_one_output(y), warn=True)
    if len(y) != n_samples:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: X has {n_samples}, y has {len(y)}."
        )
    if y.dtype == object and not all(isinstance(value, str) for value in y):
        if any(isinstance(value, str) for value in y):
            raise ValueError("y mixes strings with missing values (NaN, None) or numbers.")
        is_duration = all(isinstance(value, timedelta) for value in y)
        y = np.array(y.tolist(), dtype="m8[us]" if is_duration else None)
        if y.dtype == object:
            try:
                y = y.astype(np.float64)
            except TypeError as error:
                raise ValueError("y holds missing values (NaN) or non-numbers.") from error
    if y.dtype.kind == "f":
        assert_all_finite(y, input_name="y")
    if y.dtype.kind in "mM" and np.isnat(y).any():
        raise ValueError("y holds missing values (NaT).")
    return y


def _classes(y: Any, has_categories: bool) -> Target:
    if not has_categories:
        check_classification_targets(y)
    classes, codes = np.unique(y, return_inverse=True)
    if len(classes) < 2:
        raise ValueError(f"y holds only one class, {classes[0]}; at least two are needed.")
    if len(classes) == len(y):
        raise ValueError(f"y has too few rows for its classes: each of the {len(y)} is its own.")
    return Target(codes, classes)


def _numbers(y: Any) -> Target:
    if not data_design(y[:, None]).varies[0]:
        raise ValueError(f"y is constant (every value is {y[0]}), so no feature can explain it.")
    return Target(y.astype(np.float64))


def _warn_if_class_codes(y: Any) -> None:
    levels = np.unique(y)
    if len(levels) in AMBIGUOUS_LEVELS and np.all(levels == np.round(levels)):
        warn(
            f"y has {len(levels)} distinct whole numbers and is treated as a measurement. Set "
            "target_type='classes' if they are labels, or target_type='continuous' if not."
        )


def _warn_if_amounts(y: Any) -> None:
    labels = np.array(list(set(y.tolist())), dtype=object)
    if 2 * len(labels) > len(y) and looks_like_amounts(np.sort(labels)):
        warn(
            f"y holds strings, so each of its {len(labels)} values is a class. But most are "
            f"distinct numbers, from {min(labels)!r} to {max(labels)!r}. If y is a measurement, "
            "convert it to numbers."
        )
