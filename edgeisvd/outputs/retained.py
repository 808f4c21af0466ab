"""Keeps a broker's retained messages equal to the monitors' present state."""

from collections.abc import Callable, Collection, Iterable

from edgeisvd.engine.engine import Engine
from edgeisvd.engine.monitor import LiveMonitor
from edgeisvd.mqtt.connection import Connection, Publication

# A monitor's topics and payloads, from its name and the monitor, or None if it was removed.
Messages = Callable[[str, LiveMonitor | None], Iterable[tuple[str, bytes]]]


class RetainedState:
    """A state is read only when the broker has room for it, so what is sent is never old."""

    def __init__(self, connection: Connection, messages: Messages) -> None:
        self._connection, self._messages = connection, messages
        self._sent: dict[str, bytes] = {}
        self._behind: dict[str, None] = {}  # monitors, in the order of their changes
        self._session = 0

    @property
    def is_behind(self) -> bool:
        return bool(self._behind)

    def refresh(self, removed: Collection[str]) -> None:
        self._behind, self._session = dict.fromkeys(removed), 0

    def send(self, engine: Engine, changed: Collection[str]) -> None:
        connection = self._connection
        if connection.sessions != self._session:  # the broker may have lost everything
            self._session, self._sent, changed = connection.sessions, {}, engine.monitors
        if changed:
            self._behind |= dict.fromkeys(changed)
        while self._behind and connection.has_room:
            del self._behind[name := next(iter(self._behind))]
            for topic, payload in self._messages(name, engine.monitors.get(name)):
                if self._sent.get(topic) != payload:
                    self._sent[topic] = payload
                    connection.publish(Publication(topic, payload, retain=True))
