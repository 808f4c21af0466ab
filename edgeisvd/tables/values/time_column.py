"""Reads a column of times, and says what it had to guess about them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, time, timedelta

import numpy as np

from edgeisvd._text import FIRST_DATE, LAST_DATE, duration, seconds_in
from edgeisvd.errors import InputError
from edgeisvd.ingest.sample import unix_seconds, unix_unit
from edgeisvd.spc.arrays import Floats
from edgeisvd.tables.table import Blame, ReadOptions, Table
from edgeisvd.tables.values.numbers import PLAIN_NUMBER
from edgeisvd.tables.values.time_forms import (
    DIGITS,
    ClockTimes,
    Count,
    Dates,
    Parts,
    Time,
    TimeForm,
    WithUnit,
    form_named,
    likely_count,
    number_in,
)
from edgeisvd.tables.values.times import (
    COMPACT,
    EPOCH,
    MINUTES_AND_SECONDS,
    UNCLEAR_ZONES,
    ZONES,
    clock_seconds,
    looks_like_clock,
    parse_stamp,
)

USUAL_CLOCK = re.compile(r"\d ([01]\d|2[0-3]):[0-5]\d:[0-5]\d")
ADVICE = "see --time-format, --time and --skip-bad-lines"
# Beyond it, a number without a unit is no longer seconds since a start: it is three years.
LEAST_UNIX_TIME = 1e8


def reads(form: TimeForm, text: str) -> bool:
    try:
        form.read(text.strip())
    except (ValueError, OverflowError):
        return False
    return True


class TimeColumn:
    """Reads block by block, as seconds of one of `Table`'s kinds."""

    def __init__(
        self,
        name: str,
        sample: Sequence[str],
        dates: Dates | Parts,
        unit: float | None,
        options: ReadOptions,
        blame: Blame,
    ) -> None:
        """`dates` reads what is of no other form. `unit` is the header's, in seconds."""
        self.kind: str | None = None
        self._name, self._blame, self._options = name, blame, options
        self._dates, self._unit_is_guessed = dates, False
        self._day: tuple[str | None, float] = None, 0.0  # the last date, as text and in seconds
        self._unread: list[int] = []
        sample = [cell.strip() for cell in sample if cell.strip()] or [""]
        given = form_named(options.time_format) if options.time_format else None
        # Of two files, it may be meant for the other.
        if given and (not options.is_one_of_two or any(reads(given, c) for c in sample[:20])):
            self.form = given
        else:
            self.form = self._likely_form(sample, unit)
        self._cycle = self.form.cycle
        self._ends: dict[int, tuple[float, float]] = {}  # each series' last time, and its cycles

    def _tell(self, line: int | None, text: str) -> None:
        self._options.note(str(self._blame(line, text)))

    def _likely_form(self, sample: list[str], unit: float | None) -> TimeForm:
        form, first = self._dates, sample[0]
        if not self._options.zone and (name := UNCLEAR_ZONES.search(first)):
            self._tell(None, f"{name[0]} is read as UTC{ZONES[name[0]]:+g}; see --timezone")
        if isinstance(form, Parts):
            return form
        if MINUTES_AND_SECONDS.fullmatch(first):
            return self._told(ClockTimes(3600), "minutes and seconds", first)
        if re.fullmatch(r"\d+:\d\d", first):
            return self._told(ClockTimes(), "hours and minutes", first)
        if looks_like_clock(first):
            return ClockTimes()
        if reads(WithUnit(), first):
            return WithUnit()
        if not PLAIN_NUMBER.fullmatch(first):
            return form
        if not unit and (digits := next((d for d in DIGITS if d.fits(sample)), None)):
            return self._told(digits, f"dates of the form {digits}", first)
        numbers = [number_in(cell) for cell in sample[:20] if PLAIN_NUMBER.fullmatch(cell)]
        count = likely_count(numbers, unit) or Count(1.0)
        self._unit_is_guessed = not unit and not count.epoch
        is_as_named = unit == 1 and count == Count(1.0)
        return count if is_as_named else self._told(count, str(count), first)

    def _told(self, form: TimeForm, what: str, first: str) -> TimeForm:
        told = f"{self._name!r} is read as {what}"
        with suppress(ValueError, OverflowError):
            seconds, kind = form.read(first)
            if kind != "number":
                told += f", so {first} is {EPOCH + timedelta(seconds=round(seconds))}"
                told += " UTC" * (kind == "instant")
        self._tell(None, told + "; see --time-format")
        return form

    def read(self, cells: Sequence[str], lines: Sequence[int], series: int = 0) -> Floats:
        """With --skip-bad-lines, a time that cannot be read is NaN. Each sensor may be a series."""
        seconds = np.empty(len(cells))
        for i, cell in enumerate(cells):
            try:
                seconds[i], kind = self._time_in(cell.strip())
                if not FIRST_DATE < seconds[i] < LAST_DATE:
                    raise ValueError("it is out of range")
                if kind != (self.kind or kind):
                    raise ValueError("it is of another kind than the times before it")
                self.kind = kind
            except (ValueError, OverflowError) as error:
                if not self._options.skip_bad_lines:
                    problem = f"cannot read the time {cell.strip()!r:.60}: {error}; {ADVICE}"
                    raise self._blame(lines[i], problem) from None
                seconds[i] = np.nan
                self._unread.append(lines[i])
        if self._cycle and (is_read := ~np.isnan(seconds)).any():
            seconds[is_read] = self._unwrapped(seconds[is_read], np.asarray(lines)[is_read], series)
        return seconds

    def _time_in(self, text: str) -> Time:
        form = self.form
        if type(form) is Dates:
            if text[4:5] == "-":
                return form.read(text)
            if USUAL_CLOCK.fullmatch(text, len(text) - 10):
                return self._on_known_day(text, form)
        if isinstance(form, Count) and not self._unit_is_guessed:
            return form.read(text)
        if self._options.time_format or not isinstance(form, Count | Dates):
            return form.read(text)
        # Files that have been joined may change from one way of writing an instant to another.
        is_number = text[4:5] != "-" and PLAIN_NUMBER.fullmatch(text)
        if not is_number or (isinstance(form, Dates) and COMPACT.fullmatch(text)):
            return self._dates.read(text)
        number = number_in(text)
        return (unix_seconds(number), "instant") if number > LEAST_UNIX_TIME else (number, "number")

    def _on_known_day(self, text: str, dates: Dates) -> Time:
        """Most rows have the date of the row before, which need not be read again."""
        since_midnight = 3600 * int(text[-8:-6]) + 60 * int(text[-5:-3]) + int(text[-2:])
        if text[:-9] != self._day[0]:
            seconds, kind = dates.read(text)
            if kind != "wall":
                return seconds, kind
            self._day = text[:-9], seconds - since_midnight
        return self._day[1] + since_midnight, "wall"

    def _unwrapped(self, seconds: Floats, lines: Floats, series: int) -> Floats:
        """Count the midnights that a clock without a date has passed."""
        last, before = self._ends.get(series, (np.nan, 0.0))
        has_wrapped = any(cycles for _, cycles in self._ends.values())
        if seconds.max() > self._cycle * 25 / 24 and not has_wrapped:  # it never starts again
            self._cycle = 0
            return seconds
        steps = np.nan_to_num(np.diff(seconds, prepend=last)) / self._cycle
        turns = np.round(steps) * (np.abs(steps) > 0.75)
        if turns.any() and not has_wrapped:
            told = f"the clock starts again here, and is taken to count {duration(self._cycle)}"
            self._tell(int(lines[np.flatnonzero(turns)[0]]), told)
        cycles = before - np.cumsum(turns)
        self._ends[series] = seconds[-1], cycles[-1]
        return np.asarray(seconds + self._cycle * cycles)

    def read_plain(self, numbers: Floats, kind: str | None) -> Floats | None:
        """Take ISO times of this kind, or plain numbers. None means that `read` must decide."""
        form = self.form
        if kind is None and isinstance(form, Count):
            low, high = numbers.min(), numbers.max()
            if not self._unit_is_guessed:
                numbers, kind = form.seconds(numbers), form.kind
            elif (
                low >= 0 and not low <= LEAST_UNIX_TIME < high and unix_unit(low) == unix_unit(high)
            ):
                numbers = numbers / unix_unit(low)
                kind = "instant" if low > LEAST_UNIX_TIME else "number"
        elif not isinstance(form, Dates):
            return None
        is_usual = kind and kind == self.kind
        return (
            numbers
            if is_usual and FIRST_DATE < numbers.min() <= numbers.max() < LAST_DATE
            else None
        )

    def finish(self, table: Table) -> None:
        table.time_kind, table.read_time = self.kind, self.form.read
        table.date_order = self._dates.order if isinstance(self._dates, Dates) else None
        if self._unread:
            told = f"left out this row and {len(set(self._unread)) - 1:,} more for their times"
            self._tell(min(self._unread), told)


def bound(text: str, table: Table, options: ReadOptions, is_end: bool, what: str) -> float:
    """Read the start or end of a stretch. Without times it counts rows; a bare date is that day.

    A time may always be written as the file writes it.
    """
    text, kind = text.strip(), table.time_kind
    is_undated, is_number = kind in (None, "number"), PLAIN_NUMBER.fullmatch(text)
    try:
        if is_undated:
            return _undated_bound(text, table)
        if is_number and not COMPACT.fullmatch(text):
            return _numeric_bound(text, table, options)
        try:
            order = options.date_order or ("dmy" if "." in text[:3] else table.date_order)
            stamp = parse_stamp(text, order, options.zone)
        except ValueError:
            if not options.time_format:
                raise
            return _numeric_bound(text, table, options)
    except (ValueError, OverflowError) as error:
        hint = " (this file has no dates, so give a number)" * is_undated
        raise InputError(f"cannot read {what} {text!r}: {error}{hint}") from None
    if stamp.tzinfo and kind == "wall":
        raise InputError(f"{what} has a time zone and the file has none; add --timezone")
    if (
        is_end
        and stamp.time() == time()
        and not re.search(r":|T\d|\d[ _]\d\d[-.]?\d\d[-.]?\d\d$|\d{9}", text)
    ):
        stamp += timedelta(days=1, microseconds=-1)
    return (stamp if stamp.tzinfo else stamp.replace(tzinfo=options.zone or UTC)).timestamp()


def _undated_bound(text: str, table: Table) -> float:
    if table.read_time:
        with suppress(ValueError):
            return table.read_time(text)[0]
        with suppress(InputError):
            return seconds_in(text)
    return clock_seconds(text) if ":" in text else float(text)


def _numeric_bound(text: str, table: Table, options: ReadOptions) -> float:
    with suppress(ValueError):
        seconds, kind = table.read_time(text) if table.read_time else (0, "number")
        if kind != "number" and LEAST_UNIX_TIME < seconds < 1e10:
            stamp = (EPOCH + timedelta(seconds=seconds)).replace(tzinfo=options.zone or UTC)
            return stamp.timestamp() if kind == "wall" else seconds
    if number_in(text) < LEAST_UNIX_TIME:
        raise ValueError("this file has dates, so give a date")
    return unix_seconds(number_in(text))
