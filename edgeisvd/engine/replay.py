"""Runs a table through the agent's scorer and alarm, and keeps what a report shows."""

from collections import Counter, deque
from collections.abc import Iterator

import numpy as np

from edgeisvd._text import moment
from edgeisvd.config.tables import AlarmRules
from edgeisvd.engine.alarm import NO_FINDING, Alarm, Payload
from edgeisvd.engine.scorer import Point, Scorer
from edgeisvd.ingest.pairing import Pair
from edgeisvd.ingest.tables import Table
from edgeisvd.spc.conditioning import Advisory
from edgeisvd.spc.model import Model

SHOWN_POINTS, SHOWN_EVENTS = 3000, 100


class Replay:
    def __init__(self, name: str, model: Model, table: Table, rules: AlarmRules) -> None:
        self.counts: Counter[str] = Counter()
        self.advisories: dict[Advisory, float] = {}  # with the time that each first showed
        self.last_raised: Payload | None = None
        self._name, self._table, self._scorer = name, table, Scorer(model, self.counts)
        self._new: list[Payload] = []
        self._events: deque[Payload] = deque(maxlen=SHOWN_EVENTS)
        self._shown: list[Point] = []
        self._bucket = table.rows // model.subgroup // SHOWN_POINTS + 1
        self.alarm = Alarm(name, rules, self._new.append, self.when)

    def when(self, time: float) -> str:
        if self._table.time_kind is None:
            return f"row {time:.0f}"
        zoned = self._table.time_kind == "wall" or self._table.zone
        return self._table.time_text(time) if zoned else moment(time)

    def __iter__(self) -> Iterator[tuple[Point, Payload | None]]:
        for block in self._table.blocks():
            x, y = self._table.split(block)
            usable = ~(np.isnan(x).all(axis=1) | np.isnan(y).all(axis=1))
            self.counts["all_missing"] += int((~usable).sum())
            for time, left, right in zip(
                block[usable, 0].tolist(), x[usable], y[usable], strict=True
            ):
                if point := self._scorer.add(Pair(time, left.tobytes(), right.tobytes())):
                    yield point, self._see(point)

    def _see(self, point: Point) -> Payload | None:
        self.alarm.see(point, self._scorer)
        self.counts["subgroups"] += 1
        self.counts["above"] += point.score > 1
        self.counts["degraded"] += not point.trusted
        for advisory in self._scorer.advisories:
            self.advisories.setdefault(advisory, point.time)
        # A long chart is thinned to the highest score of each stretch, so no signal is hidden.
        if (point.subgroup - 1) % self._bucket == 0:
            self._shown.append(point)
        elif point.score > self._shown[-1].score:
            self._shown[-1] = point
        if not self._new:
            return None
        self._events.append(event := self._new.pop())
        if event["event"] == "raised":
            self.counts["alarms"] += 1
            self.last_raised = event
        return event

    def view(self, title: str) -> Payload:
        model, counts, last = self._scorer.model, self.counts, self.last_raised or NO_FINDING
        lines = [line.split(":", 1) for line in model.summary().splitlines()]
        facts = [[label, text.strip()] for label, text in lines if label != "Warning"]
        facts.append(["Scores above 1", f"{counts['above']:,} of {counts['subgroups']:,}"])
        condition = (
            ("degraded", "too many readings are missing") if self._scorer.degraded else ("ok", "")
        )
        monitor = {
            "name": self._name,
            "sides": ["x", "y"],
            "alarm": self.alarm.payload(*condition) | {key: last[key] for key in NO_FINDING},
            "points": [[p.subgroup, p.time, round(p.score, 4)] for p in self._shown],
            "advisories": [
                {"name": one.name, "kind": f"{one.kind}, first at {self.when(time)}"}
                for one, time in self.advisories.items()
            ],
            "facts": facts,
            "events": list(self._events),
        }
        warnings = [f"The fit warned: {note}." for note in model.warnings]
        return {
            "title": title,
            "times": self._table.time_kind,
            "warnings": warnings,
            "monitors": [monitor],
        }
