"""Keeps the subscriptions to the sensors' topics and to the commands."""

import logging
import time
from collections.abc import Iterable

from paho.mqtt.client import MQTTMessage

from edgeisvd._text import listing
from edgeisvd.mqtt.connection import Connection

log = logging.getLogger(__name__)

RETRY_PAUSE = 10.0
CATCH_UP = 2.0  # seconds for the broker's backlog to start arriving


class Subscriber:
    """The agent's input. `former` are filters that the broker's session may still hold."""

    def __init__(
        self, connection: Connection, filters: list[str], former: Iterable[str], commands: str
    ) -> None:
        self.refused: list[str] | None = None  # None until the broker has answered
        self._connection, self._filters, self._commands = connection, filters, commands
        self._outdated = sorted(set(former).difference(filters))
        self._session, self._next_try = 0, 0.0

    def messages(self) -> list[tuple[str, MQTTMessage]]:
        """Subscribe if that is due, and return what has arrived."""
        connection = self._connection
        retry = self.refused and time.monotonic() >= self._next_try
        if connection.is_up and (connection.sessions != self._session or retry):
            self._session, self.refused = connection.sessions, None
            connection.unsubscribe(self._outdated)
            # Commands come at QoS 0, so that a broker keeps none for an agent that is away.
            wanted = [*((one, 1) for one in self._filters), (self._commands, 0)]
            connection.subscribe(wanted, self._commands, self._answered)
        return connection.received()

    def acknowledge(self) -> None:
        self._connection.acknowledge()

    def _answered(self, granted: list[bool]) -> None:
        self.refused = [one for one, ok in zip(self._filters, granted, strict=False) if not ok]
        self._outdated, self._next_try = [], time.monotonic() + RETRY_PAUSE
        if self.refused:
            problem = "broker %s refuses the subscription to %s; check its ACL"
            broker = self._connection.access.broker
            log.error(problem, broker, listing(self.refused), extra={"kind": "refused"})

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
