"""Reads back the alarms that the broker retains from the last run, before they are overwritten.

They are the only copy of an alarm that was raised while the disk could not be written.
"""

import time

from edgeisvd.engine.alarms.catching_up import STATE_TOPICS, alarms_of
from edgeisvd.mqtt.connection import Connection
from edgeisvd.mqtt.packets import Message
from edgeisvd.mqtt.subscriber import RETAINED_DELAY
from edgeisvd.storage.durable import DurableEngine

PATIENCE = 2.0  # seconds for the broker's answers
MOST_SESSIONS = 2  # some brokers end a connection that asks for what its ACL forbids


class RetainedAlarms:
    """One reading for each start. The agent neither takes in nor sends while it `is_waiting`."""

    def __init__(self, connection: Connection, durable: DurableEngine) -> None:
        self._connection, self._durable = connection, durable
        prefix = durable.engine.config.prefix
        self._topics = {
            f"{prefix}{name}/{STATE_TOPICS[channel]}": (name, channel)
            for name, monitor in durable.engine.monitors.items()
            for channel in alarms_of(monitor)
        }
        connection.topics.add([*self._topics])
        self._session, self._deadline = 0, 0.0
        self._seen: set[str] = set()
        self._held: list[Message] = []
        # An empty state folder is a new agent, or one that was meant to forget.
        self.is_done = durable.is_first_run

    @property
    def is_waiting(self) -> bool:
        return not self.is_done and self._connection.is_up

    def messages(self) -> list[Message]:
        """Take the reading a step further. At its end, return the other messages that have come."""
        connection = self._connection
        if not connection.is_up:
            return []
        if connection.sessions != self._session:
            self._session, self._deadline = connection.sessions, time.monotonic() + PATIENCE
            self._held.clear()  # the broker sends again what was not acknowledged
            if self._session > MOST_SESSIONS:
                self.is_done = True
                return []
            connection.subscribe(dict.fromkeys(self._topics, 0), "", self._ask_again)
        for message in connection.received():
            if message.topic not in self._topics:
                self._held.append(message)
            elif message.retain:
                self._seen.add(message.topic)
                self._durable.catch_up_with_broker(*self._topics[message.topic], message.payload)
        if len(self._seen) == len(self._topics) or time.monotonic() > self._deadline:
            connection.unsubscribe([*self._topics])
            self.is_done = True
        connection.write()
        return self._held if self.is_done else []

    def _ask_again(self, refused: list[str]) -> None:
        """Retained messages follow a subscription's answer, and so come before the next answer."""

        def answered(_: list[str]) -> None:
            self._deadline = min(self._deadline, time.monotonic() + RETAINED_DELAY)

        if len(refused) == len(self._topics):
            self._deadline = 0.0
        elif not self.is_done:
            self._connection.subscribe({[*self._topics][-1]: 0}, "", answered)
