"""What a broker states that it takes, and messages made to fit."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

UNLIMITED = 1 << 28
PACKET_OVERHEAD = 10  # at the most, beside the topic and the payload

Confirmed = Callable[[bool], None] | None  # told whether the broker has taken a publication


class Publication(NamedTuple):
    """A message to publish.

    shorter: gives ever shorter payloads that may stand for it.
    read_back: a filter that matches its topic. If the broker has no way to refuse the message, it
        counts as taken only once it has come back on this filter.
    """

    topic: str
    payload: bytes
    qos: int = 1
    retain: bool = False
    shorter: Callable[[bytes], Iterable[bytes]] | None = None
    read_back: str = ""


@dataclass(frozen=True)
class Limits:
    """Those of MQTT 5's CONNACK, and the largest payload, which a broker only shows by refusing."""

    in_flight: int = 65535
    packet_size: int = UNLIMITED
    qos: int = 1
    retain: bool = True
    wildcards: bool = True
    payload_size: int = UNLIMITED

    @classmethod
    def stated_in(cls, properties: object) -> Self:
        return cls(
            max(getattr(properties, "ReceiveMaximum", 65535), 1),
            getattr(properties, "MaximumPacketSize", UNLIMITED),
            min(getattr(properties, "MaximumQoS", 1), 1),
            bool(getattr(properties, "RetainAvailable", True)),
            bool(getattr(properties, "WildcardSubscriptionAvailable", True)),
        )

    def flags_of(self, what: Publication) -> tuple[int, bool]:
        """Its QoS and retain flag, as far as the broker has them."""
        return min(what.qos, self.qos), what.retain and self.retain

    def room_on(self, topic: str) -> int:
        return min(self.packet_size - PACKET_OVERHEAD - len(topic.encode()), self.payload_size)

    def payload_of(self, what: Publication) -> bytes | None:
        """Return its longest form that fits, if any does."""
        if len(what.payload) <= (room := self.room_on(what.topic)):
            return what.payload
        forms = what.shorter(what.payload) if what.shorter else ()
        return next((form for form in forms if len(form) <= room), None)

    def consequences(self) -> list[str]:
        told = {
            "takes only QoS 0, so an event can be lost with a connection": not self.qos,
            "retains nothing, so a new subscriber sees no state until it changes": not self.retain,
        }
        return [text for text, applies in told.items() if applies]
