"""Words each change of an alarm's state as an event. The agent and `replay` share it."""

from collections import deque
from collections.abc import Callable
from dataclasses import astuple
from hashlib import blake2b
from typing import Any

from edgeisvd._text import moment
from edgeisvd.config.tables import AlarmRules
from edgeisvd.engine.lifecycle import ACTIVE, Lifecycle
from edgeisvd.engine.scorer import Point, Scorer
from edgeisvd.spc.diagnosis import carriers, sentence

Payload = dict[str, Any]

NO_FINDING: Payload = {"x": [], "y": [], "strength": None, "since": None}
NO_FINDING |= {"scale": None, "leader": None, "delay": 0}
BECAME_NORMAL = "The link goes on, but has lasted so long that it now counts as normal"
WIDEST_DEADBAND = 0.1
KEPT_EVENTS = 20


def finding(scorer: Scorer, when: Callable[[float], str] = moment) -> tuple[str, Payload]:
    """Return the present diagnosis, as a sentence and as fields."""
    diagnosis = scorer.monitor.diagnose()
    since = scorer.points(diagnosis.subgroup - diagnosis.start + 1)[0].time
    x, y = (
        [{"name": one.name, "weight": round(one.weight, 3)} for one in carriers(side, 0.15, 8)]
        for side in (diagnosis.x, diagnosis.y)
    )
    fields = {"x": x, "y": y, "strength": float(f"{diagnosis.strength:.3g}"), "since": since}
    fields |= {"scale": diagnosis.scale, "leader": diagnosis.leader, "delay": diagnosis.delay}
    return sentence(diagnosis, when(since), scorer.model.period), fields


class Alarm:
    def __init__(
        self,
        monitor: str,
        rules: AlarmRules,
        announce: Callable[[Payload], None],
        when: Callable[[float], str] = moment,
    ) -> None:
        self.lifecycle = Lifecycle()
        self.raised: Payload | None = None  # the event behind the present alarm
        self.recent: deque[Payload] = deque(maxlen=KEPT_EVENTS)
        self.shelved_until: tuple[float, float] | None = (
            None  # on the agent's clock, and the wall's
        )
        self._monitor, self._rules, self._announce, self._when = monitor, rules, announce, when
        self._events = 0

    @property
    def active(self) -> bool:
        return self.lifecycle.state in ACTIVE

    def see(self, point: Point, scorer: Scorer) -> None:
        deadband = self._rules.deadband
        if deadband is None:
            # With many sensors the normal score lies close to 1, and must still clear the alarm.
            deadband = min(WIDEST_DEADBAND, max(1 - scorer.model._usual_score, 0) / 2)
        event = self.lifecycle.see(point.score, point.trusted, self._rules, deadband)
        if event == "raised":
            self._raise(point.time, scorer)
        elif event and scorer.monitor.link_became_normal():
            fields = self.finding | {"became_normal": True}
            self._emit(event, point.time, scorer, f"{BECAME_NORMAL}: {self._cause}", fields)
        elif event:
            self._emit(event, point.time, scorer, f"Back to normal after: {self._cause}")

    def apply(self, cause: str, time: float, scorer: Scorer | None, message: str) -> bool:
        """Take an input that is no score. Return False if it means nothing in this state."""
        if (event := self.lifecycle.apply(cause)) is None:
            return False
        if self.lifecycle.state != "shelved":
            self.shelved_until = None
        self._emit(event, time, scorer, f"{message}: {self._cause}" if self.raised else message)
        if scorer and self.lifecycle.signal and self.lifecycle.apply("raise"):
            self._raise(time, scorer)
        return True

    def start_over(self, time: float, scorer: Scorer | None, message: str) -> None:
        """The chart is new or empty, so its verdict goes too."""
        self.lifecycle.forget_scores()
        self.apply("reset", time, scorer, message)

    def is_about(self, event_id: str) -> bool:
        """Whether the id is that of the present alarm, or of its newest event."""
        return self.raised is not None and event_id in (self.raised["id"], self.recent[-1]["id"])

    @property
    def _cause(self) -> str:
        return str(self.raised["message"]) if self.raised else ""

    def _raise(self, time: float, scorer: Scorer) -> None:
        self.raised = self._emit("raised", time, scorer, *finding(scorer, self._when))

    def _emit(
        self,
        event: str,
        time: float,
        scorer: Scorer | None,
        message: str,
        fields: Payload | None = None,
    ) -> Payload:
        last = scorer.points(1) if scorer else []
        subgroup, score = (last[0].subgroup, last[0].score) if last else (0, None)
        self._events += 1
        # Made from the content: a replayed event gets its old id, and no other event ever does.
        digest = blake2b(repr((self._monitor, event, time, subgroup)).encode(), digest_size=6)
        payload = {
            "id": f"{self._events}-{digest.hexdigest()}",
            "monitor": self._monitor,
            "event": event,
            "state": self.lifecycle.state,
            "severity": self._rules.severity,
            "subgroup": subgroup,
            "time": time,
            "score": score,
            "message": message,
            "became_normal": False,
        } | (fields or self.finding)
        if self.lifecycle.state not in (*ACTIVE, "returned"):
            self.raised = None
        self.recent.append(payload)
        self._announce(payload)
        return payload

    @property
    def finding(self) -> Payload:
        return {key: (self.raised or NO_FINDING)[key] for key in NO_FINDING}

    def payload(self, condition: str, reason: str) -> Payload:
        """Only a monitor that sees its data may call itself normal."""
        state = self.lifecycle.state
        blind = state == "normal" and condition not in ("ok", "waiting")
        return {
            "active": self.active,
            "state": condition if blind else state,
            "condition": condition,
            "reason": reason,
            "severity": self._rules.severity,
            "id": self.raised and self.raised["id"],
            "time": self.raised and self.raised["time"],
            "message": self._cause,
            "shelved_until": self.shelved_until and self.shelved_until[1],
        } | self.finding

    def snapshot(self) -> Payload:
        return {
            "lifecycle": astuple(self.lifecycle),
            "raised": self.raised,
            "recent": list(self.recent),
            "shelved_until": self.shelved_until,
            "events": self._events,
        }

    def restore(self, state: Payload) -> None:
        self.lifecycle = Lifecycle(*state["lifecycle"])
        # A state of format 1 lacks the newer fields.
        self.raised, self._events = (
            state["raised"] and NO_FINDING | state["raised"],
            state["events"],
        )
        self.recent.extend(state["recent"])
        self.shelved_until = state["shelved_until"] and tuple(state["shelved_until"])
