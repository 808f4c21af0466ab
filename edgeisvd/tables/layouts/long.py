"""Long layouts, with one row for each tag and time, pivoted to one row for each time."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from operator import itemgetter

from edgeisvd._text import listing
from edgeisvd.ingest.quality import is_good, status_is_good
from edgeisvd.tables.formats.limits import MOST_COLUMNS
from edgeisvd.tables.layouts.columns import ColumnNames, WantedColumns, bare, squeezed, tidy
from edgeisvd.tables.layouts.header import holds_numbers, is_value, rises
from edgeisvd.tables.layouts.layout import Layout, time_text
from edgeisvd.tables.layouts.time_search import TIME_WORD, TimeSearch
from edgeisvd.tables.table import Blame, ReadOptions, Table
from edgeisvd.tables.timeline.pivot import Pivot, Reading
from edgeisvd.tables.values.numbers import NumberColumns, looks_like_number

TAG_NAMES = (
    "varname _field entity_id tagname tag_name tag sensor variable metric name series path tagpath "
    "pointname point signal parameter channel item itemid nodeid datapoint topic"
).split()
VALUE_NAMES = ["varvalue", "_value", "state", "value", "val", "reading", "wert"]
QUALITY_NAMES = ["validity", "opcquality", "quality", "qualitycode", "statuscode"]
RARER_TAG_NAME = re.compile(
    r"(sensor|tag|signal|point|metric|channel|variable|var|parameter|param|item|measurement|meter"
    r"|attribute|property|datapoint|series|key|field)(id|name|key|code|no|index|type|path)?"
)


@dataclass(frozen=True)
class LongColumns:
    """Which columns of a long layout hold the tag, the value and its quality."""

    tag: list[int]  # the name first, then what may tell equal names apart
    values: list[int]  # of which the first that holds anything counts
    quality: int | None


def long_columns(layout: Layout, wanted: WantedColumns, options: ReadOptions) -> LongColumns | None:
    """Return the columns that the options name, or else the likely ones, if any."""
    columns, error = layout.columns, layout.source.error
    tag, values, quality = (
        _given(columns, text, options, error)
        for text in (options.tag_column, options.value_column, options.quality_column)
    )
    found = _usually_named(columns, None if options.every_column else wanted)
    if options.every_column and not (tag or values):
        if len(set(_measured_columns(layout)).difference(found.values if found else ())) > (
            not found
        ):
            return None
    elif not (found or tag or values or quality) and any(
        columns.asked_for(name, wanted.exact) or columns.like(name) for name in wanted.flat
    ):
        return None
    is_guess = not (found or (tag and values))
    tag = tag[-1:] + tag[:-1] or (found.tag if found else _likely_tag(layout, wanted, values))
    values = values or (found.values if found else _likely_values(layout, tag))
    is_asked = any((options.tag_column, options.value_column, options.quality_column))
    if not (tag and values):
        if is_asked and not options.is_one_of_two:
            raise error(None, "name both --tag-column and --value-column")
        return None
    quietly = replace(options, note=lambda text: None)
    layout.is_long = True
    if is_guess and not is_asked and not TimeSearch(layout, quietly, tag + values).columns:
        layout.is_long = False
        return None
    if is_guess:
        told = (
            f"read with a row for each sensor, whose name is in {columns.names[tag[0]]!r} and "
            f"whose value is in {columns.names[values[0]]!r}; see --tag-column and --value-column"
        )
        options.note(str(error(None, told)))
    if (options.quality_column or "").lower() == "none":
        return LongColumns(tag, values, None)
    return LongColumns(
        tag, values, quality[0] if quality else _quality_column(layout, tag + values)
    )


def _given(columns: ColumnNames, text: str | None, options: ReadOptions, blame: Blame) -> list[int]:
    if not text or (text.lower() == "none" and not columns.called(text)):
        return []
    parts = [text] if columns.called(text) else text.split(",")
    if options.is_one_of_two and not all(columns.asked_for(part, False) for part in parts):
        return []  # it is meant for the other file
    return [i for part in parts for i in columns.find(part, False, blame)]


def _likely_tag(layout: Layout, wanted: WantedColumns, values: list[int]) -> list[int]:
    """The column that holds a wanted name, or else the only one that could."""
    free = [i for i in range(min(layout.width, 100)) if i not in values]
    cells = {i: ColumnNames(sorted(set(layout.cells_in(i)) - {""})) for i in free}
    holding = [
        i for i in free if any(cells[i].called(name) or cells[i].like(name) for name in wanted.flat)
    ]
    texts = [i for i in free if layout.mostly(i, lambda cell: cell.strip() and not is_value(cell))]
    named = [i for i in free if RARER_TAG_NAME.fullmatch(bare(layout.columns.names[i]))]
    likely = [i for i in holding if i in texts or i in named]
    if not likely and len(_measured_columns(layout)) <= 1:
        likely = named or texts * (len(texts) == 1 and layout.width <= 4)
    return likely[:1]


def _likely_values(layout: Layout, tag: list[int]) -> list[int]:
    names = [bare(name) for name in layout.columns.names]
    numeric = [
        i
        for i, name in enumerate(names[:100])
        if i not in tag
        and not (TIME_WORD.search(name) or name in (*QUALITY_NAMES, "ts", "t"))
        and any(map(looks_like_number, layout.cells_in(i)))
    ]
    named = [i for i in numeric if re.search("value|val$|wert|reading", names[i])]
    is_one_each = all(
        sum(bool(row[i].strip()) for i in named if i < len(row)) < 2 for row in layout.sample
    )
    return named if named and is_one_each else numeric * (len(numeric) == 1)


def _measured_columns(layout: Layout) -> list[int]:
    """Return the columns of numbers that look like a sensor's, of which a long layout has one."""
    names = [bare(name) for name in layout.columns.names]
    numbers = (
        (i, [*filter(looks_like_number, layout.cells_in(i))])
        for i, name in enumerate(names[:100])
        if not (TIME_WORD.search(name) or RARER_TAG_NAME.fullmatch(name) or "quality" in name)
        and name not in (*TAG_NAMES, *QUALITY_NAMES, "ts", "t", "id", "table")
    )
    return [i for i, cells in numbers if len(set(cells)) > 3 and not rises(cells)]


def _quality_column(layout: Layout, used: list[int]) -> int | None:
    names = [bare(name) if i not in used else "" for i, name in enumerate(layout.columns.names)]
    if usual := [names.index(name) for name in QUALITY_NAMES if name in names]:
        return usual[0]
    # A "status" may as well be the plant's.
    status = names.index("status") if "status" in names else None
    is_quality = status is not None and layout.mostly(status, status_is_good)
    return status if is_quality else None


def _usually_named(columns: ColumnNames, wanted: WantedColumns | None) -> LongColumns | None:
    names = [bare(name) for name in columns.names]
    tag, value = (
        next((names.index(bare(usual)) for usual in known if bare(usual) in names), None)
        for known in (TAG_NAMES, VALUE_NAMES)
    )
    if tag is None or value is None or (wanted and all(map(columns.called, wanted.flat))):
        return None
    if columns.names[tag] != "_field":
        other_columns = set(range(len(names))) - {tag, value}
        if (
            wanted
            and all(
                other_columns.intersection(columns.like(selector) + columns.called(selector))
                for selector in wanted.flat
            )
            and len(names) > 5
        ):
            return None
        return LongColumns([tag], [value], None)
    influx_columns = ("result", "table", "start", "stop", "time", "value", "field")
    return LongColumns(
        [tag, *(i for i, name in enumerate(names) if name not in influx_columns)], [value], None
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
        options.note(
            str(
                blame(
                    None,
                    f"read as missing for their {name!r}: {listing(bad)}; see --quality-column",
                )
            )
        )
    return good.__contains__


def _series_names(series: list[tuple[str, ...]]) -> list[str]:
    """Name each series by its tag, with as much in front as tells it from its namesakes."""
    values: dict[str, list[set[str]]] = {}
    for parts in series:
        for seen, part in zip(
            values.setdefault(parts[0], [set() for _ in parts]), parts, strict=True
        ):
            seen.add(part)
    return [
        ".".join(
            [
                *(p for p, seen in zip(parts, values[parts[0]], strict=True) if len(seen) > 1),
                parts[0],
            ]
        )
        for parts in series
    ]


def _tell_near_misses(
    chosen: list[str], names: list[str], options: ReadOptions, blame: Blame
) -> None:
    """A tag that is spelt in two ways would lose some of its readings."""

    def letters(name: str) -> str:
        return re.sub(r"^\W+|\W+$", "", squeezed(name))

    used = {letters(name): name for name in chosen}
    if near := [name for name in sorted({*names} - {*chosen}) if letters(name) in used]:
        told = f"{listing([*map(repr, near)])} is another tag than {used[letters(near[0])]!r}"
        options.note(str(blame(None, told + ", and is not read")))


def read_long(
    layout: Layout, long: LongColumns, wanted: WantedColumns, options: ReadOptions
) -> Table:
    search = TimeSearch(layout, options, long.tag + long.values)
    source, time = layout.source, search.columns
    if not time:
        raise source.error(None, "it has one row for each tag, but no time; name it with --time")
    needed, found, flags = (
        [*long.values, *long.tag, long.quality or 0],
        dict[tuple[str, ...], list[str]](),
        Counter[str](),
    )
    tag_of = itemgetter(*long.tag) if long.tag[1:] else lambda cells: (cells[long.tag[0]],)
    for _, cells in layout.data_rows(needed, time, quietly=True):
        if (first_values := found.get(tag := tag_of(cells))) is None:
            first_values = found[tag] = []
            if len(found) > MOST_COLUMNS:
                told = f"it has more than {MOST_COLUMNS:,} tags, the limit; see --tag-column"
                raise source.error(None, told)
        if options.every_column and len(first_values) < 20:
            first_values.append(cells[long.values[0]])
        if long.quality is not None:
            flags[cells[long.quality]] += 1
    is_usable = _quality_test(flags, layout.columns.names[long.quality or 0], options, source.error)
    series = [parts for parts in found if not parts[0].startswith("$RT_")]  # WinCC's own marks
    columns = ColumnNames(sorted(set(names := [tidy(name) for name in _series_names(series)])))
    groups = columns.select(wanted, source.error, columns.called(options.mode_by or ""))
    tags = columns.tags(options, columns.names_for(wanted, groups), source.error)
    if options.every_column:
        texts = {
            n for parts, n in zip(series, names, strict=True) if not holds_numbers(found[parts])
        }
        groups, tags = columns.numbers_and_texts(groups[0], texts.union(options.text_columns))
    table = Table(columns.names_for(wanted, groups), list(tags))
    table.header = columns.names
    chosen = [columns.names[i] for group in (*groups, tags.values()) for i in group]
    place_of = {name: i for i, name in reversed([*enumerate(chosen)])}
    places = {parts: place_of[n] for parts, n in zip(series, names, strict=True) if n in place_of}

    _tell_near_misses(chosen, columns.names, options, source.error)
    numbers = NumberColumns(chosen, source.separator, options, source.error, table)
    pivot = Pivot(chosen, numbers, search.reader(time), options, source.error)
    rows, first_value = layout.data_rows(needed, time), long.values[0]
    while block := list(islice(rows, 20_000)):
        parts: list[list[Reading]] = [[] for _ in chosen]
        for line, cells in block:
            if (place := places.get(tag_of(cells))) is not None:
                usable = long.quality is None or is_usable(cells[long.quality])
                value = cells[first_value] or next(
                    filter(None, (cells[i] for i in long.values)), ""
                )
                parts[place].append((line, time_text(cells, time), value * usable))
        pivot.add(parts)
        options.on_rows(len(block))
    pivot.fill(table)
    return table
