"""From a file to rows of text cells: workbooks, encodings and separators."""

import codecs
import csv
import io
import re
import weakref
from collections import deque
from collections.abc import Iterator, Sequence
from datetime import datetime, time
from functools import partial
from itertools import chain, islice
from typing import IO, Any
from zipfile import BadZipFile

from edgeisvd._text import listing
from edgeisvd.errors import InputError, import_extra
from edgeisvd.tables.formats.containers import start_of
from edgeisvd.tables.formats.records import as_csv, records_in
from edgeisvd.tables.table import ReadOptions
from edgeisvd.tables.values.numbers import has_unit, looks_like_number

Row = tuple[int, list[str]]  # the line, counted from 1, and its cells

HEAD_LINES = 200
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp1254 cp932 gb18030 cp950 cp949 cp850 mac_roman"
LABVIEW_HEADER = re.compile(r"(?!X_Value)[A-Za-z*]")
LIST_IN_CELL = re.compile(r'"[^"]{40,}+"|\[[^\]]*+(?:\],\s*\[[^\]]*+)*+\]*')
STRAY = "\ufeff\x1a\0"  # joined files carry their marks along, and DOS ends a file with Ctrl-Z
csv.field_size_limit(1 << 24)


class Lines:
    """A text's lines, one at a time or in blocks, and how many have been taken."""

    def __init__(self, lines: Iterator[str], taken: int = 0) -> None:
        self._lines, self._returned, self.taken = lines, deque[str](), taken

    def __iter__(self) -> Iterator[str]:
        return self

    def __next__(self) -> str:
        line = self._returned.popleft() if self._returned else next(self._lines)
        self.taken += 1
        return line.strip(STRAY)

    def take(self, count: int) -> list[str]:
        lines = [self._returned.popleft() for _ in range(min(count, len(self._returned)))]
        lines += islice(self._lines, count - len(lines))
        self.taken += len(lines)
        return lines

    def put_back(self, lines: list[str]) -> None:
        self._returned.extendleft(reversed(lines))
        self.taken -= len(lines)


class Source:
    """Can be read more than once. `wanted` names help to tell one code page from another."""

    def __init__(
        self, name: str, content: IO[bytes], options: ReadOptions, wanted: Sequence[str]
    ) -> None:
        self.name, self._bytes = name, content
        self.separator: str | None = ","  # None stands for any white space
        self._options, self._sheet, self._encoding, self._added_lines = options, None, "utf-8", 0
        weakref.finalize(self, content.close)
        self._is_labview = self._peek(19) == b"LabVIEW Measurement"
        if self._peek(4) == b"PK\x03\x04":
            self._sheet = self._open_sheet()
        elif options.sheet and not options.is_one_of_two:
            raise self.error(None, "--sheet applies only to an .xlsx workbook")
        elif self._peek(4) == b"\xd0\xcf\x11\xe0":
            raise self.error(None, "this is an old .xls workbook; save it as .xlsx or CSV")
        elif records := records_in(content):
            self._bytes, self._added_lines = (
                as_csv(content, records, options.features, self.error),
                1,
            )
            weakref.finalize(self, self._bytes.close)
        else:
            self._encoding = options.encoding or self._find_encoding(wanted)
            self.separator = self._find_separator()

    @property
    def is_plain_text(self) -> bool:
        """Whether its rows are its lines, split at one character."""
        has_separator = self.separator is not None and self.separator in tuple(",;|\t")
        return has_separator and self._sheet is None and not self._is_labview

    @property
    def is_workbook(self) -> bool:
        return self._sheet is not None

    def error(self, line: int | None, problem: str) -> InputError:
        return InputError(f"{self.name}{f', line {line}' if line else ''}: {problem}")

    def lines(self) -> Lines:
        return Lines(self._lines(), -self._added_lines)

    def rows(self, lines: Lines | None = None) -> Iterator[Row]:
        """Yield the rows that hold anything. The caller may take `lines` between two of them."""
        if self._sheet is not None:
            rows: Iterator[Row] = (
                (line, [_cell_text(cell) for cell in cells])
                for line, cells in enumerate(self._sheet.iter_rows(values_only=True), 1)
            )
        else:
            rows = self._split(lines or self.lines(), self.separator)
        if self._is_labview:  # each segment has headers full of numbers
            rows = (row for row in rows if not LABVIEW_HEADER.match("".join(row[1][:1])))
        return (row for row in rows if any(cell.strip().strip(";,|") for cell in row[1]))

    def _peek(self, count: int) -> bytes:
        return start_of(self._bytes, count)

    def _open_sheet(self) -> Any:
        try:
            book = import_extra("openpyxl", "xlsx").load_workbook(
                self._bytes, read_only=True, data_only=True
            )
        except (BadZipFile, KeyError, OSError, SyntaxError):
            raise self.error(None, "this is a zip archive, but no sound .xlsx workbook") from None
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs write wrong ones
        wanted = self._options.sheet
        sheets = [
            sheet
            for sheet in book.worksheets
            if (sheet.title == wanted if wanted else _holds_numbers(sheet))
        ]
        if len(sheets) != 1:
            titles = listing([repr(sheet.title) for sheet in book.worksheets])
            raise self.error(None, f"choose one of the sheets {titles} with --sheet")
        return sheets[0]

    def _find_encoding(self, wanted: Sequence[str]) -> str:
        start = self._peek(4096)
        for mark, encoding in MARKS.items():
            if start.startswith(mark):
                return encoding
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) > len(start) / 4 > 8 * min(even, odd):
            return "utf-16-be" if even > odd else "utf-16-le"
        if all(map(bytes.isascii, iter(partial(self._bytes.read, 1 << 16), b""))):
            return "utf-8"
        self._bytes.seek(0)
        foreign = b"".join(islice((line for line in self._bytes if not _is_utf8(line)), 50))[:65536]
        if not foreign:
            return "utf-8"
        special = [name.strip("*?").casefold() for name in wanted if not name.isascii()]
        # A UTF-8 header over a few damaged lines is still UTF-8.
        texts = {"utf-8": start.decode(errors="replace")}
        texts |= {page: foreign.decode(page, "replace") for page in CODE_PAGES.split()}
        for page, text in texts.items():
            if special and all(name in text.casefold() for name in special):
                return page
        page = _likely_code_page(foreign)
        self._options.note(f"{self.name} is not UTF-8 and is read as {page}; see --encoding")
        return page

    def _lines(self) -> Iterator[str]:
        self._bytes.seek(0)
        text = io.TextIOWrapper(self._bytes, self._encoding, errors="replace", newline=None)
        try:
            yield from chain.from_iterable(iter(partial(text.readlines, 1 << 16), []))
        finally:
            if not self._bytes.closed:
                text.detach()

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
        head = list(islice((line for line in self.lines() if line.strip()), HEAD_LINES))
        if head and head[0].strip('"').lower().startswith("sep="):
            return head[0].strip('"')[4:5]

        def numbers(separator: str | None) -> int:
            lines = [line.strip("\n") for line in head[len(head) // 2 :]]
            if self._options.features:  # a list in a cell has separators of its own
                lines = [LIST_IN_CELL.sub("0", line) for line in lines]
            rows = [
                cells for line in lines for _, cells in self._split(Lines(iter([line])), separator)
            ]
            return sum(
                looks_like_number(c) or has_unit(c) for row in rows if len(row) > 1 for c in row
            )

        best = max(("\t", ";", "|", ","), key=numbers)
        # White space also splits dates and text, so it only competes with decimal commas.
        if (best == "," or not numbers(best)) and numbers(None) > numbers(best):
            return None
        return best if numbers(best) else max(",;\t", key="".join(head).count)


def _is_utf8(line: bytes) -> bool:
    return line.isascii() or "\ufffd" not in line.decode(errors="replace")


def _likely_code_page(sample: bytes) -> str:
    # A few accents and units among ASCII say too little for statistics, and are mostly Western.
    if not any(min(sample[i : i + 3]) > 127 for i in range(len(sample) - 2)):
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(sample, cp_isolation=CODE_PAGES.split()).best()
    return guess.encoding if guess else "cp1252"


def _swallowed_rows(cells: list[str], separator: str) -> bool:
    inner = [line for cell in cells for line in cell.split("\n")[1:-1]]
    return any(sum(map(looks_like_number, line.split(separator))) > 1 for line in inner)


def _holds_numbers(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), HEAD_LINES)
    return sum(any(looks_like_number(_cell_text(cell)) for cell in row) for row in rows) > 2


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.16e}"  # exact, and never mistaken for thousands
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return "" if cell is None else str(cell)
