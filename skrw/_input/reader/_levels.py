"""Factors. Their levels are stored as text, and later values are matched to them by meaning."""

from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from skrw._input.reader._dates import as_time, microseconds
from skrw._runtime import Indices

# The code of a missing value.
MISSING = -1
# The code of a level that `fit` never saw.
UNSEEN = -2
# The code of a value that several levels could have become.
AMBIGUOUS = -3


class Factor(NamedTuple):
    """Categories: their sorted levels, and each row's position among them or `MISSING`."""

    codes: Indices
    levels: Any  # an array of str objects

    @classmethod
    def of(cls, codes: Indices, distinct: Sequence[Any]) -> Self:
        """From each row's position among some values of any type."""
        texts = list(map(level, distinct))
        place = {text: k for k, text in enumerate(sorted(set(texts)))}
        # One entry more than there are values, so that the code -1 finds `MISSING` at the end.
        rank = np.array([*map(place.get, texts), MISSING], np.min_scalar_type(-len(place) - 1))
        return cls(rank[codes], np.array(list(place), dtype=object))

    @property
    def counts(self) -> Indices:
        """The number of rows that have each level."""
        return np.bincount(self.codes[self.codes != MISSING], minlength=len(self.levels))

    def take(self, rows: Indices) -> "Factor":
        """The factor of some rows, without the levels that none of them has."""
        part = Factor(self.codes[rows], self.levels)
        is_used = part.counts > 0
        renumbered = np.append(np.cumsum(is_used) - 1, MISSING).astype(part.codes.dtype)
        return Factor(renumbered[part.codes], self.levels[is_used])


def level(value: Any) -> str:
    """A level as text, the same for 1 and 1.0."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Real) and float(value).is_integer():
        return str(int(value))  # type: ignore[call-overload]
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def match_levels(texts: Sequence[str], levels: Sequence[str], are_strings: bool) -> Indices:
    """The place of each text among the levels, `UNSEEN` or `AMBIGUOUS`.

    Equal values of other types match, as the 1 that `read_csv` makes of "01" does. If the texts
    `are_strings` in the batch, equal numbers do not: "1.10" is not the version "1.1".
    """
    known = {text: k for k, text in enumerate(levels)}
    places = np.array([known.get(text, UNSEEN) for text in texts], dtype=np.intp)
    meanings = {
        k: meaning
        for k, text in enumerate(texts)
        if not (are_strings and text in known)
        and (meaning := _meaning(text, may_be_number=not are_strings)) is not None
    }
    if meanings:
        alike: dict[Any, int] = {}
        for place, text in enumerate(levels):
            meaning = _meaning(text, may_be_number=True)
            alike[meaning] = AMBIGUOUS if meaning in alike else place
        for k, meaning in meanings.items():
            # Only whole numbers lose something of their text, such as a leading zero.
            if places[k] == UNSEEN or texts[k].isdigit():
                places[k] = alike.get(meaning, UNSEEN)
    return places


def _meaning(text: str, may_be_number: bool) -> Any:
    """The value that a text stands for, in a form that does not depend on its original type.

    Dates and durations become nanoseconds, which is how those in NumPy's nanosecond types print.
    Fractions are rounded to single precision.
    """
    if may_be_number and text.lower() in ("true", "false"):
        return text.lower()
    if "_" in text:
        return None
    with suppress(ValueError, ArithmeticError), np.errstate(over="ignore", under="ignore"):
        number = float(text)
        if not may_be_number:
            return None
        return int(Decimal(text)) if number.is_integer() else float(np.float32(number))
    return None if (moment := as_time(text)) is None else 1000 * microseconds(moment)
