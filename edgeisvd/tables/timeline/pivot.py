"""Makes rows from sensors that each have times of their own."""

from array import array
from collections.abc import Sequence

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.rows.period import usual_period
from edgeisvd.tables.table import Blame, ReadOptions, Table
from edgeisvd.tables.timeline.gridding import fill_from_grid, with_tags
from edgeisvd.tables.timeline.order import Zoning, ends_summer_time
from edgeisvd.tables.values.numbers import NumberColumns
from edgeisvd.tables.values.time_column import TimeColumn

Reading = tuple[int, str, str]  # its line, time and value


class Pivot:
    """Gathers the readings of a table's sensors, and then of its tags, block by block."""

    def __init__(
        self,
        names: list[str],
        numbers: NumberColumns,
        clock: TimeColumn,
        options: ReadOptions,
        blame: Blame,
    ) -> None:
        self._names, self._numbers, self._clock = names, numbers, clock
        self._options, self._blame = options, blame
        # A tag that is chosen twice has its readings in the first place.
        self._first_places = {name: i for i, name in reversed([*enumerate(names)])}
        self._stored = [array("d") for _ in names]

    def add(self, parts: Sequence[Sequence[Reading]]) -> None:
        lines = [[line for line, _, _ in part] for part in parts]
        cells = [[value for _, _, value in part] for part in parts]
        for i, values in enumerate(self._numbers.read(cells, lines)):
            seconds = self._clock.read([time for _, time, _ in parts[i]], lines[i], series=i)
            readings = np.column_stack([seconds, lines[i], values])
            self._stored[i].frombytes(readings[~np.isnan(seconds)].tobytes())

    def fill(self, table: Table) -> None:
        self._numbers.finish()
        self._clock.finish(table)
        options, kind = self._options, self._clock.kind
        table.time_kind = "instant" if kind == "wall" and options.zone else kind
        readings = [self._sorted(place) for place in range(len(self._names))]
        sensors = readings[: len(readings) - len(table.tags)]
        if not sensors:
            return
        times = np.unique(np.concatenate([series[:, 0] for series in sensors]))
        shared = sum(map(len, sensors)) >= 0.7 * len(times) * len(sensors)
        if options.interval or options.max_age or not shared:
            steps = [
                *filter(None, (usual_period(np.unique(series[:, 0])) for series in sensors))
            ] or [1.0]
            interval = options.interval or options.usual_period or float(f"{np.median(steps):.2g}")
            fill_from_grid(table, readings, interval, options, self._blame)
            return
        rows = np.full((len(times), 2 + len(sensors)), np.nan)
        rows[:, 0] = times
        for column, series in enumerate(sensors, 2):
            at = np.searchsorted(times, series[:, 0])
            rows[at, 1], rows[at, column] = np.fmax(rows[at, 1], series[:, 1]), series[:, 2]
        table.append(with_tags(rows, readings[len(sensors) :]))

    def _sorted(self, place: int) -> Floats:
        """Return rows of [time, line, value]."""
        name = self._names[place]
        rows = np.frombuffer(self._stored[self._first_places[name]]).reshape(-1, 3)
        rows = rows[:: -1 if np.sign(np.diff(rows[:, 0])).sum() < 0 else 1].copy()
        is_wall, zone = self._clock.kind == "wall", self._options.zone
        if is_wall and zone:
            rows[:, 0] = Zoning(zone)(rows[:, 0])
        elif is_wall and (back := ends_summer_time(rows[:-1, 0], rows[1:, 0])).any():
            problem = "an hour repeats as summer time ends; name the zone with --timezone"
            raise self._blame(int(rows[back.argmax() + 1, 1]), problem)
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        clash = (np.diff(rows[:, 0]) == 0) & (np.abs(np.diff(rows[:, 2])) > 0)
        is_remark = self._options.every_column and place >= self._numbers.first_tag
        if clash.any() and not is_remark:
            earlier, other = rows[clash.argmax() :][:2, 1].astype(int)
            raise self._blame(
                other,
                f"{name!r} has another value for the same time in line {earlier}; if the file "
                "holds several devices, choose one with --where",
            )
        return rows
