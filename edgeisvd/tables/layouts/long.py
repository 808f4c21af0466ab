"""Long layouts, with one row for each tag and time, pivoted to one row for each time."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

from edgeisvd._text import listing
from edgeisvd.ingest.quality import is_good
from edgeisvd.tables.layouts.columns import ColumnNames, WantedColumns, tidy
from edgeisvd.tables.layouts.layout import Layout, bare, time_text
from edgeisvd.tables.table import Blame, ReadOptions, Table
from edgeisvd.tables.timeline.pivot import Pivot, Reading
from edgeisvd.tables.values.numbers import NumberColumns

TAG_NAMES = (
    "varname _field entity_id tagname tag_name tag sensor variable metric name series path tagpath "
    "pointname point signal parameter channel item itemid nodeid datapoint topic"
).split()
VALUE_NAMES = ["varvalue", "_value", "state", "value", "val", "reading", "wert"]
QUALITY_NAMES = ["validity", "opcquality", "quality", "qualitycode", "statuscode"]


@dataclass(frozen=True)
class LongColumns:
    """Which columns of a long layout hold the tag, the value and its quality."""

    tag: list[int]  # the name first, then what may tell equal names apart
    value: int
    quality: int | None


def long_columns(columns: ColumnNames, wanted: WantedColumns) -> LongColumns | None:
    names = [bare(name) for name in columns.names]
    tag, value, quality = (
        next((names.index(bare(usual)) for usual in known if bare(usual) in names), None)
        for known in (TAG_NAMES, VALUE_NAMES, QUALITY_NAMES)
    )
    if tag is None or value is None or all(columns.called(selector) for selector in wanted.flat):
        return None
    if columns.names[tag] != "_field":
        other_columns = set(range(len(names))) - {tag, value}
        if (
            all(
                other_columns.intersection(columns.like(selector) + columns.called(selector))
                for selector in wanted.flat
            )
            and len(names) > 5
        ):
            return None
        return LongColumns([tag], value, quality)
    influx_columns = ("result", "table", "start", "stop", "time", "value", "field")
    return LongColumns(
        [tag, *(i for i, name in enumerate(names) if name not in influx_columns)], value, quality
    )


def _quality_test(
    flags: Counter[str], name: str, options: ReadOptions, blame: Blame
) -> Callable[[str], bool]:
    """OPC DA calls 0 bad, but AVEVA's historian and OPC UA call it good. Most readings are good."""
    good = {flag for flag in flags if is_good(flag)}
    zeros = {flag for flag in flags if flag.strip() in ("0", "0.0", "0x00000000")}
    has_other_good = any(flag.strip() != "1" for flag in good) or bare(name) == "validity"
    if not has_other_good and sum(flags[flag] for flag in zeros) > flags.total() / 2:
        good = zeros
        options.note(str(blame(None, f"0 in {name!r} is read as good, since most rows have it")))
    if flags and not any(flag.strip() for flag in flags):
        good = set(flags)
    if bad := [f"{flag!r} ({n:,})" for flag, n in flags.most_common() if flag not in good]:
        options.note(str(blame(None, f"read as missing for their {name!r}: {listing(bad)}")))
    return good.__contains__


def _series_names(series: list[tuple[str, ...]]) -> list[str]:
    """Name each series by its tag, with as much in front as tells it from its namesakes."""
    names = []
    for parts in series:
        namesakes = (
            [other for other in series if other[0] == parts[0]] if len(parts) > 1 else [parts]
        )
        differing = [part for i, part in enumerate(parts) if any(o[i] != part for o in namesakes)]
        names.append(".".join([*differing, parts[0]]))
    return names


def read_long(
    layout: Layout, long: LongColumns, wanted: WantedColumns, options: ReadOptions
) -> Table:
    source, time = layout.source, layout.time_columns([long.value])
    if not time:
        raise source.error(None, "it has one row for each tag, but no time; name it with --time")
    needed, found, flags = [long.value, *long.tag, long.quality or 0], {}, Counter[str]()
    for _, cells in layout.data_rows(needed, time, quietly=True):
        found[tuple(cells[i] for i in long.tag)] = True
        if long.quality is not None:
            flags[cells[long.quality]] += 1
    is_usable = _quality_test(flags, layout.columns.names[long.quality or 0], options, source.error)
    series = [parts for parts in found if not parts[0].startswith("$RT_")]  # WinCC's own marks
    columns = ColumnNames(sorted(set(names := [tidy(name) for name in _series_names(series)])))
    groups = columns.select(wanted, source.error, columns.called(options.mode_by or ""))
    sensors = columns.names_for(wanted, groups)
    tags = columns.tags(options, sensors, source.error)
    table = Table(sensors, list(tags))
    chosen = [columns.names[i] for group in (*groups, tags.values()) for i in group]
    places = {parts: chosen.index(n) for parts, n in zip(series, names, strict=True) if n in chosen}

    numbers = NumberColumns(chosen, source.separator, options, source.error, table)
    pivot = Pivot(chosen, numbers, layout.time_reader(time), options, source.error)
    rows = layout.data_rows(needed, time)
    while block := list(islice(rows, 20_000)):
        parts: list[list[Reading]] = [[] for _ in chosen]
        for line, cells in block:
            if (place := places.get(tuple(cells[i] for i in long.tag))) is not None:
                usable = long.quality is None or is_usable(cells[long.quality])
                parts[place].append((line, time_text(cells, time), cells[long.value] * usable))
        pivot.add(parts)
        options.on_rows(len(block))
    pivot.fill(table)
    return table
