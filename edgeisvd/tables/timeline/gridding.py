"""Puts a file's readings on the time grid. Each sensor's are rows of [time, line, value]."""

from array import array

import numpy as np

from edgeisvd._text import duration
from edgeisvd.ingest.grid import ROUNDING, Grid
from edgeisvd.spc.arrays import Floats
from edgeisvd.tables.table import Blame, ReadOptions, Table

MOST_GRID_VALUES = 200_000_000


def fill_from_grid(
    table: Table, readings: list[Floats], interval: float, options: ReadOptions, blame: Blame
) -> None:
    """The table's tags come last among the readings."""
    sensors = len(readings) - len(table.tags)
    places = np.repeat(np.arange(1, sensors + 1), [len(series) for series in readings[:sensors]])
    merged = np.column_stack([np.vstack(readings[:sensors]), places])
    if not len(merged):
        raise blame(None, "found no rows of numbers")
    merged = merged[np.argsort(merged[:, 0], kind="stable")]
    if (merged[-1, 0] - merged[0, 0]) / interval * sensors > MOST_GRID_VALUES:
        raise blame(None, f"a row every {duration(interval)} is too many; see --interval")
    age = duration(options.max_age) if options.max_age else "ten of their usual steps"
    made = f"a row is made every {duration(interval)}, from readings up to {age} old"
    options.note(str(blame(None, f"{made}; see --interval and --max-age")))

    # The line of the newest reading is held like one more sensor.
    grid, values = Grid([1 + sensors], interval, options.max_age), array("d")

    def take_rows_before(time: float) -> None:
        for moment, groups in grid.rows_before(time):
            values.extend([moment, *groups[0]] if groups else [])

    for first in range(0, len(merged), 20_000):
        for time, line, value, place in merged[first : first + 20_000].tolist():
            take_rows_before(time)
            grid.add(0, time, {0: line, int(place): value})
    table.grid_end = float(merged[-1, 0]) + interval - 2 * ROUNDING
    # The other file's readings may go on, and these then hold for as long as they are young.
    take_rows_before(table.grid_end + (grid.oldest_allowed if options.is_one_of_two else 0))
    rows = np.frombuffer(values).reshape(-1, 2 + sensors)
    rows[:, 1] = np.nan_to_num(rows[:, 1])
    table.append(with_tags(rows, readings[sensors:]))


def with_tags(rows: Floats, tags: list[Floats]) -> Floats:
    """Add a column for each tag, with its last value at each row's time."""
    columns = []
    for tag in (series[~np.isnan(series[:, 2])] for series in tags):
        latest = np.searchsorted(tag[:, 0], rows[:, 0] + ROUNDING)
        columns.append(np.append(np.nan, tag[:, 2])[latest])
    return np.column_stack([rows, *columns]) if columns else rows


def wide_on_grid(wide: Table, interval: float, options: ReadOptions, blame: Blame) -> Table:
    """An empty cell is no reading, so the one before it holds."""
    if wide.time_kind is None:
        raise blame(None, "--interval needs times; name their column with --time")
    rows, table = wide.whole(), wide.like()
    columns = range(2, rows.shape[1])
    readings = [rows[:, [0, 1, column]][~np.isnan(rows[:, column])] for column in columns]
    fill_from_grid(table, readings, interval, options, blame)
    return table
