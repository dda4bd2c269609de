"""Dates and durations as numbers, whatever their type."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from typing import Any, NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np

from skrw._runtime import Floats, Indices, Mask

# Python's dates and durations count in microseconds, of which a day has this many.
MICROSECONDS = 86_400e6
# Clocks change only on the quarter of an hour, so a time zone is asked once for each.
QUARTERS = 96
# The cycles of a date, by their lengths in days.
CYCLES = {"hour": 1.0, "weekday": 7.0, "year": 365.2425}
# A cycle counts only if the dates span more than this many. In fewer it is much like a trend.
LEAST_CYCLES = 1.9
# A duration prints like "2 days, 3:04:05.6", and the days may be absent.
DURATION = re.compile(r"(?:(-?\d+) days?, )?(\d+):(\d\d):(\d\d(?:\.\d+)?)")


class Ticks(NamedTuple):
    """Dates since 1970 in UTC, or durations, as whole numbers of the column's own unit of time."""

    counts: Any
    is_missing: Mask
    per_day: float
    is_date: bool
    # How many days the local clock is ahead of UTC, if the dates have a time zone.
    offsets: Floats | None = None
    zone: str | None = None  # the name of that zone, if it is one for the whole column

    @classmethod
    def of_array(cls, values: Any) -> Self:
        """From an array of one of NumPy's types of dates or durations."""
        per_day, is_date = ticks_per_day(values.dtype), values.dtype.kind == "M"
        return cls(values.view(np.int64), np.isnat(values), per_day, is_date)

    @classmethod
    def of_objects(cls, codes: Indices, distinct: list[Any]) -> Self:
        """From each row's position among some values. None and the position -1 are missing."""
        values = [*distinct, None]
        known = [value for value in distinct if value is not None]
        counts = np.array([0 if value is None else microseconds(value) for value in values])
        is_missing = np.array([value is None for value in values])
        is_date = all(isinstance(value, date | np.datetime64) for value in known)
        # polars counts a time of day in nanoseconds when it converts a frame to numbers.
        finer = 1000 if all(isinstance(value, time) for value in known) else 1
        shifts = [value.utcoffset() if isinstance(value, datetime) else None for value in values]
        offsets = None
        if any(shift is not None for shift in shifts):
            offsets = np.array([shift / timedelta(1) if shift else 0.0 for shift in shifts])[codes]
        return cls(finer * counts[codes], is_missing[codes], finer * MICROSECONDS, is_date, offsets)

    def in_unit(self, per_day: float) -> Floats:
        """The values in a unit of which `per_day` make a day, with NaN where they are missing."""
        # Whole days are split off first, so that equal times in different units round alike.
        days, rest = np.divmod(self.counts, int(self.per_day))
        values = days * float(per_day) + rest / (self.per_day / per_day)
        values[self.is_missing] = np.nan
        return values

    def local_days(self, zone: str | None = None) -> Floats:
        """Days by the clock on the wall: that of this `zone`, if the dates have another one."""
        days = self.in_unit(1)
        if self.offsets is None:
            return days
        if zone is not None and zone != self.zone and (clock := _time_zone(zone)) is not None:
            quarters, place = np.unique(np.nan_to_num(days) * QUARTERS // 1, return_inverse=True)
            epoch = datetime(1970, 1, 1, tzinfo=UTC)
            moments = (epoch + timedelta(quarter / QUARTERS) for quarter in quarters)
            shifts = (moment.astimezone(clock).utcoffset() or timedelta() for moment in moments)
            return days + np.array([shift / timedelta(1) for shift in shifts])[place]
        return days + self.offsets


def _time_zone(name: str) -> Any:
    """The zone of a name such as "Europe/Paris" or "UTC+02:00", or None if it is unknown here."""
    with suppress(ValueError):
        return datetime.strptime(name.removeprefix("UTC") or "Z", "%z").tzinfo
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(name)
    return None


def ticks_per_day(dtype: Any) -> float:
    """How many units of a NumPy type of dates or durations make a day."""
    unit, _ = np.datetime_data(dtype)
    return float(np.timedelta64(1, "D").astype(f"m8[{unit}]").astype(np.int64))


def microseconds(value: Any) -> int:
    """A date as the time since 1970, a time of day as that since midnight, or a duration."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        return int(value.astype(f"{value.dtype.kind}8[us]").astype(np.int64))
    if isinstance(value, time):
        value = datetime.combine(date(1970, 1, 1), value)
    if isinstance(value, datetime):
        value = value - datetime(1970, 1, 1, tzinfo=value.tzinfo and UTC)
    elif isinstance(value, date):
        value = value - date(1970, 1, 1)
    return int(value // timedelta(microseconds=1))


def as_time(text: str) -> datetime | timedelta | None:
    """The date in ISO 8601, or the duration, that a text stands for. Otherwise None."""
    with suppress(ValueError, OverflowError):
        if found := DURATION.fullmatch(text):
            days, hours, minutes, seconds = (float(part or 0) for part in found.groups())
            return timedelta(days, seconds, minutes=minutes, hours=hours)
        return datetime.fromisoformat(text)
    return None


def cycle_times(days: Floats, cycle: str) -> Floats:
    """Where dates lie in a cycle: the hour, the weekday from Monday, or the day in a year."""
    if cycle == "weekday":
        return (np.floor(days) + 3) % 7  # 1 January 1970 was a Thursday.
    # Rounding keeps a full hour from falling just short of itself.
    return np.round(days * 24, 5) % 24 if cycle == "hour" else days % CYCLES["year"]


def cycles_of(days: Floats) -> list[str]:
    """The cycles of which these dates span several, and within which they differ."""
    days = days[~np.isnan(days)]
    span = np.ptp(days) if len(days) else 0
    spanned = (name for name, length in CYCLES.items() if span > LEAST_CYCLES * length)
    return [name for name in spanned if np.ptp(cycle_times(days, name))]
