"""Runs a table through the agent's scorer and alarm, and keeps what a report shows."""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from edgeisvd._text import moment
from edgeisvd.config.tables import AlarmRules, MonitorSettings
from edgeisvd.engine.alarms.alarm import Alarm
from edgeisvd.engine.evidence.evidence import Evidence
from edgeisvd.engine.evidence.recorder import Recorder
from edgeisvd.engine.input.operating import Block, Row, table_blocks
from edgeisvd.engine.messages import Event
from edgeisvd.engine.scorer import Point, Scorer
from edgeisvd.ingest.pairing import Pair
from edgeisvd.spc.conditioning import Advisory
from edgeisvd.spc.model import Model
from edgeisvd.spc.rows.operation import Operation
from edgeisvd.tables import Table

SHOWN_POINTS, SHOWN_EVENTS = 3000, 100


Quiet = list[tuple[float, float]]  # times and scores


class Stretch(NamedTuple):
    """Subgroups in which nothing happens, and the point after them, with what it causes."""

    quiet: Quiet
    was_active: bool
    point: Point
    event: Event | None
    is_active: bool


class Replay:
    """Iterate over it for the chart's points. With `on_evidence`, none is passed over as quiet."""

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

    def __iter__(self) -> Iterator[Stretch]:
        for block in table_blocks(self.table, self._operation):
            for quiet, point in self._points(block):
                self.counts["subgroups"] += len(quiet)
                yield Stretch(quiet, self.alarm.active, point, self._see(point), self.alarm.active)
        for evidence in self._recorder.as_they_stand(complete=True) if self._recorder else ():
            self._on_evidence(evidence)

    def _points(self, block: Block) -> Iterator[tuple[Quiet, Point]]:
        """Whole subgroups at once wherever nothing happens in them, and otherwise row by row."""
        scorer, m, place = self.scorer, self.scorer.model.subgroup, 0
        times, plain = block.times.tolist(), self._plain_subgroups(block)
        x, y, p, q = block.x.tobytes(), block.y.tobytes(), block.x[0].nbytes, block.y[0].nbytes
        while place < len(times):
            mode = block.modes[place]
            if mode is not None and plain[place] and scorer.is_steady(mode):
                most = plain[place] if self.alarm.lifecycle.is_at_rest(mode) else 1
                if taken := scorer.add_subgroups(times, x, y, place, most, mode):
                    place += m * (len(taken[0]) + 1)
                    yield taken
                    continue
            pair = Pair(
                times[place], x[place * p : (place + 1) * p], y[place * q : (place + 1) * q]
            )
            if point := self._add(Row(pair, mode, block.tags[place]), bool(block.usable[place])):
                yield [], point
            place += 1

    def _plain_subgroups(self, block: Block) -> list[int]:
        """For each row, how many subgroups from there on merely continue the row before."""
        modes, places = np.array(block.modes, dtype=object), np.arange(len(block.times))
        follows = block.usable[1:] & block.usable[:-1] & (modes[1:] == modes[:-1])
        follows &= np.abs(np.diff(block.times)) <= (self.scorer.longest_step or np.inf)
        follows &= self._recorder is None
        breaks = np.flatnonzero(np.concatenate([[True], ~follows, [True]]))
        rows = breaks[np.searchsorted(breaks, places)] - places
        return list((rows // self.scorer.model.subgroup).tolist())

    def _add(self, row: Row, is_usable: bool) -> Point | None:
        if not is_usable:
            self.counts["all_missing"] += 1
            return None
        point, mode = self.scorer.add(row.pair, row.mode), row.mode
        for evidence in self._recorder.add(row, point) if self._recorder else ():
            self._on_evidence(evidence)
        if mode is not None and not self.scorer.knows(mode) and len(self.unknown_modes) < 100:
            self.unknown_modes[mode] = None
        return point

    def _show(self, point: Point) -> None:
        """A long chart is thinned to the highest score of each stretch, so no signal is hidden."""
        if (point.subgroup - 1) % self._bucket == 0:
            self.shown.append(point)
        elif point.score > self.shown[-1].score:
            self.shown[-1] = point

    def _see(self, point: Point) -> Event | None:
        if self._recorder:
            self._show(point)
        self.counts["subgroups"] += 1
        self.counts["above"] += point.score > 1
        self.counts["degraded"] += not point.trusted
        for advisory in self.scorer.advisories:
            self.advisories.setdefault(advisory, point.time)
        if not (event := self.alarm.see(point, self.scorer)):
            return None
        self.events.append(event)
        if event.event == "raised":
            self.counts["alarms"] += 1
            self.last_raised = event
            if self._recorder:
                self._recorder.begin(event)
        return event
