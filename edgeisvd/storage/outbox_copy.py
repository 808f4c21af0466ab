"""What is stored of the outbox. The database, a checkpoint and the reserve each hold a copy."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import msgspec
from msgspec import Struct

from edgeisvd.engine.messages import EVENT_TYPES, Event


class QueuedEvent(NamedTuple):
    """An event as it is published, with its place in the queue and its topic's last level."""

    number: int
    id: str
    monitor: str
    payload: str
    channel: str = "event"

    @classmethod
    def of(cls, number: int, event: Event) -> Self:
        payload = msgspec.json.encode(event).decode()
        return cls(number, event.id, event.monitor, payload, event.channel)

    def decoded(self) -> Event:
        return msgspec.json.decode(self.payload, type=EVENT_TYPES[self.channel])

    @property
    def raises_the_alarm(self) -> bool:
        return '"event":"raised"' in self.payload  # inside a text, the quotes would be escaped


class OutboxCopy(Struct):
    """Every number in it only ever grows, so copies of different ages can be merged."""

    events: list[QueuedEvent] = []
    cursors: dict[str, int] = {}  # by reader, the number of the last event that it needs no more
    newest: int = 0
    dropped: int = 0


def merged(copies: Iterable[OutboxCopy]) -> OutboxCopy:
    """Where two copies have different events under one number, the later copy's is taken."""
    whole, events = OutboxCopy(), dict[int, QueuedEvent]()
    for copy in copies:
        events |= {event.number: event for event in copy.events}
        for reader, cursor in copy.cursors.items():
            whole.cursors[reader] = max(cursor, whole.cursors.get(reader, 0))
        whole.newest = max(whole.newest, copy.newest, *copy.cursors.values())
        whole.dropped = max(whole.dropped, copy.dropped)
    whole.events = sorted(events.values())
    whole.newest = max(whole.newest, max(events, default=0))
    return whole
