"""Publishes alarms in thin-edge.io's form."""

from collections.abc import Collection, Iterator
from datetime import UTC, datetime
from typing import Annotated

import msgspec

from edgeisvd.engine.alarms.alarm import Alarm
from edgeisvd.engine.messages import Severity
from edgeisvd.engine.monitor import LiveMonitor
from edgeisvd.engine.results import Results
from edgeisvd.outputs.base import Context, Output
from edgeisvd.outputs.retained import RetainedState


class ThinEdgeAlarm(msgspec.Struct, frozen=True):
    """An active alarm. An empty message clears it."""

    text: str
    severity: Severity
    time: Annotated[str, msgspec.Meta(description="ISO 8601.")]
    event: str


def _payload(monitor: str, alarm: Alarm | None) -> bytes:
    if not (alarm and alarm.active and (raised := alarm.raised)):
        return b""
    time = datetime.fromtimestamp(max(raised.time, 0), UTC).isoformat()
    text = f"{monitor}: {raised.message}"
    return msgspec.json.encode(ThinEdgeAlarm(text, alarm.severity, time, raised.id))


class ThinEdgeOutput(Output):
    """A retained message for each alarm, on a broker that the agent is connected to anyway."""

    def __init__(self, context: Context, broker: str, device: str) -> None:
        self._engine, self._device = context.engine, device
        self._had_fault_alarm = context.had_fault_alarm
        # Other programs' alarms lie beside ours, so each topic is read back on its own.
        self._retained = RetainedState(context.brokers[broker], self._messages, lambda topic: topic)

    def _messages(self, name: str, monitor: LiveMonitor | None) -> Iterator[tuple[str, bytes]]:
        alarms = monitor.alarms if monitor else {}
        yield f"{self._device}/a/edgeisvd_{name}", _payload(name, alarms.get("alarm"))
        if "fault" in alarms or self._had_fault_alarm(name):
            # With the monitor's name first, "pump" could clash with a monitor "pump_fault".
            yield f"{self._device}/a/edgeisvd-fault_{name}", _payload(name, alarms.get("fault"))

    def refresh(self, removed: Collection[str]) -> None:
        self._retained.refresh(removed)

    def send(self, results: Results, status_changed: bool) -> None:
        self._retained.send(self._engine(), results.changed)
