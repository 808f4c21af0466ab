"""Reads x and y from one file, or from two that the agent's own pairing joins."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from heapq import merge

import numpy as np

from edgeisvd.errors import InputError
from edgeisvd.features.definitions import Features
from edgeisvd.ingest.pairing import Pair, Pairing, make_pairer
from edgeisvd.ingest.sample import Sample
from edgeisvd.tables.reader import read_table, temporary_room
from edgeisvd.tables.table import TEXT_CODE, ReadOptions, Table


@temporary_room()
def read_sides(
    paths: Sequence[str],
    x: Sequence[str],
    y: Sequence[str],
    options: ReadOptions,
    exact: bool,
    features: Sequence[Features] = ({}, {}),
) -> Table:
    """`features` are x's and y's."""
    if options.tolerance is not None and (len(paths) == 1 or options.key or options.interval):
        raise InputError("--tolerance applies only to two files that are joined by their times")
    if len(paths) == 1:
        if twice := [
            n for n, feature in features[0].items() if features[1].get(n, feature) != feature
        ]:
            raise InputError(f"x and y both have an array {twice[0]!r}, so give a file for each")
        options = replace(options, features=features[0] | features[1])
        return read_table(paths[0], [list(x), list(y)], options, exact)
    if len(paths) != 2:
        raise InputError(f"give one file, or two (x's, then y's), not {len(paths)}")
    sides = [
        read_table(path, [list(names)], of_side(options, side, features[side]), exact)
        for side, (path, names) in enumerate(zip(paths, (x, y), strict=True))
    ]
    groups, tags = [side.groups[0] for side in sides], sides[0].tags + sides[1].tags
    if absent := [name for name in options.tags if name not in {*tags, *groups[0], *groups[1]}]:
        raise InputError(f"neither {paths[0]} nor {paths[1]} has a column {absent[0]!r}")
    joined = Table(groups, tags)
    joined.time_kind, joined.zone, joined.keys = sides[0].time_kind, sides[0].zone, sides[0].keys
    joined.date_order, joined.read_time = sides[0].date_order, sides[0].read_time
    joined.texts = sides[0].texts + sides[1].texts
    if options.interval:
        joined.grid_end = max(side.grid_end or 0 for side in sides)
    if not options.key:
        _check_times(paths, sides)
    counts: Counter[str] = Counter()
    pairer = make_pairer(_rules(sides, options), [s.groups[0] + s.tags for s in sides], counts)
    pairs: list[Pair] = []
    streams = [_samples(side, table) for side, table in enumerate(sides)]
    for side, sample in merge(*streams, key=lambda item: item[1].time):
        pairs += pairer.add(side, sample, 0) or []
        if len(pairs) > 1000:
            _move(pairs, sides[0], joined)
    pairs += pairer.finish()
    _move(pairs, sides[0], joined)
    if not joined.rows:
        spans = [
            f"{p} starts at {t.time_text(next(t.blocks())[0, 0])}"
            for p, t in zip(paths, sides, strict=True)
        ]
        why = "no key is in both" if options.key else f"{' and '.join(spans)}; see --tolerance"
        raise InputError(f"no rows of the two files pair up: {why}")
    counts["unmatched"] += pairer.pending
    if options.interval:  # both grids run on beyond their files' ends
        counts.clear()
    if dropped := ", ".join(f"{n} {cause.replace('_', ' ')}" for cause, n in (+counts).items()):
        options.note(f"made {joined.rows} pairs of rows, and left out {dropped}")
    return joined


def of_side(options: ReadOptions, side: int, features: Features) -> ReadOptions:
    """Return the options for x's file or y's."""
    missing = options.missing_by_group[side : side + 1]
    return replace(options, is_one_of_two=True, features=features, missing_by_group=missing)


def _check_times(paths: Sequence[str], sides: list[Table]) -> None:
    for path, table in zip(paths, sides, strict=True):
        if table.time_kind is None:
            raise InputError(f"{path} has no times to join by; name a column with --time or --key")
        if table.repeated_hour:
            raise InputError(
                f"{path}, line {table.repeated_hour}: an hour repeats as summer time ends; "
                "name the zone with --timezone"
            )
    if sides[0].time_kind != sides[1].time_kind:
        raise InputError("only one file's times say their zone or date; see --timezone")


def _rules(sides: list[Table], options: ReadOptions) -> Pairing:
    most = sum(side.rows for side in sides)
    slower = max(side.period or 1.0 for side in sides)
    if options.key:
        return Pairing("key", max_pending=most)
    if options.interval:
        return Pairing("time", 0, max_pending=most)
    tolerance = slower / 2 if options.tolerance is None else options.tolerance
    return Pairing("time", tolerance, max_pending=most)


def _samples(side: int, table: Table) -> Iterator[tuple[int, Sample]]:
    for block in table.blocks():
        for time, line, *values in block.tolist():
            yield side, Sample(time, table.keys.get(int(line)), values)


def _move(pairs: list[Pair], x_table: Table, joined: Table) -> None:
    """A pair holds x's sensors, its file's tags, y's sensors and its file's tags."""
    if pairs:
        values = np.frombuffer(b"".join(pair.x + pair.y for pair in pairs), "<f8")
        widths = len(joined.groups[0]), len(x_table.tags), len(joined.groups[1])
        x, x_tags, y, y_tags = np.split(values.reshape(len(pairs), -1), np.cumsum(widths), axis=1)
        y_tags = y_tags + (y_tags >= TEXT_CODE) * TEXT_CODE * len(x_table.texts)
        times = np.array([pair.time for pair in pairs])
        rows = np.column_stack([times, np.zeros(len(pairs)), x, y, x_tags, y_tags])
        joined.append(rows if joined.grid_end is None else rows[times < joined.grid_end])
        pairs.clear()
