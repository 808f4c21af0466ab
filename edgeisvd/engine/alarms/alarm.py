"""Words each change of an alarm's state as an event. The agent and `replay` share it."""

from collections import deque
from collections.abc import Callable
from hashlib import blake2b

from edgeisvd._text import moment
from edgeisvd.config.tables import AlarmRules
from edgeisvd.engine.alarms.lifecycle import ACTIVE, Lifecycle
from edgeisvd.engine.messages import (
    NO_FINDING,
    AlarmState,
    Cause,
    Event,
    EventKind,
    Finding,
    SensorWeight,
)
from edgeisvd.engine.scorer import Point, Scorer
from edgeisvd.engine.state.snapshots import AlarmSnapshot, Condition
from edgeisvd.spc.diagnosis.link import Diagnosis, carriers, sentence
from edgeisvd.spc.interface import settling_subgroups, usual_score

BECAME_NORMAL = "The link goes on, but has lasted so long that it now counts as normal"
UNKNOWN_CAUSE = Cause("The score was above the limit", **NO_FINDING.finding_fields())
WIDEST_DEADBAND = 0.1
KEPT_EVENTS = 20


def as_cause(found: Diagnosis, scorer: Scorer, when: Callable[[float], str]) -> Cause:
    """Return the newest score's diagnosis as a sentence and as fields."""
    since = scorer.points(found.subgroup - found.start + 1)[0].time
    x, y = (
        [SensorWeight(one.name, round(one.weight, 3)) for one in carriers(side, 0.15, 8)]
        for side in (found.x, found.y)
    )
    return Cause(
        sentence(found, when(since), scorer.model.period),
        x=x,
        y=y,
        strength=float(f"{found.strength:.3g}"),
        since=since,
        scale=found.scale,
        leader=found.leader,
        delay=found.delay,
        mode=found.mode,
    )


class Alarm:
    """One monitor's alarm. Each method returns the events that it causes."""

    def __init__(
        self, monitor: str, rules: AlarmRules, when: Callable[[float], str] = moment
    ) -> None:
        self.lifecycle = Lifecycle()
        self.raised: Event | None = None  # the event behind the present alarm
        self.recent: deque[Event] = deque(maxlen=KEPT_EVENTS)
        self.shelved_until: tuple[float, float] | None = None  # on the agent's clock and the wall's
        self._monitor, self._rules, self._when = monitor, rules, when
        self._cause: Cause | None = None  # of the last signal; it outlasts a shelving and its chart
        self._events = 0

    @property
    def active(self) -> bool:
        return self.lifecycle.state in ACTIVE

    @property
    def stands(self) -> bool:
        """Whether it is active, or would be if it were not shelved or out of service."""
        lifecycle = self.lifecycle
        return self.active or lifecycle.signal or (self._rules.latch and lifecycle.interrupted)

    def see(self, point: Point, scorer: Scorer) -> Event | None:
        lifecycle, deadband, mode = self.lifecycle, self._rules.deadband, point.mode
        if point.score <= 1 and lifecycle.is_at_rest(mode):
            return None
        if deadband is None:
            # With many sensors the normal score lies close to 1, and must still clear the alarm.
            deadband = min(WIDEST_DEADBAND, max(1 - usual_score(scorer.model, mode), 0) / 2)
        had_signal, inherited = lifecycle.signal, lifecycle.inherited
        settled = True
        if inherited:  # a new chart is low at first, whatever the plant does
            scale = (self._cause or UNKNOWN_CAUSE).scale or 1
            settled = scorer.driver.stream(mode).count > settling_subgroups(
                scorer.model, mode, scale
            )
        kind = lifecycle.see(mode, point.score, point.trusted, self._rules, deadband, settled)
        if lifecycle.signal and not had_signal:
            self._cause = as_cause(scorer.driver.diagnose(), scorer, self._when)
        if kind is None:
            return None
        if kind == "raised":
            return self._raise(point.time, scorer)
        became_normal = not inherited and scorer.driver.link_became_normal()
        lead = "Normal by the new chart after" if inherited else "Back to normal after"
        message = self._about_the_alarm(BECAME_NORMAL if became_normal else lead)
        return self._event(kind, point.time, scorer, message, became_normal=became_normal)

    def apply(self, action: str, time: float, scorer: Scorer | None, message: str) -> list[Event]:
        """Take an input that is no score. There is no event if it means nothing in this state."""
        if (kind := self.lifecycle.apply(action)) is None:
            return []
        if self.lifecycle.state != "shelved":
            self.shelved_until = None
        events = [self._event(kind, time, scorer, self._about_the_alarm(message))]
        if self.lifecycle.resume(self._rules):
            if scorer and (scorer.score or 0) > (1 if self._cause else 0):
                self._cause = as_cause(scorer.driver.diagnose(), scorer, self._when)
            events.append(self._raise(time, scorer))
        return events

    def close(self, time: float) -> list[Event]:
        """The monitor has left the config."""
        if (kind := self.lifecycle.apply("remove")) is None:
            return []
        message = self._about_the_alarm("The monitor was removed from the config")
        # Its time is that of a start, which another crash would change.
        return [self._event(kind, time, None, message, mark=[one.id for one in self.recent])]

    def is_about(self, event_id: str) -> bool:
        """Whether the id is that of the present alarm, or of its newest event."""
        return self.raised is not None and event_id in (self.raised.id, self.recent[-1].id)

    def _about_the_alarm(self, message: str) -> str:
        return f"{message}: {self.raised.message}" if self.raised else message

    def _raise(self, time: float, scorer: Scorer | None) -> Event:
        cause = self._cause or UNKNOWN_CAUSE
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
        subgroup = scorer.driver.count if scorer else 0
        self._events += 1
        # Made from the content: a replayed event gets its old id, and no other event ever does.
        content = repr((self._monitor, kind, mark or time, subgroup))
        event = Event(
            id=f"{self._events}-{blake2b(content.encode(), digest_size=6).hexdigest()}",
            monitor=self._monitor,
            event=kind,
            state=self.lifecycle.state,
            severity=self._rules.severity,
            subgroup=subgroup,
            time=time,
            score=scorer.points(1)[0].score if scorer and subgroup else None,
            message=message,
            became_normal=became_normal,
            description=self._rules.description,
            advice=self._rules.advice,
            **(finding or self.raised or NO_FINDING).finding_fields(),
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
        return AlarmState(
            active=self.active,
            state=name if blind and name != "ok" and name != "waiting" else state,
            condition=name,
            reason=condition.reason,
            severity=self._rules.severity,
            id=raised.id if raised else None,
            time=raised.time if raised else None,
            message=raised.message if raised else "",
            shelved_until=self.shelved_until[1] if self.shelved_until else None,
            description=self._rules.description,
            advice=self._rules.advice,
            **(raised or NO_FINDING).finding_fields(),
        )

    def snapshot(self) -> AlarmSnapshot:
        return AlarmSnapshot(
            self.lifecycle,
            self.raised,
            self._cause,
            list(self.recent),
            self.shelved_until,
            self._events,
        )

    def restore(self, state: AlarmSnapshot) -> None:
        self.lifecycle, self.raised, self._cause = state.lifecycle, state.raised, state.cause
        self.recent.extend(state.recent)
        self.shelved_until, self._events = state.shelved_until, state.events
