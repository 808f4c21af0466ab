"""Keeps a broker's retained messages equal to the monitors' present state."""

import time
from collections.abc import Callable, Collection, Iterable
from functools import partial

from edgeisvd.engine.engine import Engine
from edgeisvd.engine.monitor import LiveMonitor
from edgeisvd.mqtt.connection import Connection
from edgeisvd.mqtt.limits import Publication
from edgeisvd.outputs.shortening import shorter_forms

RETRY_PAUSE = 10.0

# A monitor's topics and payloads, from its name and the monitor, or None if it was removed.
Messages = Callable[[str, LiveMonitor | None], Iterable[tuple[str, bytes]]]


class RetainedState:
    """A state is read only when the broker has room for it, so what is sent is never old.

    `filter_for` gives the filter on which a topic is read back.
    """

    def __init__(
        self, connection: Connection, messages: Messages, filter_for: Callable[[str], str]
    ) -> None:
        self._connection, self._messages, self._filter_for = connection, messages, filter_for
        self._sent: dict[str, bytes] = {}
        self._behind: dict[str, None] = {}  # monitors, in the order of their changes
        self._refused: dict[str, None] = {}
        self._session, self._next_try = 0, 0.0

    @property
    def is_behind(self) -> bool:
        return bool(self._behind)

    def refresh(self, removed: Collection[str]) -> None:
        self._behind, self._session = dict.fromkeys(removed), 0

    def send(self, engine: Engine, changed: Collection[str]) -> None:
        connection = self._connection
        if connection.sessions != self._session:  # the broker may have lost everything
            self._session, self._sent, changed = connection.sessions, {}, engine.monitors
        if self._refused and time.monotonic() >= self._next_try:
            self._behind, self._refused = self._behind | self._refused, {}
        if changed:
            self._behind |= dict.fromkeys(changed)
        while self._behind and connection.has_room:
            del self._behind[name := next(iter(self._behind))]
            for topic, payload in self._messages(name, engine.monitors.get(name)):
                if self._sent.get(topic) != payload:
                    self._sent[topic] = payload
                    shorter = shorter_forms if payload else None
                    what = Publication(topic, payload, 1, True, shorter, self._filter_for(topic))
                    connection.publish(what, partial(self._confirmed, name, topic))

    def _confirmed(self, name: str, topic: str, accepted: bool) -> None:
        if not accepted:
            self._sent.pop(topic, None)
            self._refused[name], self._next_try = None, time.monotonic() + RETRY_PAUSE
