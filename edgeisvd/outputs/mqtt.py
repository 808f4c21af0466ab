"""Keeps one broker up to date: the status, each monitor's retained state, and the events."""

import time
from collections.abc import Collection, Iterator

from msgspec.json import encode
from msgspec.structs import replace

from edgeisvd.engine import health
from edgeisvd.engine.messages import ChartPoint
from edgeisvd.engine.monitor import LiveMonitor
from edgeisvd.engine.results import Results
from edgeisvd.engine.scorer import Point
from edgeisvd.mqtt.limits import Publication
from edgeisvd.outputs.base import Context, Output
from edgeisvd.outputs.events import EventSender
from edgeisvd.outputs.retained import RetainedState
from edgeisvd.outputs.shortening import shorter_forms

MOST_REPLIES = 100
STATUS_DELAY = 0.5  # the longest that the status contradicts an alarm which began or ended


class MqttOutput(Output):
    """The agent's own topics, as docs/topics.md lists them, on the broker of this name."""

    def __init__(self, context: Context, name: str) -> None:
        config = context.loaded.config
        self._context, self._name, self._connection = context, name, context.brokers[name]
        self._prefix, self._status_topic = config.prefix, context.loaded.shard.status_topic(config)
        self._retained = RetainedState(self._connection, self._messages, self._filter_for)
        self._replies: list[Publication] = []
        self._charts_behind: set[str] = set()
        self._session, self._next_status, self._next_chart = 0, 0.0, 0.0
        self._events = EventSender(
            self._connection, context.outbox, name, self._prefix, self._filter_for
        )
        self._alarm_is_hidden = False
        self._active: dict[str, list[str]] = {}  # each monitor's active alarms

    def _filter_for(self, topic: str) -> str:
        name, _, channel = topic.removeprefix(self._prefix).partition("/")
        # To RabbitMQ a name with a dot is two levels, which a + does not match.
        return topic if "." in name else f"{self._prefix}+/{channel}"

    def _messages(self, name: str, monitor: LiveMonitor | None) -> Iterator[tuple[str, bytes]]:
        topic = self._prefix + name
        if monitor:
            for channel, alarm in monitor.alarms.items():
                yield f"{topic}/{channel}", encode(monitor.alarm_state(alarm))
            yield f"{topic}/advisory", encode(health.as_message(monitor.advisories))
        else:
            yield from ((f"{topic}/{channel}", b"") for channel in ("alarm", "advisory", "chart"))
        if self._context.had_fault_alarm(name) and not (monitor and "fault" in monitor.alarms):
            yield f"{topic}/fault", b""

    def refresh(self, removed: Collection[str]) -> None:
        self._retained.refresh(removed)
        self._start_over()

    def _start_over(self) -> None:
        self._charts_behind = set(self._context.engine().monitors)
        self._next_status = self._next_chart = 0.0

    def poll(self) -> None:
        self.problem = self._connection.problem
        if self._name == "upstream":
            self._connection.received()  # other shards' states, which come with our own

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
            self._session = connection.sessions
            self._start_over()
        now, engine = time.monotonic(), context.engine()
        self._retained.send(engine, results.changed)
        while connection.has_room and self._replies:
            connection.publish(self._replies.pop(0))
        self._events.send()
        if self._charts_behind and now >= self._next_chart and not connection.congested:
            for name in self._charts_behind:
                scorer = engine.monitors[name].scorer
                for point in scorer.points(1) if scorer else []:
                    self._send_point(name, point)
            self._charts_behind.clear()
            self._next_chart = now + engine.config.agent.chart_interval
        was_hidden, self._alarm_is_hidden = self._alarm_is_hidden, self._hides_an_alarm()
        if status_changed or was_hidden != self._alarm_is_hidden:
            self._next_status = 0.0
        if results.changed and self._an_alarm_has_changed(results.changed):
            self._next_status = min(self._next_status, now + STATUS_DELAY)
        # "online" must not come before the states that it vouches for.
        ready = connection.has_room and not self._retained.is_behind
        if now >= self._next_status and ready and not context.is_subscribing():
            self._send_status()
            self._next_status = now + engine.config.agent.status_interval

    def _an_alarm_has_changed(self, names: Collection[str]) -> bool:
        monitors, before = self._context.engine().monitors, dict(self._active)
        for name in monitors.keys() & names:
            self._active[name] = [
                key for key, alarm in monitors[name].alarms.items() if alarm.active
            ]
        return any(self._active.get(name, []) != before.get(name, []) for name in names)

    def _hides_an_alarm(self) -> bool:
        """Whether an alarm is active, while the broker holds an older state in its place."""
        return bool(self.problem) and any(
            alarm.active and self._connection.has_refused(f"{self._prefix}{name}/{channel}")
            for name, monitor in self._context.engine().monitors.items()
            for channel, alarm in monitor.alarms.items()
        )

    def _send_status(self) -> None:
        status, topic = self._context.status(), self._status_topic
        if self._alarm_is_hidden:  # subscribers believe the states only while we are online
            status = replace(status, online=False)
        self._connection.publish(Publication(topic, encode(status), 1, True, shorter_forms, topic))
