"""Numbers and dates that were written as text.

A *spelling* says how one column writes them. It is learned from all the cells together, since one
cell such as "1,234" or "03/04/2021" can mean two things.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from typing import Any, NamedTuple

# What people, spreadsheets and databases write for a missing value, in lower case.
MARKERS = frozenset(
    ["", "?", "??", "-", "--", "---", ".", "\\n", "na", "n/a", "n.a.", "nan", "nat", "<na>", "nil"]
) | frozenset(["null", "none", "missing", "unknown"])
SPREADSHEET_ERROR = re.compile(r"#(n/a|div/0!|value!|ref!|num!|null!|name\?)")
# Minus signs and dashes become "-", and the Swiss and Arabic separators become plain.
PLAIN = str.maketrans("\u2212\u2010\u2011\u2012\u2013\u2014\u2019\u066b\u066c", "------'.,")

# Before a number only a currency may stand, since "c123" and "shop 12" are codes.
CURRENCY = r"[A-Z]{0,2}[$¢-¥\u20a0-\u20c0]|(?:USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|INR|Rs\.?|kr\.?)"
NUMBER = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<currency>{CURRENCY})? ?(?P<inner>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)(?P<power>[eE][-+]?\d+)?(?P<trailing>-?) ?"
    r"(?P<unit>[^\d\s.,_/:+-][^\d]*[23]?)??(?P<last>-?)"
)
# Accountants put a negative number in brackets.
BRACKETED = re.compile(r"[^\d()]*\([^()]*\d[^()]*\)[^\d()]*")
# A unit that ends like this may be a multiple, so that "900" and "1.5K" are on different scales.
MULTIPLE = re.compile(r"(?<![a-z])(k|m|b|mm|mn|bn|mio|thousand|million|billion)$", re.IGNORECASE)
# For each decimal mark, the digits with their thousands in groups of three, or in Indian style.
DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d?\d?(?:[{other}' ]\d{{3}})+|[1-9]\d?(?:{other}\d\d)+{other}\d{{3}})"
        rf"(?:[{mark}]\d*)?"
    )
    for mark, other in [(".", ","), (",", r"\.")]
}

MONTHS = "january february march april may june july august september october november december"
DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
    r"(?:[-/., ]+(\d{1,4})(?![\d:]))?"
    r"(?:[t, ]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?"
)
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
# The orders in which a date may give its year, month and day.
ORDERS = ("dmy", "mdy", "ymd")
# A year of two digits below this lies after 2000, as in POSIX.
CENTURY_PIVOT = 69
# Such years that span more than this, as dates of birth do, leave the century open.
MAX_SHORT_SPAN = 70


class Spelling(NamedTuple):
    """For numbers, the decimal mark and any currency or unit. For dates, one of `ORDERS`."""

    form: str
    unit: str = ""

    @property
    def is_date(self) -> bool:
        return self.form in ORDERS

    def read(self, texts: Sequence[str]) -> list[Any]:
        """The number or the date that each tidy text stands for, or None."""
        if self.is_date:
            return [_date(text, self.form) for text in texts]
        return [_number(text, self.form, self.unit) for text in texts]


class Guess(NamedTuple):
    spelling: Spelling
    values: list[Any]
    is_ambiguous: bool  # whether another spelling reads as many cells, to other values


def tidy(text: str) -> str:
    """The text with plain digits, signs and spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(PLAIN)
        text = "".join(str(unicodedata.decimal(letter, letter)) for letter in text)
    return " ".join(text.split())


def is_marker(text: str) -> bool:
    """Whether a tidy text says that the value is missing."""
    return text.lower() in MARKERS or bool(SPREADSHEET_ERROR.fullmatch(text.lower()))


def guess_numbers(texts: Sequence[str]) -> Guess:
    """The spelling of numbers that reads most of these tidy texts. In doubt, a point is decimal."""
    matches = filter(None, (NUMBER.fullmatch(text.strip("()")) for text in texts))
    units = Counter(filter(None, map(_unit, matches)))
    tried = ["", *dict(units.most_common(1))]
    point, comma = (
        max((_guess(Spelling(mark, unit), texts) for unit in tried), key=_count) for mark in ".,"
    )
    if _count(point) != _count(comma):
        return max(point, comma, key=_count)
    # Plain numbers such as 1.234 are read as every library reads them.
    is_plain = not point.spelling.unit and not any("," in text for text in texts)
    return point._replace(is_ambiguous=point.values != comma.values and not is_plain)


def guess_dates(texts: Sequence[str]) -> Guess:
    """The order that reads most of these tidy texts. Of equals, that with the shortest span."""
    guesses = [_guess(Spelling(order), texts) for order in ORDERS]
    day_first, month_first, year_first = guesses
    if day_first.values == month_first.values == year_first.values:
        return year_first  # No cell needed an order, so this refuses a later "03/04/2021".
    most = max(map(_count, guesses))
    best = min((guess for guess in guesses if _count(guess) == most), key=_span)
    is_open = _count(day_first) == _count(month_first) == most
    # Years of two digits that span most of a century lie on both sides of the pivot.
    is_split = _span(best) > MAX_SHORT_SPAN and not any(re.search(r"\d{4}", t) for t in texts)
    return best._replace(
        is_ambiguous=is_split or (is_open and day_first.values != month_first.values)
    )


def _guess(spelling: Spelling, texts: Sequence[str]) -> Guess:
    return Guess(spelling, spelling.read(texts), False)


def _count(guess: Guess) -> int:
    return len(guess.values) - guess.values.count(None)


def _span(guess: Guess) -> int:
    years = [value.year for value in guess.values if value is not None] or [0]
    return max(years) - min(years)


def _unit(match: re.Match[str]) -> str:
    return (match["currency"] or "") + (match["unit"] or "").strip()


def _number(text: str, mark: str, unit: str) -> float | None:
    is_bracketed = bool(BRACKETED.fullmatch(text))
    match = NUMBER.fullmatch(re.sub("[()]", "", text) if is_bracketed else text)
    allowed = [unit] if MULTIPLE.search(unit) else ["", unit]
    if not match or _unit(match) not in allowed or not DIGITS[mark].fullmatch(match["digits"]):
        return None
    signs = "".join(match.group("sign", "inner", "trailing", "last")) + "-" * is_bracketed
    digits = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(mark, ".")
    value = float(signs + digits + (match["power"] or "")) if len(signs) < 2 else None
    return None if value in (float("inf"), -float("inf")) else value


def _date(text: str, order: str) -> datetime | None:
    if ISO_DATE.match(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    if not (match := DATE.fullmatch(text.lower())):
        return None
    first, middle, last, hour, minute, second, half, zone = match.groups()
    with suppress(ValueError):
        hours = int(hour or 0) % 12 + 12 * (half == "pm") if half else int(hour or 0)
        moment = datetime(
            *_day(first, middle, last, order), hours, int(minute or 0), tzinfo=_zone(zone)
        )
        return moment + timedelta(seconds=float(second or 0))
    return None


def _day(first: str, second: str, third: str | None, order: str) -> tuple[int, int, int]:
    """The year, month and day. A year of four digits or a month's name overrules the order."""
    if third is None:  # a month, as in 2024-03 or "March 2024"
        year, month = (first, second) if first.isdigit() and len(first) == 4 else (second, first)
        if not re.fullmatch(r"(19|20)\d\d", year):
            raise ValueError("no date")
        return int(year), _month(month), 1
    if first.isalpha():
        order = "mdy"
    elif len(first) == 4:
        order = "ymd"
    elif second.isalpha() and (order == "mdy" or len(third) == 4):
        order = "dmy"
    year, month, day = ((first, second, third)[order.index(part)] for part in "ymd")
    if len(year) not in (2, 4):
        raise ValueError("no date")
    century = 0 if len(year) == 4 else 2000 if int(year) < CENTURY_PIVOT else 1900
    return century + int(year), _month(month), int(day)


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    return 1 + [name.startswith(text) for name in MONTHS.split()].index(True)


def _zone(text: str | None) -> timezone | None:
    if text is None:
        return None
    digits = "0000" if text.isalpha() else text[1:].replace(":", "")
    offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0))
    return timezone(-offset if text.startswith("-") else offset)
