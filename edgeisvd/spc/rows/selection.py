"""Applies stops, modes and gaps to arrays or data frames, for `fit` and `Monitor`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeisvd._values import TagValue, as_name, tag_value
from edgeisvd.errors import InputError
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.rows.frames import column, column_names
from edgeisvd.spc.rows.operation import (
    BREAK,
    LONG_AGO,
    NO_MODE,
    Gate,
    Operation,
    runs_of,
    stand_in_rows,
)


class Selected(NamedTuple):
    """The rows of one mode that count: their places, and how long after a break each comes."""

    places: NDArray[np.intp]
    since_break: NDArray[np.intp]

    def rows_of(self, x: Floats, y: Floats, lag: int, marked: bool) -> list[Floats]:
        counts = stand_in_rows(lag, marked)
        if len(self.places) == len(x) and self.since_break.min() >= max(counts):
            return [x, y]
        sides = [x[self.places], y[self.places]]
        for rows, count in zip(sides, counts, strict=True):
            rows[self.since_break < count] = BREAK
        return sides


def select(
    gate: Gate, operation: Operation, modes: list[str | None], times: Floats | None
) -> dict[str, Selected]:
    """Return the rows that a driver with this gate would score. The gate moves on past them."""
    found: dict[str, list[Selected]] = {}
    for start, end, mode in runs_of(modes, times, operation.longest_step):
        gate.begin_run(operation, None if times is None else float(times[start]), mode)
        if mode is not None and len(places := np.arange(start + gate.warming, end)):
            counts = places - places[0] + gate.since_break
            found.setdefault(mode, []).append(Selected(places, np.minimum(counts, LONG_AGO)))
        gate.pass_rows(end - start, None if times is None else float(times[end - 1]))
    return {
        mode: Selected(*map(np.concatenate, zip(*runs, strict=True)))
        for mode, runs in found.items()
    }


def _entries(given: Any, name: str, rows: int) -> list[Any]:
    if hasattr(given, "isna") and hasattr(given, "astype"):  # pandas has its own missing values
        given = given.astype(object).where(~given.isna(), None)
    entries = np.atleast_1d(given if hasattr(given, "dtype") else np.array(given, dtype=object))
    if entries.shape != (rows,):
        raise InputError(f"{name} must have one entry for each of {rows} rows, not {entries.shape}")
    return [entry.item() if isinstance(entry, np.generic) else entry for entry in entries.tolist()]


def as_times(times: Any, rows: int) -> Floats | None:
    """Return seconds, from numbers or dates."""
    if times is None:
        return None
    try:
        stamps = np.atleast_1d(times)
        if stamps.dtype.kind == "M":
            stamps = (stamps - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        elif stamps.dtype.kind == "O":
            stamps = np.array([t.timestamp() if hasattr(t, "timestamp") else t for t in stamps])
        seconds = np.array(stamps, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"times must be seconds or dates: {error}") from None
    if seconds.shape != (rows,) or not np.isfinite(seconds).all():
        raise InputError(f"times must have one time for each of {rows} rows, and none missing")
    return seconds


class Columns:
    """Finds a tag among the sensors, or among the data frames' other columns."""

    def __init__(self, tables: Sequence[Any], sensors: Mapping[str, Floats]) -> None:
        self._tables, self._sensors = tables, sensors

    def named(self, tag: str, instead: str) -> Any:
        if tag in self._sensors:
            return self._sensors[tag]
        for table in self._tables:
            if tag in (names := column_names(table) or []):
                return column(table, names.index(tag))
        raise InputError(f"neither x nor y has a column {tag!r}; pass {instead}=, one entry a row")


def modes_of(
    operation: Operation,
    rows: int,
    running: Any,
    mode: Any,
    columns: Columns,
    held: dict[str, TagValue],
) -> list[str | None]:
    """Return each row's mode, or None where it is stopped or has none.

    A missing entry means no change: `held` has the tags' last values, and is kept up to date.
    """

    def changes(tag: str, given: Any) -> Iterator[TagValue | None]:
        for entry in _entries(given, tag or "mode", rows):
            if (value := tag_value(entry)) is not None:
                held[tag] = value
            yield held.get(tag)

    runs = [True] * rows
    if running is not None:
        flags = [*map(tag_value, _entries(running, "running", rows))]
        if wrong := [row for row, flag in enumerate(flags, 1) if flag not in (0, 1)]:
            raise InputError(f"running must be True or False, and is not in row {wrong[0]}")
        runs = [*map(bool, flags)]
    elif condition := operation.condition:
        tags = [changes(tag, columns.named(tag, "running")) for tag in condition.tags]
        runs = [condition.holds(held) for _ in zip(*tags, strict=True)]
    if mode is None and operation.mode_by:
        mode = columns.named(operation.mode_by, "mode")
    if mode is None:
        return [NO_MODE if run else None for run in runs]
    return [
        as_name(value) if run and value is not None else None
        for run, value in zip(runs, changes("", mode), strict=True)
    ]
