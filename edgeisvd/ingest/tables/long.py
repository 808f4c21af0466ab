"""Long layouts, with one row for each tag and time, pivoted to one row for each time."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from edgeisvd.ingest.sample import is_good
from edgeisvd.ingest.tables.columns import Columns, Wanted, tidy
from edgeisvd.ingest.tables.gridding import fill_from_grid, with_tags
from edgeisvd.ingest.tables.layout import Layout, bare, time_text
from edgeisvd.ingest.tables.numbers import Blame, NumberColumns
from edgeisvd.ingest.tables.order import Zoning, ends_summer_time
from edgeisvd.ingest.tables.source import Row
from edgeisvd.ingest.tables.table import ReadOptions, Table
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.period import usual_period

TAG_NAMES = "varname _field entity_id tagname tag_name tag sensor variable metric name".split()
VALUE_NAMES = ["varvalue", "_value", "state", "value", "val"]
QUALITY_NAMES = ["validity", "quality"]


@dataclass(frozen=True)
class LongColumns:
    """Which columns of a long layout hold the tag, the value and its quality."""

    tag: list[int]  # the name first, then what may tell equal names apart
    value: int
    quality: int | None


def long_columns(columns: Columns, wanted: Wanted) -> LongColumns | None:
    names = [bare(name) for name in columns.names]
    tag, value, quality = (
        next((names.index(bare(one)) for one in known if bare(one) in names), None)
        for known in (TAG_NAMES, VALUE_NAMES, QUALITY_NAMES)
    )
    if tag is None or value is None or all(columns.called(one) for one in wanted.flat):
        return None
    if columns.names[tag] != "_field":
        other_columns = set(range(len(names))) - {tag, value}
        if (
            all(
                other_columns.intersection(columns.like(one) + columns.called(one))
                for one in wanted.flat
            )
            and len(names) > 5
        ):
            return None
        return LongColumns([tag], value, quality)
    own = ("result", "table", "start", "stop", "time", "value", "field")
    return LongColumns(
        [tag, *(i for i, name in enumerate(names) if name not in own)], value, quality
    )


def _rows(layout: Layout, long: LongColumns, time: list[int]) -> Iterator[Row]:
    return layout.data_rows([long.value, *long.tag, long.quality or 0], time)


def _series_names(series: list[tuple[str, ...]]) -> list[str]:
    """Name each series by its tag, with as much in front as tells it from its namesakes."""
    names = []
    for one in series:
        namesakes = [other for other in series if other[0] == one[0]] if len(one) > 1 else [one]
        differing = [part for i, part in enumerate(one) if any(o[i] != part for o in namesakes)]
        names.append(".".join([*differing, one[0]]))
    return names


def read_long(layout: Layout, long: LongColumns, wanted: Wanted, options: ReadOptions) -> Table:
    source, time = layout.source, layout.time_columns([long.value])
    if not time:
        raise source.error(None, "it has one row for each tag, but no time; name it with --time")
    series = list(
        dict.fromkeys(tuple(c[i] for i in long.tag) for _, c in _rows(layout, long, time))
    )
    series = [one for one in series if not one[0].startswith("$RT_")]  # WinCC's own marks
    columns = Columns(sorted(set(names := [tidy(name) for name in _series_names(series)])))
    groups = columns.select(wanted, source.error, columns.called(options.mode_by or ""))
    sensors = columns.names_for(wanted, groups)
    tags = columns.tags(options, sensors, source.error)
    table = Table(sensors, list(tags))
    chosen = [columns.names[i] for group in (*groups, tags.values()) for i in group]
    places = {one: chosen.index(n) for one, n in zip(series, names, strict=True) if n in chosen}

    clock = layout.time_reader(time)
    numbers = NumberColumns(chosen, source.separator, options, source.error, table)
    stored = [array("d") for _ in chosen]
    rows = _rows(layout, long, time)
    while block := list(islice(rows, 20_000)):
        parts: list[list[Row]] = [[] for _ in chosen]
        for row in block:
            if (place := places.get(tuple(row[1][i] for i in long.tag))) is not None:
                parts[place].append(row)
        lines = [[line for line, _ in part] for part in parts]
        cells = [
            [
                c[long.value] if long.quality is None or is_good(c[long.quality]) else ""
                for _, c in part
            ]
            for part in parts
        ]
        for i, values in enumerate(numbers.read(cells, lines)):
            times = clock.read([time_text(c, time) for _, c in parts[i]], lines[i])
            stored[i].frombytes(np.column_stack([times, lines[i], values]).tobytes())
        options.on_rows(len(block))

    zoned = clock.kind == "wall" and options.zone
    table.time_kind = "instant" if zoned else clock.kind
    readings = [
        _sorted(
            np.frombuffer(stored[chosen.index(name)]).reshape(-1, 3),
            name,
            clock.kind,
            options,
            source.error,
        )
        for name in chosen
    ]
    _pivot(table, readings, options, source.error)
    return table


def _sorted(
    rows: Floats, name: str, kind: str | None, options: ReadOptions, blame: Blame
) -> Floats:
    rows = rows[:: -1 if np.sign(np.diff(rows[:, 0])).sum() < 0 else 1].copy()
    if kind == "wall" and options.zone:
        rows[:, 0] = Zoning(options.zone)(rows[:, 0])
    elif kind == "wall" and (back := ends_summer_time(rows[:-1, 0], rows[1:, 0])).any():
        line = int(rows[back.argmax() + 1, 1])
        raise blame(line, "an hour repeats as summer time ends; name the zone with --timezone")
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    clash = (np.diff(rows[:, 0]) == 0) & (np.abs(np.diff(rows[:, 2])) > 0)
    if clash.any():
        one, other = rows[clash.argmax() :][:2, 1].astype(int)
        raise blame(other, f"{name!r} has another value for the same time in line {one}")
    return rows


def _pivot(table: Table, readings: list[Floats], options: ReadOptions, blame: Blame) -> None:
    """Each sensor's readings, and then each tag's, are rows of [time, line, value]."""
    sensors = readings[: len(readings) - len(table.tags)]
    times = np.unique(np.concatenate([one[:, 0] for one in sensors]))
    shared = sum(map(len, sensors)) >= 0.7 * len(times) * len(sensors)
    if options.interval or options.max_age or not shared:
        spacings = [*filter(None, (usual_period(np.unique(one[:, 0])) for one in sensors))] or [1.0]
        interval = options.interval or options.usual_period or float(f"{np.median(spacings):.2g}")
        fill_from_grid(table, readings, interval, options, blame)
        return
    rows = np.full((len(times), 2 + len(sensors)), np.nan)
    rows[:, 0] = times
    for column, one in enumerate(sensors, 2):
        at = np.searchsorted(times, one[:, 0])
        rows[at, 1], rows[at, column] = np.fmax(rows[at, 1], one[:, 1]), one[:, 2]
    table.append(with_tags(rows, readings[len(sensors) :]))
