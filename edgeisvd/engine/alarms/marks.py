"""What operators have said of a monitor's alarms: that one was normal, or that it was real."""

from typing import NamedTuple

from edgeisvd._text import day, one_line
from edgeisvd.engine.alarms.alarm import Alarm
from edgeisvd.engine.scorer import Point, Scorer
from edgeisvd.engine.state.snapshots import MarkableAlarm
from edgeisvd.spc.marks.pattern import Kind, is_alike, widened

UNMARKED_KEPT, MOST_MARKS = 20, 100
LOOK_AGAIN_AFTER = 4  # subgroups; a pattern costs a diagnosis, and so is taken ever more seldom


class MarkedAlarm(NamedTuple):
    """A marked alarm, for a list. `event` raised it, and it signalled from `start` to `end`."""

    event: str
    kind: str
    meaning: str
    note: str
    user: str
    time: float
    start: float
    end: float
    message: str


class Marks:
    """Keeps the patterns of the latest alarms, so that one can be marked after it has ended."""

    def __init__(self) -> None:
        self.alarms: dict[str, MarkableAlarm] = {}  # by the id that raised each, the oldest first

    @property
    def listed(self) -> list[MarkedAlarm]:
        return [
            MarkedAlarm(event_id, past.kind, *past.mark, past.start, past.end, past.message)
            for event_id, past in self.alarms.items()
            if past.mark
        ]

    def follow(self, alarm: Alarm, point: Point, scorer: Scorer) -> None:
        """Call it for each point while the alarm has been raised."""
        if not (raised := alarm.raised):
            return
        if (past := self.alarms.get(raised.id)) and not alarm.lifecycle.signal:
            past.is_over = True  # a latched alarm's next signal may have another cause
        if alarm.score_of(point) <= 1 or (past and past.is_over):
            return
        if not past:
            start, pattern = raised.since or raised.time, scorer.driver.pattern(alarm.kind)
            past = MarkableAlarm(
                alarm.kind, raised.message, start, point.time, pattern, point.subgroup
            )
            self.alarms[raised.id] = past
            unmarked = [event_id for event_id, kept in self.alarms.items() if not kept.mark]
            for event_id in unmarked[:-UNMARKED_KEPT]:
                del self.alarms[event_id]
        past.end = point.time
        waited = past.looked_at - raised.subgroup
        if point.subgroup >= past.looked_at + max(LOOK_AGAIN_AFTER, waited // 4):
            if pattern := scorer.driver.pattern(alarm.kind):
                past.pattern = widened(past.pattern or pattern, pattern)
            past.looked_at = point.subgroup
            if past.mark:
                self.teach(scorer)

    def find(self, event_id: str, alarms: list[Alarm]) -> str | None:
        """Return the id that raised the alarm to which this event belongs."""
        for alarm in alarms:
            raised_by = None
            for event in alarm.recent:
                raised_by = event.id if event.event == "raised" else raised_by
                if event.id == event_id and raised_by:
                    event_id = raised_by
        return event_id if event_id in self.alarms else None

    def _marked(self, meaning: str) -> list[MarkableAlarm]:
        return [past for past in self.alarms.values() if past.mark and past.mark.meaning == meaning]

    def teach(self, scorer: Scorer | None) -> None:
        """Call it when the marks or the scorer have changed."""
        if scorer:
            normal, real = (
                [past.pattern for past in self._marked(as_) if past.pattern]
                for as_ in ("normal", "real")
            )
            scorer.driver.set_marks(normal, real)

    def remark(self, kind: Kind, scorer: Scorer) -> str:
        """Return what a new alarm's message should say of an earlier one like it."""
        if not (real := self._marked("real")):
            return ""
        pattern, now = scorer.driver.pattern(kind), scorer.points(1)[0].time
        for past in reversed(real):
            if past.mark and past.pattern and pattern and is_alike(past.pattern, pattern):
                return (
                    f"; like {day(past.start, now)}: {one_line(past.mark.note) or 'a real alarm'}"
                )
        return ""
