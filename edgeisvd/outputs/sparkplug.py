"""Shows the monitors as a Sparkplug B 3.0 edge node, on a connection of its own."""

import time
from typing import Any

import msgspec
from paho.mqtt.client import MQTTMessage

from edgeisvd import __version__
from edgeisvd._background import Bell
from edgeisvd.engine.engine import Input
from edgeisvd.engine.monitor import Watch
from edgeisvd.ingest.sample import BadMessage
from edgeisvd.ingest.sparkplug import wire
from edgeisvd.ingest.sparkplug.wire import BOOLEAN, DOUBLE, INT64, REBIRTH, STRING, Metric
from edgeisvd.mqtt.access import Access
from edgeisvd.mqtt.connection import Link, Publication
from edgeisvd.storage.durable import Keeper

REBIRTH_PAUSE = 1.0


class HostState(msgspec.Struct):
    online: bool
    timestamp: int


def metrics_of(watch: Watch) -> list[Metric]:
    alarm, status = watch.alarm_payload(), watch.status_payload()
    seeing = alarm["condition"] in ("ok", "degraded")
    values: list[tuple[str, int, Any]] = [
        ("Score", DOUBLE, status["score"] if seeing else None),
        ("Subgroup", INT64, status["subgroup"]),
        ("Active", BOOLEAN, alarm["active"]),
        ("State", STRING, alarm["state"]),
        ("Condition", STRING, alarm["condition"]),
        ("Severity", STRING, alarm["severity"]),
        ("Message", STRING, alarm["message"]),
        ("Event Id", STRING, alarm["id"] or ""),
        ("Acknowledge", BOOLEAN, alarm["state"] == "acknowledged"),
    ]
    return [Metric(f"{watch.name}/{name}", kind, value) for name, kind, value in values]


class EdgeNode(Link):
    def __init__(self, access: Access, keeper: Keeper, bell: Bell) -> None:
        plan = keeper.pipeline.plan
        settings = plan.config.sparkplug
        assert settings
        node = (settings.node or plan.config.agent.id) + plan.shard.suffix
        super().__init__(access, f"edgeisvd-sparkplug-{settings.group}-{node}", bell)
        self._keeper = keeper
        self._topics = {
            v: f"spBv1.0/{settings.group}/{v}/{node}" for v in ("NBIRTH", "NDATA", "NDEATH", "NCMD")
        }
        self._host_topic = settings.primary_host and f"spBv1.0/STATE/{settings.primary_host}"
        self._host_time, self._next_birth, self._sequence = 0, 0.0, 0
        self._session = 0  # bdSeq
        self._sent: dict[str, Metric] | None = None  # None until born
        self._behind: set[str] = set()
        self._birth_due = self._host_online = self._must_leave = self._listens = False

    def will(self) -> Publication:
        self._session = self._keeper.folder.counter("bdseq") % 256
        self._death = Publication(
            self._topics["NDEATH"],
            wire.encode([Metric("bdSeq", INT64, self._session)], time.time()),
        )
        return self._death

    def connecting(self) -> None:
        self._keeper.folder.set_counter("bdseq", (self._session + 1) % 256)

    def came_up(self) -> None:
        self._sent, self._birth_due, self._listens = None, True, False
        self._host_online, self._must_leave, self._next_birth = not self._host_topic, False, 0.0
        commands = self._topics["NCMD"]
        self.subscribe([(one, 1) for one in (commands, self._host_topic) if one], commands)

    def subscribed(self, granted: list[bool]) -> None:
        self._listens = True

    def received(self, topic: str, message: MQTTMessage) -> None:
        try:
            if topic == self._host_topic:
                self._host_said(msgspec.json.decode(message.payload[:1000], type=HostState))
            elif not message.retain:
                self._commanded(wire.decode(bytes(message.payload)))
        except (BadMessage, msgspec.DecodeError, UnicodeError) as error:
            self._keeper.pipeline.out.note(f"skipped a message on {topic}: {error}", kind="node")

    def _host_said(self, state: HostState) -> None:
        if state.timestamp >= self._host_time:
            self._host_time, self._host_online = state.timestamp, state.online
            self._must_leave = not state.online and self._sent is not None

    def _commanded(self, payload: Any) -> None:
        pipeline = self._keeper.pipeline
        for metric in payload.metrics:
            name, _, field = metric.name.rpartition("/")
            if metric.name == REBIRTH and metric.boolean_value:
                self._birth_due = True
            elif field == "Acknowledge" and metric.boolean_value and name in pipeline.watches:
                command = {
                    "command": "acknowledge",
                    "event": pipeline.watches[name].alarm_payload()["id"],
                    "id": f"sparkplug-{payload.timestamp}" if payload.timestamp else None,
                    "user": "the Sparkplug host",
                }
                topic = f"{pipeline.plan.config.prefix}{name}/cmd"
                self._keeper.take(
                    Input(self._keeper.now(), time.time(), topic, msgspec.json.encode(command))
                )
                # Echo the metric even if unchanged, since the host waits to see its write.
                (self._sent or {}).pop(metric.name, None)

    def speak(self, changed: set[str]) -> None:
        self._behind |= changed
        if self.up_since is None or not self._listens or self.congested:
            return
        watches = self._keeper.pipeline.watches
        if self._must_leave:
            self.close()
        elif self._birth_due:
            if self._host_online and time.monotonic() >= self._next_birth:
                self._birth_due, self._next_birth = False, time.monotonic() + REBIRTH_PAUSE
                self._sent, self._sequence = {}, 0
                own = [
                    Metric("bdSeq", INT64, self._session),
                    Metric(REBIRTH, BOOLEAN, False),
                    Metric("Properties/Version", STRING, __version__),
                ]
                self._send(
                    "NBIRTH", own + [m for watch in watches.values() for m in metrics_of(watch)]
                )
        elif self._behind and self._sent is not None:
            now = [one for name in sorted(self._behind) for one in metrics_of(watches[name])]
            self._send("NDATA", [one for one in now if self._sent.get(one.name) != one])

    def _send(self, verb: str, metrics: list[Metric]) -> None:
        self._behind.clear()
        if metrics and self._sent is not None:
            self.publish(
                Publication(
                    self._topics[verb], wire.encode(metrics, time.time(), self._sequence), 0
                )
            )
            self._sequence = (self._sequence + 1) % 256
            self._sent |= {one.name: one for one in metrics}

    def close(self, last_words: Publication | None = None) -> None:
        super().close(self._death if self.up_since is not None else None)
