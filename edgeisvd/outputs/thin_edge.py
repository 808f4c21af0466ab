"""Publishes alarms in thin-edge.io's form."""

from collections.abc import Collection, Iterator
from datetime import UTC, datetime
from typing import Annotated

import msgspec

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


class ThinEdgeOutput(Output):
    """One retained alarm for each monitor, on a broker that the agent is connected to anyway."""

    def __init__(self, context: Context, broker: str, device: str) -> None:
        self._engine, self._device = context.engine, device
        # Other programs' alarms lie beside ours, so each topic is read back on its own.
        self._retained = RetainedState(context.brokers[broker], self._messages, lambda topic: topic)

    def _messages(self, name: str, monitor: LiveMonitor | None) -> Iterator[tuple[str, bytes]]:
        payload = b""
        if monitor and monitor.alarm.active and (raised := monitor.alarm.raised):
            time = datetime.fromtimestamp(max(raised.time, 0), UTC).isoformat()
            severity = monitor.config.settings.severity
            alarm = ThinEdgeAlarm(f"{name}: {raised.message}", severity, time, raised.id)
            payload = msgspec.json.encode(alarm)
        yield f"{self._device}/a/edgeisvd_{name}", payload

    def refresh(self, removed: Collection[str]) -> None:
        self._retained.refresh(removed)

    def send(self, results: Results, status_changed: bool) -> None:
        self._retained.send(self._engine(), results.changed)
