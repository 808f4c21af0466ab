"""Words each change of an alarm's state as an event. The agent and `replay` share it."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from hashlib import blake2b
from typing import Any, ClassVar

from msgspec.structs import replace

from edgeisvd.config.tables import AlarmRules
from edgeisvd.engine.alarms.lifecycle import ACTIVE, Lifecycle
from edgeisvd.engine.messages import AlarmState, Cause, Event, EventKind, Finding, Severity
from edgeisvd.engine.scorer import Point, Scorer
from edgeisvd.engine.state.snapshots import AlarmSnapshot, Condition
from edgeisvd.spc.marks.pattern import Kind

WIDEST_DEADBAND = 0.1
KEPT_EVENTS = 20


class Alarm(ABC):
    """One of a monitor's alarms. Each method returns the events that it causes.

    A subclass says which score it follows, and what a signal of that score means.
    """

    kind: ClassVar[Kind]  # as a command names it
    topic: ClassVar[str]  # the last level of its retained topic
    event_type: ClassVar[type[Event]]
    state_type: ClassVar[type[AlarmState]]
    unknown_cause: ClassVar[Cause]

    def __init__(
        self, monitor: str, rules: AlarmRules, sides: tuple[str, str], when: Callable[[float], str]
    ) -> None:
        self.lifecycle = Lifecycle()
        self.raised: Event | None = None  # the event behind the present alarm
        self.recent: deque[Event] = deque(maxlen=KEPT_EVENTS)
        self.shelved_until: tuple[float, float] | None = None  # on the agent's clock and the wall's
        self._monitor, self._rules, self._sides, self._when = monitor, rules, sides, when
        self._cause: Cause | None = None  # of the last signal; it outlasts a shelving and its chart
        self._events = 0
        self.remark: Callable[[Kind, Scorer], str] = lambda kind, scorer: ""  # for a new message

    @abstractmethod
    def score_of(self, point: Point) -> float: ...

    @abstractmethod
    def forget_evidence(self, scorer: Scorer) -> None: ...

    @abstractmethod
    def _usual_score(self, scorer: Scorer, mode: str) -> float: ...

    @abstractmethod
    def _diagnose(self, scorer: Scorer) -> Cause: ...

    @abstractmethod
    def _why_it_counts_as_normal(self, scorer: Scorer) -> str | None:
        """After a signal: None if its cause has really ended."""

    def _has_settled(self, scorer: Scorer, mode: str) -> bool:
        """Whether a new chart has had the time to show the cause of the present signal."""
        return True

    @property
    def severity(self) -> Severity:
        return self._rules.severity

    @property
    def active(self) -> bool:
        return self.lifecycle.state in ACTIVE

    @property
    def stands(self) -> bool:
        """Whether it is active, or would be if it were not shelved or out of service."""
        lifecycle = self.lifecycle
        return self.active or lifecycle.signal or (self._rules.latch and lifecycle.interrupted)

    def score(self, scorer: Scorer | None) -> float | None:
        """The newest one, unless the chart is empty."""
        return self.score_of(scorer.points(1)[0]) if scorer and not scorer.is_empty else None

    def see(self, point: Point, scorer: Scorer) -> Event | None:
        lifecycle, deadband, mode = self.lifecycle, self._rules.deadband, point.mode
        if (score := self.score_of(point)) <= 1 and lifecycle.is_at_rest(mode):
            return None
        if deadband is None:
            # With many sensors the normal score lies close to 1, and must still clear the alarm.
            deadband = min(WIDEST_DEADBAND, max(1 - self._usual_score(scorer, mode), 0) / 2)
        had_signal, inherited = lifecycle.signal, lifecycle.inherited
        settled = not inherited or self._has_settled(scorer, mode)
        kind = lifecycle.see(mode, score, point.trusted, self._rules, deadband, settled)
        if lifecycle.signal and not had_signal:
            self._find_cause(scorer)
        if kind is None:
            return None
        if kind == "raised":
            return self._raise(point.time, scorer)
        why_normal = None if inherited else self._why_it_counts_as_normal(scorer)
        lead = "Normal by the new chart after" if inherited else "Back to normal after"
        message = self._about_the_alarm(why_normal or lead)
        return self._event(kind, point.time, scorer, message, became_normal=bool(why_normal))

    def apply(self, action: str, time: float, scorer: Scorer | None, message: str) -> list[Event]:
        """Take an input that is no score. There is no event if it means nothing in this state."""
        if (kind := self.lifecycle.apply(action)) is None:
            return []
        if self.lifecycle.state != "shelved":
            self.shelved_until = None
        events = [self._event(kind, time, scorer, self._about_the_alarm(message))]
        if self.lifecycle.resume(self._rules):
            if scorer and (self.score(scorer) or 0) > (1 if self._cause else 0):
                self._find_cause(scorer)
            events.append(self._raise(time, scorer))
        return events

    def close(self, time: float, why: str) -> list[Event]:
        """The monitor no longer has this alarm."""
        kind = self.lifecycle.apply("remove")
        self.lifecycle, self.shelved_until = Lifecycle(), None
        if kind is None:
            return []
        # Its time is that of a start, which another crash would change.
        mark = [event.id for event in self.recent]
        return [self._event(kind, time, None, self._about_the_alarm(why), mark=mark)]

    def is_about(self, event_id: str) -> bool:
        """Whether the id is that of the present alarm, or of its newest event."""
        return self.raised is not None and event_id in (self.raised.id, self.recent[-1].id)

    def _find_cause(self, scorer: Scorer) -> None:
        cause = self._diagnose(scorer)
        self._cause = replace(cause, message=cause.message + self.remark(self.kind, scorer))

    def _about_the_alarm(self, message: str) -> str:
        return f"{message}: {self.raised.message}" if self.raised else message

    def _raise(self, time: float, scorer: Scorer | None) -> Event:
        cause = self._cause or self.unknown_cause
        self.raised = self._event("raised", time, scorer, cause.message, cause)
        return self.raised

    def _event(
        self,
        kind: EventKind,
        time: float,
        scorer: Scorer | None,
        message: str,
        finding: Finding | None = None,
        became_normal: bool = False,
        mark: object = None,
    ) -> Event:
        subgroup, channel = scorer.driver.count if scorer else 0, self.event_type.channel
        self._events += 1
        # Made from the content: a replayed event gets its old id, and no other event ever does.
        source = self._monitor if channel == Event.channel else f"{self._monitor}/{channel}"
        content = repr((source, kind, mark or time, subgroup))
        event = self.event_type(
            id=f"{self._events}-{blake2b(content.encode(), digest_size=6).hexdigest()}",
            monitor=self._monitor,
            event=kind,
            state=self.lifecycle.state,
            severity=self.severity,
            subgroup=subgroup,
            time=time,
            score=self.score_of(scorer.points(1)[0]) if scorer and subgroup else None,
            message=message,
            became_normal=became_normal,
            description=self._rules.description,
            advice=self._rules.advice,
            **(finding or self.raised or self.unknown_cause).finding_fields(),
        )
        if self.lifecycle.state not in (*ACTIVE, "returned"):
            self.raised = None
        self.recent.append(event)
        return event

    def state(self, condition: Condition, is_watched: bool = True) -> AlarmState:
        """Only a monitor that sees its data may call itself normal."""
        name, raised = condition.name, self.raised
        state = self.lifecycle.state
        blind = state == "normal" and not (name == "learning" and is_watched)
        return self.state_type(
            active=self.active,
            state=name if blind and name != "ok" and name != "waiting" else state,
            condition=name,
            reason=condition.reason,
            severity=self.severity,
            id=raised.id if raised else None,
            time=raised.time if raised else None,
            message=raised.message if raised else "",
            shelved_until=self.shelved_until[1] if self.shelved_until else None,
            description=self._rules.description,
            advice=self._rules.advice,
            **(raised or self.unknown_cause).finding_fields(),
        )

    def snapshot(self) -> AlarmSnapshot[Any, Any]:
        return AlarmSnapshot(
            self.lifecycle,
            self.raised,
            self._cause,
            list(self.recent),
            self.shelved_until,
            self._events,
        )

    def restore(self, state: AlarmSnapshot[Any, Any]) -> None:
        self.lifecycle, self.raised, self._cause = state.lifecycle, state.raised, state.cause
        self.recent.extend(state.recent)
        self.shelved_until, self._events = state.shelved_until, state.events
