"""A short visit to the broker, for the commands that run in a terminal."""

import queue
import secrets
import time
from collections.abc import Iterator, Sequence
from typing import Any, Self

from paho.mqtt.client import MQTTMessage

from edgeisvd._text import listing
from edgeisvd.config.tables import Broker
from edgeisvd.mqtt.access import BrokerAccess

PATIENCE = 10.0
WINDOW = 16


class BrokerError(ConnectionError):
    """The broker cannot be reached, or refuses."""


class Session:
    """Runs paho in the caller's thread. It has an id of its own, so no agent is disturbed."""

    def __init__(self, broker: Broker, filters: Sequence[str] = ()) -> None:
        self._broker, self._filters = broker, list(filters)
        self._client = BrokerAccess(broker).client(f"edgeisvd-tool-{secrets.token_hex(4)}")
        self._inbox: queue.SimpleQueue[MQTTMessage] = queue.SimpleQueue()
        self._awaited = 0
        self._refusal = ""
        self._client.on_message = lambda _client, _data, message: self._inbox.put(message)
        self._client.on_connect = lambda _c, _d, _flags, reason, _p: self._answered(
            [reason], ["the login"]
        )
        self._client.on_publish = lambda _c, _d, _mid, reason, _p: self._answered(
            [reason], ["a message"]
        )
        self._client.on_subscribe = lambda _c, _d, _mid, reasons, _p: self._answered(
            reasons, self._filters
        )

    def _answered(self, reasons: list[Any], subjects: list[str]) -> None:
        self._awaited -= 1
        if refused := [
            f"{s} ({r})" for r, s in zip(reasons, subjects, strict=False) if r.is_failure
        ]:
            self._refusal = f"refuses {listing(refused)}"

    def __enter__(self) -> Self:
        try:
            self._client.reconnect()
        except OSError as error:
            raise BrokerError(f"cannot connect to the broker at {self._broker}: {error}") from None
        self._awaited = 1
        self._settle(0)
        if self._filters:
            self._client.subscribe([(one, 1) for one in self._filters])
            self._awaited = 1
            self._settle(0)
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if kind is None:
            self._settle(0)
        self._client.disconnect()

    def _turn(self, seconds: float) -> None:
        lost = self._client.loop(max(seconds, 0.0))
        if lost or self._refusal:
            raise BrokerError(
                f"the broker at {self._broker} {self._refusal or 'closed the connection'}"
            )

    def _settle(self, most: int) -> None:
        deadline = time.monotonic() + PATIENCE
        while self._awaited > most:
            if time.monotonic() > deadline:
                raise BrokerError(f"the broker at {self._broker} does not answer")
            self._turn(0.5)

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        self._awaited += 1
        self._client.publish(topic, payload, 1, retain)
        self._settle(WINDOW)

    def messages(self, seconds: float) -> Iterator[MQTTMessage]:
        """Yield what arrives within the time, keeping the connection alive meanwhile."""
        deadline = time.monotonic() + seconds
        while True:
            while not self._inbox.empty():
                yield self._inbox.get()
            if (left := deadline - time.monotonic()) <= 0:
                return
            self._turn(min(left, 0.5))

    def pause(self, seconds: float) -> None:
        for _ in self.messages(seconds):
            pass
