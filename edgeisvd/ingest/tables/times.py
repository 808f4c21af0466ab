"""Dates and times as people write them."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, timedelta, timezone
from itertools import pairwise

import numpy as np

from edgeisvd._text import FIRST_DATE, LAST_DATE
from edgeisvd.errors import InputError
from edgeisvd.ingest.sample import unix_seconds
from edgeisvd.ingest.tables.numbers import PLAIN_NUMBER, Blame
from edgeisvd.ingest.tables.table import ReadOptions
from edgeisvd.spc.arrays import Floats

_CLOCK = (
    r"(?P<hour>\d{1,2})[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[ap])?(?(half)\.?m\.?)"
    r"\s*(?P<zone>z|utc|gmt)?(?P<offset>[-+]\d\d?(?::?\d\d)?)?"
)
_DAY = (
    r"(?:[a-z]{3,9},?\s+(?=.*[a-z]{3}))??"
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. \u5e74])\s*(?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?"
    r"[-/., \u6708]\s*(?P<c>\d{1,4})\u65e5?"
)
CLOCK = re.compile(r"(?=\d+:|\d+\.\d\d\.\d\d$)" + _CLOCK, re.IGNORECASE)
DATE = re.compile(rf"{_DAY}(?:(?:[t_-]|,?\s+){_CLOCK})?", re.IGNORECASE)
COMPACT = re.compile(r"(19|20)\d\d(0\d|1[012])[0-3]\d([T _]?\d{6}Z?)?")
MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
EPOCH = datetime(1970, 1, 1)
DAY = 86400


def looks_like_date(cell: str) -> bool:
    return DATE.fullmatch(cell.strip()) is not None and not looks_like_clock(cell)


def looks_like_clock(cell: str) -> bool:
    return ":" in cell and CLOCK.fullmatch(cell.strip()) is not None


def _needs_order(found: re.Match[str]) -> bool:
    a, b = found["a"], found["b"]
    return a.isdecimal() and len(a) <= 2 and b.isdecimal()


def _date(found: re.Match[str], order: str | None) -> date:
    a, b, c = found["a"], found["b"], found["c"]
    if not _needs_order(found):
        order = "ymd" if a.isdecimal() and len(a) > 2 else "dmy" if a.isdecimal() else "mdy"
    if order is None:
        raise ValueError("its day and month could be either way round; use --date-order")
    parts = dict(zip(order, (a, b, c), strict=True))
    month = int(parts["m"]) if parts["m"].isdecimal() else MONTHS.index(parts["m"][:3].lower()) + 1
    year = int(parts["y"])
    return date(year + (0 if year > 99 else 2000 if year < 70 else 1900), month, int(parts["d"]))


def _clock_seconds(found: re.Match[str]) -> float:
    if found["hour"] is None:
        return 0.0
    hour, second = int(found["hour"]), float((found["second"] or "0").replace(",", "."))
    if hour > (12 if found["half"] else 24) or int(found["minute"]) > 59 or second >= 61:
        raise ValueError("there is no such time of day")
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    return hour * 3600 + int(found["minute"]) * 60 + second


def parse_stamp(text: str, order: str | None) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        found = DATE.fullmatch(text)
    if COMPACT.fullmatch(text):
        return datetime.fromisoformat(f"{text[:8]}T{text[8:].strip('T _')}")
    if not found:
        raise ValueError("its form is unknown; 2026-03-01 10:00:00 always works")
    stamp = datetime.fromordinal(_date(found, order).toordinal())
    stamp += timedelta(seconds=_clock_seconds(found))
    if offset := found["offset"]:
        digits = offset[1:].replace(":", "")
        minutes = int(digits) * 60 if len(digits) <= 2 else int(digits[:-2]) * 60 + int(digits[-2:])
        return stamp.replace(tzinfo=timezone(timedelta(minutes=int(f"{offset[0]}{minutes}"))))
    return stamp.replace(tzinfo=UTC) if found["zone"] else stamp


def needs_date_order(cells: Iterable[str]) -> bool:
    return any((found := DATE.fullmatch(cell.strip())) and _needs_order(found) for cell in cells)


def find_date_order(cells: Iterable[tuple[int, str]], options: ReadOptions, blame: Blame) -> str:
    """Tell day-first from month-first by looking at every date in the file."""
    days: dict[tuple[str, ...], tuple[int, re.Match[str]]] = {}
    for line, cell in cells:
        if (found := DATE.fullmatch(cell.strip())) and _needs_order(found):
            days.setdefault(found.group("a", "b", "c"), (line, found))
    line, first = next(iter(days.values()))
    readings: dict[str, list[date]] = {}
    two_digits = len(first["c"]) <= 2 and first["mark"] != "."
    for order in ("dmy", "mdy", "ymd")[: 3 if two_digits else 2]:
        try:
            readings[order] = sorted(_date(found, order) for _, found in days.values())
        except ValueError:
            continue
    if not readings or (first["mark"] == "." and "dmy" in readings):
        return "dmy"
    if len({tuple(dates) for dates in readings.values()}) == 1:
        return next(iter(readings))
    # Read the wrong way, a run of days becomes a run of months or years.
    daily = [o for o, d in readings.items() if all((b - a).days < 25 for a, b in pairwise(d))]
    if len(daily) == 1:
        options.note(
            str(blame(line, f"dates are read as {daily[0]}, which makes their days follow on"))
        )
    elif len(days) > 1 or options.dates_matter:
        raise blame(
            line,
            f"the date {first[0]!r} could be read as {' or '.join(readings)}; "
            "say which with --date-order",
        )
    return daily[0]


class TimeColumn:
    """Reads a column of times block by block, as seconds of one of `Table`'s kinds."""

    def __init__(
        self, first: Sequence[str], order: str | None, options: ReadOptions, blame: Blame
    ) -> None:
        self.kind: str | None = None
        self._order, self._blame, self._note = order, blame, options.note
        self._clock_only = looks_like_clock(first[0])
        self._last, self._days = np.nan, 0.0
        numbers = [float(one.replace(",", ".")) for one in first[:20] if _is_plain_number(one)]
        # Spreadsheets count days from 1900; seconds of that size would not step so finely.
        steps = np.abs(np.diff(numbers))
        self._serial = len(numbers) > 1 and 36526 < numbers[0] < 73050 and 0 < steps.max() < 0.05
        if self._serial:
            self._note(str(blame(None, "the times are read as spreadsheet day numbers")))

    def read(self, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        seconds = np.empty(len(cells))
        for i, cell in enumerate(cells):
            try:
                seconds[i], kind = self._one(cell.strip())
                if not FIRST_DATE < seconds[i] < LAST_DATE:
                    raise ValueError("it is out of range")
                if kind != (self.kind or kind):
                    raise ValueError("it is of another kind than the times before it")
            except (ValueError, OverflowError) as error:
                problem = f"cannot read the time {cell.strip()!r:.60}: {error}"
                raise self._blame(lines[i], problem + " (see --time)") from None
            self.kind = kind
        if self._clock_only and len(seconds):
            steps = np.nan_to_num(np.diff(seconds, prepend=self._last))
            days = self._days - np.cumsum(np.round(steps / DAY) * (np.abs(steps) > 0.75 * DAY))
            self._last, self._days = seconds[-1], days[-1]
            seconds += DAY * days
        return seconds

    def _one(self, text: str) -> tuple[float, str]:
        if self._clock_only and (found := CLOCK.fullmatch(text)):
            return _clock_seconds(found), "number"
        if text[4:5] != "-" and _is_plain_number(text):
            number = float(text.replace(",", "."))
            if self._serial:
                return round((number - 25569) * DAY, 3), "wall"
            return (unix_seconds(number), "instant") if number > 1e8 else (number, "number")
        stamp = parse_stamp(text, self._order)
        if stamp.tzinfo:
            return stamp.timestamp(), "instant"
        return (stamp - EPOCH).total_seconds(), "wall"


def _is_plain_number(text: str) -> bool:
    return PLAIN_NUMBER.fullmatch(text) is not None and not COMPACT.fullmatch(text.strip())


def bound(text: str, kind: str | None, options: ReadOptions, is_end: bool) -> float:
    """Read --from or --to. Without times they count rows; a bare date means that whole day."""
    flag, text = "--to" if is_end else "--from", text.strip()
    try:
        if kind in (None, "number"):
            found = CLOCK.fullmatch(text) if ":" in text else None
            return _clock_seconds(found) if found else float(text)
        if _is_plain_number(text):
            if float(text) < 1e8:
                raise ValueError("this file has dates, so give a date")
            return unix_seconds(float(text))
        stamp = parse_stamp(text, options.date_order or ("dmy" if "." in text[:3] else None))
    except ValueError as error:
        hint = " (this file has no dates, so give a number)" if kind in (None, "number") else ""
        raise InputError(f"cannot read {flag} {text!r}: {error}{hint}") from None
    if stamp.tzinfo and kind == "wall":
        raise InputError(f"{flag} has a time zone and the file has none; add --timezone")
    if is_end and ":" not in text and len(text) < 13:
        stamp += timedelta(days=1, microseconds=-1)
    return (stamp if stamp.tzinfo else stamp.replace(tzinfo=options.zone or UTC)).timestamp()
