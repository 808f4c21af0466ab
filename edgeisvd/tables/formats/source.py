"""From a file to rows of text cells: lines and separators."""

import csv
import io
import re
import weakref
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import IO, TypeVar

from edgeisvd.errors import InputError
from edgeisvd.tables._cells import first_lines
from edgeisvd.tables.formats.containers import start_of
from edgeisvd.tables.formats.encodings import find_encoding
from edgeisvd.tables.formats.limits import CHUNK, LONGEST_LINE, MB, MOST_COLUMNS, has_endless_line
from edgeisvd.tables.formats.lines import Lines
from edgeisvd.tables.formats.records import as_csv, records_in
from edgeisvd.tables.formats.workbook import is_workbook, sheet_as_csv
from edgeisvd.tables.table import ReadOptions
from edgeisvd.tables.values.numbers import has_unit, looks_like_number

T = TypeVar("T")
Row = tuple[int, list[str]]  # the line, counted from 1, and its cells

HEAD_LINES = 200
HEAD_CHARACTERS, LEAST_HEAD_LINES = 2 * MB, 8  # of a very wide table, fewer lines must do
MARKUP = re.compile(rb"\W*<(\?xml|!doctype|html|table)", re.IGNORECASE)
LABVIEW_HEADER = re.compile(r"(?!X_Value)[A-Za-z*]")
LIST_IN_CELL = re.compile(r'"[^"]{40,}+"|\[[^\]]*+(?:\],\s*\[[^\]]*+)*+\]*')
csv.field_size_limit(LONGEST_LINE)


def head_of(items: Iterable[T], size: Callable[[T], int], count: int = HEAD_LINES) -> list[T]:
    """Return the first lines or rows, as many as can be looked at closely in little time."""
    head, room = [], HEAD_CHARACTERS
    for item in islice(items, count):
        head.append(item)
        if (room := room - size(item)) < 0 and len(head) >= LEAST_HEAD_LINES:
            break
    return head


class Source:
    """Can be read more than once. `wanted` names help to tell one code page from another."""

    def __init__(
        self, name: str, content: IO[bytes], options: ReadOptions, wanted: Sequence[str]
    ) -> None:
        self.name, self._bytes = name, content
        self.separator: str | None = ","  # None stands for any white space
        self._options, self._encoding, self._added_lines = options, "utf-8", 0
        self.first_line = 1  # those before it are passed over
        weakref.finalize(self, content.close)
        self.is_labview = start_of(content, 19) == b"LabVIEW Measurement"
        self.is_workbook, damaged = is_workbook(content), set[int]()
        if self.is_workbook:
            self._bytes = sheet_as_csv(content, options, self.error)
        elif options.sheet and not options.is_one_of_two:
            raise self.error(None, "--sheet applies only to a workbook")
        elif records := records_in(content, damaged.add if options.skip_bad_lines else None):
            self._bytes = as_csv(content, records, options.features, self.error)
            self._added_lines = 1
            if damaged:
                told = f"skipped this line and {len(damaged) - 1:,} more, which are no JSON"
                options.note(str(self.error(min(damaged), told)))
        elif MARKUP.match(start_of(content, 100).replace(b"\0", b"")):
            raise self.error(None, "this is XML or HTML, and no table; save it as CSV or .xlsx")
        weakref.finalize(self, self._bytes.close)
        self.is_converted = self._bytes is not content  # to CSV, whose form is then known
        if has_endless_line(self._bytes):
            raise self.error(None, f"a line is longer than {LONGEST_LINE // MB} MB, the limit")
        if not self.is_converted:
            self._encoding = options.encoding or find_encoding(content, wanted, self._tell_encoding)
            self.separator = self._find_separator()

    def _tell_encoding(self, page: str) -> None:
        self._options.note(f"{self.name} is not UTF-8 and is read as {page}; see --encoding")

    def begin_at(self, line: int) -> None:
        """Pass over the lines before this one from now on, whatever they hold."""
        self.first_line = line
        if not self.is_converted:
            self.separator = self._find_separator()

    @property
    def is_plain_text(self) -> bool:
        """Whether its rows are its lines, split at one character."""
        return self.separator in tuple(",;|\t") and not self.is_labview

    @property
    def has_records(self) -> bool:
        """Whether it is JSON or Parquet, which name their own columns."""
        return bool(self._added_lines)

    def error(self, line: int | None, problem: str) -> InputError:
        return InputError(f"{self.name}{f', line {line}' if line else ''}: {problem}")

    def lines(self) -> Lines:
        return Lines(self._chunks(self.first_line - 1), self.first_line - 1 - self._added_lines)

    def rows(self, lines: Lines | None = None) -> Iterator[Row]:
        """Yield the rows that hold anything. The caller may take `lines` between two of them."""
        rows = self._split(lines or self.lines(), self.separator)
        if self.is_labview:  # each segment has headers full of numbers
            rows = (row for row in rows if not LABVIEW_HEADER.match("".join(row[1][:1])))
        return (row for row in rows if any(cell.strip().strip(";,|") for cell in row[1]))

    def _chunks(self, to_pass: int) -> Iterator[str]:
        """Yield whole lines, many at once, but for so many at the start."""
        self._bytes.seek(0)
        text = io.TextIOWrapper(self._bytes, self._encoding, errors="replace", newline=None)
        try:
            while chunk := text.read(CHUNK) + text.readline():
                self._refuse_too_wide(chunk)
                passed, end = first_lines(chunk, to_pass)
                to_pass -= passed
                if end < len(chunk):
                    yield chunk[end:]
        finally:
            if not self._bytes.closed:
                text.detach()

    def _refuse_too_wide(self, chunk: str) -> None:
        """Only the last line of a chunk can be long."""
        if len(line := chunk[chunk.rfind("\n", 0, -1) + 1 :]) > MOST_COLUMNS:
            cells = LIST_IN_CELL.sub("0", line) if self._options.features else line
            if max(map(cells.count, ",;|\t")) >= MOST_COLUMNS or (
                len(cells.split(None, 3 * MOST_COLUMNS)) > 3 * MOST_COLUMNS
            ):
                raise self.error(None, f"a line has more than {MOST_COLUMNS:,} columns, the limit")

    def _split(self, lines: Lines, separator: str | None) -> Iterator[Row]:
        texts = lines if separator else (line.replace("\t", " ").strip() for line in lines)
        reader = csv.reader(texts, delimiter=separator or " ", skipinitialspace=True)
        line = lines.taken + 1
        try:
            for cells in reader:
                if lines.taken > line + 1 and _swallowed_rows(cells, separator or " "):
                    raise self.error(line, "a quotation mark opens here and swallows the next rows")
                yield line, cells
                line = lines.taken + 1
        except csv.Error as error:
            raise self.error(line, f"this is not a table of text ({error})") from None

    def _find_separator(self) -> str | None:
        head = head_of((line for line in self.lines() if line.strip()), len)
        if head and head[0].strip('"').lower().startswith("sep="):
            return head[0].strip('"')[4:5]

        def numbers(separator: str | None) -> int:
            lines = [line.strip("\n") for line in head[len(head) // 2 :]]
            if self._options.features:  # a list in a cell has separators of its own
                lines = [LIST_IN_CELL.sub("0", line) for line in lines]
            rows = [
                cells
                for line in lines
                for _, cells in self._split(Lines(iter([line[:5000]])), separator)
            ]
            return sum(
                looks_like_number(c) or has_unit(c) for row in rows if len(row) > 1 for c in row
            )

        best = max(("\t", ";", "|", ","), key=numbers)
        # White space also splits dates and text, so it only competes with decimal commas.
        is_headed = best == "," and numbers(best) and _has_header_with_commas(head)
        if (best == "," or not numbers(best)) and not is_headed and numbers(None) > numbers(best):
            return None
        return best if numbers(best) else max(",;\t", key="".join(head).count)


def _has_header_with_commas(head: list[str]) -> bool:
    """Whether a line of names has as many commas as the rows, so that they are no decimal marks."""
    commas = Counter(line.count(",") for line in head[len(head) // 2 :]).most_common(1)[0][0]
    names = (line for line in head[: len(head) // 2] if not re.search(r"(^|[\s,])[-+]?\d", line))
    return commas > 1 and any(line.count(",") == commas and ", " not in line for line in names)


def _swallowed_rows(cells: list[str], separator: str) -> bool:
    inner = [line for cell in cells for line in cell.split("\n")[1:-1]]
    return any(sum(map(looks_like_number, line.split(separator))) > 1 for line in inner)
