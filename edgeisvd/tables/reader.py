"""Reads the wanted columns of one file, or of a folder's or an archive's files as one."""

import errno
import os
import re
import tempfile
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from edgeisvd._text import listing
from edgeisvd.errors import InputError
from edgeisvd.tables.formats.containers import File, files_at
from edgeisvd.tables.formats.source import Source
from edgeisvd.tables.layouts.columns import WantedColumns
from edgeisvd.tables.layouts.header import NO_ROWS, is_value, start_after_preamble
from edgeisvd.tables.layouts.layout import Layout
from edgeisvd.tables.layouts.long import (
    TAG_NAMES,
    VALUE_NAMES,
    LongColumns,
    long_columns,
    read_long,
)
from edgeisvd.tables.layouts.wide import read_wide
from edgeisvd.tables.table import TEXT_CODE, ReadOptions, Table
from edgeisvd.tables.timeline.gridding import wide_on_grid
from edgeisvd.tables.timeline.order import in_order
from edgeisvd.tables.values.numbers import TextColumns


@contextmanager
def temporary_room() -> Iterator[None]:
    """Name the cause if the temporary files, which hold the rows, find no room."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise InputError(
            f"there is no room for temporary files in {tempfile.gettempdir()} "
            f"({os.strerror(error.errno)}); set TMPDIR to a folder that has more"
        ) from None


class _NotesOfFiles:
    """Says once what holds for many of a folder's files."""

    def __init__(self, note: Callable[[str], None]) -> None:
        self._note, self._kinds, self._said = note, Counter[str](), set[str]()
        self.file, self._first_file = "", dict[str, str]()

    def __call__(self, text: str) -> None:
        kind = re.sub(r"[\d,]+", "", text.replace(self.file, ""))
        is_new = self._first_file.setdefault(kind, self.file) == self.file or "--missing" in text
        if is_new and text not in self._said:
            self._said.add(text)
            self._note(text)
        elif not is_new:
            self._kinds[self.file] += 1

    def finish(self) -> None:
        if self._kinds:
            self._note(f"notes of the same kinds hold for {listing([*self._kinds], 3)}")


@temporary_room()
def read_table(path: str, groups: list[list[str]], options: ReadOptions, exact: bool) -> Table:
    """`groups` hold a model's names if `exact`, and otherwise names, patterns and numbers."""
    files = files_at(path, options.note)
    first, notes = next(files), _NotesOfFiles(options.note)
    notes.file, of_files = first[0], replace(options, note=notes)
    raw = _read_file(first, wanted := WantedColumns(groups, exact), of_files)
    names, ends = [first[0]], list[int]()  # the lines are numbered through all the files
    for file in files:
        names.append(file[0])
        notes.file = file[0]
        ends.append(int(max(block[:, 1].max() for block in raw.blocks())))
        if options.every_column:
            raw, part = _with_same_columns(raw, _read_file(file, wanted, of_files))
        else:
            part = _read_file(file, WantedColumns(raw.groups, True), of_files)
        _append(raw, part, file[0], ends[-1])
    notes.finish()

    def place(line: int) -> str:
        number = bisect_left(ends, line)
        return f"{names[number]}, line {line - [0, *ends][number]}"

    def blame(line: int | None, problem: str) -> InputError:
        return InputError(f"{place(line) if line else path if ends else names[0]}: {problem}")

    raw.place = place
    if raw.time_kind is None and (unused := _options_for_times(options)):
        raise blame(None, f"{unused} needs times; name their column with --time")
    table = in_order(raw, options, blame)
    if options.interval and table.grid_end is None:
        return wide_on_grid(table, options.interval, options, blame)
    if options.max_age and table.grid_end is None:
        raise blame(None, "--max-age needs --interval")
    return table


def read_every_column(path: str, options: ReadOptions) -> Table:
    """Return the columns of numbers as one group, and all others but the time as tags."""
    options = replace(options, every_column=True, tags=(), mode_by=None)
    return read_table(path, [["*"]], options, exact=False)


def _with_same_columns(whole: Table, part: Table) -> tuple[Table, Table]:
    tags = [*dict.fromkeys(whole.tags + part.tags)]
    sensors = [name for name in dict.fromkeys(whole.groups[0] + part.groups[0]) if name not in tags]
    whole.header = [*dict.fromkeys(whole.header + part.header)]
    return whole.with_columns(sensors, tags), part.with_columns(sensors, tags)


def _options_for_times(options: ReadOptions) -> str | None:
    given: dict[str, object] = {"--interval": options.interval, "--timezone": options.zone}
    given |= {"--date-order": options.date_order, "--time-format": options.time_format}
    return None if options.is_one_of_two else next((n for n, value in given.items() if value), None)


def _read_file(file: File, wanted: WantedColumns, options: ReadOptions) -> Table:
    source = Source(*file, options, wanted.flat)
    layout, long = _layout_of(source, wanted, options)
    layout.use()

    def read(options: ReadOptions) -> Table:
        return (
            read_long(layout, long, wanted, options) if long else read_wide(layout, wanted, options)
        )

    try:
        raw = read(options)
    except TextColumns as error:
        if not options.every_column:
            raise
        raw = read(replace(options, text_columns=tuple(error.names)))
    if not raw.rows or not any(raw.groups):
        raise source.error(None, NO_ROWS)
    return raw


def _layout_of(
    source: Source, wanted: WantedColumns, options: ReadOptions
) -> tuple[Layout, LongColumns | None]:
    """Look at the first lines, and further down if what is wanted is not there."""
    given = options.tag_column, options.value_column
    also = [
        *TAG_NAMES[:5],
        *VALUE_NAMES[:2],
        *(n for text in given if text for n in text.split(",")),
    ]
    notes: list[str] = []

    def from_line(line: int) -> tuple[Layout, LongColumns | None]:
        notes.clear()
        if line != source.first_line:
            source.begin_at(line)
        layout = Layout(source, wanted, options, also, notes.append)
        return layout, long_columns(layout, wanted, replace(options, note=notes.append))

    start = 1
    if source.has_records:
        if options.header_row is not None and not options.is_one_of_two:
            raise source.error(None, "--header-row applies only to text and workbooks")
    elif options.header_row is not None:
        start = options.header_row or 1
    else:
        with suppress(InputError):
            layout, long = found = from_line(1)
            if long or _has_all(layout, wanted, options):
                start = 0
        start = start and start_after_preamble(source, wanted)
    if start:
        found = from_line(start)
    for text in notes:
        options.note(text)
    return found


def _has_all(layout: Layout, wanted: WantedColumns, options: ReadOptions) -> bool:
    columns, features = layout.columns, tuple(options.features)
    # Numbers and patterns also fit a list of settings, whose lines start with a word.
    starts_with_words = layout.mostly(0, lambda cell: not is_value(cell))
    if starts_with_words and not any(map(columns.called, wanted.flat)):
        return start_after_preamble(layout.source, wanted) <= layout.header.first_line
    return all(
        columns.asked_for(name, wanted.exact) or columns.like(name) or name.startswith(features)
        for name in wanted.flat
    )


def _append(whole: Table, part: Table, name: str, lines_before: int) -> None:
    if (part.time_kind, part.tags) != (whole.time_kind, whole.tags):
        raise InputError(f"{name}: its times or tags are of another kind than in the files before")
    rows_before = whole.rows
    for block in part.blocks():
        block[:, 0] += rows_before * (part.time_kind is None)
        block[:, 1] += lines_before
        block[block >= TEXT_CODE] += TEXT_CODE * len(whole.texts)
        whole.append(block)
    whole.texts += part.texts
    whole.keys |= {line + lines_before: key for line, key in part.keys.items()}
    whole.grid_end = max(filter(None, (whole.grid_end, part.grid_end)), default=None)
