"""Finds the header, the time and the rows of data among titles, units, comments and footers."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, pairwise

from edgeisvd._text import listing
from edgeisvd.tables.formats.source import HEAD_LINES, Lines, Row, Source
from edgeisvd.tables.layouts.columns import ColumnNames, WantedColumns, folded
from edgeisvd.tables.table import ReadOptions
from edgeisvd.tables.values.numbers import MISSING_WORDS, looks_like_number
from edgeisvd.tables.values.times import (
    COMPACT,
    TimeColumn,
    find_date_order,
    looks_like_clock,
    looks_like_date,
    needs_date_order,
)

# In order of preference, with spaces, punctuation and any unit taken out.
TIME_NAMES = (
    "timestamp datetime time timestring ts tstamp timestampms unixtime epoch lastchanged "
    "lastupdated zeitstempel zeit uhrzeit date datum fecha heure hora xvalue t"
).split()
SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|average|avg|mean|min|max|count)\b", re.IGNORECASE
)
MOST_FOOTER_ROWS = 10
CHANNEL = re.compile(r"CH ?\d+", re.IGNORECASE)


def is_value(cell: str) -> bool:
    return looks_like_number(cell) or looks_like_date(cell) or looks_like_clock(cell)


def _is_comment(cells: list[str]) -> bool:
    first = cells[0].strip().lower()
    return first.startswith(("#", "//")) and first not in MISSING_WORDS


def _used_width(cells: Sequence[str]) -> int:
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1].strip()), 0)


def bare(name: str) -> str:
    return re.sub(r"[\[(].*|[\W_]", "", folded(name))


def _channel_name(name: str, labels: dict[str, str], wanted: WantedColumns) -> str:
    """A logger lists its channels' labels above the data. Either name may be asked for."""
    channel = ColumnNames([name])
    if not labels.get(name.strip()) or any(
        channel.called(selector) or channel.like(selector) for selector in wanted.flat
    ):
        return name
    return labels[name.strip()]


def _settings_rows(head: list[Row], wanted: WantedColumns, labels: dict[str, str]) -> int:
    """Count the rows before the one that names all that is wanted: their numbers are no data."""
    if (
        any(re.fullmatch(r"[\d\s*?-]+", selector) for selector in wanted.flat)
        or len(wanted.flat) < 2
    ):
        return 0
    for number, (_, cells) in enumerate(head[:-2]):
        if len(cells) < 2 or any(map(is_value, cells[:20])):
            continue
        columns = ColumnNames([_channel_name(cell, labels, wanted) for cell in cells])
        if all(columns.called(selector) or columns.like(selector) for selector in wanted.flat):
            has_numbers = any(is_value(cell) for _, cells in head[:number] for cell in cells)
            is_short = number < 100 and head[0][1][0] != "TOA5"
            return number if has_numbers and is_short and not _is_table(head[:number]) else 0
    return 0


def _is_table(rows: list[Row]) -> bool:
    """Rows of data start with a number or a time, and settings with a word."""
    return sum(is_value(cells[0]) for _, cells in rows) > len(rows) / 2


class Layout:
    """Where one file's header, times and data are."""

    def __init__(
        self, source: Source, wanted: WantedColumns, options: ReadOptions, also: Sequence[str]
    ) -> None:
        """`also` are further names that mark a row as the header."""
        self.source, self._options = source, options
        head = list(islice(source.rows(), HEAD_LINES))
        labels = {
            c[0].strip(): c[1] for _, c in head if len(c) > 1 and CHANNEL.fullmatch(c[0].strip())
        }
        head = head[_settings_rows(head, wanted, labels) :]
        plain = [row for row in head if not _is_comment(row[1])]
        tail = [cells for _, cells in plain[len(plain) // 2 :]]
        votes = Counter(i for cells in tail for i, cell in enumerate(cells) if is_value(cell))
        self._of_values = [i for i, count in votes.items() if 2 * count >= len(tail)]
        first = next((row for row in plain if self._is_data(row[1])), None)
        if first is None:
            raise source.error(None, "found no rows of numbers")
        if first is plain[0] and len(plain) > 1 and _counts_up(first[1]):
            first = plain[1]  # a data frame's default header
        self._first_line = first[0]
        self.sample = [cells for line, cells in plain if line >= first[0] and self._is_data(cells)]
        self.width = Counter(map(len, self.sample)).most_common(1)[0][0]
        self.header = self._choose_header([c for line, c in head if line < first[0]], wanted, also)
        self._joins_date = self._date_and_clock_are_one_column()
        self.sample = [self._joined(cells) for cells in self.sample]
        self.width = _used_width(self.header) or self.width
        unnamed = max(self._of_values) + 1 - bool(self._joins_date) - self.width
        self._unnamed_values = unnamed > 0 and len(self.header) < self.width + unnamed
        self.width += max(unnamed, 0) * (not self._unnamed_values)
        names = [_channel_name(name, labels, wanted) for name in self.header]
        self.columns = ColumnNames([*names, *[""] * self.width][: self.width])
        self.filters = [self._filter(condition) for condition in options.where]

    def _filter(self, text: str) -> tuple[int, str]:
        name, equals, value = text.partition("=")
        if not equals:
            raise self.source.error(None, f"write --where as COLUMN=VALUE, not {text!r}")
        return self.columns.find(name.strip(), False, self.source.error)[0], value.strip()

    def _is_data(self, cells: list[str]) -> bool:
        texts = [cells[i].strip().lower() if i < len(cells) else "" for i in self._of_values]
        values = sum(map(is_value, texts))
        words = sum(text not in MISSING_WORDS for text in texts) - values
        return values > words and 2 * len(cells) > max(self._of_values) + 1

    def _choose_header(
        self, rows: list[list[str]], wanted: WantedColumns, also: Sequence[str]
    ) -> list[str]:
        if rows and rows[0][0] == "TOA5":
            rows = rows[1:]

        def fitness(cells: list[str]) -> tuple[int, bool, int]:
            columns = ColumnNames(cells)
            hits = sum(
                bool(columns.called(selector) or columns.like(selector))
                for selector in [*wanted.flat, *also]
            )
            return hits, not _is_comment(cells), len({cell.strip() for cell in cells} - {""})

        candidates = []
        for cells in rows:
            if _is_comment(cells) and (name := cells[0].lstrip("#/ ")) != cells[0]:
                uncommented = [name, *cells[1:]] if name or self.source.separator else cells[1:]
                if len(uncommented) == self.width:
                    candidates.append((fitness(uncommented)[0], False, 0, uncommented))
            elif 2 * sum(bool(cell.strip()) for cell in cells) > len(self._of_values):
                candidates.append((*fitness(cells), cells))
        return max(candidates, key=lambda candidate: candidate[:3])[3] if candidates else []

    def _date_and_clock_are_one_column(self) -> int:
        """In a file split at white space, return where the clock fell apart from its date."""
        cells = self.sample[0]
        if self.source.separator is None and len(self.header) == len(cells) - 1:
            for i in range(1, len(cells)):
                if looks_like_date(cells[i - 1]) and looks_like_clock(cells[i]):
                    return i
        return 0

    def _joined(self, cells: list[str]) -> list[str]:
        i = self._joins_date
        return [*cells[: i - 1], " ".join(cells[i - 1 : i + 1]), *cells[i + 1 :]] if i else cells

    def mostly(self, column: int, test: Callable[[str], object]) -> bool:
        cells = [row[column] for row in self.sample[:20] if column < len(row)]
        return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)

    def empty_columns(self) -> list[int]:
        """Return the columns without a name that are only spacing, or a data frame's index."""
        return [i for i, name in enumerate(self.header) if not name.strip()]

    def time_columns(self, sensors: Sequence[int] = ()) -> list[int]:
        """Return the time's column, or those of the date and the clock."""
        given = self._options.time
        if given and given.lower() == "none":
            return []
        if given:
            parts = [given] if self.columns.called(given) else given.split(",")
            return [i for part in parts for i in self.columns.find(part, False, self.source.error)]
        names = [bare(name.partition("#")[0]) for name in self.columns.names]
        rank = {i: TIME_NAMES.index(name) for i, name in enumerate(names) if name in TIME_NAMES}
        # A date under any other name counts only in front; elsewhere it may be anything.
        front = [i for i in range(self.width) if self.mostly(i, str.strip)][:2]
        order = sorted(rank, key=rank.__getitem__) + [i for i in front if i not in rank]
        dates = [
            i
            for i in order
            if self.mostly(i, lambda c: looks_like_date(c) or ("T" in c and COMPACT.fullmatch(c)))
        ]
        clocks = [
            i
            for i in order
            if self.mostly(i, lambda c: looks_like_clock(c) or re.fullmatch(r"\d\d\.\d\d\.\d\d", c))
        ]
        days = [i for i in dates if not self.mostly(i, lambda cell: ":" in cell)]
        whole = [i for i in dates if i not in days]
        if (
            days
            and (clock := [i for i in clocks if i != days[-1]])
            and not (whole and whole[0] in rank)
        ):
            return [next(i for i in reversed(days) if i != clock[0]), clock[0]]
        # A plain "t" could as well be a temperature.
        named = [i for i in order if i in rank and i not in sensors and names[i] != "t"]
        counted = [i for i in named if self.mostly(i, looks_like_number)]
        found = ([i for i in whole if i in rank] or counted or whole or days or clocks)[:1]
        if named and not found:
            problem = (
                f"{self.columns.names[named[0]]!r} holds no known form of time, and is not used"
            )
            self._options.note(str(self.source.error(None, problem)))
        return found

    def further_times(self, time: Sequence[int]) -> list[int]:
        """Return the time columns of a table in which sensors have their own, or else none."""
        if self._options.time or len(time) != 1:
            return []
        names = [bare(name.partition("#")[0]) for name in self.columns.names]
        alike = [i for i in range(self.width) if names[i] == names[time[0]]]
        if len(alike) < 2:
            alike = [i for i in range(self.width) if self.mostly(i, looks_like_date)]
            steps = {b - a for a, b in pairwise([*alike, self.width + 1])} - {1}
            if not alike or max(steps, default=9) > 4 or self.width - 1 in alike:
                return []
        is_spread = len(alike) > 1 and all(b - a > 1 for a, b in pairwise(alike))
        return alike if is_spread and time[0] in alike else []

    def time_reader(self, columns: list[int]) -> TimeColumn:
        first = [time_text(cells, columns) for cells in self.sample if len(cells) > max(columns)]
        order = self._options.date_order
        if order is None and needs_date_order(first):
            every = ((n, c[columns[0]]) for n, c in self.source.rows() if len(c) > columns[0])
            order = find_date_order(every, self._options, self.source.error)
        return TimeColumn(first or [""], order, self._options, self.source.error)

    def header_marker(self, needed: Sequence[int]) -> str | None:
        """Return a name by which a second header can be told."""
        marker = next((i for i in needed if i < len(self.header) and self.header[i].strip()), None)
        return None if marker is None or is_value(self.header[marker]) else self.header[marker]

    def data_rows(
        self,
        needed: Sequence[int],
        time: Sequence[int],
        lines: Lines | None = None,
        quietly: bool = False,
    ) -> Iterator[Row]:
        """Yield the rows of data that `--where` lets through."""
        rows = self._sound_rows([*needed, *(i for i, _ in self.filters)], time, lines, quietly)
        return self._filtered(rows) if self.filters else rows

    def _filtered(self, rows: Iterator[Row]) -> Iterator[Row]:
        others, found = dict[str, None](), False
        for row in rows:
            cells = [row[1][i].strip() for i, _ in self.filters]
            if all(value in (c, "*") for c, (_, value) in zip(cells, self.filters, strict=True)):
                found = True
                yield row
            elif len(others) < 20:
                others[" and ".join(cells)] = None
        if not found:
            raise self.source.error(None, f"no row fits --where; there are {listing([*others])}")

    def _sound_rows(
        self, needed: Sequence[int], time: Sequence[int], lines: Lines | None, quietly: bool
    ) -> Iterator[Row]:
        """Odd rows are an error among the data, and a footer after it."""
        source, last_needed, marked = self.source, max([*needed, *time]), self.header_marker(needed)
        odd: list[tuple[int, str]] = []
        for line, cells in source.rows(lines):
            if line < self._first_line:
                continue
            if self._joins_date:
                cells = self._joined(cells)
            problem = None
            if len(cells) != self.width or not cells[0][:1].isdecimal():
                if _is_comment(cells):
                    continue
                problem = self._problem(cells, last_needed, needed, time)
            if marked and marked in cells[: self.width + 1] and not self._is_data(cells):
                if cells[: _used_width(cells)] != self.header[: _used_width(self.header)]:
                    raise source.error(line, "a second header starts here, with other columns")
                continue
            if problem:
                odd.append((line, problem))
            if odd and (not problem or len(odd) > MOST_FOOTER_ROWS):
                raise source.error(*odd[0])
            if not problem:
                yield line, cells
        for line, problem in [] if quietly else odd:
            self._options.note(str(source.error(line, f"left out at the end, since {problem}")))

    def _problem(
        self, cells: list[str], last_needed: int, needed: Sequence[int], time: Sequence[int]
    ) -> str | None:
        used, spaced = _used_width(cells), self.source.separator is None
        # A last column of free text may hold the separator; a number there means a shift.
        too_many = used > self.width and (
            self._unnamed_values or last_needed >= self.width - 1 or is_value(cells[self.width - 1])
        )
        if len(cells) <= last_needed and self.source.is_workbook:
            cells += [""] * (self.width - len(cells))
        if too_many or len(cells) <= last_needed or (spaced and len(cells) < self.width):
            return f"it has {used} fields where {self.width} are expected"
        label = next(cell for cell in cells if cell.strip()).strip()
        if time and not any(map(str.isdecimal, cells[time[0]])):
            return f"{cells[time[0]].strip()!r:.60} is no time"
        if SUMMARY.fullmatch(label.rstrip(":")) and not time:
            return f"it is a summary ({label!r})"
        if used == 1 and 0 in needed and not is_value(label) and label.lower() not in MISSING_WORDS:
            return f"{label!r:.60} is no number"
        return None


def time_text(cells: Sequence[str], columns: Sequence[int]) -> str:
    if len(columns) == 1:
        return cells[columns[0]]
    return " ".join(cells[i].strip() for i in columns)


def _counts_up(cells: list[str]) -> bool:
    texts = [cell.strip() for cell in cells if cell.strip()]
    return len(texts) > 2 and texts == [str(i) for i in range(len(texts))]
