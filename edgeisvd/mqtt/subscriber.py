"""Keeps the subscriptions to the sensors' topics and to the commands."""

import time
from collections.abc import Iterable

from edgeisvd.ingest.topics import wildcards_of
from edgeisvd.mqtt.connection import Connection
from edgeisvd.mqtt.packets import Message

RETRY_PAUSE = 10.0
CATCH_UP = 2.0  # seconds for the broker's backlog to start arriving
NOTHING_DELIVERED = (
    "check the topics, and the broker's ACL: Mosquitto grants any subscription, "
    "and then delivers only what the user may read"
)


class Subscriber:
    """The agent's input. `former` are filters that the broker's session may still hold."""

    def __init__(
        self, connection: Connection, filters: list[str], former: Iterable[str], commands: str
    ) -> None:
        self.refused: list[str] | None = None  # None until the broker has answered
        self._connection, self._filters, self._commands = connection, filters, commands
        self._outdated = sorted(set(former).difference(filters))
        self._session, self._next_try = 0, 0.0
        self._hides_retain = connection.access.broker.protocol != "5"

    def messages(self) -> list[Message]:
        """Subscribe if that is due, and return what has arrived."""
        connection = self._connection
        retry = self.refused and time.monotonic() >= self._next_try
        if connection.is_up and (connection.sessions != self._session or retry):
            self._session, self.refused = connection.sessions, None
            connection.unsubscribe(self._outdated)
            # Commands come at QoS 0, so that a broker keeps none for an agent that is away.
            wanted = dict.fromkeys(self._filters, 1) | {self._commands: 0}
            connection.subscribe(wanted, self._commands, self._answered)
        messages = connection.received()
        if self._hides_retain and any(map(self._is_live_command, messages)):
            # Only a new subscription shows whether the broker has retained it.
            connection.subscribe({self._commands: 0}, self._commands, lambda _: None)
        return messages

    def _is_live_command(self, message: Message) -> bool:
        return (
            message.topic.endswith("/cmd")
            and not message.retain
            and wildcards_of(self._commands, message.topic) is not None
        )

    def acknowledge(self) -> None:
        self._connection.acknowledge()

    def _answered(self, refused: list[str]) -> None:
        self.refused = [pattern for pattern in refused if pattern != self._commands]
        self._outdated, self._next_try = [], time.monotonic() + RETRY_PAUSE

    @property
    def is_subscribing(self) -> bool:
        return self._connection.is_up and self.refused is None

    @property
    def online(self) -> bool:
        return self._connection.is_up and self.refused == []

    @property
    def caught_up(self) -> bool:
        since = self._connection.up_since
        return since is not None and time.monotonic() - since > CATCH_UP
