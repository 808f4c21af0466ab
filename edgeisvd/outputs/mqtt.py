"""Keeps one broker up to date: the status, each monitor's retained state, and the events."""

import logging
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime

import msgspec

from edgeisvd._background import Bell
from edgeisvd.engine.alarm import Payload
from edgeisvd.engine.engine import Pipeline
from edgeisvd.engine.scorer import Point
from edgeisvd.mqtt.access import Access
from edgeisvd.mqtt.connection import Link, Publication
from edgeisvd.storage.outbox import Letter, Outbox

log = logging.getLogger(__name__)
encode = msgspec.json.encode

REFUSAL_PAUSE = 2.0
MOST_REPLIES = 100


def thin_edge_alarm(monitor: str, alarm: Payload) -> bytes:
    """thin-edge.io clears an alarm on an empty message."""
    if not alarm["active"]:
        return b""
    raised = datetime.fromtimestamp(max(alarm["time"], 0), UTC).isoformat()
    text = f"{monitor}: {alarm['message']}"
    return encode(
        {"text": text, "severity": alarm["severity"], "time": raised, "event": alarm["id"]}
    )


class Publisher(Link):
    def __init__(
        self,
        destination: str,
        access: Access,
        pipeline: Pipeline,
        outbox: Outbox,
        status: Callable[[], Payload],
        bell: Bell,
        persistent: bool = False,
    ) -> None:
        plan = pipeline.plan
        client_id = access.broker.client_id or f"edgeisvd-{plan.config.agent.id}"
        super().__init__(access, client_id + plan.shard.suffix, bell, persistent)
        self._destination, self._outbox, self._status = destination, outbox, status
        self._prefix, self._status_topic = plan.config.prefix, plan.shard.status_topic(plan.config)
        self.retired: set[str] = set()  # monitors whose retained messages must go
        self._replies: list[Publication] = []
        self.follow(pipeline)

    def follow(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        self._start_over()

    def _start_over(self) -> None:
        self._said: dict[str, bytes] = {}
        self._changed = dict.fromkeys(self.pipeline.watches)
        self._charts_behind = set(self.pipeline.watches)
        self._next_status = self._next_chart = 0.0

    def will(self) -> Publication:
        return Publication(self._status_topic, encode({"online": False}), retain=True)

    def came_up(self) -> None:
        self._start_over()
        self._next_event: float | None = 0.0  # None while one is on its way

    def close(self, last_words: Publication | None = None) -> None:
        super().close(last_words or self.will())

    def status_changed(self) -> None:
        self._next_status = 0.0

    def send_points(self, points: list[tuple[str, Point]]) -> None:
        self.write()  # whatever is left after this, the broker is too slow for
        if self.pipeline.plan.config.agent.chart_interval or self.congested:
            self._charts_behind.update(name for name, _ in points)
        else:
            for name, point in points:
                self._send_point(name, point)

    def _send_point(self, name: str, point: Point) -> None:
        payload = encode({"subgroup": point.subgroup, "time": point.time, "score": point.score})
        self.publish(Publication(f"{self._prefix}{name}/chart", payload, 0, True))

    def send_reply(self, reply: Payload) -> None:
        self._replies.append(Publication(f"{self._prefix}{reply['monitor']}/reply", encode(reply)))
        del self._replies[:-MOST_REPLIES]

    def monitors_changed(self, names: set[str]) -> None:
        self._changed |= dict.fromkeys(names)

    def _retained(self, name: str) -> Iterator[tuple[str, bytes]]:
        """The monitor's present state; all empty if it is no longer in the config."""
        watch = self.pipeline.watches.get(name)
        alarm = watch and watch.alarm_payload()
        yield f"{self._prefix}{name}/alarm", encode(alarm) if alarm else b""
        yield f"{self._prefix}{name}/advisory", encode(watch.advisory_payload()) if watch else b""
        if not watch:
            yield f"{self._prefix}{name}/chart", b""
        if device := self.access.broker.thin_edge:
            yield f"{device}/a/edgeisvd_{name}", thin_edge_alarm(name, alarm) if alarm else b""

    def speak(self) -> None:
        """Send what is due, as far as the broker keeps up. State is read only now, so never old."""
        if self.up_since is None:
            return
        now, settings = time.monotonic(), self.pipeline.plan.config.agent
        while self.has_room and (self._changed or self.retired):
            name = next(iter(self._changed)) if self._changed else self.retired.pop()
            self._changed.pop(name, None)
            for topic, payload in self._retained(name):
                if self._said.get(topic) != payload:
                    self._said[topic] = payload
                    self.publish(Publication(topic, payload, retain=True))
        while self.has_room and self._replies:
            self.publish(self._replies.pop(0))
        # One event at a time keeps their order even if the broker refuses one.
        if self._next_event is not None and now >= self._next_event and self._outbox:
            self._send_event(self._outbox.next_for(self._destination))
        if self._charts_behind and now >= self._next_chart and not self.congested:
            for name in self._charts_behind:
                scorer = self.pipeline.watches[name].scorer
                for point in scorer.points(1) if scorer else []:
                    self._send_point(name, point)
            self._charts_behind.clear()
            self._next_chart = now + settings.chart_interval
        if now >= self._next_status and self.has_room and not self._changed and self._is_ready():
            self.publish(Publication(self._status_topic, encode(self._status()), retain=True))
            self._next_status = now + settings.status_interval

    def _is_ready(self) -> bool:
        return True

    def _send_event(self, letter: Letter | None) -> None:
        if letter is None:
            return

        def confirmed(accepted: bool) -> None:
            self._next_event = 0.0 if accepted else time.monotonic() + REFUSAL_PAUSE
            if accepted:
                self._outbox.mark_delivered(self._destination, letter)
            else:
                problem = "broker %s refuses our events, which wait in the outbox; check its ACL"
                log.error(problem, self.access.broker, extra={"kind": "refused event"})

        self._next_event = None
        topic = f"{self._prefix}{letter.monitor}/event"
        self.publish(Publication(topic, letter.payload.encode()), confirmed)
