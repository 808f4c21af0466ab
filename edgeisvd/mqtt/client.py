"""One session with a broker, within the limits that the broker states. Only `connect` blocks."""

import select
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from edgeisvd.mqtt.access import BrokerAccess
from edgeisvd.mqtt.limits import PACKET_OVERHEAD, Limits, Publication
from edgeisvd.mqtt.packets import PACKET_TOO_LARGE, Message, NoMqtt, PacketReader, Reason
from edgeisvd.mqtt.paho_internals import PahoClient
from edgeisvd.mqtt.transport import Transport

SESSION_LIFE = 30 * 86400
MOST_IN_FLIGHT = 200  # towards us
WINDOW = 10  # our unconfirmed publications; Mosquitto takes 20
FILTERS_A_PACKET = 8  # AWS IoT's most
WITH_WILL, NO_RETAIN, NO_QOS, NO_WILDCARDS = 0x04, 0x9A, 0x9B, 0xA2
PINGRESP = b"\xd0\x00"

Confirmed = Callable[[bool], None] | None
# Told the cause to count under, the topic, and a clause that follows the broker's name.
OnProblem = Callable[[str, str, str], None]


class Client:
    """A persistent one acknowledges messages only when told to. `trouble` says why it closed."""

    def __init__(
        self,
        access: BrokerAccess,
        client_id: str,
        on_problem: OnProblem = lambda *_: None,
        persistent: bool = False,
        limits: Limits | None = None,
    ) -> None:
        self.limits, self.trouble, self.was_accepted = limits or Limits(), "", False
        self._broker, self._on_problem, self._persistent = access.broker, on_problem, persistent
        self._is_five = access.broker.protocol == "5"
        self._packets = PacketReader(self._is_five)
        self._waiting: deque[tuple[Publication, Confirmed]] = deque()
        self._unconfirmed: dict[int, tuple[Publication, int, Confirmed]] = {}  # with the size sent
        self._unwritten: list[Callable[[bool], None]] = []
        self._unanswered: dict[int | None, Callable[[list[Reason]], None]] = {}
        self._has_heard = False
        self._paho = client = PahoClient(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if self._is_five else not persistent,
            protocol=paho.MQTTv5 if self._is_five else paho.MQTTv311,
            transport=access.broker.transport,
            reconnect_on_failure=False,
        )
        access.apply_to(client)
        client.packets, client.max_inflight_messages = self._packets, 0
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe

    def connect(self, will: Publication | None = None) -> None:
        """Raises `OSError`. The broker's answer is read later."""
        options: dict[str, Any] = {}
        if self._is_five:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = SESSION_LIFE if self._persistent else 0
            properties.ReceiveMaximum = MOST_IN_FLIGHT
            options = {"clean_start": not self._persistent, "properties": properties}
        if will:
            self._paho.will_set(will.topic, will.payload, *self.limits.flags_of(will))
        self._paho.connect_async(*self._broker.address, self._broker.keepalive, **options)
        self._paho.reconnect()
        self.write()

    @property
    def transport(self) -> Transport | None:
        """None once the connection has ended."""
        return self._paho.socket()  # type: ignore[return-value]

    @property
    def is_up(self) -> bool:
        return self.was_accepted and self.transport is not None

    @property
    def unconfirmed(self) -> int:
        return len(self._unconfirmed) + len(self._waiting)

    @property
    def has_room(self) -> bool:
        return self.unconfirmed < min(WINDOW, self.limits.in_flight)

    def _on_connect(
        self, _client: object, _data: object, _flags: object, reason: ReasonCode, stated: object
    ) -> None:
        if reason.is_failure:
            words = getattr(stated, "ReasonString", "")
            self.trouble = f"the connection was refused: {reason}" + f" ({words:.200})" * bool(
                words
            )
            self._learn_from(reason.value)
            return
        self.was_accepted = True
        if self._is_five:
            self.limits = Limits.stated_in(stated)
            self._paho.use_keepalive(getattr(stated, "ServerKeepAlive", self._broker.keepalive))

    def _learn_from(self, code: int) -> None:
        if code == NO_RETAIN:
            self.limits = replace(self.limits, retain=False)
        elif code == NO_QOS:
            self.limits = replace(self.limits, qos=0)

    def _on_subscribe(
        self, _client: object, _data: object, mid: int, reasons: list[ReasonCode], _: object
    ) -> None:
        if answered := self._unanswered.pop(mid, None):
            answered([Reason(reason.value) for reason in reasons])

    def maintain(self) -> None:
        """Keep the connection alive."""
        if self._has_heard and self.is_up:
            # paho sees no messages, and the answer to its ping may wait behind a long one.
            self._packets.for_paho += PINGRESP
            self._let_paho_read()
        self._has_heard = False
        if self.transport:
            self._paho.loop_misc()
            if not self.transport:
                self.trouble = "it did not answer within the keepalive time"

    def read(self) -> None:
        packets, failure = self._packets, None
        try:
            self._has_heard |= bool(self.transport and self.transport.read())
        except OSError as error:
            failure = error
        if packets.for_paho:
            self._let_paho_read()
        while packets.confirmations:
            self._confirm(*packets.confirmations.pop(0))
        if packets.disconnect_reason is not None:
            self._end(f"it closed the connection: {packets.disconnect_reason}")
        elif failure:
            self._lose(failure)
        elif not self._persistent:
            self.acknowledge()

    def _let_paho_read(self) -> None:
        try:
            while self._packets.for_paho and self.transport:
                self._paho.loop_read()
        except (KeyError, ValueError, IndexError, paho.MQTTException) as error:  # type: ignore[attr-defined]
            self._end(f"it sent a packet that cannot be read: {error!r:.200}")
        if not self.transport:
            self.trouble = self.trouble or f"it does not speak MQTT {self._broker.protocol}"

    def _lose(self, error: OSError) -> None:
        told = str(error) if isinstance(error, NoMqtt) else "the connection was lost"
        if not isinstance(error, NoMqtt | ConnectionError):
            told += f": {error}"
        if not self.was_accepted:
            told += (
                " before any login; if this is a port for TLS or WebSocket, set tls = true or "
                'transport = "websockets"'
            )
        self._end(told)

    def _end(self, trouble: str) -> None:
        self.trouble = self.trouble or trouble
        self._paho.drop_socket()

    def received(self) -> list[Message]:
        """Return the messages that were read since the last call."""
        messages, self._packets.messages = self._packets.messages, []
        return messages

    def acknowledge(self) -> None:
        """Tell the broker that what has arrived is safe with us."""
        if self._packets.owed and self.transport:
            self.transport.send(self._packets.owed)
        self._packets.owed.clear()

    def write(self) -> None:
        if not (transport := self.transport):
            return
        if self._paho.want_write():  # what was asked for inside one of paho's callbacks
            self._paho.loop_write()
        try:
            transport.write()
        except OSError as error:
            self.read()  # the broker may have said why
            return self._lose(error)
        while self._unwritten and not transport.has_unsent:
            self._unwritten.pop(0)(True)

    def wait(self, seconds: float) -> None:
        """For a caller with no loop of its own: write, and read what arrives within the time."""
        self.maintain()
        self.write()
        if transport := self.transport:
            writing = [transport] * transport.has_unsent
            if transport.has_buffered_input or select.select([transport], writing, [], seconds)[0]:
                self.read()

    def publish(self, what: Publication, confirmed: Confirmed = None) -> None:
        self._waiting.append((what, confirmed))
        self._send_waiting()

    def _send_waiting(self) -> None:
        while self._waiting and self.transport:
            qos, retain = self.limits.flags_of(self._waiting[0][0])
            if qos and len(self._unconfirmed) >= min(WINDOW, self.limits.in_flight):
                return
            what, confirmed = self._waiting.popleft()
            if (payload := self.limits.payload_of(what)) != what.payload:
                room = self.limits.room_on(what.topic)
                told = (
                    f"takes only {room} bytes on {what.topic}, so a message of {len(what.payload)}"
                )
                cause, fate = (
                    ("shortened", "is shortened") if payload else ("too_large", "is not sent")
                )
                self._on_problem(cause, what.topic, f"{told} {fate}")
            if payload is None:
                if confirmed:
                    confirmed(False)
                continue
            mid = self._paho.publish(what.topic, payload, qos, retain).mid
            if qos:
                self._unconfirmed[mid] = what, len(payload), confirmed
            elif confirmed:
                self._unwritten.append(confirmed)

    def _confirm(self, packet_id: int, reason: Reason) -> None:
        if packet_id not in self._unconfirmed:
            return
        what, size, confirmed = self._unconfirmed.pop(packet_id)
        if reason.is_failure:
            self._on_problem("refused", what.topic, f"refuses a message on {what.topic}: {reason}")
        if reason.code == PACKET_TOO_LARGE and what.shorter:
            self.limits = replace(self.limits, payload_size=min(size - 1, self.limits.payload_size))
            # A later message on its topic would be overtaken.
            later = [sent[0] for sent in self._unconfirmed.values()] + [w for w, _ in self._waiting]
            if not any(other.topic == what.topic for other in later):
                self._waiting.appendleft((what, confirmed))
                confirmed = None
        if confirmed:
            confirmed(not reason.is_failure)
        self._send_waiting()

    def _in_packets(self, filters: list[str]) -> Iterator[list[str]]:
        for start in range(0, len(filters), FILTERS_A_PACKET):
            group = filters[start : start + FILTERS_A_PACKET]
            size = PACKET_OVERHEAD + sum(len(pattern.encode()) + 3 for pattern in group)
            yield from (
                [group] if size <= self.limits.packet_size else ([pattern] for pattern in group)
            )

    def subscribe(
        self, wanted: dict[str, int], commands: str, answered: Callable[[dict[str, Reason]], None]
    ) -> None:
        """`wanted` has each filter's QoS, and a granted filter's answer is the QoS that it got.

        `commands` is the pattern filter on which it matters how a message was published.
        """
        impossible = [] if self.limits.wildcards else [f for f in wanted if set(f) & set("+#")]
        answers = dict.fromkeys(impossible, Reason(NO_WILDCARDS))

        def add(group: list[str], reasons: list[Reason]) -> None:
            answers.update(
                dict.fromkeys(group, Reason(0x80)) | dict(zip(group, reasons, strict=False))
            )
            if len(answers) == len(wanted):
                answered({pattern: answers[pattern] for pattern in wanted})

        if len(impossible) == len(wanted):
            answered(answers)
        for group in self._in_packets([pattern for pattern in wanted if pattern not in impossible]):
            # Version 5 can tell us that a live command was published as retained.
            _, mid = self._paho.subscribe([  # type: ignore[arg-type]
                (pattern, SubscribeOptions(wanted[pattern], retainAsPublished=pattern == commands))
                if self._is_five else (pattern, wanted[pattern])
                for pattern in group
            ])  # fmt: skip
            self._unanswered[mid] = partial(add, group)

    def unsubscribe(self, filters: list[str]) -> None:
        possible = [
            pattern for pattern in filters if self.limits.wildcards or not set(pattern) & set("+#")
        ]
        for group in self._in_packets(possible):
            self._paho.unsubscribe(group)

    def close(self, patience: float = 0.0, with_will: bool = False) -> None:
        """Wait so long for what is on its way. What arrives meanwhile stays with the broker."""
        deadline = time.monotonic() + patience
        while self.is_up and self.unconfirmed and (left := deadline - time.monotonic()) > 0:
            self.wait(left)
            self.received()
        if self.is_up:
            reason = ReasonCode(PacketTypes.DISCONNECT, identifier=WITH_WILL)
            self._paho.disconnect(reason if with_will and self._is_five else None)
        self._end("")
