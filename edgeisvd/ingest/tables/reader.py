"""Reads the wanted columns of one file."""

from itertools import islice

import numpy as np

from edgeisvd.ingest.tables.columns import Wanted
from edgeisvd.ingest.tables.gridding import wide_on_grid
from edgeisvd.ingest.tables.layout import Layout, time_text
from edgeisvd.ingest.tables.long import TAG_NAMES, VALUE_NAMES, long_columns, read_long
from edgeisvd.ingest.tables.numbers import NumberColumns
from edgeisvd.ingest.tables.order import in_order
from edgeisvd.ingest.tables.source import Source
from edgeisvd.ingest.tables.table import VALUES_AT_ONCE, ReadOptions, Table


def read_table(path: str, groups: list[list[str]], options: ReadOptions, exact: bool) -> Table:
    """`groups` hold a model's names if `exact`, and otherwise names, patterns and numbers."""
    wanted = Wanted(groups, exact)
    source = Source(path, options, wanted.flat)
    layout = Layout(source, wanted, options, TAG_NAMES[:5] + VALUE_NAMES[:2])
    if long := long_columns(layout.columns, wanted):
        raw = read_long(layout, long, wanted, options)
    else:
        raw = _read_wide(layout, wanted, options)
    if not raw.rows:
        raise source.error(None, "found no rows of numbers")
    table = in_order(raw, options, source.error)
    if options.interval and not long:
        return wide_on_grid(table, options.interval, options, source.error)
    if options.max_age and table.grid_end is None:
        raise source.error(None, "--max-age needs --interval")
    return table


def _read_wide(layout: Layout, wanted: Wanted, options: ReadOptions) -> Table:
    source, columns = layout.source, layout.columns
    time = layout.time_columns([i for name in wanted.flat for i in columns.called(name)])
    key = columns.find(options.key, False, source.error)[:1] if options.key else []
    mode = columns.called(options.mode_by) if options.mode_by else []
    groups = columns.select(wanted, source.error, time + key + mode + layout.empty_columns())
    chosen = [i for group in groups for i in group]
    if time and time[0] in chosen:
        raise source.error(
            None, f"{columns.names[time[0]]!r} is the time, not a sensor; see --time"
        )
    sensors = columns.names_for(wanted, groups)
    tags = columns.tags(options, sensors, source.error)
    table, chosen = Table(sensors, list(tags)), chosen + list(tags.values())
    clock = layout.time_reader(time) if time else None
    names = [columns.names[i] for i in chosen]
    numbers = NumberColumns(names, source.separator, options, source.error, table)
    rows = layout.data_rows(chosen + key, time)
    while block := list(islice(rows, max(VALUES_AT_ONCE // layout.width, 20))):
        lines, cells = zip(*block, strict=True)
        by_column = list(zip(*cells, strict=False))
        values = numbers.read([by_column[i] for i in chosen], [lines] * len(chosen))
        if clock:
            times = clock.read([time_text(row, time) for row in cells], lines)
        else:
            times = np.arange(table.rows + 1, table.rows + 1 + len(block), dtype=np.float64)
        if key:
            table.keys.update(zip(lines, map(str.strip, by_column[key[0]]), strict=True))
        table.append(np.column_stack([times, lines, *values]))
        options.on_rows(len(block))
    table.time_kind = clock.kind if clock else None
    return table
