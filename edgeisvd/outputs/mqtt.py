"""Keeps one broker up to date: the status, each monitor's retained state, and the events."""

import logging
import time
from collections.abc import Collection, Iterator

from msgspec.json import encode

from edgeisvd.engine import health
from edgeisvd.engine.messages import ChartPoint
from edgeisvd.engine.monitor import LiveMonitor
from edgeisvd.engine.results import Results
from edgeisvd.engine.scorer import Point
from edgeisvd.mqtt.limits import Publication
from edgeisvd.outputs.base import Context, Output
from edgeisvd.outputs.retained import RetainedState
from edgeisvd.outputs.shortening import shorter_forms

log = logging.getLogger(__name__)

REFUSAL_PAUSE = 2.0
MOST_REPLIES = 100


class MqttOutput(Output):
    """The agent's own topics, as docs/topics.md lists them, on the broker of this name."""

    def __init__(self, context: Context, name: str) -> None:
        config = context.loaded.config
        self._context, self._name, self._connection = context, name, context.brokers[name]
        self._prefix, self._status_topic = config.prefix, context.loaded.shard.status_topic(config)
        self._retained = RetainedState(self._connection, self._messages)
        self._replies: list[Publication] = []
        self._charts_behind: set[str] = set()
        self._session, self._next_status, self._next_chart = 0, 0.0, 0.0
        self._next_event: float | None = 0.0  # None while one is on its way

    def _messages(self, name: str, monitor: LiveMonitor | None) -> Iterator[tuple[str, bytes]]:
        topic = self._prefix + name
        if monitor:
            yield f"{topic}/alarm", encode(monitor.alarm_state())
            yield f"{topic}/advisory", encode(health.as_message(monitor.advisories))
        else:
            yield from ((f"{topic}/{channel}", b"") for channel in ("alarm", "advisory", "chart"))

    def refresh(self, removed: Collection[str]) -> None:
        self._retained.refresh(removed)
        self._start_over()

    def _start_over(self) -> None:
        self._charts_behind = set(self._context.engine().monitors)
        self._next_status = self._next_chart = 0.0

    def send_points(self, points: list[tuple[str, Point]]) -> None:
        self._connection.write()  # whatever is left after this, the broker is too slow for
        if self._context.engine().config.agent.chart_interval or self._connection.congested:
            self._charts_behind.update(name for name, _ in points)
            return
        for name, point in points:
            self._send_point(name, point)
        self._connection.write()

    def _send_point(self, name: str, point: Point) -> None:
        payload = encode(ChartPoint(point.subgroup, point.time, point.score, point.mode))
        self._connection.publish(Publication(f"{self._prefix}{name}/chart", payload, 0, True))

    def send(self, results: Results, status_changed: bool) -> None:
        """Send what is due, as far as the broker keeps up."""
        connection, context = self._connection, self._context
        for reply in results.replies:
            topic = f"{self._prefix}{reply.monitor}/reply"
            self._replies.append(Publication(topic, encode(reply), shorter=shorter_forms))
            del self._replies[:-MOST_REPLIES]
        if not connection.is_up:
            return
        if connection.sessions != self._session:
            self._session, self._next_event = connection.sessions, 0.0
            self._start_over()
        now, engine = time.monotonic(), context.engine()
        self._retained.send(engine, results.changed)
        while connection.has_room and self._replies:
            connection.publish(self._replies.pop(0))
        # One event at a time keeps their order even if the broker refuses one.
        if self._next_event is not None and now >= self._next_event and context.outbox:
            self._send_event()
        if self._charts_behind and now >= self._next_chart and not connection.congested:
            for name in self._charts_behind:
                scorer = engine.monitors[name].scorer
                for point in scorer.points(1) if scorer else []:
                    self._send_point(name, point)
            self._charts_behind.clear()
            self._next_chart = now + engine.config.agent.chart_interval
        if status_changed:
            self._next_status = 0.0
        # "online" must not come before the states that it vouches for.
        ready = connection.has_room and not self._retained.is_behind
        if now >= self._next_status and ready and not context.is_subscribing():
            status = encode(context.status())
            connection.publish(Publication(self._status_topic, status, 1, True, shorter_forms))
            self._next_status = now + engine.config.agent.status_interval

    def _send_event(self) -> None:
        outbox, broker = self._context.outbox, self._connection.access.broker
        if (event := outbox.next_for(self._name)) is None:
            return

        def confirmed(accepted: bool) -> None:
            self._next_event = 0.0 if accepted else time.monotonic() + REFUSAL_PAUSE
            if accepted:
                outbox.mark_delivered(self._name, event)
            else:
                problem = "broker %s refuses our events, which wait in the outbox"
                log.error(problem, broker, extra={"kind": "refused event"})

        self._next_event = None
        topic = f"{self._prefix}{event.monitor}/event"
        what = Publication(topic, event.payload.encode(), shorter=shorter_forms)
        self._connection.publish(what, confirmed)
