"""Keeps a monitor's recent rows in memory, and makes an alarm's evidence from them."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from edgeisvd._text import moment
from edgeisvd._values import TagValue
from edgeisvd.config.tables import AlarmRules
from edgeisvd.engine.alarms.alarm import Alarm
from edgeisvd.engine.alarms.fault import as_fault_cause
from edgeisvd.engine.alarms.link import as_cause
from edgeisvd.engine.alarms.monitor_alarms import side_names
from edgeisvd.engine.evidence.evidence import (
    FAULT_SCORE,
    MODE,
    READINGS,
    SCORE,
    SINCE_BREAK,
    TIME,
    Evidence,
    FaultEvidence,
    LinkEvidence,
)
from edgeisvd.engine.evidence.recent_rows import RecentRows, SharedRows
from edgeisvd.engine.messages import Cause, Event, FaultCause, FaultEvent, SensorWeight
from edgeisvd.engine.scorer import Point, Quiet, Scorer
from edgeisvd.engine.state.snapshots import (
    FaultRecording,
    LinkRecording,
    RecorderSnapshot,
    Recording,
)
from edgeisvd.features.definitions import features_of
from edgeisvd.ingest.dialects import Subsystem
from edgeisvd.ingest.tags import Tags
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.diagnosis.expectations import Sensor, expectations, sensors_to_draw
from edgeisvd.spc.diagnosis.explaining import ROWS_AFTER
from edgeisvd.spc.diagnosis.link import Weight
from edgeisvd.spc.diagnosis.pattern_scores import pattern_scores
from edgeisvd.spc.rows.operation import LONG_AGO, NO_MODE
from edgeisvd.spc.rows.selection import Selected
from edgeisvd.tables.table import TEXT_CODE

MOST_BYTES, BYTES_AMONG_ALL = 4 << 20, 24 << 20  # of rows in memory, for one monitor and an agent
ROWS_BEFORE, FEWEST_ROWS = 3000, 30
SHARPEN_EVERY = 5  # subgroups
MOST_TEXTS = 1000


def _packed(columns: Iterable[Any]) -> bytes:
    return np.column_stack([*columns]).astype("<f8").tobytes()


class Recorder:
    """`add` the rows of each `Scorer.take`, and `begin` on each raised alarm."""

    def __init__(
        self,
        scorer: Scorer,
        rules: AlarmRules,
        subsystems: Sequence[Subsystem],
        monitors: int = 1,
        when: Callable[[float], str] = moment,
    ) -> None:
        model = scorer.model
        self._scorer, self._sides, self._when = scorer, side_names(rules), when
        self._of_the_monitor = {
            "sides": self._sides,
            "features": features_of(model),
            "labels": [subsystem.labels for subsystem in subsystems],
            "units": [subsystem.units for subsystem in subsystems],
        }
        self._names = [list(model.x_names), list(model.y_names)]
        sensors = model.x_names + model.y_names
        self._tags = [tag for tag in scorer.driver.operation.tags if tag not in sensors]
        self._columns = [*self._names, self._tags]
        size = 8 * (READINGS + len(sensors) + len(self._tags))
        room = max(min(MOST_BYTES, BYTES_AMONG_ALL // monitors) // size, FEWEST_ROWS)
        self._after = rules.evidence_after or min(ROWS_AFTER, room // 4)
        self._before = rules.evidence_before or min(ROWS_BEFORE, room - room // 4)
        widths = [*map(len, self._names)]
        self.rows = RecentRows(widths, len(self._tags), self._before + self._after)
        self._texts: list[str] = []
        self._open: list[LinkRecording | FaultRecording] = []

    def add(
        self,
        times: Sequence[float],
        x: Sequence[bytes],
        y: Sequence[bytes],
        mode: str | None,
        tags: Sequence[Tags | None],
        point: Point | None,
        quiet: Quiet = (),
        first: int = 0,
    ) -> list[Evidence]:
        """Return the evidence that these rows complete. They must be no more than `rows_wanted`.

        `first` is the place of the first row among those that the scorer was given.
        """
        nan, count, since_break = math.nan, len(times), self._scorer.since_break
        code = nan if mode is None else self._code(mode) if mode else 0
        width = READINGS + len(self._tags)
        own = [nan, nan, code, nan if since_break is None else since_break, nan]
        own = (own + [nan] * len(self._tags)) * count
        own[TIME::width] = times
        if since_break is not None and since_break + count <= LONG_AGO:
            own[SINCE_BREAK::width] = range(since_break, since_break + count)
        for place, _, score, fault_score in quiet:
            at = (place - first) * width
            own[at + SCORE], own[at + FAULT_SCORE] = score, fault_score
        if point:
            at = (self._scorer.point_place - first) * width
            own[at + SCORE], own[at + FAULT_SCORE] = point.score, point.fault_score
        if self._tags:
            for at, held in zip(range(READINGS, len(own), width), tags, strict=True):
                codes = [self._code((held or {}).get(name, nan)) for name in self._tags]
                own[at : at + len(codes)] = codes
        self.rows.add(own, x, y)
        return self._record(point) if self._open else []

    def _record(self, point: Point | None) -> list[Evidence]:
        done = []
        for recording in self._open:
            if (
                point
                and point.mode == recording.mode
                and point.subgroup >= recording.subgroup + SHARPEN_EVERY
            ):
                self._sharpen(recording, point)
            if self.rows.count - recording.alarm_row >= self._after:
                done.append(self._evidence(recording, complete=True))
        del self._open[: len(done)]
        return done

    @property
    def rows_wanted(self) -> int:
        """The rows until an alarm's evidence is complete, while one is being recorded."""
        return max(self._open[0].alarm_row + self._after - self.rows.count, 1)

    @property
    def is_recording(self) -> bool:
        return bool(self._open)

    def _code(self, value: TagValue) -> float:
        if not isinstance(value, str):
            return value
        if value not in self._texts:
            if len(self._texts) >= MOST_TEXTS:
                return math.nan
            self._texts.append(value)
        return TEXT_CODE * (self._texts.index(value) + 1)

    def begin(self, event: Event, alarms: Iterable[Alarm], now: float = 0.0) -> None:
        """`alarms` are the monitor's, of which the other one may stand too."""
        standing = [alarm.raised for alarm in alarms if alarm.active and alarm.raised]
        alongside = next((raised for raised in standing if raised.id != event.id), None)
        for earlier in self._open:
            if earlier.event == alongside and not earlier.alongside:
                earlier.alongside, earlier.saved_rows = event, -1
        finding, count = event.finding_fields(), self.rows.count
        fields: dict[str, Any] = {"alongside": alongside, "mode": event.mode or NO_MODE}
        fields |= {"start_row": count, "alarm_row": count, "began": now}
        recording: LinkRecording | FaultRecording
        if isinstance(event, FaultEvent):
            diagnosis = FaultCause(event.message, **finding)
            recording = FaultRecording(event=event, diagnosis=diagnosis, **fields)
        else:
            cause, weights = Cause(event.message, **finding), self._weights(event.x, event.y)
            recording = LinkRecording(event=event, diagnosis=cause, weights=weights, **fields)
        self._open.append(recording)
        if not self._scorer.is_empty:
            self._sharpen(recording, self._scorer.points(1)[0])

    def _weights(self, *sides: Iterable[SensorWeight | Weight]) -> list[list[float]]:
        """Of every sensor, in the order of the rows' columns."""
        by_name = [{sensor.name: sensor.weight for sensor in side} for side in sides]
        return [
            [weights.get(name, 0.0) for name in names]
            for weights, names in zip(by_name, self._names, strict=True)
        ]

    def _sharpen(self, recording: LinkRecording | FaultRecording, point: Point) -> None:
        """The diagnosis is that of the highest score, which has the most evidence behind it."""
        scorer, is_link = self._scorer, isinstance(recording, LinkRecording)
        if not (score := point.score if is_link else point.fault_score) > max(recording.score, 1):
            return
        if isinstance(recording, LinkRecording):
            link = scorer.driver.diagnose()
            recording.diagnosis = as_cause(link, scorer, self._when)
            recording.weights = self._weights(link.x, link.y)
            recording.start_row = self._row_of(link.start, recording)
        else:
            fault = scorer.driver.diagnose_fault()
            if fault.start > recording.event.subgroup:
                return  # this is the next fault already
            recording.diagnosis = as_fault_cause(fault, scorer, self._when, self._sides)
            recording.start_row = min(self._row_of(fault.start, recording), recording.start_row)
        recording.subgroup, recording.score = point.subgroup, score
        recording.mode = recording.diagnosis.mode or NO_MODE

    def _row_of(self, subgroup: int, recording: Recording) -> int:
        """The row that ended it, or the oldest that ended one. It never lies after the alarm."""
        scores = self.rows.scores
        ends = np.flatnonzero(~np.isnan(scores))[subgroup - self._scorer.driver.count - 1 :]
        place = int(ends[0]) if len(ends) else 0
        return min(self.rows.count - len(scores) + place + 1, recording.alarm_row)

    def due(self, now: float) -> list[Evidence]:
        """Return the unfinished evidence that has grown: at once, and then ever more seldom."""
        grown = []
        for recording in self._open:
            age = now - recording.began
            if recording.saved_rows < self.rows.count and age >= 2 * recording.saved_after:
                recording.saved_rows, recording.saved_after = self.rows.count, max(age, 0.5)
                grown.append(self._evidence(recording, complete=False))
        return grown

    def as_they_stand(self, complete: bool) -> list[Evidence]:
        """Return all unfinished evidence. It is `complete` if no row will follow."""
        return [self._evidence(recording, complete) for recording in self._open]

    def _evidence(self, recording: LinkRecording | FaultRecording, complete: bool) -> Evidence:
        table = self.rows.table(self.rows.count - recording.alarm_row + self._before)
        earlier = self.rows.count - len(table)
        fields: dict[str, Any] = {
            "event": recording.event,
            "alongside": recording.alongside,
            "names": self._names,
            "tags": self._tags,
            "texts": list(self._texts),
            "rows": table.tobytes(),
            "start_row": max(recording.start_row - earlier - 1, 0),
            "alarm_row": max(recording.alarm_row - earlier - 1, 0),
            "diagnosis": recording.diagnosis,
            "longest_step": self._scorer.longest_step,
            "complete": complete,
            **self._of_the_monitor,
        }
        scored = self._scored_rows(table, recording.mode)
        if isinstance(recording, LinkRecording):
            return LinkEvidence(
                pattern=self._pattern(recording, *scored) if scored else b"", **fields
            )
        return FaultEvidence(
            expected=self._expected(recording, *scored) if scored else [], **fields
        )

    def _scored_rows(self, table: Floats, mode: str) -> tuple[list[Floats], Selected] | None:
        """Both sides' readings, and which rows were scored in this mode. None if none was."""
        code = self._code(mode) if mode else 0
        places = np.flatnonzero((table[:, MODE] == code) & ~np.isnan(table[:, SINCE_BREAK]))
        if not len(places) or not self._scorer.knows(mode):
            return None
        x_end = READINGS + len(self._names[0])
        sides = table[:, READINGS:x_end], table[:, x_end : x_end + len(self._names[1])]
        raw = [np.ascontiguousarray(side, np.float64) for side in sides]
        return raw, Selected(places, table[places, SINCE_BREAK].astype(np.intp))

    def _pattern(self, recording: LinkRecording, raw: list[Floats], chosen: Selected) -> bytes:
        found, weights = recording.diagnosis, [np.array(side) for side in recording.weights]
        delay = -found.delay if found.leader == "y" else found.delay
        model, span = self._scorer.model, found.scale or 1
        return _packed(pattern_scores(model, recording.mode, raw, chosen, weights, span, delay))

    def _expected(
        self, recording: FaultRecording, raw: list[Floats], chosen: Selected
    ) -> list[tuple[Sensor, bytes]]:
        at_alarm, at_worst = (
            [(sensor.side, sensor.name) for sensor in finding.sensors]
            for finding in (recording.event, recording.diagnosis)
        )
        sensors = sensors_to_draw(at_alarm, at_worst)
        found = expectations(self._scorer.model, recording.mode, raw, chosen, sensors)
        return [(sensor, _packed(expectation)) for sensor, expectation in found.items()]

    def snapshot(self, with_rows: bool) -> RecorderSnapshot:
        """An unfinished recording always brings the rows."""
        rows = self.rows.table().tobytes() if with_rows or self._open else None
        return RecorderSnapshot(self._columns, rows, self.rows.count, self._texts, self._open)

    def goes_on_recording(self, state: RecorderSnapshot | None) -> bool:
        """Whether it would, once it is restored from this."""
        return bool(state and state.open and state.columns == self._columns)

    def restore(self, state: RecorderSnapshot, shared: SharedRows) -> None:
        """Rows of other columns are of no use."""
        if state.columns == self._columns:
            self.rows.restore(state.rows or b"", state.count, shared)
            self._texts, self._open = state.texts, state.open
