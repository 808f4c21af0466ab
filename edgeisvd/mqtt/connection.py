"""One connection to a broker, driven by the main loop and made again for ever.

Every attempt gets a new paho client. Nothing queued or owed on an old connection can then leak
into a new one, where it would overtake newer state or acknowledge another message.
"""

import logging
import random
import select
import socket
import ssl
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from edgeisvd._background import Wakeup, in_background
from edgeisvd.mqtt.access import BrokerAccess

log = logging.getLogger(__name__)

FIRST_PAUSE, LONGEST_PAUSE = 0.25, 8.0
WINDOW = 10  # unacknowledged publications; Mosquitto takes 20
MESSAGES_A_TURN = 200


class Publication(NamedTuple):
    """A message to publish."""

    topic: str
    payload: bytes
    qos: int = 1
    retain: bool = False


class Connection:
    """Several parts may share one. Each notices a new session by `sessions`, and starts over.

    will: called for each attempt to connect. The will is also published on an orderly close.
    on_attempt: called when a CONNECT packet has gone out.
    """

    def __init__(
        self,
        access: BrokerAccess,
        client_id: str,
        wakeup: Wakeup,
        will: Callable[[], Publication],
        persistent: bool = False,
        on_attempt: Callable[[], None] = lambda: None,
    ) -> None:
        self.access, self.client_id = access, client_id
        self.up_since: float | None = None
        self.sessions = 0  # how often the broker has accepted us
        self._wakeup, self._persistent = wakeup, persistent
        self._make_will, self._on_attempt = will, on_attempt
        self._client: Client | None = None
        self._attempt: Future[Client] | None = None
        self._next_attempt, self._pause = 0.0, FIRST_PAUSE
        self._inbox: list[tuple[str, MQTTMessage]] = []
        self._unconfirmed: dict[int, Callable[[bool], None] | None] = {}
        self._unanswered: dict[int | None, Callable[[list[bool]], None]] = {}
        self._owed: list[tuple[int, int]] = []
        self._arrivals = 0
        self._trouble = ""

    @property
    def is_up(self) -> bool:
        return self.up_since is not None

    @property
    def socket(self) -> Any:
        return self._client and self._client.socket()

    @property
    def congested(self) -> bool:
        return self._client is not None and self._client.want_write()

    @property
    def has_room(self) -> bool:
        return self.up_since is not None and len(self._unconfirmed) < WINDOW

    @property
    def has_buffered_input(self) -> bool:
        return isinstance(self.socket, ssl.SSLSocket) and self.socket.pending() > 0

    def maintain(self) -> None:
        if self._client:
            self._client.loop_misc()
            self._notice_loss()
        elif self._attempt is None:
            if time.monotonic() >= self._next_attempt:
                self._attempt = in_background(self._connector(), self._wakeup)
        elif self._attempt.done():
            attempt, self._attempt = self._attempt, None
            try:
                self._client = attempt.result()
            except OSError as error:
                self._try_later(f"cannot connect: {error}")
            else:
                self._on_attempt()
            self._notice_loss()

    def _connector(self) -> Callable[[], Client]:
        client = self.access.client(self.client_id, self._persistent)
        self._will = self._make_will()
        client.will_set(*self._will)
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_publish, client.on_subscribe = self._on_publish, self._on_subscribe

        def connect() -> Client:
            client.reconnect()
            # From here on the main loop says when to write, and so can write in batches.
            client.on_socket_register_write = lambda *_: None
            return client

        return connect

    def _notice_loss(self) -> None:
        if self._client and not self._client.socket():
            brief = (
                self.up_since is not None and time.monotonic() - self.up_since < 2 * LONGEST_PAUSE
            )
            hint = f"; is another client using the id {self.client_id!r}?" * (
                brief and self._pause > 2
            )
            self._try_later(self._trouble or f"the connection was lost{hint}")

    def _try_later(self, problem: str) -> None:
        now = time.monotonic()
        if self.up_since is not None and now - self.up_since > 2 * LONGEST_PAUSE:
            self._pause = FIRST_PAUSE
        kind = f"{self.client_id}{self.access.broker}{problem:.20}"
        log.warning(
            "broker %s: %s; trying again", self.access.broker, problem, extra={"kind": kind}
        )
        self._next_attempt = now + self._pause * random.uniform(0.5, 1)
        self._pause = min(2 * self._pause, LONGEST_PAUSE)
        self._forget()

    def _forget(self) -> None:
        if self.socket:
            self.socket.close()
        self._client, self.up_since, self._trouble = None, None, ""
        self._unconfirmed.clear()
        self._unanswered.clear()
        self._owed.clear()

    def _on_connect(
        self, _client: Client, _data: object, _flags: object, reason: ReasonCode, _: object
    ) -> None:
        if reason.is_failure:
            self._trouble = f"the connection was refused: {reason}"
            return
        self.up_since = time.monotonic()
        log.info(
            "broker %s: connected",
            self.access.broker,
            extra={"kind": f"{self.client_id}{self.access.broker}"},
        )
        self.sessions += 1

    def _on_message(self, _client: Client, _data: object, message: MQTTMessage) -> None:
        self._arrivals += 1
        if message.qos and self._persistent:
            self._owed.append((message.mid, message.qos))
        try:
            topic = message.topic
        except UnicodeDecodeError:
            return
        if topic:
            self._inbox.append((topic, message))

    def _on_publish(
        self, _client: Client, _data: object, mid: int, reason: ReasonCode, _: object
    ) -> None:
        if confirmed := self._unconfirmed.pop(mid, None):
            confirmed(not reason.is_failure)

    def _on_subscribe(
        self, _client: Client, _data: object, mid: int, reasons: list[ReasonCode], _: object
    ) -> None:
        if answered := self._unanswered.pop(mid, None):
            answered([not reason.is_failure for reason in reasons])

    def read(self) -> None:
        for _ in range(MESSAGES_A_TURN):
            before = self._arrivals
            if not self._client or self._client.loop_read() or self._arrivals == before:
                break
        self._notice_loss()

    def received(self) -> list[tuple[str, MQTTMessage]]:
        """Return the topics and messages that were read since the last call."""
        messages, self._inbox = self._inbox, []
        return messages

    def acknowledge(self) -> None:
        """Tell the broker that what has arrived is safe with us."""
        if self._client:
            for mid, qos in self._owed:
                self._client.ack(mid, qos)
        self._owed.clear()

    def write(self) -> None:
        if self._client and self._client.want_write():
            self._hold_packets(True)
            self._client.loop_write()
            self._hold_packets(False)
            self._notice_loss()

    def _hold_packets(self, hold: bool) -> None:
        if hasattr(socket, "TCP_CORK") and (connection := self.socket):
            with suppress(OSError):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, hold)

    def publish(self, what: Publication, confirmed: Callable[[bool], None] | None = None) -> None:
        if self._client and self.up_since is not None:
            mid = self._client.publish(*what).mid
            if what.qos:
                self._unconfirmed[mid] = confirmed

    def subscribe(
        self, filters: list[tuple[str, int]], commands: str, answered: Callable[[list[bool]], None]
    ) -> None:
        """`commands` is the one filter on which it matters how a message was published."""
        assert self._client
        if self.access.broker.protocol == "5":
            # Version 5 can tell us that a live command was published as retained.
            _, mid = self._client.subscribe([
                (one, SubscribeOptions(qos, retainAsPublished=one == commands))
                for one, qos in filters
            ])  # fmt: skip
        else:
            _, mid = self._client.subscribe(filters)
        self._unanswered = {mid: answered}  # only the newest request counts

    def unsubscribe(self, filters: list[str]) -> None:
        if self._client and filters:
            self._client.unsubscribe(filters)

    def close(self) -> None:
        """Disconnect in good order, waiting a moment for what is on its way."""
        if self.is_up:
            self.publish(self._will)
        if self._client:
            self._client.on_message = None  # left unacknowledged, so the broker keeps them
        deadline = time.monotonic() + 1.5
        while self.socket and self._unconfirmed and (left := deadline - time.monotonic()) > 0:
            self.write()
            if self.socket and (
                self.has_buffered_input or select.select([self.socket], [], [], left)[0]
            ):
                self.read()
        if self._client:
            self._client.disconnect()
            self._client.loop_write()
        self._forget()
