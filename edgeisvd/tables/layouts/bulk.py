"""Reads clean blocks of lines in compiled code, and gives the careful reader's results.

Single cells that are not plain go to the careful reader's rules. A block with a line that may be
no row is put back, whole and unread.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.tables._cells import split_cells
from edgeisvd.tables.formats.lines import Lines
from edgeisvd.tables.layouts.layout import Layout
from edgeisvd.tables.layouts.splitting import Cells, Splitting
from edgeisvd.tables.values.numbers import NumberColumns
from edgeisvd.tables.values.time_column import TimeColumn

# The forms of a cell in cells.h.
EMPTY, WHOLE, EITHER_WAY, DECIMAL, WALL, INSTANT, OTHER = range(7)
MOST_ODD = 0.1  # of a block's numbers; the careful reader is quicker with more
BYTES_FOR_A_CELL = 64  # in all the texts and arrays of its block


class ParsedRows(NamedTuple):
    """Rows of a wide table."""

    lines: Sequence[int]
    times: Floats | None
    values: Floats
    keys: Sequence[str]


def _keep_freed_memory(size: int) -> None:
    """glibc would give each block's memory back, and fault it in again for the next.

    It keeps up to twice the size of the largest piece that it has freed. This one is never touched.
    """
    np.empty(size, np.uint8)


class BulkReader:
    """Takes lines from under the careful reader, between two of its blocks."""

    def __init__(
        self,
        layout: Layout,
        lines: Lines,
        chosen: list[int],
        time: list[int],
        key: list[int],
        numbers: NumberColumns,
        clock: TimeColumn | None,
    ) -> None:
        self._layout, self._lines, self._numbers, self._clock = layout, lines, numbers, clock
        self._columns, self._values, self._times = chosen + time + key, len(chosen), len(time)
        self._has_key, self._marker = bool(key), layout.header_marker(chosen + key)
        self._time_column = time[0] if time else -1
        self._is_possible = layout.is_plain
        self._ahead: Splitting | None = None  # the block after the last one, already taken

    def read(self, count: int) -> ParsedRows | None:
        if not self._is_possible or not (mark := self._numbers.common_mark):
            return None
        if not self._ahead:
            _keep_freed_memory(BYTES_FOR_A_CELL * count * self._layout.width)
        present, self._ahead = self._ahead or self._begin(count, mark), None
        # A block that is read here leaves the mark as it is. A later error must wait for its turn.
        with suppress(*Lines.ERRORS):
            self._ahead = self._begin(count, mark)
        cells = present.cells()
        if cells and (rows := self._parsed(present.text, present.block.places, cells)):
            return rows
        for unread in filter(None, (self._ahead, present)):
            self._lines.put_back(unread.block)
        self._ahead = None
        return None

    def _begin(self, count: int, mark: str) -> Splitting:
        width, separator = self._layout.width, self._layout.source.separator or ""

        def split(text: bytes, lines: int) -> Cells | None:
            return split_cells(
                text, lines, width, separator, mark, self._columns, self._time_column
            )

        return Splitting(self._lines.take(count), split)

    def _may_hold_remark(self, forms: NDArray[np.uint8]) -> bool:
        """Such as "Exported 2026-03-14,,,", whose digits would pass for a time."""
        unread = forms[forms[:, self._values] == OTHER, : self._values]
        return bool((unread == EMPTY).all(axis=1).any())

    def _parsed(self, text: bytes, places: range, cells: Cells) -> ParsedRows | None:
        numbers, used, length = self._numbers, self._values, self._layout.length_to_check
        if length and text.count(b",") != len(places) * (length - 1):
            return None
        values, forms, spans = cells

        def texts(column: int, rows: Sequence[int] | slice = slice(None)) -> list[str]:
            return [text[start:end].decode() for start, end in spans[rows, column].tolist()]

        if self._clock and self._may_hold_remark(forms):
            return None
        is_odd = forms[:, : numbers.first_tag] > DECIMAL
        odd_columns = np.flatnonzero(is_odd.any(axis=0)).tolist()
        odd = {i: np.flatnonzero(is_odd[:, i]).tolist() for i in odd_columns}
        if odd and (is_odd.mean() > MOST_ODD or (self._marker and self._marker.encode() in text)):
            return None
        is_text = numbers.first_tag < used
        if (
            is_text
            and self._marker
            and any(self._marker in texts(i) for i in range(numbers.first_tag, used))
        ):
            return None
        odd_cells = {i: dict(zip(rows, texts(i, rows), strict=True)) for i, rows in odd.items()}
        tags = [texts(i) for i in range(numbers.first_tag, used)]
        evident = (forms[:, : numbers.first_tag] == DECIMAL).any(axis=0).tolist()
        if not numbers.complete(values[:, :used], odd_cells, tags, evident, places):
            return None
        times = None
        if self._clock:
            form = {WALL: "wall", INSTANT: "instant"}.get(int(forms[0, used]))
            is_numeric = ((forms[:, used] > EMPTY) & (forms[:, used] <= DECIMAL)).all()
            if self._times == 1 and (is_numeric or (form and np.ptp(forms[:, used]) == 0)):
                times = self._clock.read_plain(values[:, used], form)
            if times is None:
                parts = zip(*(texts(used + i) for i in range(self._times)), strict=True)
                times = self._clock.read(
                    [" ".join(map(str.strip, row_parts)) for row_parts in parts], places
                )
        return ParsedRows(places, times, values[:, :used], texts(-1) if self._has_key else ())
