"""Finds out what a broker discards in silence, by listening for our own messages.

MQTT 3.1.1 has no way to refuse a message, and neither has QoS 0. So Mosquitto confirms a message
that is over its size limit, or that its ACL forbids, and then passes it to nobody.
"""

import time
from dataclasses import dataclass
from enum import Enum, auto

from edgeisvd.mqtt.limits import Confirmed, Publication
from edgeisvd.mqtt.packets import Message

PATIENCE = 1.0  # seconds from the broker's confirmation to our own copy
LEAST_CHECKS = 3  # so that a pause of our own process is not blamed on the broker


class Loss(Enum):
    """The likeliest reason why a message did not come back."""

    TOO_LARGE = auto()  # only smaller ones have come back
    DISCARDED = auto()  # as large ones have, and we may read its topic
    UNREADABLE = auto()  # nothing on its filter has, so it may well have arrived


@dataclass(eq=False)
class Sent:
    """A publication on its way, with the payload that was sent for it."""

    what: Publication
    payload: bytes
    confirmed: Confirmed
    is_expected_back: bool = False
    deadline: float | None = None  # set once the broker has it
    checks: int = 0


class ReadBack:
    """The messages of one session that are expected back, and what came of the earlier ones."""

    def __init__(self) -> None:
        self.largest = -1  # of the payloads that came back
        self._readable: dict[str, bool | None] = {}  # by filter; None until it is known
        self._filter_of: dict[str, str] = {}  # by topic
        self._expected: list[Sent] = []

    def is_new(self, pattern: str) -> bool:
        return pattern not in self._readable

    def expect(self, sent: Sent) -> None:
        pattern = self._filter_of[sent.what.topic] = sent.what.read_back
        if self._readable.setdefault(pattern, None) is not False and sent.payload:
            sent.is_expected_back = True
            self._expected.append(sent)

    def is_ours(self, message: Message) -> bool:
        return message.topic in self._filter_of

    def start_waiting(self, sent: Sent) -> None:
        sent.deadline = time.monotonic() + PATIENCE

    def forget(self, sent: Sent) -> None:
        if sent.is_expected_back:
            sent.is_expected_back = False
            self._expected.remove(sent)

    def came_back(self, message: Message) -> list[Sent]:
        """Return those that the broker had confirmed, and that waited only for this."""
        self._readable[self._filter_of[message.topic]] = True
        if not message.retain:  # a retained one may date from before the broker's limit
            self.largest = max(self.largest, len(message.payload))
        found = [s for s in self._expected if (s.what.topic, s.payload) == message[:2]]
        for sent in found:
            self.forget(sent)
        return [sent for sent in found if sent.deadline is not None]

    def overdue(self) -> list[tuple[Sent, Loss]]:
        now, lost = time.monotonic(), []
        for sent in list(self._expected):
            sent.checks += sent.deadline is not None
            if sent.deadline and now > sent.deadline and sent.checks >= LEAST_CHECKS:
                self.forget(sent)
                lost.append((sent, self._reason(sent)))
        return lost

    def _reason(self, sent: Sent) -> Loss:
        if 0 <= self.largest < len(sent.payload):
            return Loss.TOO_LARGE
        if self._readable[sent.what.read_back]:
            return Loss.DISCARDED
        self._readable[sent.what.read_back] = False
        return Loss.UNREADABLE
