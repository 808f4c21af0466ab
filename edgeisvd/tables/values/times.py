"""Dates and times as people write them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone, tzinfo
from itertools import pairwise

from edgeisvd.tables.table import Blame, ReadOptions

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
    r"(?P<hour>\d{1,2})(?:[:.](?=\d\d)|:|-(?=\d\d-\d\d))(?P<minute>\d\d?)"
    r"(?:(?:[:.]|(?<=-\d\d)-)(?P<second>\d\d?(?:[.,]\d+|[: ]\d{3}(?:\d{3}){0,2}(?!\d))?))?"
    r"\s*(?P<half>[ap])?(?(half)\.? ?m\.?)"
    rf"\s*(?P<zone>{'|'.join(ZONES)})?"
    r"\s*(?P<offset>[-+]\d\d?(?::?\d\d)?)?"
)
_MONTH = r"[^\W\d_]{3,10}"
_DAY = (
    rf"(?:{_MONTH},?\s+(?=.*[a-z]{{3}}))??"
    rf"(?P<a>\d{{1,4}}|{_MONTH})(?P<mark>[-/. \u5e74]|(?<=\d)(?=[a-z]{{3}}\d))\s*"
    rf"(?P<b>\d{{1,2}}|{_MONTH})(?:st|nd|rd|th)?"
    r"(?:[-/., \u6708]|(?<=[a-z])(?=\d))\s*(?P<c>\d{1,4})[\u65e5.]?"
)
CLOCK = re.compile(r"(?=\d+:|\d+\.\d\d\.\d\d$)" + _CLOCK, re.IGNORECASE)
DATE = re.compile(rf"{_DAY}(?:(?:[t_:-]|,?\s+(?:- )?){_CLOCK})?", re.IGNORECASE)
# The time since a start: 125:30:00, 1.02:00:00 or "3 days 02:00:00".
ELAPSED = re.compile(
    r"(-?)(?:(\d+)(?:\.| ?d(?:ays?)?,? ?))?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?"
)
MINUTES_AND_SECONDS = re.compile(r"(\d+):([0-5]\d[.,]\d+)")
# Other ways to write a date, and how each becomes a usual one.
REWRITTEN = [
    (YEAR_LAST, r"\1 \3 \2"),
    (re.compile(r"(?:L?DT|DTL|DATE_AND_TIME)#(.*)"), r"\1"),  # IEC 61131
    (re.compile(r"(\d\d?:\d\d[\d:.]*(?: ?[AP]M)?),? +(\S+\d)"), r"\2 \1"),  # the clock first
    (re.compile(r"(.*[\dZ]) ?\[\w+(?:/\w+)*\]"), r"\1"),  # Java's zone after the offset
    (re.compile(r"(.*) (?:\uc624\uc804|\u4e0a\u5348|\u5348\u524d) ?([\d:.]+)"), r"\1 \2 AM"),
    (re.compile(r"(.*) (?:\uc624\ud6c4|\u4e0b\u5348|\u5348\u5f8c) ?([\d:.]+)"), r"\1 \2 PM"),
]
COMPACT = re.compile(r"(19|20)\d\d(0\d|1[012])[0-3]\d([T _]?\d{6}Z?)?")
# How the months' names start in English, German, French, Spanish, Italian, Portuguese and Dutch.
MONTHS = {
    start: number
    for number, starts in enumerate(
        "jan ene gen jän,feb fév fev,mar mär mrz maa mrt,apr avr abr,may mai mag mei,jun juin giu,"
        "jul juil lug,aug aoû aou ago,sep set,oct okt ott out,nov,dec dez déc dic".split(","),
        1,
    )
    for start in starts.split()
}
EPOCH = datetime(1970, 1, 1)
DAY = 86400


def _date_in(cell: str) -> re.Match[str] | None:
    text = cell.strip()
    if not (found := DATE.fullmatch(text)) and len(text) > 12:
        for form, usual in REWRITTEN:
            if other := form.fullmatch(text):
                return DATE.fullmatch(other.expand(usual))
    return found


def looks_like_date(cell: str) -> bool:
    if not (found := _date_in(cell)) or looks_like_clock(cell):
        return False
    words = [part.lower() for part in found.group("a", "b") if not part.isdecimal()]
    return all(word[:3] in MONTHS or word[:4] in MONTHS for word in words)


def looks_like_clock(cell: str) -> bool:
    forms = CLOCK, ELAPSED, MINUTES_AND_SECONDS
    return ":" in cell and any(form.fullmatch(cell.strip()) for form in forms)


def month_number(text: str) -> int:
    if text[:1].isdecimal():
        return round(float(text))
    if not (number := MONTHS.get(text[:3].lower()) or MONTHS.get(text[:4].lower())):
        raise ValueError(f"{text!r} is no known month")
    return number


def clock_seconds(text: str) -> float:
    """Read a time of day, or the time since a start."""
    if found := MINUTES_AND_SECONDS.fullmatch(text):
        return 60 * int(found[1]) + float(found[2].replace(",", "."))
    if found := ELAPSED.fullmatch(text):
        minutes = (24 * int(found[2] or 0) + int(found[3])) * 60 + int(found[4])
        return (-1 if found[1] else 1) * (60 * minutes + float((found[5] or "0").replace(",", ".")))
    if found := CLOCK.fullmatch(text):
        return _clock_seconds(found)
    raise ValueError("it is no time of day")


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
    month = month_number(parts["m"])
    year = int(parts["y"])
    return date(year + (0 if year > 99 else 2000 if year < 70 else 1900), month, int(parts["d"]))


def _clock_seconds(found: re.Match[str]) -> float:
    if found["hour"] is None:
        return 0.0
    hour, second = int(found["hour"]), float(re.sub("[,: ]", ".", found["second"] or "0"))
    if hour > (12 if found["half"] else 24) or int(found["minute"]) > 59 or second >= 61:
        raise ValueError("there is no such time of day")
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    return hour * 3600 + int(found["minute"]) * 60 + second


def parse_stamp(text: str, order: str | None, zone: tzinfo | None = None) -> datetime:
    try:
        if text[13:14] != "-":  # which it would take for the start of an offset
            return datetime.fromisoformat(text)
    except ValueError:
        pass
    found = _date_in(text)
    if COMPACT.fullmatch(text):
        return datetime.fromisoformat(f"{text[:8]}T{text[8:].strip('T _')}")
    if not found:
        raise ValueError("its form is unknown")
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
    return any((found := _date_in(cell)) and _needs_order(found) for cell in cells)


def find_date_order(cells: Iterable[tuple[int, str]], options: ReadOptions, blame: Blame) -> str:
    """Tell day-first from month-first by looking at every date in the file."""
    days: dict[tuple[str, ...], tuple[int, re.Match[str]]] = {}
    for line, cell in cells:
        if (found := _date_in(cell)) and _needs_order(found):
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
        options.note(str(blame(line, "dates are read as dmy; see --date-order")))
        return "dmy"
    if len(likely := daily or ordered) == 1:
        why = "makes their days follow on" if daily else "puts them in order"
        options.note(
            str(blame(line, f"dates are read as {likely[0]}, which {why}; see --date-order"))
        )
    elif len(days) > 1 or options.dates_matter:
        raise blame(
            line,
            f"the date {first[0]!r} could be read as {' or '.join(readings)}; "
            "say which with --date-order",
        )
    else:
        options.note(str(blame(line, f"the date is read as {likely[0]}; see --date-order")))
    return likely[0]
