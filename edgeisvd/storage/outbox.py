"""Events on their way to each broker, and the record of commands, in SQLite.

Memory holds the queue and SQLite a copy, so that a full disk stops no alarm.
"""

import sqlite3
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import msgspec

from edgeisvd._files import NewerFormat
from edgeisvd.engine.alarm import Payload
from edgeisvd.storage.folder import Folder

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


class Letter(NamedTuple):
    number: int
    id: str
    monitor: str
    payload: str


class Outbox:
    def __init__(self, folder: Folder, size: int, destinations: Iterable[str]) -> None:
        self._folder, self._path = folder, folder.path / "outbox.sqlite"
        self._database: sqlite3.Connection | None = None
        self._letters: deque[Letter] = deque()
        self._delivered: dict[str, int] = {}
        self._unsaved_replies: deque[str] = deque(maxlen=KEPT_RECORDS)
        self._newest = self._saved = self.dropped = 0
        self._known: set[str] = set()
        try:
            self._load()
        except sqlite3.OperationalError as error:
            self._fail(error)
        except sqlite3.DatabaseError:
            self.close()
            for path in folder.path.glob("outbox.sqlite-*"):
                path.unlink()
            folder.put_aside(self._path)
        self.configure(size, destinations)

    def configure(self, size: int, destinations: Iterable[str]) -> None:
        """A new destination gets the events from now on."""
        self._size = size
        self._delivered = {one: self._delivered.get(one, self._newest) for one in destinations}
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
        letters = [Letter(*row) for row in database.execute("SELECT * FROM events ORDER BY number")]
        self._delivered = dict(database.execute("SELECT * FROM delivered"))
        self._letters.extend(letters)
        self._known = {letter.id for letter in letters}
        self._newest = self._saved = max(
            [0, *self._delivered.values(), *(one.number for one in letters)]
        )

    def add_recovered(self, events: list[Payload]) -> None:
        """Take the events that recovery has made again, but for those that were stored before."""
        last_known = max(
            (i for i, one in enumerate(events) if one["id"] in self._known), default=-1
        )
        self._known.clear()
        self.add(events[last_known + 1 :], [])

    def add(self, events: list[Payload], replies: list[Payload]) -> None:
        for event in events:
            self._newest += 1
            payload = msgspec.json.encode(event).decode()
            self._letters.append(Letter(self._newest, event["id"], event["monitor"], payload))
        while len(self._letters) > self._size:
            self._letters.popleft()
            self.dropped += 1
        self._unsaved_replies += (msgspec.json.encode(reply).decode() for reply in replies)
        if "outbox" not in self._folder.failures:
            self.save()

    def next_for(self, destination: str) -> Letter | None:
        place = len(self._letters) - (self._newest - self._delivered[destination])
        return (
            self._letters[max(place, 0)] if self._letters and place < len(self._letters) else None
        )

    def mark_delivered(self, destination: str, letter: Letter) -> None:
        self._delivered[destination] = letter.number
        self._forget_delivered()
        if "outbox" not in self._folder.failures:
            self.save()

    def _forget_delivered(self) -> None:
        while self._letters and self._letters[0].number <= min(self._delivered.values()):
            self._letters.popleft()

    def __len__(self) -> int:
        return len(self._letters)

    def save(self) -> None:
        fresh = self._newest > self._saved
        new = [letter for letter in self._letters if letter.number > self._saved] if fresh else []
        oldest = self._newest - max(len(self._letters), KEPT_RECORDS)
        try:
            database = self._open()
            # Losing the mark of a delivery only repeats an event, so that needs no fsync.
            database.execute(f"PRAGMA synchronous = {'FULL' if new else 'NORMAL'}")
            with database:
                database.executemany("REPLACE INTO events VALUES (?, ?, ?, ?)", new)
                database.execute("DELETE FROM events WHERE number <= ?", [oldest])
                database.execute("DELETE FROM delivered")
                database.executemany("INSERT INTO delivered VALUES (?, ?)", self._delivered.items())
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
            self._folder.mend("outbox")

    def _fail(self, error: sqlite3.Error) -> None:
        self._folder.fail("outbox", error)
        self.close()

    def close(self) -> None:
        if self._database is not None:
            with suppress(sqlite3.Error):
                self._database.close()
            self._database = None
