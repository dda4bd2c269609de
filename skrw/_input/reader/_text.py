"""Deciding whether a column of plain strings holds numbers, dates or a factor, and reading it."""

import re
from typing import Any

import numpy as np

from skrw._input._labels import some
from skrw._input.reader._cells import Cells, spread_numbers
from skrw._input.reader._dates import Ticks
from skrw._input.reader._levels import Factor
from skrw._input.reader._written import (
    CURRENCY,
    Guess,
    Spelling,
    guess_dates,
    guess_numbers,
    is_marker,
    tidy,
)
from skrw._runtime import warn

# Up to this many distinct strings serve well as a factor, even if they are numbers.
FEW_NUMBERS = 20
# So do up to this many dates, the most levels that boosted trees take, unless most are rare.
FEW_DATES = 255
# A level with fewer rows is rare. The search pools those, so that identifiers have a single level.
LEAST_LEVEL_ROWS = 4
# Up to this many dates, such as those of batches or of a year's months, need no warning.
QUIET_DATES = 12
# A column holds numbers or dates if this share of its distinct strings do, markers aside.
LEAST_SHARE = 0.95
# From this share on, a column that is left as a factor gets a warning.
SUSPECT_SHARE = 0.6
# This many distinct strings are tried first, so that a column of identifiers costs no time.
SAMPLE = 100


def learn_text(factor: Factor, name: str) -> tuple[Cells, Spelling | None]:
    """The cells of a training column of plain strings, and their spelling unless it is a factor."""
    if not _is_promising(factor):
        return factor, None
    is_text = ~_markers(factor)
    counts = factor.counts[is_text]
    texts, share, guess = _best_guess(factor.levels[is_text])
    if guess.spelling.is_date:
        are_many = (
            len(texts) > FEW_DATES or 2 * counts[counts < LEAST_LEVEL_ROWS].sum() > counts.sum()
        )
        is_read = share >= LEAST_SHARE and are_many and not guess.is_ambiguous
        if not is_read and share >= SUSPECT_SHARE and len(texts) > QUIET_DATES:
            warn(
                f"The columns [{name}] of X seem to hold dates written as strings. Strings are "
                "read as categories without an order, so a trend may be missed. Convert them to "
                "dates, for instance with pandas.to_datetime."
            )
    else:
        # Beside mostly numbers, a few words in a few rows are gaps too.
        by_rows = np.average([value is not None for value in guess.values], weights=counts)
        are_many = len(factor.levels) > FEW_NUMBERS and share >= SUSPECT_SHARE
        is_read = are_many and max(share, by_rows) >= LEAST_SHARE
        if are_many and not is_read:
            warn(
                f"Column {name} of X mostly holds numbers, but also {_unread(texts, guess.values)}"
                ", so it is read as categories without an order. If it is an amount, convert it."
            )
    if not is_read:
        return factor, None
    _warn_if_ambiguous(texts, guess, name)
    return _cells(factor, is_text, guess.spelling, guess.values, name, True), guess.spelling


def read_text(factor: Factor, spelling: Spelling, name: str) -> Cells:
    """A later batch of a column that `fit` read by this spelling. Other cells are gaps."""
    is_text = ~_markers(factor)
    values = spelling.read(list(map(tidy, factor.levels[is_text])))
    return _cells(factor, is_text, spelling, values, name, False)


def read_unexpected_text(factor: Factor, had_times: bool, name: str) -> Cells:
    """A later batch of a column that held no text in `fit`. All its cells must make sense."""
    is_text = ~_markers(factor)
    texts = list(map(tidy, factor.levels[is_text]))
    guess = (guess_dates if had_times else guess_numbers)(texts)
    if None in guess.values or (had_times and guess.is_ambiguous):
        cell = texts[guess.values.index(None) if None in guess.values else 0]
        expected = "dates or durations" if had_times else "numbers"
        raise ValueError(
            f"Column {name} of X holds strings such as {cell!r}, but fit saw {expected} there."
        )
    if not re.fullmatch(f"(?:{CURRENCY})?", unit := guess.spelling.unit):
        warn(f"Column {name} of X now has the unit {unit!r}, which is ignored. fit saw no unit.")
    _warn_if_ambiguous(texts, guess, name)
    return _cells(factor, is_text, guess.spelling, guess.values, name, False)


def looks_like_amounts(levels: Any) -> bool:
    """Whether these strings would be read as numbers if they were a column of X."""
    sample = [text for text in _sample(levels) if not is_marker(tidy(text))]
    _, share, guess = _best_guess(sample)
    return len(levels) > FEW_NUMBERS and share >= LEAST_SHARE and not guess.spelling.is_date


def _sample(levels: Any) -> Any:
    return levels[:: 1 + len(levels) // SAMPLE]


def _is_promising(factor: Factor) -> bool:
    sample = [text for text in _sample(factor.levels) if any(map(str.isdigit, text))]
    return _best_guess(sample)[1] >= SUSPECT_SHARE / 2


def _markers(factor: Factor) -> Any:
    return np.array([is_marker(tidy(text)) for text in factor.levels], dtype=bool)


def _best_guess(levels: Any) -> tuple[list[str], float, Guess]:
    """The tidy texts, the share of them that is read, and how. A sample decides on the kind."""
    texts = list(map(tidy, levels))
    guesser = min((guess_numbers, guess_dates), key=lambda g: g(_sample(texts)).values.count(None))
    guess = guesser(texts)
    return texts, 1 - guess.values.count(None) / len(texts) if texts else 0, guess


def _unread(texts: Any, values: list[Any]) -> str:
    return some([text for text, value in zip(texts, values, strict=True) if value is None])


def _warn_if_ambiguous(texts: list[str], guess: Guess, name: str) -> None:
    if guess.is_ambiguous:
        pairs = zip(texts, guess.values, strict=True)
        text, value = next((t, v) for t, v in pairs if v is not None and {*t} & {*".,"})
        warn(
            f"No cell in column {name} of X tells whether a point or a comma is the decimal mark. "
            f"A point is assumed, so {text!r} is read as {value:g}. If that is wrong, convert it."
        )


def _cells(
    factor: Factor, is_text: Any, spelling: Spelling, read: list[Any], name: str, in_fit: bool
) -> Cells:
    """`read` has a value or None for each level that `is_text`. Only `fit` warns of markers."""
    values = np.full(len(is_text), None)
    values[is_text] = read
    is_gap = np.array([value is None for value in values], dtype=bool)
    if (is_gap if in_fit else is_gap & is_text).any():
        shown = is_gap & is_text if (is_gap & is_text).any() else is_gap
        warn(
            f"Column {name} of X is read as {'dates' if spelling.is_date else 'numbers'}. "
            f"{factor.counts[is_gap].sum()} of its cells, such as "
            f"{some(factor.levels[shown].tolist())}, are not, and count as missing."
        )
    if spelling.is_date:
        return Ticks.of_objects(factor.codes, values.tolist())
    return spread_numbers(np.where(is_gap, np.nan, values).astype(float), factor.codes)
