"""Tells a table's rows of data from the comments, remarks and footers among them."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from edgeisvd._text import listing
from edgeisvd.tables.formats.lines import Lines
from edgeisvd.tables.formats.source import Row, Source
from edgeisvd.tables.layouts.columns import ColumnNames, WantedColumns
from edgeisvd.tables.layouts.header import Header, filled, is_comment, is_value, used_width
from edgeisvd.tables.layouts.rejoining import UNCLEAR, rejoining
from edgeisvd.tables.table import ReadOptions
from edgeisvd.tables.values.numbers import MISSING_WORDS, has_unit, looks_like_number

SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|average|avg|mean|min|max|count)\b", re.IGNORECASE
)
MOST_FOOTER_ROWS = 10
NO_COLUMN = ". See --header-row, or --tag-column if the file has a row for each sensor"


class SkippedLines:
    """Counts the lines among the data that are left out, and keeps the first few."""

    def __init__(self) -> None:
        self._count, self._first = 0, list[str]()

    def add(self, line: int, cells: list[str]) -> None:
        self._count += 1
        if len(self._first) < 3:
            text = " ".join(filter(None, map(str.strip, cells[:20])))
            self._first.append(f"line {line} ({text[:40]!r})")

    def tell(self, what: str, note: Callable[[str], None]) -> None:
        if self._count:
            more = [f"{self._count - 3:,} more"] * (self._count > 3)
            note(f"skipped {what}: {listing(self._first + more)}")


class Layout:
    """One file's columns, and its rows of data."""

    def __init__(
        self,
        source: Source,
        wanted: WantedColumns,
        options: ReadOptions,
        also: Sequence[str],
        note: Callable[[str], None],
    ) -> None:
        """`also` are further names that mark a row as the header.

        `note` hears of what is assumed here, which matters only if this layout is used.
        """
        self.source, self.wanted, self._options = source, wanted, options
        self.header = header = Header(source, wanted, options, also)
        self.is_long = False  # set by whoever reads it so
        self._rejoin = rejoining(source, header, replace(options, note=note))
        self.sample = (
            [*filter(None, map(self._rejoin, header.sample))] if self._rejoin else header.sample
        )
        self.sample = self.sample or header.sample
        self._usual_length = max({*map(len, self.sample)}, key=[*map(len, self.sample)].count)
        self.width = used_width(header.names) or header.usual_length
        last_value = max(header.value_columns)
        if self._rejoin:
            last_value = max(map(used_width, self.sample)) - 1
        unnamed = last_value + 1 - self.width
        self._unnamed_values = unnamed > 0 and len(header.names) < self.width + unnamed
        self.width += max(unnamed, 0) * (not self._unnamed_values)
        self.names = [*header.channel_names(header.names), *[""] * self.width][: self.width]
        self.columns = ColumnNames(self.names, NO_COLUMN)
        self._usually_used = max(used_width(c) for c in self.sample if len(c) == self._usual_length)
        self.filters: list[tuple[int, str]] = []

    def use(self) -> None:
        """Say what has been passed over, and find the columns of --where."""
        header, source = self.header, self.source
        others = [cells for cells in header.rows if not cells[0].lower().startswith("sep=")]
        if self._options.header_row is None and (
            len(others) > bool(header.names) or source.first_line > 1 or source.is_labview
        ):
            names = (
                f"the names are taken from line {header.line}"
                if header.names
                else "no line names the columns"
            )
            told = f"the data start in line {header.first_line}, and {names}"
            self._tell(f"{told}; other lines above are skipped; see --header-row")
        self.filters = [self._filter(condition) for condition in self._options.where]

    def _tell(self, text: str) -> None:
        self._options.note(str(self.source.error(None, text)))

    def _filter(self, text: str) -> tuple[int, str]:
        name, equals, value = text.partition("=")
        if not equals:
            raise self.source.error(None, f"write --where as COLUMN=VALUE, not {text!r}")
        return self.columns.find(name.strip(), False, self.source.error)[0], value.strip()

    @property
    def is_plain(self) -> bool:
        """Whether its rows are its lines, split at one character, and all are wanted."""
        return self.source.is_plain_text and not (self.filters or self._rejoin)

    @property
    def length_to_check(self) -> int | None:
        """How many cells a row must have, if one more could hide in empty columns at its end."""
        may_hide = self.source.separator == "," and not self.source.is_converted
        return self._usual_length if may_hide and self._usually_used < self.width else None

    def cells_in(self, column: int) -> list[str]:
        """Return a column's first cells."""
        return [row[column].strip() for row in self.sample if column < len(row)]

    def whole_column(self, column: int) -> Iterator[tuple[int, str]]:
        """Yield the line and the cell of every row that has the column, sound or not."""
        for line, cells in self.source.rows():
            cells = (self._rejoin(cells) if self._rejoin else None) or cells
            if line >= self.header.first_line and column < len(cells):
                yield line, cells[column]

    def time_texts(self, columns: Sequence[int]) -> list[str]:
        return [time_text(row, columns) for row in self.sample if len(row) > max(columns)]

    def mostly(self, column: int, test: Callable[[str], object]) -> bool:
        cells = [row[column] for row in self.sample[:20] if column < len(row)]
        return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)

    def empty_columns(self) -> list[int]:
        """Return the columns without a name that are only spacing, or a data frame's index."""
        return [i for i, name in enumerate(self.header.names) if not name.strip()]

    def header_marker(self, needed: Sequence[int]) -> str | None:
        """Return a name by which a second header can be told."""
        names = self.header.names
        marker = next((i for i in needed if i < len(names) and names[i].strip()), None)
        return None if marker is None or is_value(names[marker]) else names[marker]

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
        """A line without readings is skipped. Other odd rows are an error, but for a footer."""
        source, last_needed, marked = self.source, max([*needed, *time]), self.header_marker(needed)
        odd: list[tuple[int, str]] = []
        remarks, damaged, length = SkippedLines(), SkippedLines(), self.length_to_check
        for line, cells in source.rows(lines):
            if line < self.header.first_line:
                continue
            problem = None
            if self._rejoin and not is_comment(cells):
                cells, problem = (
                    (joined, None) if (joined := self._rejoin(cells)) else (cells, UNCLEAR)
                )
            if len(cells) != self.width or not cells[0][:1].isdecimal():
                if is_comment(cells):
                    remarks.add(line, cells)
                    continue
                problem = problem or self._problem(cells, last_needed, needed, time)
            if length and len(cells) > length and not problem and self._has_spilt(cells):
                problem = f"it has {len(cells)} fields where the others have {length}"
            if marked and marked in cells[: self.width + 1] and not self.header.is_data(cells):
                self._check_second_header(line, cells, is_certain=not problem or filled(cells) > 2)
                remarks.add(line, cells)
            elif problem and self._is_remark(cells, time):
                remarks.add(line, cells)
            elif problem and self._options.skip_bad_lines:
                damaged.add(line, cells)
            elif odd and (not problem or len(odd) == MOST_FOOTER_ROWS):
                raise source.error(odd[0][0], _with_advice(odd[0][1]))
            elif problem:
                odd.append((line, problem))
            else:
                yield line, cells
        if not quietly:
            remarks.tell("what holds no readings", self._tell)
            damaged.tell("what is no sound row", self._tell)
            for line, problem in odd:
                self._options.note(str(source.error(line, f"left out at the end, since {problem}")))

    def _has_spilt(self, cells: list[str]) -> bool:
        """A comma within a number pushes the last reading into a column that is else empty."""
        return used_width(cells) > self._usually_used and looks_like_number(
            cells[self._usually_used]
        )

    def _is_above_the_data(self, cells: list[str]) -> bool:
        used = cells[: used_width(cells)]
        return any(used == row[: used_width(row)] for row in (self.header.names, *self.header.rows))

    def _check_second_header(self, line: int, cells: list[str], is_certain: bool) -> None:
        if is_certain and not self._is_above_the_data(cells):
            raise self.source.error(
                line,
                "a second header starts here, with other columns; give each table a file of its "
                "own, or read on from here with --header-row",
            )

    def _is_remark(self, cells: list[str], time: Sequence[int]) -> bool:
        """Whether a line that is no row of data can be left out without losing a reading."""
        label = next(cell for cell in cells if cell.strip()).strip()
        if SUMMARY.fullmatch(label.rstrip(":")) or self._is_above_the_data(cells):
            return True
        if any(
            looks_like_number(c) or has_unit(c, True) for i, c in enumerate(cells) if i not in time
        ):
            starts_with_words = 0 in time and cells[0][:1].isalpha() and not is_value(cells[0])
            return starts_with_words and used_width(cells) < self._usually_used
        # As many words as there are names may be the header of other columns.
        return filled(cells) != filled(self.header.names) or filled(cells) < 2

    def _problem(
        self, cells: list[str], last_needed: int, needed: Sequence[int], time: Sequence[int]
    ) -> str | None:
        used, spaced = used_width(cells), self.source.separator is None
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
        is_lone_word = used == 1 and not is_value(label) and label.lower() not in MISSING_WORDS
        if is_lone_word and (0 in needed or 0 in time):
            return f"{label!r:.60} is no number"
        return None


def _with_advice(problem: str) -> str:
    if problem == UNCLEAR:
        return problem
    return f"{problem}; --skip-bad-lines leaves such lines out, and --header-row names the header"


def time_text(cells: Sequence[str], columns: Sequence[int]) -> str:
    if len(columns) == 1:
        return cells[columns[0]]
    return " ".join(cells[i].strip() for i in columns)
