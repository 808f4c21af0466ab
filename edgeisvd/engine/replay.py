"""Runs a table through the agent's scorer and alarm, and keeps what a report shows."""

from collections import Counter, deque
from collections.abc import Iterator

import numpy as np

from edgeisvd._text import moment
from edgeisvd.config.tables import AlarmRules
from edgeisvd.engine.alarm import Alarm
from edgeisvd.engine.messages import Event
from edgeisvd.engine.scorer import Point, Scorer
from edgeisvd.ingest.pairing import Pair
from edgeisvd.ingest.tables import Table
from edgeisvd.spc.conditioning import Advisory
from edgeisvd.spc.model import Model

SHOWN_POINTS, SHOWN_EVENTS = 3000, 100


class Replay:
    """Iterate over it for each point of the chart, with the event that it causes."""

    def __init__(self, name: str, model: Model, table: Table, rules: AlarmRules) -> None:
        self.counts: Counter[str] = Counter()
        self.name, self.table, self.scorer = name, table, Scorer(model, self.counts)
        self.alarm = Alarm(name, rules, self.when)
        self.advisories: dict[Advisory, float] = {}  # with the time that each first showed
        self.last_raised: Event | None = None
        self.events: deque[Event] = deque(maxlen=SHOWN_EVENTS)
        self.shown: list[Point] = []
        self._bucket = table.rows // model.subgroup // SHOWN_POINTS + 1

    def when(self, time: float) -> str:
        if self.table.time_kind is None:
            return f"row {time:.0f}"
        zoned = self.table.time_kind == "wall" or self.table.zone
        return self.table.time_text(time) if zoned else moment(time)

    def __iter__(self) -> Iterator[tuple[Point, Event | None]]:
        for block in self.table.blocks():
            x, y = self.table.split(block)
            usable = ~(np.isnan(x).all(axis=1) | np.isnan(y).all(axis=1))
            self.counts["all_missing"] += int((~usable).sum())
            for time, left, right in zip(
                block[usable, 0].tolist(), x[usable], y[usable], strict=True
            ):
                if point := self.scorer.add(Pair(time, left.tobytes(), right.tobytes())):
                    yield point, self._see(point)

    def _see(self, point: Point) -> Event | None:
        self.counts["subgroups"] += 1
        self.counts["above"] += point.score > 1
        self.counts["degraded"] += not point.trusted
        for advisory in self.scorer.advisories:
            self.advisories.setdefault(advisory, point.time)
        # A long chart is thinned to the highest score of each stretch, so no signal is hidden.
        if (point.subgroup - 1) % self._bucket == 0:
            self.shown.append(point)
        elif point.score > self.shown[-1].score:
            self.shown[-1] = point
        if not (event := self.alarm.see(point, self.scorer)):
            return None
        self.events.append(event)
        if event.event == "raised":
            self.counts["alarms"] += 1
            self.last_raised = event
        return event
