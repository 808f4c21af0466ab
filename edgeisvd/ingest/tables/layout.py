"""Finds the header, the time and the rows of data among titles, units, comments and footers."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from edgeisvd.ingest.tables.columns import Columns, Wanted, folded
from edgeisvd.ingest.tables.numbers import MISSING_WORDS, looks_like_number
from edgeisvd.ingest.tables.source import HEAD_LINES, Row, Source
from edgeisvd.ingest.tables.table import ReadOptions
from edgeisvd.ingest.tables.times import (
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
    "lastupdated zeitstempel zeit uhrzeit date datum fecha heure hora t"
).split()
SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|average|avg|mean|min|max|count)\b", re.IGNORECASE
)
MOST_FOOTER_ROWS = 10


def _is_value(cell: str) -> bool:
    return looks_like_number(cell) or looks_like_date(cell) or looks_like_clock(cell)


def _is_comment(cells: list[str]) -> bool:
    first = cells[0].strip().lower()
    return first.startswith(("#", "//")) and first not in MISSING_WORDS


def _used_width(cells: Sequence[str]) -> int:
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1].strip()), 0)


def bare(name: str) -> str:
    return re.sub(r"[\[(].*|[\W_]", "", folded(name))


class Layout:
    """Where one file's header, times and data are."""

    def __init__(
        self, source: Source, wanted: Wanted, options: ReadOptions, also: Sequence[str]
    ) -> None:
        """`also` are further names that mark a row as the header."""
        self.source, self._options = source, options
        head = list(islice(source.rows(), HEAD_LINES))
        plain = [row for row in head if not _is_comment(row[1])]
        tail = [cells for _, cells in plain[len(plain) // 2 :]]
        votes = Counter(i for cells in tail for i, cell in enumerate(cells) if _is_value(cell))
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
        self.columns = Columns([*self.header, *[""] * self.width][: self.width])

    def _is_data(self, cells: list[str]) -> bool:
        texts = [cells[i].strip().lower() if i < len(cells) else "" for i in self._of_values]
        values = sum(map(_is_value, texts))
        words = sum(text not in MISSING_WORDS for text in texts) - values
        return values > words and 2 * len(cells) > max(self._of_values) + 1

    def _choose_header(
        self, rows: list[list[str]], wanted: Wanted, also: Sequence[str]
    ) -> list[str]:
        if rows and rows[0][0] == "TOA5":
            rows = rows[1:]

        def fitness(cells: list[str]) -> tuple[int, bool, int]:
            columns = Columns(cells)
            hits = sum(
                bool(columns.called(one) or columns.like(one)) for one in [*wanted.flat, *also]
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
        return max(candidates, key=lambda one: one[:3])[3] if candidates else []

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

    def _mostly(self, column: int, test: Callable[[str], object]) -> bool:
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
            return [i for one in parts for i in self.columns.find(one, False, self.source.error)]
        names = [bare(name.partition("#")[0]) for name in self.columns.names]
        rank = {i: TIME_NAMES.index(name) for i, name in enumerate(names) if name in TIME_NAMES}
        # A date under any other name counts only in front; elsewhere it may be anything.
        front = [i for i in range(self.width) if self._mostly(i, str.strip)][:2]
        order = sorted(rank, key=rank.__getitem__) + [i for i in front if i not in rank]
        dates = [
            i
            for i in order
            if self._mostly(i, lambda c: looks_like_date(c) or ("T" in c and COMPACT.fullmatch(c)))
        ]
        clocks = [
            i
            for i in order
            if self._mostly(
                i, lambda c: looks_like_clock(c) or re.fullmatch(r"\d\d\.\d\d\.\d\d", c)
            )
        ]
        days = [i for i in dates if not self._mostly(i, lambda cell: ":" in cell)]
        whole = [i for i in dates if i not in days]
        if (
            days
            and (clock := [i for i in clocks if i != days[-1]])
            and not (whole and whole[0] in rank)
        ):
            return [next(i for i in reversed(days) if i != clock[0]), clock[0]]
        # A plain "t" could as well be a temperature.
        named = [i for i in order if i in rank and i not in sensors and names[i] != "t"]
        counted = [i for i in named if self._mostly(i, looks_like_number)]
        return ([i for i in whole if i in rank] or counted or whole or days or clocks)[:1]

    def time_reader(self, columns: list[int]) -> TimeColumn:
        first = [time_text(cells, columns) for cells in self.sample if len(cells) > max(columns)]
        order = self._options.date_order
        if order is None and needs_date_order(first):
            every = ((n, c[columns[0]]) for n, c in self.source.rows() if len(c) > columns[0])
            order = find_date_order(every, self._options, self.source.error)
        return TimeColumn(first or [""], order, self._options, self.source.error)

    def data_rows(self, needed: Sequence[int], time: Sequence[int]) -> Iterator[Row]:
        """Yield the rows of data. Odd rows are an error among them, and a footer after them."""
        source, last_needed = self.source, max([*needed, *time])
        marker = next((i for i in needed if i < len(self.header) and self.header[i].strip()), None)
        marked = None if marker is None or _is_value(self.header[marker]) else self.header[marker]
        odd: list[tuple[int, str]] = []
        for line, cells in source.rows():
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
        for line, problem in odd:
            self._options.note(str(source.error(line, f"left out at the end, since {problem}")))

    def _problem(
        self, cells: list[str], last_needed: int, needed: Sequence[int], time: Sequence[int]
    ) -> str | None:
        used, spaced = _used_width(cells), self.source.separator is None
        # A last column of free text may hold the separator; a number there means a shift.
        too_many = used > self.width and (
            self._unnamed_values
            or last_needed >= self.width - 1
            or _is_value(cells[self.width - 1])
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
        if (
            used == 1
            and 0 in needed
            and not _is_value(label)
            and label.lower() not in MISSING_WORDS
        ):
            return f"{label!r:.60} is no number"
        return None


def time_text(cells: Sequence[str], columns: Sequence[int]) -> str:
    if len(columns) == 1:
        return cells[columns[0]]
    return " ".join(cells[i].strip() for i in columns)


def _counts_up(cells: list[str]) -> bool:
    texts = [cell.strip() for cell in cells if cell.strip()]
    return len(texts) > 2 and texts == [str(i) for i in range(len(texts))]
