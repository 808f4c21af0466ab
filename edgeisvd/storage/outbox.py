"""Events on their way to each output, and the record of commands, in SQLite.

Memory holds the queue and SQLite a copy, so that a full disk stops no alarm.
"""

import sqlite3
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec

from edgeisvd._files import NewerFormat
from edgeisvd.engine.messages import Event, Reply
from edgeisvd.engine.status import OutboxStatus
from edgeisvd.storage.health import StorageHealth

FORMAT_VERSION = 1
KEPT_RECORDS = 1000  # of delivered events, and of commands
SCHEMA = f"""
    BEGIN;
    CREATE TABLE events (number INTEGER PRIMARY KEY, id TEXT, monitor TEXT, payload TEXT);
    CREATE TABLE delivered (destination TEXT PRIMARY KEY, number INTEGER);
    CREATE TABLE commands (number INTEGER PRIMARY KEY, reply TEXT);
    PRAGMA user_version = {FORMAT_VERSION};
    COMMIT;
"""


class QueuedEvent(NamedTuple):
    """An event as it is published, with its place in the queue."""

    number: int
    id: str
    monitor: str
    payload: str


class Outbox:
    """One queue, with a cursor for each output that reads events, by the output's name."""

    def __init__(self, path: Path, health: StorageHealth) -> None:
        self._path, self._health = path, health
        self._database: sqlite3.Connection | None = None
        self._queue: deque[QueuedEvent] = deque()
        self._cursors: dict[str, int] = {}
        self._unsaved_replies: deque[str] = deque(maxlen=KEPT_RECORDS)
        self._newest = self._saved = self._size = self._dropped = 0
        self._known: set[str] = set()
        try:
            self._load()
        except sqlite3.OperationalError as error:
            self._fail(error)
        except sqlite3.DatabaseError:
            self.close()
            for companion in path.parent.glob(f"{path.name}-*"):
                companion.unlink()
            health.set_aside(path)

    def configure(self, size: int, readers: Iterable[str]) -> None:
        """A new reader gets the events from now on."""
        self._size = size
        self._cursors = {reader: self._cursors.get(reader, self._newest) for reader in readers}
        self._forget_delivered()
        self.save()

    def _open(self) -> sqlite3.Connection:
        if self._database is None:
            self._database = sqlite3.connect(self._path, timeout=0.2)
            # Without shared memory, so that the file opens on a full disk too.
            self._database.execute("PRAGMA locking_mode = EXCLUSIVE")
            self._database.execute("PRAGMA cache_size = -256")
            (version,) = self._database.execute("PRAGMA user_version").fetchone()
            if version > FORMAT_VERSION:
                raise NewerFormat(f"{self._path} was written by a later release; upgrade edgeisvd")
            self._database.execute("PRAGMA journal_mode = WAL")
            if version == 0:
                self._database.executescript(SCHEMA)
        return self._database

    def _load(self) -> None:
        database = self._open()
        if database.execute("PRAGMA quick_check").fetchone() != ("ok",):
            raise sqlite3.DatabaseError
        queued = [
            QueuedEvent(*row) for row in database.execute("SELECT * FROM events ORDER BY number")
        ]
        self._cursors = dict(database.execute("SELECT * FROM delivered"))
        self._queue.extend(queued)
        self._known = {event.id for event in queued}
        self._newest = self._saved = max(
            [0, *self._cursors.values(), *(event.number for event in queued)]
        )

    def not_yet_stored(self, recovered: list[Event]) -> list[Event]:
        """Of the events that recovery has made again, return those after the last one stored."""
        last = max((i for i, event in enumerate(recovered) if event.id in self._known), default=-1)
        self._known.clear()
        return recovered[last + 1 :]

    def add(self, events: list[Event], replies: list[Reply]) -> None:
        for event in events:
            self._newest += 1
            payload = msgspec.json.encode(event).decode()
            self._queue.append(QueuedEvent(self._newest, event.id, event.monitor, payload))
        while len(self._queue) > self._size:
            self._queue.popleft()
            self._dropped += 1
        self._unsaved_replies += (msgspec.json.encode(reply).decode() for reply in replies)
        if "outbox" not in self._health.failures:
            self.save()

    def next_for(self, reader: str) -> QueuedEvent | None:
        place = len(self._queue) - (self._newest - self._cursors[reader])
        return self._queue[max(place, 0)] if self._queue and place < len(self._queue) else None

    def mark_delivered(self, reader: str, event: QueuedEvent) -> None:
        if reader not in self._cursors:  # a late confirmation from an output that has gone
            return
        self._cursors[reader] = event.number
        self._forget_delivered()
        if "outbox" not in self._health.failures:
            self.save()

    def _forget_delivered(self) -> None:
        while self._queue and self._queue[0].number <= min(
            self._cursors.values(), default=self._newest
        ):
            self._queue.popleft()

    def __len__(self) -> int:
        return len(self._queue)

    def status(self) -> OutboxStatus:
        return OutboxStatus(len(self._queue), self._dropped)

    def save(self) -> None:
        fresh = self._newest > self._saved
        new = [event for event in self._queue if event.number > self._saved] if fresh else []
        oldest = self._newest - max(len(self._queue), KEPT_RECORDS)
        try:
            database = self._open()
            # Losing the mark of a delivery only repeats an event, so that needs no fsync.
            database.execute(f"PRAGMA synchronous = {'FULL' if new else 'NORMAL'}")
            with database:
                database.executemany("REPLACE INTO events VALUES (?, ?, ?, ?)", new)
                database.execute("DELETE FROM events WHERE number <= ?", [oldest])
                database.execute("DELETE FROM delivered")
                database.executemany("INSERT INTO delivered VALUES (?, ?)", self._cursors.items())
                for reply in self._unsaved_replies:
                    row = database.execute(
                        "INSERT INTO commands (reply) VALUES (?)", [reply]
                    ).lastrowid
                    database.execute(
                        "DELETE FROM commands WHERE number <= ? - ?", [row, KEPT_RECORDS]
                    )
        except sqlite3.Error as error:
            self._fail(error)
        else:
            self._saved = self._newest
            self._unsaved_replies.clear()
            self._health.succeeded("outbox")

    def _fail(self, error: sqlite3.Error) -> None:
        self._health.failed("outbox", error)
        self.close()

    def close(self) -> None:
        if self._database is not None:
            with suppress(sqlite3.Error):
                self._database.close()
            self._database = None
