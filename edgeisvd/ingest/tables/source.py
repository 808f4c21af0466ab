"""From a path to rows of text cells: compression, workbooks, encodings and separators."""

import codecs
import csv
import gzip
import io
import os
import shutil
import sys
import tempfile
import weakref
import zlib
from collections.abc import Iterator, Sequence
from datetime import datetime, time
from itertools import islice
from typing import IO, Any
from zipfile import BadZipFile

from edgeisvd._text import listing
from edgeisvd.errors import InputError, import_extra
from edgeisvd.ingest.tables.numbers import looks_like_number
from edgeisvd.ingest.tables.table import ReadOptions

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
csv.field_size_limit(1 << 24)


class Source:
    """Can be read more than once. `wanted` names help to tell one code page from another."""

    def __init__(self, path: str, options: ReadOptions, wanted: Sequence[str]) -> None:
        self.name = "standard input" if path == "-" else path
        self.separator: str | None = ","  # None stands for any white space
        self._options, self._sheet = options, None
        if path == "-":
            self._bytes = _copied(sys.stdin.buffer)
        else:
            self._bytes = open(path, "rb")  # noqa: SIM115
        weakref.finalize(self, self._bytes.close)
        if path != "-" and not os.path.isfile(path):
            self._bytes = _copied(self._bytes)
        if self._peek(2) == b"\x1f\x8b":
            try:
                self._bytes = _copied(gzip.GzipFile(fileobj=self._bytes))
            except (EOFError, gzip.BadGzipFile, zlib.error) as error:
                raise self.error(None, f"the gzip data is damaged or cut short: {error}") from None
        weakref.finalize(self, self._bytes.close)
        if self._peek(4) == b"PK\x03\x04":
            self._sheet = self._open_sheet()
        elif self._peek(4) == b"\xd0\xcf\x11\xe0":
            raise self.error(None, "this is an old .xls workbook; save it as .xlsx or CSV")
        else:
            self._encoding = options.encoding or self._find_encoding(wanted)
            self.separator = self._find_separator()

    @property
    def is_workbook(self) -> bool:
        return self._sheet is not None

    def error(self, line: int | None, problem: str) -> InputError:
        return InputError(f"{self.name}{f', line {line}' if line else ''}: {problem}")

    def rows(self) -> Iterator[Row]:
        """Yield the rows that hold anything."""
        if self._sheet is not None:
            rows: Iterator[Row] = (
                (line, [_cell_text(cell) for cell in cells])
                for line, cells in enumerate(self._sheet.iter_rows(values_only=True), 1)
            )
        else:
            rows = self._split(self._lines(), self.separator)
        return (row for row in rows if any(map(str.strip, row[1])))

    def _peek(self, count: int) -> bytes:
        self._bytes.seek(0)
        start = self._bytes.read(count)
        self._bytes.seek(0)
        return start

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
            # Joined files carry their marks along, and DOS ends a file with Ctrl-Z.
            yield from (line.strip("\ufeff\x1a\0") for line in text)
        finally:
            if not self._bytes.closed:
                text.detach()

    def _split(self, lines: Iterator[str], separator: str | None) -> Iterator[Row]:
        if separator is None:
            lines = (line.replace("\t", " ").strip() for line in lines)
        reader = csv.reader(lines, delimiter=separator or " ", skipinitialspace=True)
        line = 1
        try:
            for cells in reader:
                if reader.line_num > line + 1 and _swallowed_rows(cells, separator or " "):
                    raise self.error(line, "a quotation mark opens here and swallows the next rows")
                yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            raise self.error(line, f"this is not a table of text ({error})") from None

    def _find_separator(self) -> str | None:
        head = list(islice((line for line in self._lines() if line.strip()), HEAD_LINES))
        if head and head[0].strip('"').lower().startswith("sep="):
            return head[0].strip('"')[4:5]

        def numbers(separator: str | None) -> int:
            lines = [line.strip("\n") for line in head[len(head) // 2 :]]
            rows = [cells for line in lines for _, cells in self._split(iter([line]), separator)]
            return sum(sum(map(looks_like_number, row)) for row in rows if len(row) > 1)

        best = max(("\t", ";", "|", ","), key=numbers)
        # White space also splits dates and text, so it only competes with decimal commas.
        if (best == "," or not numbers(best)) and numbers(None) > numbers(best):
            return None
        return best if numbers(best) else max(",;\t", key="".join(head).count)


def _copied(stream: IO[bytes] | gzip.GzipFile) -> IO[bytes]:
    copy = tempfile.TemporaryFile()  # noqa: SIM115
    shutil.copyfileobj(stream, copy)
    return copy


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
