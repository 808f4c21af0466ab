"""Keeps a monitor's recent rows in memory, and makes an alarm's evidence from them."""

import math
from collections.abc import Callable
from struct import Struct

import numpy as np

from edgeisvd._text import moment
from edgeisvd._values import TagValue
from edgeisvd.config.tables import AlarmRules
from edgeisvd.engine.alarms.link import as_cause
from edgeisvd.engine.evidence.evidence import MODE, READINGS, SCORE, SINCE_BREAK, Evidence
from edgeisvd.engine.input.operating import Row
from edgeisvd.engine.messages import Cause, Event
from edgeisvd.engine.scorer import Point, Scorer
from edgeisvd.engine.state.snapshots import RecorderSnapshot, Recording
from edgeisvd.features.definitions import features_of
from edgeisvd.spc.diagnosis.explaining import ROWS_AFTER
from edgeisvd.spc.diagnosis.pattern_scores import pattern_scores
from edgeisvd.spc.rows.operation import NO_MODE
from edgeisvd.spc.rows.selection import Selected
from edgeisvd.tables.table import TEXT_CODE

MOST_BYTES, BYTES_AMONG_ALL = 4 << 20, 24 << 20  # of rows in memory, for one monitor and an agent
ROWS_BEFORE, FEWEST_ROWS = 3000, 30
SHARPEN_EVERY = 5  # subgroups
MOST_TEXTS = 1000

_HEAD = Struct("<4d")


class Recorder:
    """`add` every row, after the scorer has had it, and `begin` on each raised alarm."""

    def __init__(
        self,
        scorer: Scorer,
        rules: AlarmRules,
        sides: tuple[str, str],
        monitors: int = 1,
        when: Callable[[float], str] = moment,
    ) -> None:
        model = scorer.model
        self._scorer, self._sides, self._when = scorer, sides, when
        self._features = features_of(model)
        self._names = [list(model.x_names), list(model.y_names)]
        self._tags = [
            t for t in scorer.driver.operation.tags if t not in model.x_names + model.y_names
        ]
        self._size = 8 * (READINGS + sum(map(len, self._names)) + len(self._tags))
        room = max(min(MOST_BYTES, BYTES_AMONG_ALL // monitors) // self._size, FEWEST_ROWS)
        self._after = rules.evidence_after or min(ROWS_AFTER, room // 4)
        self._before = rules.evidence_before or min(ROWS_BEFORE, room - room // 4)
        self._most_bytes = (self._before + self._after) * self._size
        self._rows, self._count = bytearray(), 0
        self._texts: list[str] = []
        self._open: list[Recording] = []

    def add(self, row: Row, since_break: int | None, point: Point | None) -> list[Evidence]:
        """Return the evidence that this row completes."""
        (time, x, y, _), mode, tags = row
        rows = self._rows
        code = math.nan if mode is None else self._code(mode) if mode else 0
        score = point.score if point else math.nan
        rows += _HEAD.pack(time, score, code, math.nan if since_break is None else since_break)
        rows += x
        rows += y
        if self._tags:
            values = [self._code((tags or {}).get(name, math.nan)) for name in self._tags]
            rows += np.array(values, "<f8").tobytes()
        if len(rows) > self._most_bytes:
            del rows[: -self._most_bytes]
        self._count += 1
        if not self._open:
            return []
        for one in self._open:
            is_due = point and point.subgroup >= one.subgroup + SHARPEN_EVERY
            if point and is_due and point.score > one.score and point.mode == one.mode:
                self._sharpen(one, point)
        done = [one for one in self._open if self._count - one.alarm_row >= self._after]
        del self._open[: len(done)]
        return [self._evidence(one, complete=True) for one in done]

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

    def begin(self, event: Event, now: float = 0.0) -> None:
        weights = [
            [{one.name: one.weight for one in pattern}.get(name, 0.0) for name in names]
            for pattern, names in zip((event.x, event.y), self._names, strict=True)
        ]
        cause = Cause(event.message, **event.finding_fields())
        mode = event.mode or NO_MODE
        one = Recording(event, mode, self._count, self._count, cause, weights, began=now)
        self._open.append(one)
        if (score := self._scorer.score or 0) > 1:
            self._sharpen(one, Point(event.subgroup, event.time, score))

    def _sharpen(self, one: Recording, point: Point) -> None:
        """The diagnosis is that of the highest score, which has the most evidence behind it."""
        found = self._scorer.driver.diagnose()
        one.subgroup, one.score, one.mode = point.subgroup, point.score, found.mode or NO_MODE
        one.diagnosis = as_cause(found, self._scorer, self._when)
        by_name = [{w.name: w.weight for w in side} for side in (found.x, found.y)]
        one.weights = [
            [own[n] for n in names] for own, names in zip(by_name, self._names, strict=True)
        ]
        scores = np.frombuffer(bytes(self._rows), "<f8")[SCORE :: self._size // 8]
        ends = np.flatnonzero(~np.isnan(scores))[found.start - found.subgroup - 1 :]
        first = int(ends[0]) if len(ends) else 0
        one.start_row = min(self._count - len(scores) + first + 1, one.alarm_row)

    def due(self, now: float) -> list[Evidence]:
        """Return the unfinished evidence that has grown: at once, and then ever more seldom."""
        grown = [
            one
            for one in self._open
            if one.saved_rows < self._count and now - one.began >= 2 * one.saved_after
        ]
        for one in grown:
            one.saved_rows, one.saved_after = self._count, max(now - one.began, 0.5)
        return [self._evidence(one, complete=False) for one in grown]

    def as_they_stand(self, complete: bool) -> list[Evidence]:
        """Return all unfinished evidence. It is `complete` if no row will follow."""
        return [self._evidence(one, complete) for one in self._open]

    def _evidence(self, one: Recording, complete: bool) -> Evidence:
        kept = min(len(self._rows) // self._size, self._count - one.alarm_row + self._before)
        content, earlier = (
            bytes(self._rows[len(self._rows) - kept * self._size :]),
            self._count - kept,
        )
        return Evidence(
            event=one.event,
            sides=self._sides,
            names=self._names,
            tags=self._tags,
            texts=list(self._texts),
            rows=content,
            start_row=max(one.start_row - earlier - 1, 0),
            alarm_row=max(one.alarm_row - earlier - 1, 0),
            diagnosis=one.diagnosis,
            pattern=self._pattern(one, content),
            longest_step=self._scorer.longest_step,
            complete=complete,
            features=self._features,
        )

    def _pattern(self, one: Recording, content: bytes) -> bytes:
        table, found = np.frombuffer(content, "<f8").reshape(-1, self._size // 8), one.diagnosis
        code = self._code(one.mode) if one.mode else 0
        places = np.flatnonzero((table[:, MODE] == code) & ~np.isnan(table[:, SINCE_BREAK]))
        if not len(places) or not self._scorer.knows(one.mode):
            return b""
        x_end = READINGS + len(self._names[0])
        sides = table[:, READINGS:x_end], table[:, x_end : x_end + len(self._names[1])]
        scores = pattern_scores(
            self._scorer.model,
            one.mode,
            [np.ascontiguousarray(side, np.float64) for side in sides],
            Selected(places, table[places, SINCE_BREAK].astype(np.intp)),
            [np.array(side) for side in one.weights],
            found.scale or 1,
            -found.delay if found.leader == "y" else found.delay,
        )
        return np.column_stack(scores).astype("<f8").tobytes()

    def snapshot(self, with_rows: bool) -> RecorderSnapshot:
        """An unfinished recording always brings the rows."""
        rows = bytes(self._rows) if with_rows or self._open else None
        return RecorderSnapshot(
            [*self._names, self._tags], rows, self._count, self._texts, self._open
        )

    def restore(self, state: RecorderSnapshot) -> None:
        """Rows of other columns are of no use."""
        if state.columns == [*self._names, self._tags]:
            self._rows = bytearray((state.rows or b"")[-self._most_bytes :])
            self._count, self._texts, self._open = state.count, state.texts, state.open
