"""Shows the monitors as a Sparkplug B 3.0 edge node, on a connection of its own."""

import logging
import time
from collections.abc import Collection
from typing import Any, Literal

import msgspec

from edgeisvd import __version__
from edgeisvd.config.tables import Sparkplug
from edgeisvd.engine.commands import Command
from edgeisvd.engine.messages import AlarmState, FaultState
from edgeisvd.engine.monitor import LiveMonitor
from edgeisvd.engine.results import Results
from edgeisvd.ingest.sample import BadMessage
from edgeisvd.ingest.sparkplug import wire
from edgeisvd.ingest.sparkplug.wire import BOOLEAN, DOUBLE, INT64, REBIRTH, STRING, Metric
from edgeisvd.mqtt.access import BrokerAccess
from edgeisvd.mqtt.connection import Connection
from edgeisvd.mqtt.limits import Publication
from edgeisvd.outputs.base import Context, Output
from edgeisvd.storage.counter import SavedCounter

log = logging.getLogger(__name__)

REBIRTH_PAUSE = 1.0
HOST_PATIENCE = 1.0  # seconds for the primary host's retained state to arrive
VERBS = ("NBIRTH", "NDATA", "NDEATH", "NCMD")
ACKNOWLEDGES: dict[str, Literal["link", "fault"]] = {
    "Acknowledge": "link",
    "Fault/Acknowledge": "fault",
}


class HostState(msgspec.Struct):
    """The payload of a primary host's STATE topic."""

    online: bool
    timestamp: int


def metrics_of(monitor: LiveMonitor) -> list[Metric]:
    link, status = monitor.alarm_state(), monitor.status()
    has_data = link.condition != "stale"
    values: list[tuple[str, int, Any]] = [
        ("Score", DOUBLE, status.score if has_data else None),
        ("Subgroup", INT64, status.subgroup),
        ("Condition", STRING, link.condition),
        *_alarm_values(link),
    ]
    if status.fault and isinstance(fault := monitor.alarm_state(monitor.fault), FaultState):
        of_fault = [
            ("Score", DOUBLE, status.fault.score if has_data else None),
            ("Scope", STRING, fault.scope or ""),
            *_alarm_values(fault),
        ]
        values += [(f"Fault/{name}", kind, value) for name, kind, value in of_fault]
    return [Metric(f"{monitor.name}/{name}", kind, value) for name, kind, value in values]


def _alarm_values(alarm: AlarmState) -> list[tuple[str, int, Any]]:
    return [
        ("Active", BOOLEAN, alarm.active),
        ("State", STRING, alarm.state),
        ("Severity", STRING, alarm.severity),
        ("Message", STRING, alarm.message),
        ("Event Id", STRING, alarm.id or ""),
        ("Acknowledge", BOOLEAN, alarm.state == "acknowledged"),
    ]


class SparkplugOutput(Output):
    """An edge node with metrics for each monitor, of which Acknowledge can be written."""

    def __init__(self, context: Context, settings: Sparkplug, access: BrokerAccess) -> None:
        loaded = context.loaded
        node = (settings.node or loaded.config.agent.id) + loaded.shard.suffix
        self._context, self._next_bd_seq = context, SavedCounter(loaded.state_dir / "bdseq")
        is_agents_login = access.broker.user == getattr(loaded.config, settings.broker).user
        self._connection = Connection(
            access,
            f"edgeisvd-sparkplug-{settings.group}-{node}",
            context.wakeup,
            self._death,
            on_attempt=lambda: self._next_bd_seq.set((self._bd_seq + 1) % 256),
            login_table="sparkplug" if access.broker.has_login and is_agents_login else "",
        )
        self.connections = [self._connection]
        self._topics = {verb: f"spBv1.0/{settings.group}/{verb}/{node}" for verb in VERBS}
        self._host_topic = settings.primary_host and f"spBv1.0/STATE/{settings.primary_host}"
        self._host_time = self._sequence = self._bd_seq = self._session = 0
        self._next_birth = 0.0
        self._sent: dict[str, Metric] | None = None  # None until born
        self._behind: set[str] = set()
        self._birth_due = self._host_online = self._must_leave = self._listens = False

    def _death(self) -> Publication:
        self._bd_seq = self._next_bd_seq.get() % 256
        payload = wire.encode([Metric("bdSeq", INT64, self._bd_seq)], time.time())
        return Publication(self._topics["NDEATH"], payload)

    def refresh(self, removed: Collection[str]) -> None:
        self._behind = set(self._context.engine().monitors)
        self._connection.try_again()

    def poll(self) -> None:
        connection = self._connection
        if connection.is_up and connection.sessions != self._session:
            self._session, self._next_birth = connection.sessions, 0.0
            self._sent, self._birth_due, self._listens = None, True, False
            self._host_online, self._must_leave = not self._host_topic, False
            commands = self._topics["NCMD"]
            filters = {topic: 1 for topic in (commands, self._host_topic) if topic}
            connection.subscribe(filters, commands, self._subscribed)
        for topic, payload, *_, retained in connection.received():
            try:
                if topic == self._host_topic:
                    self._host_said(msgspec.json.decode(payload[:1000], type=HostState))
                elif not retained:
                    self._commanded(wire.decode(payload))
            except (BadMessage, msgspec.DecodeError, UnicodeError) as error:
                log.warning("skipped a message on %s: %s", topic, error, extra={"kind": "node"})
        waiting = self._waiting_for_host()
        if waiting and waiting != self.problem:
            log.warning("%s", waiting, extra={"kind": "primary host"})
        self.problem = connection.problem or waiting

    def _waiting_for_host(self) -> str:
        since = self._connection.up_since
        if self._host_online or since is None or time.monotonic() - since < HOST_PATIENCE:
            return ""
        return (
            "the Sparkplug node sends nothing, since its primary_host has not said that it is "
            f"online on {self._host_topic}; check the host's id, and that it uses Sparkplug 3.0"
        )

    def _subscribed(self, _refused: list[str]) -> None:
        self._listens = True

    def _host_said(self, state: HostState) -> None:
        if state.timestamp >= self._host_time:
            self._host_time, self._host_online = state.timestamp, state.online
            self._must_leave = not state.online and self._sent is not None

    def _commanded(self, payload: Any) -> None:
        monitors = self._context.engine().monitors
        for metric in payload.metrics:
            name, _, field = metric.name.partition("/")
            if metric.name == REBIRTH and metric.boolean_value:
                self._birth_due = True
            elif field in ACKNOWLEDGES and metric.boolean_value and name in monitors:
                is_fault, monitor = ACKNOWLEDGES[field] == "fault", monitors[name]
                request_id = f"sparkplug-{payload.timestamp}" + "-fault" * is_fault
                command = Command(
                    "acknowledge",
                    id=request_id if payload.timestamp else None,
                    event=monitor.alarm_state(monitor.fault if is_fault else monitor.alarm).id,
                    user="the Sparkplug host",
                    alarm=ACKNOWLEDGES[field],
                )
                self._context.command(name, msgspec.json.encode(command))
                # Echo the metric even if unchanged, since the host waits to see its write.
                (self._sent or {}).pop(metric.name, None)

    def send(self, results: Results, status_changed: bool) -> None:
        self._behind.update(results.changed, (name for name, _ in results.points))
        if not self._connection.is_up or not self._listens or self._connection.congested:
            return
        monitors = self._context.engine().monitors
        # A host knows only the metrics of the birth, and a new model may add or remove an alarm.
        self._birth_due |= self._sent is not None and any(
            ("fault" in monitors[name].alarms) != (f"{name}/Fault/State" in self._sent)
            for name in self._behind
        )
        if self._must_leave:
            self.close()
        elif self._birth_due:
            if self._host_online and time.monotonic() >= self._next_birth:
                self._birth_due, self._next_birth = False, time.monotonic() + REBIRTH_PAUSE
                self._sent, self._sequence = {}, 0
                of_node = [
                    Metric("bdSeq", INT64, self._bd_seq),
                    Metric(REBIRTH, BOOLEAN, False),
                    Metric("Properties/Version", STRING, __version__),
                ]
                self._publish(
                    "NBIRTH", of_node + [m for n in monitors.values() for m in metrics_of(n)]
                )
        elif self._behind and self._sent is not None:
            now = [metric for name in sorted(self._behind) for metric in metrics_of(monitors[name])]
            self._publish(
                "NDATA", [metric for metric in now if self._sent.get(metric.name) != metric]
            )

    def _publish(self, verb: str, metrics: list[Metric]) -> None:
        self._behind.clear()
        if metrics and self._sent is not None:
            payload = wire.encode(metrics, time.time(), self._sequence)
            self._sequence = (self._sequence + 1) % 256
            self._sent |= {metric.name: metric for metric in metrics}
            topic = self._topics[verb]
            if verb == "NBIRTH":  # a host notices lost data by its number, but not a lost birth
                self._connection.publish(
                    Publication(topic, payload, 0, read_back=topic), self._born
                )
            else:
                self._connection.publish(Publication(topic, payload, 0))

    def _born(self, accepted: bool) -> None:
        if not accepted:  # no data may follow a birth that was too large for the broker
            self._sent = None

    def close(self) -> None:
        self._connection.close(with_will=True)
