"""Dates and times as people write them."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from itertools import pairwise

import numpy as np

from edgeisvd._text import FIRST_DATE, LAST_DATE
from edgeisvd.errors import InputError
from edgeisvd.ingest.sample import unix_seconds, unix_unit
from edgeisvd.spc.arrays import Floats
from edgeisvd.tables.table import Blame, ReadOptions
from edgeisvd.tables.values.numbers import PLAIN_NUMBER

# Hours east of UTC. Where a name has several meanings, --timezone chooses another.
ZONES = {
    name: hours
    for hours, names in {
        -8: "PST", -7: "PDT MST", -6: "MDT CST", -5: "CDT EST", -4: "EDT", -3: "BRT",
        0: "Z UTC GMT WET", 1: "CET MEZ WEST BST", 2: "CEST MESZ EET SAST", 3: "EEST MSK",
        5.5: "IST", 7: "ICT WIB", 8: "SGT HKT MYT AWST", 9: "JST KST", 10: "AEST", 11: "AEDT",
        12: "NZST", 13: "NZDT",
    }.items()
    for name in names.split()
}  # fmt: skip
UNCLEAR_ZONES = re.compile(r"\b(CST|IST|BST)\b")
# Java's and C's form has the year last: Sat Mar 14 10:00:00 CET 2026.
YEAR_LAST = re.compile(r"[a-z]{3} ([a-z]{3} +\d\d?) (\d\d:\S+(?: \S+)?) (\d{4})", re.IGNORECASE)

_CLOCK = (
    r"(?P<hour>\d{1,2})[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[ap])?(?(half)\.?m\.?)"
    rf"\s*(?P<zone>{'|'.join(ZONES)})?"
    r"(?P<offset>[-+]\d\d?(?::?\d\d)?)?"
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
    if YEAR_LAST.fullmatch(cell.strip()):
        return True
    return DATE.fullmatch(cell.strip()) is not None and not looks_like_clock(cell)


def looks_like_clock(cell: str) -> bool:
    return ":" in cell and CLOCK.fullmatch(cell.strip()) is not None


def _needs_order(found: re.Match[str]) -> bool:
    a, b = found["a"], found["b"]
    return a.isdecimal() and len(a) <= 2 and b.isdecimal()


def _date(found: re.Match[str], order: str | None) -> date:
    a, b, c = found["a"], found["b"], found["c"]
    if not _needs_order(found) and not (order == "ymd" and a.isdecimal() and len(c) <= 2):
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


def parse_stamp(text: str, order: str | None, zone: tzinfo | None = None) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        year_last = YEAR_LAST.fullmatch(text)
        found = DATE.fullmatch(year_last.expand(r"\1 \3 \2") if year_last else text)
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
    if not (name := (found["zone"] or "").upper()):
        return stamp
    for local in (stamp.replace(tzinfo=zone, fold=fold) for fold in (0, 1)):
        if local.tzname() == name:
            return local
    return stamp.replace(tzinfo=timezone(timedelta(hours=ZONES[name])))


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
    for order in ("dmy", "mdy", "ymd")[: 3 if len(first["c"]) <= 2 else 2]:
        with suppress(ValueError):
            readings[order] = [_date(found, order) for _, found in days.values()]
    if len({tuple(dates) for dates in readings.values()}) <= 1:
        return next(iter(readings), "dmy")
    # Read the wrong way, a run of days becomes a run of months or years.
    daily = [
        o for o, d in readings.items() if all((b - a).days < 25 for a, b in pairwise(sorted(d)))
    ]
    ordered = [o for o, d in readings.items() if sorted(d) in (d, d[::-1])]
    if first["mark"] == "." and "dmy" in (daily or ordered):  # the custom wherever dots are written
        if "ymd" in (daily or ordered):
            options.note(str(blame(line, "dates are read as dmy; see --date-order")))
        return "dmy"
    if len(likely := daily or ordered) == 1:
        why = "makes their days follow on" if daily else "puts them in order"
        options.note(str(blame(line, f"dates are read as {likely[0]}, which {why}")))
    elif len(days) > 1 or options.dates_matter:
        raise blame(
            line,
            f"the date {first[0]!r} could be read as {' or '.join(readings)}; "
            "say which with --date-order",
        )
    return likely[0]


class TimeColumn:
    """Reads a column of times block by block, as seconds of one of `Table`'s kinds."""

    def __init__(
        self, first: Sequence[str], order: str | None, options: ReadOptions, blame: Blame
    ) -> None:
        self.kind: str | None = None
        self._order, self._blame, self._note = order, blame, options.note
        self._zone = options.zone
        if not options.zone and (name := UNCLEAR_ZONES.search(first[0])):
            problem = f"{name[0]} is read as UTC{ZONES[name[0]]:+g}; see --timezone"
            self._note(str(blame(None, problem)))
        self._clock_only = looks_like_clock(first[0])
        self._last, self._days = np.nan, 0.0
        numbers = [float(cell.replace(",", ".")) for cell in first[:20] if _is_plain_number(cell)]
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

    def read_plain(self, numbers: Floats, kind: str | None) -> Floats | None:
        """Take ISO times of this kind, or plain numbers. None means that `read` must decide."""
        if kind is None:
            low, high = numbers.min(), numbers.max()
            is_compact = (low < 2.1e7 and high >= 1.9e7) or (low < 2.1e13 and high >= 1.9e13)
            if is_compact or low < 0 or low <= 1e8 < high or unix_unit(low) != unix_unit(high):
                return None
            numbers, kind = numbers / unix_unit(low), "instant" if low > 1e8 else "number"
        is_usual = kind == self.kind and not (self._serial or self._clock_only)
        return numbers if is_usual and numbers.max() < LAST_DATE else None

    def _one(self, text: str) -> tuple[float, str]:
        if self._clock_only and (found := CLOCK.fullmatch(text)):
            return _clock_seconds(found), "number"
        if text[4:5] != "-" and _is_plain_number(text):
            number = float(text.replace(",", "."))
            if self._serial:
                return round((number - 25569) * DAY, 3), "wall"
            return (unix_seconds(number), "instant") if number > 1e8 else (number, "number")
        stamp = parse_stamp(text, self._order, self._zone)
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
