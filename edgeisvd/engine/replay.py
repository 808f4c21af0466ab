"""Runs a table through the agent's scorer and alarm, and keeps what a report shows."""

from collections import Counter, deque
from collections.abc import Callable, Iterator

from edgeisvd._text import moment
from edgeisvd.config.tables import AlarmRules, MonitorSettings
from edgeisvd.engine.alarm import Alarm
from edgeisvd.engine.evidence import Evidence
from edgeisvd.engine.messages import Event
from edgeisvd.engine.operating import table_rows
from edgeisvd.engine.recorder import Recorder
from edgeisvd.engine.scorer import Point, Scorer
from edgeisvd.ingest.tables import Table
from edgeisvd.spc.conditioning import Advisory
from edgeisvd.spc.model import Model
from edgeisvd.spc.operation import Operation

SHOWN_POINTS, SHOWN_EVENTS = 3000, 100


class Replay:
    """Iterate over it for each point of the chart, with the event that it causes."""

    def __init__(
        self,
        name: str,
        model: Model,
        operation: Operation,
        table: Table,
        rules: AlarmRules,
        on_evidence: Callable[[Evidence], None] | None = None,
    ) -> None:
        self.counts: Counter[str] = Counter()
        self.name, self.table, self.scorer = name, table, Scorer(model, operation, self.counts)
        self._operation, self.unknown_modes = operation, dict[str, None]()
        self.sides = (rules.x, rules.y) if isinstance(rules, MonitorSettings) else ("x", "y")
        self.scorer.pauses.most = SHOWN_POINTS
        self._on_evidence = on_evidence or (lambda _: None)
        self._recorder = on_evidence and Recorder(self.scorer, rules, self.sides, when=self.when)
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
        for row, has_both_sides in table_rows(self.table, self._operation):
            if not has_both_sides:
                self.counts["all_missing"] += 1
                continue
            point, mode = self.scorer.add(row.pair, row.mode), row.mode
            for evidence in self._recorder.add(row, point) if self._recorder else ():
                self._on_evidence(evidence)
            if point:
                yield point, self._see(point)
            elif mode is not None and not self.scorer.knows(mode) and len(self.unknown_modes) < 100:
                self.unknown_modes[mode] = None
        for evidence in self._recorder.as_they_stand(complete=True) if self._recorder else ():
            self._on_evidence(evidence)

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
            if self._recorder:
                self._recorder.begin(event)
        return event
