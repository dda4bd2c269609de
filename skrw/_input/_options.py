"""The settings by which an estimator has its arguments read."""

from typing import Any, NamedTuple

from skrw._input._target import BASIC_KINDS


class Options(NamedTuple):
    """The user's values, not yet validated. The defaults take numbers only, without gaps."""

    target_type: str = "auto"
    missing: str | None = None  # None if there is no such parameter
    takes_factors: bool = False  # whether strings, dates and missing="keep" can be modelled
    kinds: tuple[str, ...] = BASIC_KINDS  # of y
    assume_linear: bool = True
    prior_weights: Any = None
    fixed_features: Any = None
