"""Events on their way to each output, and the record of commands.

Memory holds the queue, so that no trouble of the disk stops an alarm. SQLite has a copy, or the
reserve while SQLite cannot write. A checkpoint with its journal gives a second copy.
"""

import logging
import sqlite3
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

import msgspec

from edgeisvd.engine.messages import Event, Reply
from edgeisvd.engine.status import OutboxStatus
from edgeisvd.storage.health import BadFiles, StorageHealth
from edgeisvd.storage.outbox_copy import OutboxCopy, QueuedEvent, merged
from edgeisvd.storage.outbox_database import (
    KEPT_RECORDS,
    DatabaseContent,
    OutboxDatabase,
    is_passing,
)
from edgeisvd.storage.outbox_reserve import OutboxReserve

log = logging.getLogger(__name__)

LATEST_EVENTS = 4  # of each alarm, besides the one that raised it, stay after their delivery


class Outbox:
    """One queue, with a cursor for each output that reads events, by the output's name."""

    def __init__(self, folder: Path, health: StorageHealth) -> None:
        self._health = health
        self._database = OutboxDatabase(folder / "outbox.sqlite")
        self._reserve = OutboxReserve(folder / "outbox.reserve")
        self._queue: deque[QueuedEvent] = deque()  # its numbers have no gaps
        self._latest: dict[tuple[str, str], list[QueuedEvent]] = {}  # by monitor and channel
        self._cursors: dict[str, int] = {}
        self._unsaved_replies: deque[str] = deque(maxlen=KEPT_RECORDS)
        self._newest = self._saved = self._size = self._dropped = 0
        self._bad = BadFiles()
        self._last_error: sqlite3.Error | None = None

    def load(
        self,
        in_checkpoint: OutboxCopy | None,
        remembered: list[Event],
        replayed: list[Event],
        readers: Collection[str],
        bad: BadFiles,
    ) -> int:
        """Put the queue together from all copies. Return the last number before the checkpoint.

        A checkpoint of an earlier release has no copy, but its alarms have `remembered` their
        recent events. The journal has `replayed` those that came after it.
        """
        self._bad = bad
        stored, reserved = DatabaseContent(OutboxCopy(), False, []), []
        with bad.noting_unreadable(self._database.path):
            stored = self._database.read()
            if not stored.sound:
                bad.note_damage(self._database.path)
        with bad.noting_unreadable(self._reserve.path):
            reserved = self._reserve.read()
        self._unsaved_replies.extend(stored.replies)
        whole = merged([in_checkpoint or OutboxCopy(), *reserved, stored.copy])
        events = {event.number: event for event in whole.events}
        numbers = {event.id: event.number for event in whole.events}
        if in_checkpoint:
            checkpointed = in_checkpoint.newest
        elif whole.newest:
            checkpointed = max((numbers.get(event.id, 0) for event in remembered), default=0)
        else:
            events = {n: QueuedEvent.of(n, event) for n, event in enumerate(remembered, 1)}
            checkpointed = whole.newest = len(events)
        for number, event in zip(range(checkpointed + 1, whole.newest + 1), replayed, strict=False):
            if event.id not in numbers:
                events.setdefault(number, QueuedEvent.of(number, event))
        self._take_over(whole, events, readers)
        self._saved = self._newest if {*self._held()} <= {*stored.copy.events} else 0
        return checkpointed

    def _take_over(
        self, whole: OutboxCopy, events: dict[int, QueuedEvent], readers: Collection[str]
    ) -> None:
        self._newest, self._dropped = whole.newest, whole.dropped
        self._queue, self._latest = deque(), {}
        for number in sorted(events):
            self._remember(events[number])
        while event := events.get(self._newest - len(self._queue)):
            self._queue.appendleft(event)
        missing = self._newest - len(self._queue)
        self._cursors = whole.cursors or dict.fromkeys(readers, missing)
        self._drop_up_to(missing)

    def configure(self, size: int, readers: Iterable[str]) -> None:
        """A new reader gets the events from now on. Those that a former one lacks are dropped."""
        self._size, waiting = size, len(self._queue)
        self._cursors = {reader: self._cursors.get(reader, self._newest) for reader in readers}
        self._forget_delivered()
        self._dropped += waiting - len(self._queue)
        self._drop_up_to(self._newest - size)
        self.save()

    def latest_events(self, after: int) -> list[list[Event]]:
        """Return the latest events of each alarm that has had one after this number."""
        return [
            [event.decoded() for event in events]
            for events in self._latest.values()
            if events[-1].number > after
        ]

    def unknown(self, events: list[Event]) -> list[Event]:
        """Return those that come after the last one of their alarm that the outbox has."""
        known = {event.id for event in self._held()}
        last = {(e.monitor, e.channel): at for at, e in enumerate(events) if e.id in known}
        return [e for at, e in enumerate(events) if at > last.get((e.monitor, e.channel), -1)]

    def add(self, events: list[Event], replies: list[Reply], lost: int = 0) -> None:
        """`lost` counts events that are known to have been made, and of which there is no copy."""
        for event in events:
            self._newest += 1
            self._queue.append(queued := QueuedEvent.of(self._newest, event))
            self._remember(queued)
        self._dropped += lost
        self._drop_up_to(self._newest - self._size)
        self._unsaved_replies += (msgspec.json.encode(reply).decode() for reply in replies)
        if "outbox" not in self._health.failures:
            self.save()
        elif events:
            self._save_in_reserve()

    def _remember(self, event: QueuedEvent) -> None:
        alarm = event.monitor, event.channel
        earlier = [] if event.raises_the_alarm else self._latest.get(alarm, [])
        self._latest[alarm] = earlier[:1] + [*earlier[1:], event][-LATEST_EVENTS:]

    def next_for(self, reader: str) -> QueuedEvent | None:
        return self._waiting(self._cursors.get(reader, self._newest) + 1)

    def all_for(self, reader: str) -> Iterator[QueuedEvent]:
        """Yield the events that wait for this reader, the oldest first."""
        return filter(None, map(self._waiting, range(self._cursors[reader] + 1, self._newest + 1)))

    def _waiting(self, number: int) -> QueuedEvent | None:
        place = len(self._queue) - 1 - (self._newest - number)
        return self._queue[place] if 0 <= place < len(self._queue) else None

    def mark_delivered(self, reader: str, event: QueuedEvent) -> None:
        # A confirmation may come after its output has gone, or its event was dropped.
        if reader not in self._cursors or self._waiting(event.number) != event:
            return
        self._cursors[reader] = max(event.number, self._cursors[reader])
        self._forget_delivered()
        if "outbox" not in self._health.failures:
            self.save()

    def _drop_up_to(self, number: int) -> None:
        if (count := number - min(self._cursors.values(), default=number)) > 0:
            self._dropped += count
            self._cursors = {reader: max(at, number) for reader, at in self._cursors.items()}
            problem = "dropped %d events from the outbox, which some broker had not confirmed"
            log.error(problem, count, extra={"kind": "dropped events"})
        self._forget_delivered()

    def _forget_delivered(self) -> None:
        delivered = min(self._cursors.values(), default=self._newest)
        while self._queue and self._queue[0].number <= delivered:
            self._queue.popleft()

    def __len__(self) -> int:
        return len(self._queue)

    def status(self) -> OutboxStatus:
        return OutboxStatus(len(self._queue), self._dropped)

    def _held(self, after: int = 0) -> list[QueuedEvent]:
        if after >= self._newest:
            return []
        waiting = takewhile(lambda event: event.number > after, reversed(self._queue))
        latest = (e for events in self._latest.values() for e in events if e.number > after)
        return sorted({*waiting, *latest})

    def copy(self, after: int = 0) -> OutboxCopy:
        return OutboxCopy(self._held(after), dict(self._cursors), self._newest, self._dropped)

    def save(self) -> None:
        if self._bad.unreadable or self._database.path in self._bad.damaged:
            return self._save_in_reserve()
        change = self.copy(self._saved)
        try:
            self._database.write(change, self._unsaved_replies, self._latest_numbers)
        except sqlite3.Error as error:
            self._last_error = error
            self._health.failed("outbox", error)
            self._database.close()
            self._save_in_reserve()
        else:
            self._saved, self._last_error = self._newest, None
            self._unsaved_replies.clear()
            self._health.succeeded("outbox")
            with suppress(OSError):
                self._reserve.make_blank()

    def _latest_numbers(self) -> set[int]:
        return {event.number for events in self._latest.values() for event in events}

    def _save_in_reserve(self) -> None:
        # Files that cannot be read may hold other events under these numbers.
        if not self._bad.unreadable:
            with suppress(OSError):
                self._reserve.write(self.copy(self._saved))

    @property
    def may_be_damaged(self) -> bool:
        """Whether the last write failed in a way that a full or failing disk does not explain."""
        return self._last_error is not None and not is_passing(self._last_error)

    def release_bad_database(self) -> None:
        """Call it when a checkpoint has just stored a copy, which shows that the disk works."""
        if self.may_be_damaged:
            self.save()
        if self.may_be_damaged:
            self._bad.note_damage(self._database.path)
        if self._database.path in self._bad:
            self._saved, self._last_error = 0, None
            self._database.remove_log()

    def close(self) -> None:
        self._database.close()
