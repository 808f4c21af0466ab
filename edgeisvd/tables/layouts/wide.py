"""Wide layouts, with a column for each sensor."""

from itertools import islice

import numpy as np

from edgeisvd.tables.formats.source import Row
from edgeisvd.tables.layouts.bulk import BulkReader, ParsedRows
from edgeisvd.tables.layouts.columns import WantedColumns
from edgeisvd.tables.layouts.devices import refuse_mixed_devices
from edgeisvd.tables.layouts.frames import Frames
from edgeisvd.tables.layouts.layout import Layout, time_text
from edgeisvd.tables.table import VALUES_AT_ONCE, ReadOptions, Table
from edgeisvd.tables.timeline.pivot import Pivot
from edgeisvd.tables.values.numbers import NumberColumns

MOST_FRAMES = 200  # rows in a block, if they hold waveforms or maps


def read_wide(layout: Layout, wanted: WantedColumns, options: ReadOptions) -> Table:
    frames = Frames(layout, wanted, options)
    source, columns = layout.source, frames.columns
    time = layout.time_columns([i for name in wanted.flat for i in columns.called(name)])
    key = columns.find(options.key, False, source.error)[:1] if options.key else []
    mode = columns.called(options.mode_by) if options.mode_by else []
    further_times = layout.further_times(time)
    spare = time + further_times + key + mode + layout.empty_columns() + frames.cells
    groups = columns.select(wanted, source.error, spare + [i for i, _ in layout.filters])
    chosen = [i for group in groups for i in group]
    if time and time[0] in chosen:
        raise source.error(
            None, f"{columns.names[time[0]]!r} is the time, not a sensor; see --time"
        )
    sensors = columns.names_for(wanted, groups)
    tags = columns.tags(options, sensors, source.error)
    table, chosen = Table(sensors, list(tags)), chosen + list(tags.values())
    if made := [name for name, i in tags.items() if i >= layout.width]:
        raise source.error(None, f"{made[0]!r} can be a tag only if it is in x or y too")
    plain = [i for i in chosen if i < layout.width]
    names = [columns.names[i] for i in plain]
    sides = [side for side, group in enumerate(groups) for i in group if i < layout.width]
    numbers = NumberColumns(names, source.separator, options, source.error, table, sides)
    if further_times and not key and not frames.cells:
        time_of_each = [max((t for t in further_times if t < i), default=time[0]) for i in chosen]
        if len(set(time_of_each)) > 1:
            _read_with_own_times(layout, table, chosen, time_of_each, numbers, options)
            return table
        time = time_of_each[:1]
    _read_rows(layout, table, chosen, time, key, numbers, frames, options)
    if time and not key:
        refuse_mixed_devices(layout, table, plain + frames.cells, time, options)
    return table


def _read_rows(
    layout: Layout,
    table: Table,
    chosen: list[int],
    time: list[int],
    key: list[int],
    numbers: NumberColumns,
    frames: Frames,
    options: ReadOptions,
) -> None:
    clock = layout.time_reader(time) if time else None
    lines, size = layout.source.lines(), max(VALUES_AT_ONCE // layout.width, 20)
    plain = [i for i in chosen if i < layout.width]
    rows = layout.data_rows(plain + frames.cells + key, time, lines=lines)
    bulk = None if frames.cells else BulkReader(layout, lines, chosen, time, key, numbers, clock)
    if frames.cells:
        size = min(size, MOST_FRAMES)

    def careful(block: list[Row]) -> ParsedRows | None:
        if not block:
            return None
        places, cells = zip(*block, strict=True)
        by_column = list(zip(*cells, strict=False))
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
        table.append(np.column_stack([times, block.lines, block.values]))
        options.on_rows(len(block.lines))
    numbers.finish()
    frames.finish()
    table.time_kind = clock.kind if clock else None


def _read_with_own_times(
    layout: Layout,
    table: Table,
    chosen: list[int],
    times: list[int],
    numbers: NumberColumns,
    options: ReadOptions,
) -> None:
    """As a historian's spreadsheet add-in writes it: the columns may end at different lines."""
    error, names = layout.source.error, [layout.columns.names[i] for i in chosen]
    options.note(str(error(None, "each sensor is read with the time column before it; see --time")))
    pivot = Pivot(names, numbers, layout.time_reader(times[:1]), options, error)
    rows = layout.data_rows([min(chosen)], [])
    while block := list(islice(rows, max(VALUES_AT_ONCE // layout.width, 20))):
        pivot.add(
            [
                [(n, c[t], c[i]) for n, c in block if i < len(c) and (c[t].strip() or c[i].strip())]
                for i, t in zip(chosen, times, strict=True)
            ]
        )
        options.on_rows(len(block))
    pivot.fill(table)
