"""Reads x and y from one file, or from two that the agent's own pairing joins."""

from collections import Counter
from collections.abc import Iterator, Sequence
from heapq import merge

import numpy as np

from edgeisvd.errors import InputError
from edgeisvd.ingest.pairing import Pair, Pairing, make_pairer
from edgeisvd.ingest.sample import Sample
from edgeisvd.ingest.tables.reader import read_table
from edgeisvd.ingest.tables.table import ReadOptions, Table


def read_sides(
    paths: Sequence[str], x: Sequence[str], y: Sequence[str], options: ReadOptions, exact: bool
) -> Table:
    if len(paths) == 1:
        return read_table(paths[0], [list(x), list(y)], options, exact)
    if len(paths) != 2:
        raise InputError(f"give one file, or two (x's, then y's), not {len(paths)}")
    sides = [read_table(p, [list(n)], options, exact) for p, n in zip(paths, (x, y), strict=True)]
    joined = sides[0].like([side.groups[0] for side in sides])
    if not options.key:
        _check_times(paths, sides)
    counts: Counter[str] = Counter()
    pairer = make_pairer(_rules(sides, options), joined.groups, counts)
    pairs: list[Pair] = []
    streams = [_samples(side, table) for side, table in enumerate(sides)]
    for side, sample in merge(*streams, key=lambda one: one[1].time):
        pairs += pairer.add(side, sample, 0) or []
        if len(pairs) > 1000:
            _move(pairs, joined)
    pairs += pairer.finish()
    _move(pairs, joined)
    if not joined.rows:
        spans = [
            f"{p} starts at {t.time_text(next(t.blocks())[0, 0])}"
            for p, t in zip(paths, sides, strict=True)
        ]
        why = "no key is in both" if options.key else f"{' and '.join(spans)}; see --tolerance"
        raise InputError(f"no rows of the two files pair up: {why}")
    if not options.interval:
        counts["unmatched"] += pairer.pending
    if dropped := ", ".join(f"{n} {cause.replace('_', ' ')}" for cause, n in (+counts).items()):
        options.note(f"made {joined.rows} pairs of rows, and left out {dropped}")
    return joined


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
        max_age = options.max_age or 10 * max(options.interval, slower)
        return Pairing("grid", interval=options.interval, max_age=max_age, max_pending=most)
    tolerance = slower / 2 if options.tolerance is None else options.tolerance
    return Pairing("time", tolerance, max_pending=most)


def _samples(side: int, table: Table) -> Iterator[tuple[int, Sample]]:
    for block in table.blocks():
        for time, line, *values in block.tolist():
            yield side, Sample(time, table.keys.get(int(line)), values)


def _move(pairs: list[Pair], table: Table) -> None:
    if pairs:
        values = np.frombuffer(b"".join(pair.x + pair.y for pair in pairs), "<f8")
        times = [pair.time for pair in pairs]
        table.append(np.column_stack([times, np.zeros(len(pairs)), values.reshape(len(pairs), -1)]))
        pairs.clear()
