"""Wide layouts, with a column for each sensor."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, islice, zip_longest

import numpy as np
from numpy.typing import NDArray

from edgeisvd.errors import InputError
from edgeisvd.tables.formats.source import Row
from edgeisvd.tables.layouts.bulk import BulkReader, ParsedRows
from edgeisvd.tables.layouts.columns import WantedColumns
from edgeisvd.tables.layouts.devices import refuse_mixed_devices
from edgeisvd.tables.layouts.frames import Frames
from edgeisvd.tables.layouts.header import holds_numbers
from edgeisvd.tables.layouts.layout import Layout, time_text
from edgeisvd.tables.layouts.time_search import TimeSearch
from edgeisvd.tables.table import VALUES_AT_ONCE, ReadOptions, Table
from edgeisvd.tables.timeline.pivot import Pivot
from edgeisvd.tables.values.numbers import NumberColumns, TextColumns
from edgeisvd.tables.values.time_column import TimeColumn

MOST_FRAMES = 200  # rows in a block, if they hold waveforms or maps


def read_wide(layout: Layout, wanted: WantedColumns, options: ReadOptions) -> Table:
    asked = [i for name in wanted.flat for i in layout.columns.asked_for(name, wanted.exact)]
    search = TimeSearch(layout, options, asked + [i for i, _ in layout.filters])
    if not search.is_guess or search.own_times:
        return _read(layout, wanted, search, options)
    # A guess must not cost the file: its rows are then taken in their order.
    try:
        table = _read(layout, wanted, search, options)
        if table.time_kind != "number" or table.always_rises:
            return table
        why = f"{layout.source.name}: it does not always rise"
    except TextColumns:
        raise
    except InputError as error:
        why = str(error)
    options = replace(options, time="none")
    table = _read(layout, wanted, TimeSearch(layout, options), options)
    options.note(f"that time is not used after all, unless --time names it. {why}")
    return table


def _read(layout: Layout, wanted: WantedColumns, search: TimeSearch, options: ReadOptions) -> Table:
    frames = Frames(layout, wanted, options)
    source, columns, time, own_times = (
        layout.source,
        frames.columns,
        search.columns,
        search.own_times,
    )
    key = columns.find(options.key, False, source.error)[:1] if options.key else []
    mode = columns.called(options.mode_by) if options.mode_by else []
    spare = time + own_times + key + mode + layout.empty_columns() + frames.cells
    groups = columns.select(wanted, source.error, spare + [i for i, _ in layout.filters])
    chosen = [i for group in groups for i in group]
    if time and time[0] in chosen:
        raise source.error(
            None, f"{columns.names[time[0]]!r} is the time, not a sensor; see --time"
        )
    tags = columns.tags(options, columns.names_for(wanted, groups), source.error)
    if options.every_column:
        in_file = (i for i in chosen if i < layout.width)
        texts = {columns.names[i] for i in in_file if not holds_numbers(layout.cells_in(i)[:20])}
        groups, tags = columns.numbers_and_texts(chosen, texts.union(options.text_columns))
    table, chosen = (
        Table(columns.names_for(wanted, groups), list(tags)),
        [*chain(*groups, tags.values())],
    )
    table.header = columns.names
    if made := [name for name, i in tags.items() if i >= layout.width]:
        raise source.error(None, f"{made[0]!r} can be a tag only if it is in x or y too")
    plain = [i for i in chosen if i < layout.width]
    names = [columns.names[i] for i in plain]
    sides = [side for side, group in enumerate(groups) for i in group if i < layout.width]
    numbers = NumberColumns(names, source.separator, options, source.error, table, sides)
    if own_times and not key and not frames.cells:
        time_of_each = [max((t for t in own_times if t < i), default=time[0]) for i in chosen]
        if len(set(time_of_each)) > 1 or search.is_guess:
            _read_with_own_times(layout, table, chosen, time_of_each, numbers, search, options)
            return table
        time = time_of_each[:1]
    clock = search.reader(time) if time else None
    _read_rows(layout, table, chosen, time, key, numbers, clock, frames, options)
    if time and not key:
        used = frames.cells if options.every_column else plain + frames.cells
        refuse_mixed_devices(layout, table, used, time, options)
    return table


def _read_rows(
    layout: Layout,
    table: Table,
    chosen: list[int],
    time: list[int],
    key: list[int],
    numbers: NumberColumns,
    clock: TimeColumn | None,
    frames: Frames,
    options: ReadOptions,
) -> None:
    lines, size = layout.source.lines(), max(VALUES_AT_ONCE // layout.width, 20)
    plain = [i for i in chosen if i < layout.width]
    # A column of remarks that nobody has asked for may be cut short, or hold the separator.
    needed = (plain[: numbers.first_tag] or plain) if options.every_column else plain
    rows = layout.data_rows(needed + frames.cells + key, time, lines=lines)
    bulk = None if frames.cells else BulkReader(layout, lines, chosen, time, key, numbers, clock)
    if frames.cells:
        size = min(size, MOST_FRAMES)

    def careful(block: list[Row]) -> ParsedRows | None:
        if not block:
            return None
        places, cells = zip(*block, strict=True)
        by_column = list(islice(zip_longest(*cells, fillvalue=""), layout.width))
        by_column += [("",) * len(cells)] * (layout.width - len(by_column))
        values = numbers.read([by_column[i] for i in plain], [places] * len(plain))
        if frames.cells:
            read, made = iter(values), frames.features(by_column, places)
            values = [next(read) if i < layout.width else made[:, i - layout.width] for i in chosen]
        times = clock.read([time_text(row, time) for row in cells], places) if clock else None
        return ParsedRows(places, times, np.column_stack(values), by_column[key[0]] if key else ())

    # The first block settles the decimal marks and the kind of time.
    while block := (bulk.read(size) if bulk and table.rows else None) or careful(
        list(islice(rows, size))
    ):
        numbered = np.arange(table.rows + 1, table.rows + 1 + len(block.lines), dtype=np.float64)
        table.keys.update(zip(block.lines, map(str.strip, block.keys), strict=False))
        times = numbered if block.times is None else block.times
        parsed = np.column_stack([times, _as_array(block.lines), block.values])
        table.append(parsed[~np.isnan(times)] if options.skip_bad_lines else parsed)
        options.on_rows(len(block.lines))
    numbers.finish()
    frames.finish()
    if clock:
        clock.finish(table)


def _as_array(lines: Sequence[int]) -> NDArray[np.int_]:
    """NumPy would go through a range number by number."""
    return np.arange(lines.start, lines.stop) if isinstance(lines, range) else np.array(lines)


def _read_with_own_times(
    layout: Layout,
    table: Table,
    chosen: list[int],
    times: list[int],
    numbers: NumberColumns,
    search: TimeSearch,
    options: ReadOptions,
) -> None:
    """As a historian or an oscilloscope writes it: the columns may end at different lines."""
    error, names = layout.source.error, [layout.columns.names[i] for i in chosen]
    options.note(str(error(None, "each sensor is read with the time column before it; see --time")))
    pivot = Pivot(names, numbers, search.reader(times[:1]), options, error)
    rows = layout.data_rows([search.own_times[0] + 1], [])
    while block := list(islice(rows, max(VALUES_AT_ONCE // layout.width, 20))):
        pivot.add(
            [
                [(n, c[t], c[i]) for n, c in block if i < len(c) and (c[t].strip() or c[i].strip())]
                for i, t in zip(chosen, times, strict=True)
            ]
        )
        options.on_rows(len(block))
    pivot.fill(table)
