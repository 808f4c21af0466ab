"""Runs a table through the agent's scorer and alarms, and keeps what a report shows."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from edgeisvd._text import moment
from edgeisvd.config.tables import AlarmRules
from edgeisvd.engine.alarms.alarm import Alarm
from edgeisvd.engine.alarms.monitor_alarms import (
    alarms_in_use,
    both_alarms,
    model_to_score,
    side_names,
)
from edgeisvd.engine.evidence.evidence import Evidence
from edgeisvd.engine.evidence.recent_rows import rows_as_bytes
from edgeisvd.engine.evidence.recorder import Recorder
from edgeisvd.engine.input.checks import RATE_FACTOR
from edgeisvd.engine.input.operating import TableRows, table_blocks
from edgeisvd.engine.messages import Event
from edgeisvd.engine.scorer import Point, Quiet, Scorer
from edgeisvd.ingest.dialects import Subsystem
from edgeisvd.spc.conditioning import Advisory
from edgeisvd.spc.model import Model
from edgeisvd.spc.rows.operation import NO_MODE, Operation, runs_of
from edgeisvd.tables import Table

SHOWN_POINTS, SHOWN_EVENTS = 3000, 100
NOTED_RATE_FACTOR = 1.5


def wrong_rate_note(table: Table, model: Model) -> str | None:
    """A replay scores rows at any rate, and so must tell where the agent would differ."""
    period, usual = table.period, model.period
    if (
        not (period and usual)
        or (factor := max(period / usual, usual / period)) < NOTED_RATE_FACTOR
    ):
        return None
    note = f"the rows are {period:g} s apart, and the model's {usual:g} s"
    if factor >= RATE_FACTOR:
        note += "; the agent would call that wrong input, and raise none of these alarms"
    return note


class Stretch(NamedTuple):
    """Subgroups in which nothing happens, and the point after them, with what it causes.

    `times` are those of the rows that the quiet subgroups' places point to. The other lists have an
    entry for each alarm, the link's first.
    """

    times: list[float]
    quiet: Quiet
    was_active: list[bool]
    point: Point
    events: list[Event | None]
    is_active: list[bool]


class Replay:
    """Iterate over it for the chart's points."""

    def __init__(
        self,
        name: str,
        model: Model,
        operation: Operation,
        table: Table,
        rules: AlarmRules,
        on_evidence: Callable[[Evidence], None] | None = None,
        subsystems: Sequence[Subsystem] = (),
    ) -> None:
        self.counts: Counter[str] = Counter()
        self.name, self.table = name, table
        self.scorer = Scorer(model_to_score(model, rules), operation, self.counts)
        self._operation, self.unknown_modes = operation, dict[str, None]()
        self.sides, self.subsystems = side_names(rules), subsystems
        self.scorer.pauses.most = SHOWN_POINTS
        self._on_evidence = on_evidence or (lambda _: None)
        self._recorder = on_evidence and Recorder(self.scorer, rules, subsystems, when=self.when)
        self.alarm, self.fault = both_alarms(name, rules, self.when)
        self.alarms = alarms_in_use(self.alarm, self.fault, rules, model)
        self.advisories: dict[Advisory, float] = {}  # with the time that each first showed
        self.last_raised: dict[str, Event] = {}  # by the kind of alarm
        self.events: deque[Event] = deque(maxlen=SHOWN_EVENTS)
        self.shown: list[Point] = []
        self._bucket = table.rows // model.subgroup // SHOWN_POINTS + 1

    def when(self, time: float) -> str:
        if self.table.time_kind is None:
            return f"row {time:.0f}"
        zoned = self.table.time_kind == "wall" or self.table.zone
        return self.table.time_text(time) if zoned else moment(time)

    def __iter__(self) -> Iterator[Stretch]:
        for rows in table_blocks(self.table, self._operation):
            times = rows.times.tolist()
            for start, end, mode in self._runs(rows):
                while start < end:
                    start, quiet, point = self._take(rows, times, start, end, mode)
                    if point:
                        self.counts["subgroups"] += len(quiet)
                        was_active, events = self._active(), self._see(point)
                        yield Stretch(times, quiet, was_active, point, events, self._active())
        for evidence in self._recorder.as_they_stand(complete=True) if self._recorder else ():
            self._on_evidence(evidence)

    def _active(self) -> list[bool]:
        return [alarm.active for alarm in self.alarms.values()]

    def _runs(self, rows: TableRows) -> Iterator[tuple[int, int, str | None]]:
        """A row without a value on each side never reaches the agent's scorer, and so not ours."""
        self.counts["all_missing"] += len(rows.usable) - int(rows.usable.sum())
        edges = np.flatnonzero(np.diff(rows.usable, prepend=False, append=False))
        for offset, stop in edges.reshape(-1, 2).tolist():
            part = slice(offset, stop)
            for start, end, mode in runs_of(
                rows.modes[part], rows.times[part], self.scorer.longest_step
            ):
                if (
                    mode is not None
                    and not self.scorer.knows(mode)
                    and len(self.unknown_modes) < 100
                ):
                    self.unknown_modes[mode] = None
                yield offset + start, offset + end, mode

    def _take(
        self, rows: TableRows, times: list[float], start: int, end: int, mode: str | None
    ) -> tuple[int, Quiet, Point | None]:
        """Take rows up to the next point that the alarm or its evidence must see."""
        scorer, recorder = self.scorer, self._recorder
        at_rest = all(alarm.lifecycle.is_at_rest(mode or NO_MODE) for alarm in self.alarms.values())
        most = end if at_rest else 1
        if recorder and recorder.is_recording:
            most, end = 1, min(end, start + recorder.rows_wanted)
        end, quiet, point = scorer.take(rows.x, rows.y, times, start, end, mode, most)
        if not recorder:
            return end, quiet, point
        if point:
            for number, (place, _, score, fault) in enumerate(quiet, point.subgroup - len(quiet)):
                self._show(Point(number, times[place], score, True, point.mode, fault))
        part = slice(start, end)
        x, y = rows_as_bytes(rows.x[part]), rows_as_bytes(rows.y[part])
        for evidence in recorder.add(times[part], x, y, mode, rows.tags[part], point, quiet, start):
            self._on_evidence(evidence)
        return end, quiet, point

    def _show(self, point: Point) -> None:
        """A long chart is thinned to the highest scores of each stretch, so no signal is hidden."""
        if (point.subgroup - 1) % self._bucket == 0:
            self.shown.append(point)
            return
        highest = self.shown[-1]
        fault_score = max(highest.fault_score, point.fault_score)
        self.shown[-1] = Point(
            *(point if point.score > highest.score else highest)[:-1], fault_score
        )

    def _see(self, point: Point) -> list[Event | None]:
        if self._recorder:
            self._show(point)
        self.counts["subgroups"] += 1
        self.counts["above"] += point.score > 1
        self.counts["degraded"] += not point.trusted
        for advisory in self.scorer.advisories:
            self.advisories.setdefault(advisory, point.time)
        return [self._tell(alarm, point) for alarm in self.alarms.values()]

    def _tell(self, alarm: Alarm, point: Point) -> Event | None:
        if not (event := alarm.see(point, self.scorer)):
            return None
        self.events.append(event)
        if event.event == "raised":
            self.counts[f"{alarm.kind} alarms"] += 1
            self.last_raised[alarm.kind] = event
            if self._recorder:
                self._recorder.begin(event, self.alarms.values())
        return event
