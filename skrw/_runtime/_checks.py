"""Checks whose ValueError names the parameter and its value, and a guard for refused fits."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from skrw._runtime._lazy import loaded


class TooFewRowsError(ValueError):
    """The rows that count are too few for the model. A caller may have a simpler one to try."""


def plain(value: Any) -> Any:
    """Turn a NumPy scalar into the Python number that it prints as, which cannot overflow."""
    if isinstance(value, np.floating):
        return float(np.format_float_scientific(value))
    return value.item() if isinstance(value, np.integer | np.bool_) else value


def make_plain(settings: Any) -> None:
    """Apply `plain` to each field of a frozen dataclass, in its `__post_init__`."""
    for field in fields(settings):
        object.__setattr__(settings, field.name, plain(getattr(settings, field.name)))


def check_option(name: str, value: Any, options: Sequence[str | None]) -> None:
    """Raise a ValueError unless the value is one of `options`."""
    if not _is_among(value, options):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")


def check_number(
    name: str,
    value: Any,
    *,
    at_least: float = -math.inf,
    above: float = -math.inf,
    at_most: float = math.inf,
    below: float = math.inf,
    integer: bool = False,
    also: Sequence[str | None] = (),
) -> Any:
    """Require a finite number within the bounds, or a setting in `also`. Return it as `plain`."""
    value = plain(value)
    if _is_among(value, also):
        return value
    is_number = isinstance(value, Integral if integer else Real) and not isinstance(value, bool)
    if is_number and at_least <= value <= at_most and above < value < below:
        return value
    bounds = {">=": at_least, ">": above, "<=": at_most, "<": below}
    limits = " and ".join(f"{sign} {at:g}" for sign, at in bounds.items() if math.isfinite(at))
    wanted = f"{'an integer' if integer else 'a finite number'} {limits}".strip()
    raise ValueError(f"{name} must be {' or '.join([wanted, *map(repr, also)])}; got {value!r}.")


def refuse_masked(name: str, values: Any) -> Any:
    """Load the values into memory, and raise a ValueError if any is masked.

    NumPy's conversions would silently read whatever lies under the mask.
    """
    values = loaded(values)
    if np.ma.isMaskedArray(values) and not values.dtype.names and np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries. Fill them in, with NaN for missing values.")
    return values


def check_generator(random_state: Any) -> np.random.Generator:
    """Make a Generator from any of scikit-learn's forms of `random_state`, or a Generator."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**32, dtype=np.int64)
    if not isinstance(random_state, np.random.Generator):
        check_number("random_state", random_state, at_least=0, integer=True, also=[None])
    return np.random.default_rng(random_state)


@contextmanager
def unchanged_on_error(estimator: Any) -> Iterator[None]:
    """Leave an earlier fit as it was if this one is refused or interrupted."""
    before = vars(estimator).copy()
    try:
        yield
    except BaseException:
        estimator.__dict__ = before
        raise


def _is_among(value: Any, options: Sequence[str | None]) -> bool:
    return (value is None or isinstance(value, str)) and value in options
