"""Reads the stretches of time that a user names: a file of incidents, or FROM..TO."""

import math
import re
from dataclasses import replace
from datetime import timedelta
from itertools import islice
from typing import NamedTuple

from edgeisvd.errors import InputError
from edgeisvd.tables.formats.containers import files_at
from edgeisvd.tables.formats.source import Row, Source
from edgeisvd.tables.layouts.columns import bare, tidy
from edgeisvd.tables.layouts.header import is_comment
from edgeisvd.tables.table import ReadOptions, Table
from edgeisvd.tables.values.time_column import bound
from edgeisvd.tables.values.time_forms import NAMED_COUNTS
from edgeisvd.tables.values.times import (
    COMPACT,
    EPOCH,
    looks_like_clock,
    looks_like_date,
    needs_date_order,
)

MOST_INCIDENTS = 100_000
START = re.compile(r"start|beg[ia]n|^from|^von|onset|anfang|d[eé]but|inicio|raised")
END = re.compile(
    r"^end|end(ed|time|date|row)?$|^to(time|date|row)?$|stop|until|^bis|finish|^fin$|cleared"
)
DESCRIPTION = re.compile(r"descr|beschr|what|comment|note|text|title|name|reason|cause|label")
DAY_NUMBER = re.compile(r"[3-6]\d{4}([.,]\d+)?")
HAS_ZONE = re.compile(r":\d\d.*([A-Z]{3,4}\b|Z$|[-+]\d\d(:?\d\d)?$)")


class Incident(NamedTuple):
    """In a table's own time values, which are row numbers from 1 if it has no times.

    Both ends belong to it.
    """

    start: float
    end: float
    description: str = ""


class _Written(NamedTuple):
    """An incident as it stands in its file."""

    line: int
    start: str
    end: str
    description: str


def read_stretch(text: str, table: Table, options: ReadOptions) -> Incident:
    """Read FROM..TO. Either may be left out, and a date alone is that day."""
    start, dots, end = (part.strip() for part in text.partition(".."))
    if not (start or end) or not (dots or looks_like_date(start)):
        raise InputError(
            f"write a stretch as FROM..TO, such as 2026-03-01..2026-03-04, not {text!r}"
        )
    if dots and not (start and end):
        return Incident(
            bound(start, table, options, False, "the start") if start else -math.inf,
            bound(end, table, options, True, "the end") if end else math.inf,
            text,
        )
    return _incident(_Written(0, start, end, text), table, options)


def read_incidents(path: str, table: Table, options: ReadOptions) -> list[Incident]:
    """Each line has a start, and perhaps an end and a description. A header is optional."""
    incidents = []
    for file in files_at(str(path), options.note):
        source = Source(*file, ReadOptions(note=options.note), ())
        written = _lines_of(source, table)
        if table.time_kind in ("wall", "instant") and any(
            DAY_NUMBER.fullmatch(w.start) for w in written
        ):
            options.note(f"{source.name}: the times are read as spreadsheet day numbers")
            written = [
                _Written(w.line, _dated(w.start), _dated(w.end), w.description) for w in written
            ]
        incidents += _in_likely_order(written, source, table, options)
        is_local = any(not HAS_ZONE.search(w.start) and not w.start.isdecimal() for w in written)
        if table.time_kind == "instant" and is_local and not options.zone:
            options.note(f"{source.name}: times without a zone are read as UTC; see --timezone")
    return sorted(incidents)


def _dated(text: str) -> str:
    if not DAY_NUMBER.fullmatch(text):
        return text
    stamp = EPOCH + timedelta(seconds=round(NAMED_COUNTS["excel"].read(text)[0]))
    return str(stamp.date() if text.isdecimal() else stamp)


def _incident(written: _Written, table: Table, options: ReadOptions) -> Incident:
    _, start, end, description = written
    if looks_like_clock(end) and looks_like_date(start):  # on the same day
        end = re.split(r"[ T]+\d\d?:", start)[0] + " " + end
    times = (
        bound(start, table, options, False, "the start"),
        bound(end or start, table, options, True, "the end"),
    )
    if times[1] < times[0]:
        raise InputError(f"the end {end!r} lies before the start {start!r}")
    return Incident(*times, description)


def _in_likely_order(
    written: list[_Written], source: Source, table: Table, options: ReadOptions
) -> list[Incident]:
    """Dates such as 01/02/2026 are read so that the most incidents fall within the table."""
    is_open = needs_date_order(text for w in written for text in (w.start, w.end))
    orders = ["dmy", "mdy", "ymd"] if is_open and not options.date_order else [options.date_order]
    readings: dict[str | None, list[Incident]] = {}
    failures: list[tuple[int, str]] = []
    for order in orders:
        incidents, in_order = [], replace(options, date_order=order)
        for line in written:
            try:
                incidents.append(_incident(line, table, in_order))
            except InputError as error:
                failures.append((line.line, str(error)))
                break
        else:
            readings[order] = incidents
    if not readings:
        raise source.error(*max(failures, key=lambda failure: failure[0]))
    if len({tuple(incidents) for incidents in readings.values()}) == 1:
        return next(iter(readings.values()))
    first, last = next(table.blocks())[0, 0], next(table.blocks(backwards=True))[0, 0]
    inside = {o: sum(i.end >= first and i.start <= last for i in r) for o, r in readings.items()}
    best = [order for order, count in inside.items() if count == max(inside.values())]
    usual = "dmy" if "." in written[0].start[:3] else table.date_order
    if len(best) > 1 and usual not in best:
        told = f"could be read as {' or '.join(map(str, best))}; say which with --date-order"
        raise source.error(written[0].line, f"the date {written[0].start!r} {told}")
    order = usual if usual in best else best[0]
    options.note(f"{source.name}: dates are read as {order}; see --date-order")
    return readings[order]


def _is_time(cell: str, table: Table) -> bool:
    if table.time_kind in (None, "number"):
        return bool(re.fullmatch(r"-?\d[\d.,:]* ?\w{0,7}", cell)) or looks_like_date(cell)
    is_count = re.fullmatch(r"\d{9,}([.,]\d*)?", cell) or DAY_NUMBER.fullmatch(cell)
    return bool(
        looks_like_date(cell) or looks_like_clock(cell) or COMPACT.fullmatch(cell) or is_count
    )


def _rows_of(source: Source, table: Table) -> list[Row]:
    """A description's spaces and commas are no guide to the separator, but the times are."""

    def rows(separator: str | None, count: int) -> list[Row]:
        source.separator = separator
        found = (row for row in source.rows() if not is_comment(row[1]) or row[1][0].strip() == "#")
        return [(line, [*map(tidy, cells)]) for line, cells in islice(found, count)]

    def times(separator: str | None) -> int:
        return sum(
            min(2, sum(_is_time(c, table) for c in cells)) for _, cells in rows(separator, 50)
        )

    separator: str | None = "," if source.is_converted else max(("\t", ";", "|", ","), key=times)
    if not source.is_converted and not times(separator):
        separator = None
    if len(found := rows(separator, MOST_INCIDENTS + 1)) > MOST_INCIDENTS:
        raise source.error(None, f"it has more than {MOST_INCIDENTS:,} lines, the limit")
    return found


def _lines_of(source: Source, table: Table) -> list[_Written]:
    rows, names = _rows_of(source, table), list[str]()
    while rows and not any(_is_time(cell, table) or cell[:1].isdecimal() for cell in rows[0][1]):
        names = [bare(cell) for cell in rows.pop(0)[1]]
    if not rows and names and not any(map(START.search, names)):
        raise source.error(
            None, "found no incidents; each line needs a start, such as 2026-03-14 10:00"
        )
    starts, ends = ([i for i, name in enumerate(names) if f.search(name)] for f in (START, END))
    texts = [
        i for i, name in enumerate(names) if DESCRIPTION.search(name) and i not in starts + ends
    ]
    written = []
    for line, cells in (row for row in rows if any(map(str.isalnum, "".join(row[1])))):
        cells += [""] * (len(names) - len(cells))
        if starts:
            start, end = (
                " ".join(filter(None, (cells[i] for i in part[:2]))) for part in (starts, ends)
            )
            others = [i for i in range(len(cells)) if i not in starts + ends]
            rest = [cells[i] for i in others if not texts or i in texts or i >= len(names)]
        else:
            start, end, rest = _by_position(cells, table)
        if not start:
            raise source.error(line, "the incident has no start, such as 2026-03-14 10:00")
        joint = ", " if source.separator else " "
        written.append(_Written(line, start, end, joint.join(filter(None, rest))))
    return written


def _by_position(cells: list[str], table: Table) -> tuple[str, str, list[str]]:
    """The first time is the start, and what follows is the end. A clock may follow each date."""
    at = next((i for i, cell in enumerate(cells) if _is_time(cell, table)), 0)
    before, rest, times = cells[:at], cells[at:], list[str]()
    while rest and len(times) < 2:
        # What starts like a date is meant as one, and must not pass for the description.
        if times and not (_is_time(rest[0], table) or re.match(r"\d+[-./]\d+[-./]\d", rest[0])):
            break
        times.append(rest.pop(0))
        if (
            rest
            and ":" not in times[-1]
            and looks_like_date(times[-1])
            and looks_like_clock(rest[0])
        ):
            times[-1] += " " + rest.pop(0)
    return times[0], "".join(times[1:]), before + rest
