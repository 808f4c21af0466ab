"""The forms that a column of times can have, as `--time-format` names them or its cells show."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Protocol

import numpy as np

from edgeisvd.errors import InputError
from edgeisvd.ingest.sample import unix_unit
from edgeisvd.ingest.units import split_unit
from edgeisvd.spc.arrays import Floats
from edgeisvd.tables.values.times import DAY, EPOCH, clock_seconds, month_number, parse_stamp

Time = tuple[float, str]  # seconds, and their kind; see `Table`

UNITS = {
    name: seconds
    for seconds, names in {
        1e-9: "ns nsec nanos nanoseconds",
        1e-6: "us \u00b5s \u03bcs usec micros microseconds",
        1e-3: "ms msec msecs millis millisec millisecond milliseconds",
        1.0: "s sec secs second seconds sek sekunden",
        60.0: "min mins minute minutes minuten",
        3600.0: "h hr hrs hour hours std stunden",
        86400.0: "d day days tage",
    }.items()
    for name in names.split()
}
UNIT_WORDS = {
    1e-9: "nanoseconds", 1e-6: "microseconds", 1e-3: "milliseconds",
    1.0: "seconds", 60.0: "minutes", 3600.0: "hours", 86400.0: "days",
}  # fmt: skip
LIKELY_DATES = 6.3e8, 2.9e9  # the years 1990 to 2061, as Unix times


def unit_named(text: str) -> float | None:
    """Return the seconds in a unit such as "min", or in a step such as "10 ms"."""
    found = re.fullmatch(r"([1-9]\d{0,3})? ?(\D+)", text.lower())
    if not found or found[2] not in UNITS:
        return None
    return float(f"{int(found[1] or 1) * UNITS[found[2]]:.12g}")


class TimeForm(Protocol):
    """Reads one cell, or raises `ValueError`. A time that starts again has a `cycle` in seconds."""

    @property
    def cycle(self) -> float: ...
    def read(self, text: str) -> Time: ...


def as_time(stamp: datetime) -> Time:
    if stamp.tzinfo:
        return stamp.timestamp(), "instant"
    return (stamp - EPOCH).total_seconds(), "wall"


@dataclass(frozen=True)
class Count:
    """Numbers that count a `unit` of so many seconds from an `epoch`, which is a Unix time."""

    unit: float
    epoch: float = 0.0
    kind: str = "number"
    name: str = ""
    cycle = 0.0

    def __str__(self) -> str:
        return self.name or UNIT_WORDS.get(self.unit, f"steps of {self.unit:g} s")

    def seconds(self, numbers: Floats) -> Floats:
        # Dividing by 1000 is exact where multiplying by 0.001 is not.
        per_second = 1 / self.unit
        is_whole = per_second > 1 and abs(per_second - round(per_second)) < 1e-3
        seconds = numbers / round(per_second) if is_whole else numbers * self.unit
        if self.epoch:  # what is finer is the rounding of a large number
            return np.round(seconds + self.epoch, 5 if is_whole or self.unit == 1 else 3)
        return seconds

    def read(self, text: str) -> Time:
        return float(self.seconds(np.float64(number_in(text)))), self.kind  # type: ignore[arg-type]

    def is_likely_for(self, number: float) -> bool:
        return LIKELY_DATES[0] < number * self.unit + self.epoch < LIKELY_DATES[1]


def number_in(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError("it is no number") from None


def _unix(unit: float) -> Count:
    return Count(unit, 0.0, "instant", f"Unix time in {UNIT_WORDS[unit]}")


def _since(year: int, month: int = 1, day: int = 1) -> float:
    return (datetime(year, month, day) - EPOCH).total_seconds()


NAMED_COUNTS = {
    "filetime": Count(1e-7, _since(1601), "instant", "Windows FILETIME (100 ns since 1601)"),
    "ticks": Count(1e-7, _since(1), "wall", ".NET ticks (100 ns since the year 1)"),
    "unix": _unix(1.0),
    "unix-ms": _unix(1e-3),
    "unix-us": _unix(1e-6),
    "unix-ns": _unix(1e-9),
    "labview": Count(1.0, _since(1904), "instant", "LabVIEW time (seconds since 1904)"),
    "wincc": Count(DAY / 1e6, _since(1899, 12, 30), "wall", "WinCC's millionths of a day"),
    "excel": Count(DAY, _since(1899, 12, 30), "wall", "spreadsheet day numbers"),
    "matlab": Count(DAY, _since(1) - 367 * DAY, "wall", "MATLAB's day numbers"),
}


def likely_count(numbers: Sequence[float], unit: float | None) -> Count | None:
    """Guess from their size what numbers count. `unit` is the header's, if it names one."""
    number, steps = numbers[0], np.abs(np.diff(numbers))
    # Seconds of a spreadsheet day's size would not step so finely.
    is_in_days = unit == DAY or (not unit and len(steps) > 0 and 0 < steps.max() < 0.05)
    if is_in_days and 36526 < number < 73050:
        return NAMED_COUNTS["excel"]
    likely = [c for c in NAMED_COUNTS.values() if c.unit < DAY and c.is_likely_for(number)]
    if unit and (fitting := [count for count in likely if count.unit == unit]):
        return fitting[0]
    if unit and abs(number * unit) < LIKELY_DATES[0]:
        return Count(unit)
    return likely[0] if likely else _unix(1 / unix_unit(number)) if number > 1e8 else None


@dataclass(frozen=True)
class Pattern:
    """As `datetime.strptime` reads it. Without a year, it counts from no particular date."""

    pattern: str

    def __str__(self) -> str:
        return self.pattern

    @property
    def cycle(self) -> float:
        letters = set(re.findall("%(.)", self.pattern))
        for wider, seconds in (("YyGcx", 0), ("mbBj", 366 * DAY), ("HIXd", DAY), ("M", 3600)):
            if letters.intersection(wider):
                return 0 if seconds == DAY and "d" in letters else seconds
        return 60

    def read(self, text: str) -> Time:
        pattern, has_year = self.pattern, re.search("%[YyGcx]", self.pattern)
        if "%f" in pattern:  # which takes six digits at the most
            text = re.sub(r"(?<=[.,:]\d{6})\d+", "", text)
        try:
            if has_year:
                return as_time(datetime.strptime(text, pattern))
            stamp = datetime.strptime(f"1972 {text}", f"%Y {pattern}")  # a leap year
        except ValueError:
            raise ValueError(f"it does not fit {pattern!r}") from None
        return as_time(stamp)[0] - _since(1972), "number"


@dataclass(frozen=True)
class Digits:
    """A date as one run of digits. Each letter of the pattern stands for one of them."""

    pattern: str
    cycle = 0.0

    def __str__(self) -> str:
        return self.pattern

    def read(self, text: str) -> Time:
        if len(text) != len(self.pattern) or not text.isdecimal():
            raise ValueError(f"it is not of the form {self.pattern}")
        text = ("20" * (self.pattern.count("Y") == 2) + text).ljust(20, "0")
        return as_time(datetime.fromisoformat(f"{text[:8]}T{text[8:14]}.{text[14:]}"))

    def fits(self, cells: Sequence[str]) -> bool:
        """Unix time could pass for a date in one row, but not in all."""
        is_certain = self.pattern in ("YYYYMMDD", "YYYYMMDDhhmmss")
        first_year = 1900 if is_certain else 1990
        good = 0
        for cell in cells:
            try:
                good += _since(first_year) <= self.read(cell)[0] < _since(2100)
            except ValueError:
                continue
        return good > 0.9 * len(cells) if is_certain else good == len(cells)


DIGITS = [
    Digits(pattern)
    for pattern in "YYYYMMDD YYYYMMDDhh YYYYMMDDhhmm YYYYMMDDhhmmss YYYYMMDDhhmmssfff".split()
] + [Digits("YYMMDDhhmmss")]


@dataclass(frozen=True)
class ClockTimes:
    """Times of day, or the time since a start."""

    cycle: float = DAY

    def read(self, text: str) -> Time:
        return clock_seconds(text), "number"


class WithUnit:
    """Such as "10 s" or "250ms"."""

    cycle = 0.0

    def read(self, text: str) -> Time:
        number, unit = split_unit(text) or ("", "")
        if unit not in UNITS:
            raise ValueError("it has no unit of time")
        return Count(UNITS[unit]).read(number)


@dataclass(frozen=True)
class Dates:
    """Dates in any of the usual ways. `order` is that of day, month and year."""

    order: str | None
    zone: tzinfo | None
    cycle = 0.0

    def read(self, text: str) -> Time:
        return as_time(parse_stamp(text, self.order, self.zone))


@dataclass(frozen=True)
class Parts:
    """A time in several columns, whose cells have been joined by spaces.

    Each column's role is a number's, such as "year", or "text" for a written date or clock.
    """

    roles: tuple[str, ...]
    dates: Dates
    cycle = 0.0

    def read(self, text: str) -> Time:
        roles, pieces = self.roles, text.split()
        if "text" in roles:  # it may have spaces of its own
            start, after = roles.index("text"), roles[::-1].index("text")
            end = len(pieces) - after
            roles = (*roles[: start + 1], *roles[len(roles) - after :])
            pieces[start:end] = [" ".join(pieces[start:end])]
        if len(pieces) != len(roles):
            raise ValueError("a part of it is missing")
        parts = dict(zip(roles, pieces, strict=True))
        seconds, kind = self._start(parts)
        if digits := parts.get("hhmmss") or (parts.get("hhmm") and parts["hhmm"] + "00"):
            seconds += clock_seconds(re.sub(r"(..)(..)(..)", r"\1:\2:\3", digits.zfill(6)))
        for role, unit, most in (
            ("hour", 3600, 24), ("minute", 60, 60), ("second", 1, 61), ("ms", 1e-3, 999),
        ):  # fmt: skip
            if not 0 <= (number := number_in(parts.get(role, "0"))) <= most:
                raise ValueError(f"there is no such {role}")
            seconds += unit * number
        return seconds, kind

    def _start(self, parts: dict[str, str]) -> Time:
        if "year" not in parts:
            return self.dates.read(parts.get("text", ""))
        year = round(number_in(parts["year"]))
        year += 0 if year > 99 else 2000 if year < 70 else 1900
        month = month_number(parts.get("month", "1"))
        day = datetime(year, month, round(number_in(parts.get("day", "1"))))
        day += timedelta(days=number_in(parts.get("day of year", "1")) - 1)
        return as_time(day)[0] + (clock_seconds(parts["text"]) if "text" in parts else 0), "wall"


def form_named(given: str) -> TimeForm:
    """Read `--time-format`."""
    unit, since, start = (part.strip() for part in given.partition(" since "))
    if "%" in given:
        try:
            sample = datetime(2026, 3, 14, tzinfo=UTC).strftime(given)
            datetime.strptime(f"{sample} 2026", given + (" 2026" if "%Y" in given else " %Y"))
        except (ValueError, re.error) as error:
            raise InputError(f"--time-format {given!r} is no usable pattern: {error}") from None
        return Pattern(given.strip())
    if not since and unit.lower() in NAMED_COUNTS:
        return NAMED_COUNTS[unit.lower()]
    if seconds := unit_named(unit):
        count = Count(seconds)
        if not since:
            return count
        try:
            epoch, kind = as_time(parse_stamp(start, None))
            return replace(count, epoch=epoch, kind=kind, name=given)
        except ValueError:
            pass
    raise InputError(
        f"--time-format {given!r} is unknown; give a pattern such as '%d.%m.%Y %H:%M:%S', a unit "
        f"such as ms or min, 's since 2000-01-01', or one of {', '.join(NAMED_COUNTS)}"
    )
