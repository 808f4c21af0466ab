"""Keeps the subscriptions to the sensors' topics and to the commands."""

import time
from collections.abc import Iterable

import msgspec

from edgeisvd.ingest.topics import wildcards_of
from edgeisvd.mqtt.connection import Connection
from edgeisvd.mqtt.packets import Message

RETRY_PAUSE = 10.0
CATCH_UP = 2.0  # seconds for the broker's backlog to start arriving
RETAINED_DELAY = 0.1  # seconds from a subscription's answer to its retained messages
LONGEST_HOLD, MOST_HELD = 2.0, 20  # of commands that wait for those
NOTHING_DELIVERED = (
    "check the topics, and the broker's ACL: Mosquitto grants any subscription, "
    "and then delivers only what the user may read"
)


def _has_id(command: bytes) -> bool:
    try:
        return bool(msgspec.json.decode(command[:4096], type=dict).get("id"))
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return False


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
        self._held: list[Message] = []
        self._hold_until = 0.0
        connection.topics.add(filters)  # the session's backlog comes before we subscribe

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
        return self._with_commands_checked(messages) if self._hides_retain else messages

    def _with_commands_checked(self, messages: list[Message]) -> list[Message]:
        """Mark as redelivered each live command that the broker turns out to retain.

        A bridge passes a retained command on again whenever it reconnects, and on MQTT 3.1.1 only a
        new subscription shows the retain flag. A command with an id is known by that, and need not
        wait for the answer.
        """
        passed = []
        for message in messages:
            if not (message.topic.endswith("/cmd") and wildcards_of(self._commands, message.topic)):
                passed.append(message)
            elif message.retain:
                self._held = [
                    Message(*held[:3], held.redelivered or held[:2] == message[:2], held.retain)
                    for held in self._held
                ]
                (self._held if self._held else passed).append(message)
            else:
                self._connection.subscribe({self._commands: 0}, self._commands, self._shown)
                if not self._held and _has_id(message.payload):
                    passed.append(message)
                    continue
                if not self._held:
                    self._hold_until = time.monotonic() + LONGEST_HOLD
                self._held.append(message)
        if self._held and (time.monotonic() > self._hold_until or len(self._held) > MOST_HELD):
            passed, self._held = self._held + passed, []
        return passed

    def _shown(self, _refused: list[str]) -> None:
        self._hold_until = min(self._hold_until, time.monotonic() + RETAINED_DELAY)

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
