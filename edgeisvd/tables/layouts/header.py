"""Finds where a table's data start, and which of the rows above them names the columns."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain, pairwise

from edgeisvd._values import SWITCH_WORDS
from edgeisvd.tables.formats.source import Row, Source, head_of
from edgeisvd.tables.layouts.columns import NUMBERS, ColumnNames, WantedColumns
from edgeisvd.tables.table import ReadOptions
from edgeisvd.tables.values.numbers import MISSING_WORDS, PLAIN_NUMBER, has_unit, looks_like_number
from edgeisvd.tables.values.times import looks_like_clock, looks_like_date

CHANNEL = re.compile(r"CH ?\d+", re.IGNORECASE)
LONGEST_PREAMBLE = 10_000  # lines
MOST_HEADER_ROWS = 40  # of names, units and each channel's settings
OUTERMOST = 300
_NO_TEXT = MISSING_WORDS.union(SWITCH_WORDS)
NO_ROWS = "found no rows of numbers"


def is_value(cell: str) -> bool:
    return looks_like_number(cell) or looks_like_date(cell) or looks_like_clock(cell)


def is_comment(cells: list[str]) -> bool:
    first = cells[0].strip().lower()
    is_missing = first in MISSING_WORDS or (first[1:2] == "-" and first[2:].isdecimal())
    return first.startswith(("#", "//")) and not is_missing


def used_width(cells: Sequence[str]) -> int:
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1].strip()), 0)


def filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def holds_numbers(cells: Sequence[str]) -> bool:
    """Whether a column with these first cells may be a sensor's."""
    texts = (text for text in cells if text.strip().lower() not in _NO_TEXT)
    words = sum(not (looks_like_number(t) or has_unit(t)) or looks_like_date(t) for t in texts)
    return words <= len(cells) / 2


def rises(cells: Sequence[str]) -> bool:
    """Whether the cells that hold anything are numbers, each greater than the one before."""
    texts = [cell for cell in cells if cell.strip()]
    if len(texts) < 3 or not all(map(PLAIN_NUMBER.fullmatch, texts)):
        return False
    return all(a < b for a, b in pairwise(float(text.replace(",", ".")) for text in texts))


class Header:
    """What stands above a table's data.

    `names` are the cells of the row that names the columns, which is in `line`. `rows` are all
    the rows above the data. `sample` has the first rows of data, and `value_columns` are those
    that mostly hold a number or a time.
    """

    def __init__(
        self, source: Source, wanted: WantedColumns, options: ReadOptions, also: Sequence[str]
    ) -> None:
        """`also` are further names that mark a row as the header."""
        self._source, self._wanted = source, wanted
        whole = head_of(source.rows(), lambda row: sum(map(len, row[1])) + len(row[1]))
        self._labels = {
            c[0].strip(): c[1] for _, c in whole if len(c) > 1 and CHANNEL.fullmatch(c[0].strip())
        }
        given = None if source.has_records else options.header_row
        if given and not (whole and whole[0][0] == given):
            raise source.error(given, "--header-row names this line, but it holds nothing")
        head = whole[1 if given else self._settings_rows(whole) :]
        plain = [row for row in head if not is_comment(row[1])]
        self.first_line = self._first_data_line(plain, may_be_header=given is None)
        self.sample = [c for line, c in plain if line >= self.first_line and self.is_data(c)]
        self.usual_length = Counter(map(len, self.sample)).most_common(1)[0][0]
        above = [row for row in whole if row[0] < self.first_line]
        self.rows = [cells for _, cells in above]
        if given is None:
            self.line, self.names = self._choose([r for r in head if r[0] < self.first_line], also)
        else:
            self.line, self.names = (given, self._uncommented(whole[0][1])) if given else (0, [])

    def _first_data_line(self, rows: list[Row], may_be_header: bool) -> int:
        tail = [cells for _, cells in rows[len(rows) // 2 :]]
        votes = Counter(i for cells in tail for i in _outermost(cells) if _is_reading(cells[i]))
        self.value_columns = [i for i, count in votes.items() if 2 * count >= len(tail)]
        data = [row for row in rows if self.is_data(row[1])]
        if not data:
            raise self._source.error(None, NO_ROWS)
        if may_be_header and data[0] is rows[0] and len(rows) > 1 and _counts_up(data[0][1]):
            return rows[1][0]  # a data frame's default header
        # Below a column of times, a row that starts with a word holds settings, such as gains.
        starts = [cells[0] for _, cells in data[len(data) // 2 :] if not _is_word(cells[0])]
        if rises(starts) or (
            starts and all(looks_like_date(c) or looks_like_clock(c) for c in starts)
        ):
            lines = {line for line, _ in data}
            first = next(
                i for i, row in enumerate(rows) if row[0] in lines and not _is_word(row[1][0])
            )
            while first > 1 and _is_dated_like(rows[first - 1][1], rows[first][1]):
                first -= 1  # its readings are words, such as "Scan Timeout"
            return rows[first][0]
        return data[0][0]

    def is_data(self, cells: list[str]) -> bool:
        texts = [cells[i].strip() if i < len(cells) else "" for i in self.value_columns]
        values = sum(map(_is_reading, texts))
        words = sum(text.lower() not in MISSING_WORDS for text in texts) - values
        return values > words and 2 * len(cells) > max(self.value_columns) + 1

    def channel_names(self, cells: list[str]) -> list[str]:
        """A logger lists its channels' labels above the data. Either name may be asked for."""
        return [
            label
            if (label := self._labels.get(name.strip())) and not self._hits(ColumnNames([name]))
            else name
            for name in cells
        ]

    def _hits(self, columns: ColumnNames, also: Sequence[str] = ()) -> int:
        selectors = [*self._wanted.flat, *also]
        return sum(bool(columns.called(name) or columns.like(name)) for name in selectors)

    def _settings_rows(self, head: list[Row]) -> int:
        """Count the rows before the one that names all that is wanted: they hold no data."""
        selectors = self._wanted.flat
        if any(re.fullmatch(r"[\d\s*?-]+", name) for name in selectors) or len(selectors) < 2:
            return 0
        for number, (_, cells) in enumerate(head[:-2]):
            if len(cells) < 2 or any(map(is_value, cells[:20])):
                continue
            if self._hits(ColumnNames(self.channel_names(cells))) == len(selectors):
                before = [cells for _, cells in head[:number]]
                has_numbers = any(is_value(cell) for cells in before for cell in cells)
                # Rows of data start with a number or a time, and settings with a word.
                is_table = sum(is_value(cells[0]) for cells in before) > number / 2
                is_short = number < 100 and head[0][1][0] != "TOA5"
                return number if has_numbers and is_short and not is_table else 0
        return 0

    def _uncommented(self, cells: list[str]) -> list[str]:
        if not is_comment(cells) or (name := cells[0].lstrip("#/ ")) == cells[0]:
            return cells
        return [name, *cells[1:]] if name or self._source.separator else cells[1:]

    def _choose(self, rows: list[Row], also: Sequence[str]) -> tuple[int, list[str]]:
        """Take the row that names the most of what is wanted, and then the most varied."""
        candidates, columns = [], len(self.value_columns)
        # Decimal commas may have doubled the columns of numbers.
        if rows and self._source.separator == "," and self._hits(ColumnNames(rows[-1][1])):
            columns = min(columns, filled(rows[-1][1]))
        for line, cells in rows[1:] if rows and rows[0][1][0] == "TOA5" else rows:
            if (names := self._uncommented(cells)) is not cells:
                if len(names) == self.usual_length:
                    candidates.append(
                        ((self._hits(ColumnNames(names), also), False, 0), line, names)
                    )
            elif 2 * filled(cells) > columns:
                variety = len({cell.strip() for cell in cells} - {""})
                fitness = self._hits(ColumnNames(cells), also), not is_comment(cells), variety
                candidates.append((fitness, line, cells))
        return max(candidates, key=lambda candidate: candidate[0])[1:] if candidates else (0, [])

    def remarks_on(self, column: int, width: int) -> list[tuple[str, bool]]:
        """Return the cells above a column, nearest first, and if each is in a row of words."""
        return [
            (cells[column].strip(), not any(map(is_value, cells[:20])))
            for cells in self.rows[: -MOST_HEADER_ROWS - 1 : -1]
            if column < len(cells) and cells[column].strip() and 2 * used_width(cells) > width
        ]


def _outermost(cells: list[str]) -> Iterable[int]:
    """Of a very wide row, the columns at both ends show enough."""
    used = used_width(cells)
    return chain(range(min(used, OUTERMOST)), range(max(used - OUTERMOST, OUTERMOST), used))


def _is_reading(cell: str) -> bool:
    return is_value(cell) or has_unit(cell, usual_only=True)


def _is_dated_like(cells: list[str], data: list[str]) -> bool:
    same_form = re.sub(r"\d", "0", cells[0]) == re.sub(r"\d", "0", data[0])
    return len(cells) == len(data) and same_form and ":" in cells[0]


def _is_word(cell: str) -> bool:
    return not _is_reading(cell) and any(map(str.isalpha, cell))


def _counts_up(cells: list[str]) -> bool:
    texts = [cell.strip() for cell in cells if cell.strip()]
    return len(texts) > 2 and texts == [str(i) for i in range(len(texts))]


def start_after_preamble(source: Source, wanted: WantedColumns) -> int:
    """Return the line where the header may start, if the first lines say nothing of the table."""
    lines = [line.strip(" \n") for line in head_of(source.lines(), len, 2 * LONGEST_PREAMBLE)]
    separator, start, width = _largest_table(lines)
    names = [name.casefold() for name in wanted.flat if not NUMBERS.fullmatch(name)]
    for number, line in enumerate(lines if len(names) == len(wanted.flat) > 1 else ()):
        if all(name in line.casefold() for name in names):
            columns = ColumnNames([cell.strip('"') for cell in re.split(separator, line)])
            if all(map(columns.called, wanted.flat)):
                return number + 1
    first_row = start
    for number in range(start - 1, max(start - MOST_HEADER_ROWS, 0) - 1, -1):
        cells = filled(re.split(separator, lines[number]))
        if 2 * cells > width:
            start = number
        elif cells and start < first_row:
            break
    return start + 1


def _largest_table(lines: list[str]) -> tuple[str, int, int]:
    """Return the separator, the first row from 0, and the width of the lines with most numbers."""
    best: tuple[float, str, list[int]] = 0, ",", []
    # Commas and spaces also stand within numbers and dates.
    for separator, weight in (("\t", 1), (";", 1), (r"\|", 1), (",", 0.5), (" +", 0.4)):
        number = re.compile(rf'(?:^|{separator})[ "]*+[-+]?\.?\d')
        counts = [len(number.findall(line)) for line in lines]
        total = weight * sum(count for count in counts if count > 1)
        best = max(best, (total, separator, counts), key=lambda found: found[0])
    _, separator, counts = best
    totals = Counter[int]()
    for count in counts:
        totals[count] += count * (count > 1)
    enough = max(0.7 * max(totals, key=totals.__getitem__, default=0), 2)
    used = [i for i, line in enumerate(lines) if line and counts]
    rows = (i for n, i in enumerate(used) if all(counts[j] >= enough for j in used[n : n + 3]))
    start = next(rows, 0)
    return separator, start, len(re.split(separator, lines[start])) if lines else 0
