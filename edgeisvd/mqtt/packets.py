"""Splits a broker's bytes into packets, and reads those that paho cannot be trusted with.

paho holds a message whole, several times over, and raises on properties or reason codes that it
does not expect. Since a broker sends an unacknowledged message again, either would be a crash loop.
"""

from contextlib import suppress
from functools import cache
from typing import NamedTuple

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from edgeisvd.ingest.sample import MOST_PAYLOAD_BYTES

CONNACK, PUBLISH, PUBACK, DISCONNECT = 2, 3, 4, 14
LONGEST_HEADER = 5 + 2 + 65535 + 2  # with the topic and the packet id
LARGEST_PACKET = MOST_PAYLOAD_BYTES + 2 * LONGEST_HEADER
PACKET_TOO_LARGE = 0x95


class NoMqtt(ConnectionError):
    """The bytes are not MQTT."""


class Message(NamedTuple):
    """A payload that is too large to be read is replaced by one that is just too large."""

    topic: str
    payload: bytes
    packet_id: int
    redelivered: bool
    retain: bool


class Reason(NamedTuple):
    """A reason code, with the broker's own words if it gave any."""

    code: int = 0
    text: str = ""

    @property
    def is_failure(self) -> bool:
        return self.code >= 0x80

    def __str__(self) -> str:
        name = f"reason 0x{self.code:02X}"
        for kind in (PacketTypes.CONNACK, PacketTypes.PUBACK, PacketTypes.DISCONNECT):
            with suppress(KeyError, ValueError):
                name = str(ReasonCode(kind, identifier=self.code))
        return f"{name} ({self.text:.200})" if self.text else name


@cache
def _too_large() -> bytes:
    return bytes(MOST_PAYLOAD_BYTES + 1)


def _length(data: bytes | bytearray, at: int) -> tuple[int, int] | None:
    """Return MQTT's variable-length integer and the place after it, if it is whole."""
    number = 0
    for place, byte in enumerate(data[at : at + 4]):
        number |= (byte & 127) << 7 * place
        if byte < 128:
            return number, at + place + 1
    if len(data) >= at + 4:
        raise NoMqtt("it sent a packet without an end")
    return None


def unconfirmed_publication(topic: str, payload: bytes, retain: bool, is_five: bool) -> bytearray:
    """Return the packet of a message at QoS 0."""
    name, packet = topic.encode(), bytearray([PUBLISH << 4 | retain])
    size = 2 + len(name) + is_five + len(payload)
    while size > 127:
        packet.append(size & 127 | 128)
        size >>= 7
    packet.append(size)
    return packet + len(name).to_bytes(2) + name + bytes(is_five) + payload


def _reason(kind: int, body: bytes) -> Reason:
    text = ""
    if 1 < len(body) < 4096:
        with suppress(Exception):  # paho raises many kinds
            properties = Properties(kind)  # type: ignore[no-untyped-call]
            properties.unpack(body[1:])  # type: ignore[no-untyped-call]
            text = getattr(properties, "ReasonString", "")
    return Reason(body[0] if body else 0, text)


class PacketReader:
    """What it has read waits in its public attributes, for the caller to take."""

    def __init__(self, is_five: bool) -> None:
        self.messages: list[Message] = []
        self.owed = bytearray()  # the PUBACKs for those
        self.confirmations: list[tuple[int, Reason]] = []  # with their packet ids
        self.disconnect_reason: Reason | None = None
        self.for_paho = bytearray()
        self.has_answered = False
        self._is_five, self._held, self._unwanted = is_five, bytearray(), 0

    def take(self, data: bytes) -> None:
        if self._unwanted:
            data, self._unwanted = data[self._unwanted :], max(self._unwanted - len(data), 0)
        held, at = self._held, 0
        held += data
        if held and not self.has_answered and held[0] != CONNACK << 4:
            raise NoMqtt(f"it answered {bytes(held[:12])!r}, which is not MQTT")
        while found := _length(held, at + 1):
            size, start = found
            end, kind = start + size, held[at] >> 4
            if size > LARGEST_PACKET:
                if kind != PUBLISH:
                    raise NoMqtt(f"it sent a packet of {size} bytes that is no message")
                if len(held) < at + LONGEST_HEADER:
                    break
                self._unwanted = max(end - len(held), 0)
            elif len(held) < end:
                break
            if kind == PUBLISH:
                self._publish(held[at], bytes(held[start:end]), size)
            else:
                self._other(kind, bytes(held[at:end]), start - at)
            at = end
        del held[:at]

    def _publish(self, flags: int, body: bytes, size: int) -> None:
        after_topic, qos = 2 + int.from_bytes(body[:2]), flags >> 1 & 3
        packet_id, start = body[after_topic : after_topic + 2] if qos else b"", after_topic
        start += len(packet_id)
        if qos == 1:
            self.owed += b"\x40\x02" + packet_id
        elif qos:  # left in the session by another client; paho does the handshake for a stand-in
            self.for_paho += b"\x34\x06\x00\x01x" + packet_id + b"\x00"
        if self._is_five:
            start = sum(_length(body, start) or (size,))
        payload = _too_large() if size > LARGEST_PACKET else body[start:]
        topic = body[2:after_topic].decode(errors="replace")[: 65535 // 4] or "\0"
        self.messages.append(
            Message(topic, payload, int.from_bytes(packet_id), flags & 8 > 0, flags & 1 > 0)
        )

    def _other(self, kind: int, packet: bytes, start: int) -> None:
        body, self.has_answered = packet[start:], True
        if kind == PUBACK:
            self.confirmations.append((int.from_bytes(body[:2]), _reason(kind, body[2:])))
            self.for_paho += b"\x40\x02" + body[:2]
        elif kind == DISCONNECT:
            self.disconnect_reason = _reason(kind, body)
        else:
            self.for_paho += packet
