"""Reads the wanted columns of one file, or of a folder's or an archive's files as one."""

from bisect import bisect_left

from edgeisvd.errors import InputError
from edgeisvd.tables.formats.containers import File, files_at
from edgeisvd.tables.formats.source import Source
from edgeisvd.tables.layouts.columns import WantedColumns
from edgeisvd.tables.layouts.layout import Layout
from edgeisvd.tables.layouts.long import TAG_NAMES, VALUE_NAMES, long_columns, read_long
from edgeisvd.tables.layouts.wide import read_wide
from edgeisvd.tables.table import TEXT_CODE, ReadOptions, Table
from edgeisvd.tables.timeline.gridding import wide_on_grid
from edgeisvd.tables.timeline.order import in_order


def read_table(path: str, groups: list[list[str]], options: ReadOptions, exact: bool) -> Table:
    """`groups` hold a model's names if `exact`, and otherwise names, patterns and numbers."""
    files = files_at(path, options.note)
    first = next(files)
    raw = _read_file(first, WantedColumns(groups, exact), options)
    names, ends = [first[0]], list[int]()  # the lines are numbered through all the files
    for file in files:
        names.append(file[0])
        ends.append(int(max(block[:, 1].max() for block in raw.blocks())))
        _append(raw, _read_file(file, WantedColumns(raw.groups, True), options), file[0], ends[-1])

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


def _options_for_times(options: ReadOptions) -> str | None:
    given: dict[str, object] = {"--interval": options.interval, "--timezone": options.zone}
    given |= {"--date-order": options.date_order}
    return None if options.is_one_of_two else next((n for n, value in given.items() if value), None)


def _read_file(file: File, wanted: WantedColumns, options: ReadOptions) -> Table:
    source = Source(*file, options, wanted.flat)
    layout = Layout(source, wanted, options, TAG_NAMES[:5] + VALUE_NAMES[:2])
    if long := long_columns(layout.columns, wanted):
        raw = read_long(layout, long, wanted, options)
    else:
        raw = read_wide(layout, wanted, options)
    if not raw.rows:
        raise source.error(None, "found no rows of numbers")
    return raw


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
