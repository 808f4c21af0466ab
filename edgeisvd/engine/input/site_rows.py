"""Joins the rows of a site's monitors into one row for each moment, as `record` writes them."""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from edgeisvd._values import TagValue
from edgeisvd.engine.input.intake import Intake
from edgeisvd.engine.input.operating import Row

MOST_WAITING = 10_000  # rows of one monitor, while another has none

Column = tuple[str | None, str]  # the subsystem, or None for a tag; and the name


class SiteRow(NamedTuple):
    """A moment's values, without those that are missing."""

    time: float
    values: dict[Column, TagValue]


class SiteRows:
    """A row waits until every monitor has one, or until the others count as stale."""

    def __init__(self, intakes: Mapping[str, Intake]) -> None:
        self._intakes = intakes
        self._waiting = {name: deque[tuple[float, Row]]() for name in intakes}  # with the arrival
        self._last_times = dict.fromkeys(intakes, -math.inf)

    def columns(self) -> list[Column]:
        """Return the sensors that are known by now, subsystem by subsystem, and then the tags."""
        sensors: dict[str, dict[str, None]] = {}
        for intake in self._intakes.values():
            for subsystem, names in zip(intake.sides, intake.names or (), strict=False):
                sensors.setdefault(subsystem, {}).update(dict.fromkeys(names))
        columns: list[Column] = [(side, name) for side, names in sensors.items() for name in names]
        taken = {name for _, name in columns}
        tags = {tag: None for intake in self._intakes.values() for tag in intake.operating.tags}
        return columns + [(None, tag) for tag in tags if tag not in taken]

    def add(self, monitor: str, row: Row, now: float) -> None:
        self._waiting[monitor].append((now, row))

    def ready(self, now: float) -> Iterator[SiteRow]:
        """With an infinite `now`, yield all that is left."""
        while queues := {name: rows for name, rows in self._waiting.items() if rows}:
            absent = [self._intakes[name] for name in self._waiting.keys() - queues.keys()]
            waited = now - min(rows[0][0] for rows in queues.values())
            is_full = max(map(len, queues.values())) > MOST_WAITING
            if not is_full and any(waited < intake.patience for intake in absent):
                return
            yield self._oldest(queues)

    def _oldest(self, queues: dict[str, deque[tuple[float, Row]]]) -> SiteRow:
        times = {name: rows[0][1].pair.time for name, rows in queues.items()}
        leader = min(times, key=times.__getitem__)
        time, rows = times[leader], queues[leader]
        # Another monitor's row belongs to this one if it is nearer to it than to its neighbours.
        steps = [time - self._last_times[leader]]
        if len(rows) > 1:
            steps.append(rows[1][1].pair.time - time)
        slack = max(min(self._intakes[leader].tolerance, min(steps) / 2), 0)
        values: dict[Column, TagValue] = {}
        for name in [name for name in queues if times[name] - time <= slack]:
            intake, (_, row) = self._intakes[name], queues[name].popleft()
            self._last_times[name] = times[name]
            values |= {(None, tag): value for tag, value in (row.tags or {}).items()}
            sides = zip(intake.sides, intake.names or (), (row.pair.x, row.pair.y), strict=True)
            for subsystem, names, packed in sides:
                readings = zip(names, memoryview(packed).cast("d"), strict=True)
                values |= {(subsystem, n): value for n, value in readings if not math.isnan(value)}
        return SiteRow(time, values)
