"""Finds the columns that hold a table's time."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice, pairwise

from edgeisvd._text import listing
from edgeisvd.tables.layouts.columns import bare, folded
from edgeisvd.tables.layouts.header import rises
from edgeisvd.tables.layouts.layout import Layout
from edgeisvd.tables.table import ReadOptions
from edgeisvd.tables.values.numbers import PLAIN_NUMBER, looks_like_number
from edgeisvd.tables.values.time_column import TimeColumn, reads
from edgeisvd.tables.values.time_forms import Count, Dates, Parts, WithUnit, form_named, unit_named
from edgeisvd.tables.values.times import (
    COMPACT,
    find_date_order,
    looks_like_clock,
    looks_like_date,
    needs_date_order,
)

# In order of preference, with spaces, punctuation and any unit in brackets taken out.
TIME_NAMES = (
    "timestamp datetime time timestring ts tstamp timestampms unixtime epoch lastchanged "
    "lastupdated zeitstempel zeit uhrzeit date datum fecha heure hora xvalue t"
).split()
DAY_NAMES = ("date", "datum", "fecha")
# What may be a time in a file that has none of those. "Run time" and "cycle time" are sensors.
RARER_TIME_NAME = re.compile(
    r"(elapsed|rel|relative|abs|absolute|sample|test|scan|log|record|unix|epoch|utc|local|file|up"
    r"|system|plc)?(timestamp|time|zeit|temps|tiempo|tempo)(elapsed|utc|local|unix|epoch)?"
    r"|elapsed|ticks|epoch|ts|t|tijd|tid|czas|čas|время|时间|時間|시간"
)
TIME_WORD = re.compile(r"time|date|stamp|zeit|datum|clock|utc|fecha|hora|heure|temps")
PART_NAMES = {
    "year": "year yr yyyy yy jahr annee année año ano anno",
    "month": "month mon mo mm monat mois mes mese",
    "day": "day dd dy tag jour dia día giorno",
    "day of year": "doy dayofyear jday julianday",
    "hour": "hour hr hh stunde heure hora ora",
    "minute": "minute min mm mi mn minuto",
    "second": "second sec ss sekunde seconde segundo",
    "ms": "millisecond milliseconds ms msec millis millitm",
}
_UNIT_FORMS = [
    re.compile(r"(.*?)[\[(]\s*(?:in )?((?:\d+ )?\w+)\.?\s*[\])].*"),
    re.compile(r"(.*?)(?:[\s_/,.-]+(?:in[ _])?|^)([^\W_]+)"),
    re.compile(r"(time|timestamp|elapsed|epoch|zeit)(?:in)?(\w+)"),
]


def name_and_unit(name: str) -> tuple[str, float | None]:
    """Split "Time [ms]", "time_ms" or "TimeMs" into "time" and the unit, in seconds."""
    text = re.sub(r"#\d+$", "", folded(name))
    for form in _UNIT_FORMS:
        if (found := form.fullmatch(text)) and (unit := unit_named(found[2])):
            return bare(found[1]), unit
    return bare(text), None


class TimeSearch:
    """`is_guess` if the time that was found has none of the usual names, or is in parts."""

    def __init__(self, layout: Layout, options: ReadOptions, sensors: Sequence[int] = ()) -> None:
        """`sensors` are the columns that are asked for by name or number."""
        self._layout, self._options, self._sensors = layout, options, sensors
        self._names = [bare(name.partition("#")[0]) for name in layout.columns.names]
        self._roles: tuple[str, ...] = ()
        self.is_guess = False
        self.own_times: list[int] = []  # of a table in which each sensor has a time column
        self.columns = self._given() if options.time else self._found()

    def _tell(self, text: str) -> None:
        self._options.note(str(self._layout.source.error(None, text)))

    def _called(self, columns: Sequence[int]) -> str:
        return listing([repr(self._layout.columns.names[i]) for i in columns], 7)

    def _given(self) -> list[int]:
        given, layout = self._options.time or "", self._layout
        if given.lower() == "none":
            return []
        parts = [given] if layout.columns.called(given) else given.split(",")
        columns = [i for p in parts for i in layout.columns.find(p, False, layout.source.error)]
        if len(columns) > 1:
            self._roles = self._roles_of(columns)
        return columns

    def _roles_of(self, columns: list[int]) -> tuple[str, ...]:
        """Numbers are the year, month, day, hour and so on, unless their names say otherwise."""
        layout, roles = self._layout, list[str]()
        free = [role for role in PART_NAMES if role != "day of year"]
        for i in columns:
            if not layout.mostly(i, PLAIN_NUMBER.fullmatch) or layout.mostly(i, COMPACT.fullmatch):
                roles.append("text")
                is_clock = layout.mostly(i, lambda cell: ":" in cell)
                free = (
                    ["ms"]
                    if is_clock
                    else [role for role in free if role not in ("year", "month", "day")]
                )
                continue
            named = [r for r in (*free, "day of year") if self._names[i] in PART_NAMES[r].split()]
            digits = self._clock_digits(i) if free[:1] == ["hour"] and not named else None
            roles.append(digits or (named or free or ["ms"])[0])
            done = ("month", "day") if roles[-1] == "day of year" else roles[-1:]
            free = [role for role in free if role not in done]
        return () if set(roles) == {"text"} else tuple(roles)

    def _clock_digits(self, column: int) -> str | None:
        cells = self._layout.cells_in(column)
        for role, form in (("hhmm", r"([01]\d|2[0-4])[0-5]\d"), ("hhmmss", r"[0-2]\d([0-5]\d){2}")):
            is_long = max(map(len, cells), default=0) > len(role) - 2
            if is_long and all(re.fullmatch(form, cell.zfill(len(role))) for cell in cells):
                return role
        return None

    def _found(self) -> list[int]:
        if self._options.time_format and (fitting := self._fitting_the_format()):
            return fitting
        found = self._usual()
        if found and (whole := self._with_further_parts(found)):
            found = whole
            self._tell(f"the time is made of {self._called(found)}; see --time")
        elif not found and (guessed := self._rarer()):
            bounds = [text.strip() for text in (self._options.start, self._options.end) if text]
            if bounds and all(text.isdecimal() and not COMPACT.fullmatch(text) for text in bounds):
                self._tell(
                    f"--from and --to count rows; to use {self._called(guessed)}, see --time"
                )
                return []
            found, self.is_guess = guessed, True
            self._tell(f"the time is taken from {self._called(found)}; see --time")
        elif not found and (named := self._named()):
            told = "holds no known form of time, and is not used; see --time-format"
            self._tell(f"{self._called(named[:1])} {told}")
        self.own_times = self._own_times(found)
        return found

    def _fitting_the_format(self) -> list[int]:
        layout, form = self._layout, form_named(self._options.time_format or "")
        if isinstance(form, Count):
            return []  # any number fits
        free = [i for i in range(min(layout.width, 100)) if i not in self._sensors]
        for length in range(1, 8):
            for start in [*self._named(), *free]:
                columns = list(range(start, min(start + length, layout.width)))
                if 2 * sum(reads(form, t) for t in layout.time_texts(columns)[:6]) > min(
                    6, len(layout.sample)
                ):
                    self.own_times = self._own_times(columns)
                    return columns
        return self._named()[:1] * (not self._options.is_one_of_two)

    def _named(self) -> list[int]:
        """A plain "t" could as well be a temperature."""
        names = self._names
        named = [i for i, name in enumerate(names) if name in TIME_NAMES[:-1]]
        asked = {i for name in self._layout.wanted.flat for i in self._layout.columns.called(name)}
        return sorted(set(named) - asked, key=lambda i: (TIME_NAMES.index(names[i]), i))

    def _usual(self) -> list[int]:
        """Return the time's column, or those of the date and the clock."""
        layout, names = self._layout, self._names
        rank = {i: TIME_NAMES.index(name) for i, name in enumerate(names) if name in TIME_NAMES}
        # A date under any other name counts only in front; elsewhere it may be anything.
        front = [*islice((i for i in range(layout.width) if layout.mostly(i, str.strip)), 2)]
        order = sorted(rank, key=rank.__getitem__) + [i for i in front if i not in rank]
        dates = [i for i in order if layout.mostly(i, _is_date) or self._is_compact_day(i)]
        clocks = [i for i in order if layout.mostly(i, _is_clock)]
        days = [i for i in dates if not layout.mostly(i, lambda cell: ":" in cell)]
        whole = [i for i in dates if i not in days]
        clock = [i for i in clocks if i not in days[-1:]]
        if days and self._is_compact_day(days[-1]):
            clock = [i for i in clock if i in rank]
        if days and clock and not (whole and whole[0] in rank):
            return [next(i for i in reversed(days) if i != clock[0]), clock[0]]
        counted = [i for i in self._named() if layout.mostly(i, _is_count)]
        return ([i for i in whole if i in rank] or counted or whole or days or clocks)[:1]

    def _is_compact_day(self, column: int) -> bool:
        return self._names[column] in DAY_NAMES and self._layout.mostly(
            column, lambda cell: len(cell.strip()) == 8 and COMPACT.fullmatch(cell.strip())
        )

    def _is_day(self, column: int) -> bool:
        has_clock = self._layout.mostly(column, lambda cell: re.search(r":|T\d", cell))
        return self._is_compact_day(column) or (
            self._layout.mostly(column, _is_date) and not has_clock
        )

    def _free(self, test: Callable[[int], object]) -> list[int]:
        return [i for i in range(self._layout.width) if i not in self._sensors and test(i)]

    def _parts(self, roles: Sequence[str], taken: Sequence[int] = ()) -> dict[str, int]:
        """Return the columns of these roles, up to the first that is not there."""
        found: dict[str, int] = {}
        for role in roles:
            names = PART_NAMES[role].split()
            fitting = (i for i, name in enumerate(self._names) if name in names)
            free = [i for i in fitting if i not in (*self._sensors, *taken, *found.values())]
            if not free:
                break
            found[role] = free[0]
        return found

    def _clocks_after(self, day: dict[str, int]) -> list[dict[str, int]]:
        """Return the ways in which the time of day may be given."""
        last, layout = max(day.values()), self._layout
        near = self._free(lambda i: i == last + 1 or TIME_WORD.search(self._names[i]))
        ways = [{"clock": i} for i in near if layout.mostly(i, _is_clock) and i not in day.values()]
        ways.append(self._parts(["hour", "minute", "second", "ms"], [*day.values()]))
        named = [i for i in self._named() if i not in day.values()]
        return ways + [{role: i} for i in named if (role := self._clock_digits(i))]

    def _first_in_order(self, ways: list[dict[str, int]]) -> list[int]:
        """Take the first set of columns whose times can be read, and run one way."""
        for way in ways:
            columns = list(way.values())
            roles = tuple("text" if role in ("date", "clock") else role for role in way)
            for order in ("dmy", "mdy", "ymd"):
                dates = Dates(order, None)
                form = dates if set(roles) == {"text"} else Parts(roles, dates)
                with suppress(ValueError, OverflowError):
                    times = [
                        form.read(text.strip())[0] for text in self._layout.time_texts(columns)
                    ]
                    steps = [b > a for a, b in pairwise(times) if a != b]
                    if steps and not 0.1 < sum(steps) / len(steps) < 0.9:
                        self._roles = roles if form is not dates else ()
                        return columns
        return []

    def _in_parts(self) -> list[int]:
        day = self._parts(["year", "month", "day"])
        if len(day) < 3 and len(day := self._parts(["year", "day of year"])) < 2:
            return []
        ways = [day | clock for clock in self._clocks_after(day) if clock]
        days = self._layout.time_texts(list(day.values()))
        return self._first_in_order(ways + [day] * (len(set(days)) == len(days)))

    def _with_further_parts(self, found: list[int]) -> list[int]:
        """Return all the columns of a time of which these are only a part, or else none."""
        layout, texts = self._layout, self._layout.time_texts(found)
        is_undated = len(found) == 1 and not layout.mostly(found[0], _is_date)
        if is_undated and found[0] in (parts := self._in_parts()):
            return parts
        self._roles, ways = (), []
        days = [i for i in [*found, *self._named()] if self._is_day(i)]
        if len(found) == 1 and days and len(set(layout.cells_in(days[0]))) < len(layout.sample):
            ways = [{"date": days[0]} | clock for clock in self._clocks_after({"date": days[0]})]
            ways = [way for way in ways if len(way) > 1 and found[0] in way.values()]
        elif not is_undated and not layout.is_long and len(set(texts)) < len(texts):
            ways = [dict(zip(("date", "clock"), found, strict=False)) | self._parts(["ms"])]
            ways = [way for way in ways if "ms" in way]
        return self._first_in_order(ways)

    def _rarer(self) -> list[int]:
        layout = self._layout
        if parts := self._in_parts():
            return parts
        for i in self._free(
            lambda i: TIME_WORD.search(self._names[i]) and layout.mostly(i, _is_date)
        ):
            clocks = self._clocks_after({"date": i}) if self._is_day(i) else []
            if found := self._first_in_order([{"date": i} | clock for clock in (*clocks, {})]):
                return found
        distinct = dict.fromkeys if layout.is_long else list  # its rows share their times
        counting = self._free(lambda i: i < 100 and rises([*distinct(layout.cells_in(i))]))
        for i in counting:
            cells = [
                layout.columns.names[i],
                *(cell for cell, _ in layout.header.remarks_on(i, layout.width)),
            ]
            for name, unit in map(name_and_unit, cells):
                has_name = RARER_TIME_NAME.fullmatch(name) and (name != "t" or self._unit_of(i))
                if has_name or (unit and not name and i == 0):
                    return [i]
        if 0 in counting and (self._options.time_format or len(self._pairs_with_counts()) > 1):
            return [0]
        return []

    def _pairs_with_counts(self) -> list[int]:
        """An oscilloscope's export has a column of times before each channel, all of one name."""
        layout = self._layout
        columns = list(range(0, layout.width - 1, 2))
        names = {self._names[i] if layout.names[i].strip() else "" for i in columns}
        is_alike = len(names) == 1 or all(TIME_WORD.search(name) for name in names)
        is_free = not set(columns).intersection(self._sensors)
        return (
            columns
            if is_alike and is_free and all(rises(layout.cells_in(i)) for i in columns)
            else []
        )

    def _own_times(self, time: list[int]) -> list[int]:
        layout, names = self._layout, self._names
        if len(time) != 1:
            return []
        alike = [i for i in range(layout.width) if names[i] == names[time[0]]]
        if len(alike) < 2 and len(alike := self._pairs_with_counts()) < 2:
            alike = [i for i in range(layout.width) if layout.mostly(i, looks_like_date)]
            steps = {b - a for a, b in pairwise([*alike, layout.width + 1])} - {1}
            if not alike or max(steps, default=9) > 4 or layout.width - 1 in alike:
                return []
        is_spread = len(alike) > 1 and all(b - a > 1 for a, b in pairwise(alike))
        return alike if is_spread and time[0] in alike else []

    def _unit_of(self, column: int) -> float | None:
        """The unit may be in the column's name, in a row of units, or in a row of settings."""
        layout = self._layout
        if unit := name_and_unit(layout.columns.names[column])[1]:
            return unit
        for cell, is_among_words in layout.header.remarks_on(column, layout.width):
            name, unit = name_and_unit(cell)
            if unit and (TIME_WORD.search(name) or (is_among_words and not name)):
                return unit
        return None

    def reader(self, columns: list[int]) -> TimeColumn:
        layout, options = self._layout, self._options
        sample, order, source = layout.time_texts(columns), options.date_order, layout.source
        firsts = layout.cells_in(columns[0])
        if order is None and not options.time_format and needs_date_order(firsts):
            order = find_date_order(layout.whole_column(columns[0]), options, source.error)
        dates = Dates(order, options.zone)
        form = Parts(self._roles, dates) if self._roles else dates
        name, unit = layout.columns.names[columns[0]], self._unit_of(columns[0])
        return TimeColumn(name, sample, form, unit, options, source.error)


def _is_date(cell: str) -> bool:
    return looks_like_date(cell) or bool(not cell.isdecimal() and COMPACT.fullmatch(cell))


def _is_clock(cell: str) -> bool:
    return looks_like_clock(cell) or bool(re.fullmatch(r"\d\d\.\d\d\.\d\d", cell))


def _is_count(cell: str) -> bool:
    return looks_like_number(cell) or reads(WithUnit(), cell)
