"""Puts a table's rows in time order, and keeps those of the chosen period."""

from collections.abc import Iterable
from datetime import timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.tables.table import Blame, ReadOptions, Table
from edgeisvd.tables.values.time_column import bound
from edgeisvd.tables.values.times import DAY, EPOCH

HOUR = 3600


def ends_summer_time(before: Floats, after: Floats) -> NDArray[np.bool_]:
    """Mark steps back from the end of a small hour to its start."""
    same_hour = before // HOUR == after // HOUR
    night = (after % DAY < 4 * HOUR) | (after % DAY >= 23 * HOUR)
    return np.asarray(same_hour & night & (before - after >= HOUR / 2))


class Zoning:
    """Turns wall-clock times, oldest first, into Unix times. Order decides a repeated hour."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone, self._last, self._step = zone, -np.inf, 0.0

    def __call__(self, wall: Floats) -> Floats:
        instants = np.empty(len(wall))
        for i, seconds in enumerate(wall.tolist()):
            stamp = (EPOCH + timedelta(seconds=seconds)).replace(tzinfo=self._zone)
            instant = stamp.timestamp()
            if instant < self._last or (instant == self._last and self._step >= HOUR):
                instant = max(instant, stamp.replace(fold=1).timestamp())
            self._step = instant - self._last
            instants[i] = self._last = instant
        return instants


def in_order(raw: Table, options: ReadOptions, blame: Blame) -> Table:
    is_whole = not (options.start or options.end or options.zone or raw.tags)
    if is_whole and raw.always_rises:
        return raw
    table = raw.like()
    blocks: Iterable[Floats] = raw.blocks()
    if raw.time_kind is not None:
        newest_first = sum(np.sign(np.diff(block[:, 0])).sum() for block in raw.blocks()) < 0
        blocks = raw.blocks(newest_first)
        disorder, repeated_hour = _steps_back(raw, newest_first)
        if disorder and repeated_hour:
            raise blame(
                disorder, "the rows are out of order, and an hour repeats as summer time ends"
            )
        if disorder:
            options.note(str(blame(disorder, "the rows are out of order, and are sorted by time")))
            rows = raw.whole()[:: -1 if newest_first else 1]
            blocks = [rows[np.argsort(rows[:, 0], kind="stable")]]
        elif repeated_hour and not options.zone:
            table.repeated_hour = repeated_hour
            options.note(
                str(blame(repeated_hour, "summer time seems to end here; the order is kept"))
            )
    zoning = Zoning(options.zone) if options.zone and raw.time_kind == "wall" else None
    if zoning:
        table.time_kind = "instant"
    table.zone = options.zone
    start = bound(options.start, table, options, False, "--from") if options.start else -np.inf
    end = bound(options.end, table, options, True, "--to") if options.end else np.inf

    previous, copies, first, last = None, 0, np.inf, -np.inf
    held = np.full(len(raw.tags), np.nan)
    for block in blocks:
        if zoning:
            block[:, 0] = zoning(block[:, 0])
        if raw.tags:
            held = _hold_tags(block[:, -len(raw.tags) :], held)
        first, last = min(first, block[:, 0].min()), max(last, block[:, 0].max())
        content = np.delete(block, 1, axis=1).view(np.int64)
        before = np.vstack([~content[:1] if previous is None else previous, content[:-1]])
        new, previous = (content != before).any(axis=1) | bool(raw.keys), content[-1:]
        copies += int((~new).sum())
        table.append(block[new & (block[:, 0] >= start) & (block[:, 0] <= end)])
    if copies:
        options.note(
            str(blame(None, f"left out {copies} rows that repeat the one before, time and all"))
        )
    if not table.rows:
        span = f"from {table.time_text(first) or 1} to {table.time_text(last) or raw.rows}"
        raise blame(None, f"no row lies between --from and --to; the file runs {span}")
    return table


def _hold_tags(tags: Floats, before: Floats) -> Floats:
    """Fill each empty cell with the tag's last value, in place. Return the last row."""
    filled = np.vstack([before, tags])
    newest = np.maximum.accumulate(~np.isnan(filled) * np.arange(len(filled))[:, None], axis=0)
    tags[:] = np.take_along_axis(filled, newest, axis=0)[1:]
    return np.array(tags[-1])


def _steps_back(raw: Table, backwards: bool) -> tuple[int | None, int | None]:
    """Return the first line that is out of order, and the first at which an hour repeats."""
    disorder = repeated_hour = None
    last = -np.inf
    for block in raw.blocks(backwards):
        times = block[:, 0]
        before, last = np.concatenate([[last], times[:-1]]), times[-1]
        back = np.flatnonzero(times < before)
        summer = ends_summer_time(before[back], times[back]) & (raw.time_kind == "wall")
        disorder = disorder or next(map(int, block[back[~summer], 1]), None)
        repeated_hour = repeated_hour or next(map(int, block[back[summer], 1]), None)
    return disorder, repeated_hour
