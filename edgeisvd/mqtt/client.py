"""One session with a broker, within the limits that the broker states. Only `connect` blocks."""

import select
import time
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

from edgeisvd.ingest.topics import has_wildcard
from edgeisvd.mqtt.access import BrokerAccess
from edgeisvd.mqtt.dotted_topics import DottedTopics
from edgeisvd.mqtt.limits import PACKET_OVERHEAD, Confirmed, Limits, Publication
from edgeisvd.mqtt.packets import Message, NoMqtt, PacketReader, Reason, unconfirmed_publication
from edgeisvd.mqtt.paho_internals import PahoClient
from edgeisvd.mqtt.publisher import OnProblem, Publisher
from edgeisvd.mqtt.transport import Transport

SESSION_LIFE = 30 * 86400
MOST_IN_FLIGHT = 200  # towards us
SHORT_KEEPALIVE = 10  # the least that Mosquitto's max_keepalive can be
FILTERS_A_PACKET = 8  # AWS IoT's most
WITH_WILL, WRONG_VERSION, INVALID_ID = 0x04, 0x84, 0x85
NO_RETAIN, NO_QOS, NO_WILDCARDS = 0x9A, 0x9B, 0xA2
PINGRESP = b"\xd0\x00"


class Client:
    """A persistent one acknowledges messages only when told to. `trouble` says why it closed."""

    def __init__(
        self,
        access: BrokerAccess,
        client_id: str,
        on_problem: OnProblem = lambda *_: None,
        persistent: bool = False,
        limits: Limits | None = None,
        topics: DottedTopics | None = None,
        reads_back: bool = True,
    ) -> None:
        self.trouble = ""
        self.was_accepted = self.found_session = self.keepalive_may_be_too_long = False
        self.unanswered_read_backs = 0  # subscriptions to our own topics
        self._broker, self._persistent = access.broker, persistent
        self._is_five = access.broker.protocol == "5"
        self._packets, self._topics = PacketReader(self._is_five), topics or DottedTopics()
        self._inbox: list[Message] = []
        self._publisher = Publisher(
            limits or Limits(),
            self._is_five,
            self._send,
            self._listen_to_ourselves if reads_back else None,
            on_problem,
        )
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
    def limits(self) -> Limits:
        return self._publisher.limits

    @property
    def unconfirmed(self) -> int:
        return self._publisher.unconfirmed

    @property
    def has_room(self) -> bool:
        return self._publisher.has_room

    def _on_connect(
        self, _client: object, _data: object, flags: Any, reason: ReasonCode, stated: object
    ) -> None:
        if reason.is_failure:
            self.trouble = f"the connection was refused: {reason}"
            if words := getattr(stated, "ReasonString", ""):
                self.trouble += f" ({words:.200})"
            self._learn_from(reason.value)
            return
        self.was_accepted, self.found_session = True, flags.session_present
        if self._is_five:
            self._publisher.limits = Limits.stated_in(stated)
            self._paho.use_keepalive(getattr(stated, "ServerKeepAlive", self._broker.keepalive))

    def _learn_from(self, code: int) -> None:
        if code == NO_RETAIN:
            self._publisher.limits = replace(self.limits, retain=False)
        elif code == NO_QOS:
            self._publisher.limits = replace(self.limits, qos=0)
        elif code == WRONG_VERSION:
            self.trouble += f'; set protocol = "{"3.1.1" if self._is_five else "5"}"'
        elif code == INVALID_ID and not self._is_five and self._broker.keepalive > SHORT_KEEPALIVE:
            self.keepalive_may_be_too_long = True
            self.trouble += (
                f" (Mosquitto also says this if keepalive = {self._broker.keepalive} "
                "is more than its max_keepalive)"
            )

    def _on_subscribe(
        self, _client: object, _data: object, mid: int, reasons: list[ReasonCode], _: object
    ) -> None:
        if answered := self._unanswered.pop(mid, None):
            answered([Reason(reason.value) for reason in reasons])

    def maintain(self) -> None:
        """Keep the connection alive, and notice what the broker has discarded."""
        if self.is_up:
            self._publisher.maintain()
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
        messages, packets.messages = self._topics.restored(packets.messages), []
        self._inbox += (message for message in messages if not self._publisher.is_our_own(message))
        while packets.confirmations:
            self._publisher.confirm(*packets.confirmations.pop(0))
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
            told += '; if the broker lacks MQTT 5, set protocol = "3.1.1"' * self._is_five
        self._end(told)

    def _end(self, trouble: str) -> None:
        self.trouble = self.trouble or trouble
        self._paho.drop_socket()

    def received(self) -> list[Message]:
        """Return the messages that were read since the last call."""
        messages, self._inbox = self._inbox, []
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
        if not transport.has_unsent:
            self._publisher.all_is_written()

    def wait(self, seconds: float) -> None:
        """For a caller with no loop of its own: write, and read what arrives within the time."""
        self.maintain()
        self.write()
        if transport := self.transport:
            writing = [transport] * transport.has_unsent
            if transport.has_buffered_input or select.select([transport], writing, [], seconds)[0]:
                self.read()

    def wait_for_answer(self, seconds: float) -> None:
        """Wait until the broker has accepted or refused the connection."""
        deadline = time.monotonic() + seconds
        while self.transport and not self.is_up and (left := deadline - time.monotonic()) > 0:
            self.wait(left)

    def publish(self, what: Publication, confirmed: Confirmed = None) -> None:
        if self.transport:
            self._publisher.publish(what, confirmed)

    def _send(self, topic: str, payload: bytes, qos: int, retain: bool) -> int:
        """Return the packet's id. paho takes longer over a score's message than the score does."""
        if qos or self._paho.want_write() or not (transport := self.transport):
            return self._paho.publish(topic, payload, qos, retain).mid
        transport.send(unconfirmed_publication(topic, payload, retain, self._is_five))
        return 0

    def _listen_to_ourselves(self, pattern: str) -> None:
        def answered(_: object) -> None:
            self.unanswered_read_backs -= 1

        self.unanswered_read_backs += 1
        self.subscribe({pattern: 0}, "", answered)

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

        `commands` is the filter on which it matters how a message was published.
        """
        self._topics.add(wanted)
        impossible = [] if self.limits.wildcards else [f for f in wanted if has_wildcard(f)]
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
            pattern for pattern in filters if self.limits.wildcards or not has_wildcard(pattern)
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
