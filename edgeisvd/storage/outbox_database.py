"""The outbox and the record of commands in SQLite, with the checksums that SQLite lacks."""

import sqlite3
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple
from zlib import crc32

import msgspec

from edgeisvd._files import read_through
from edgeisvd.storage.outbox_copy import OutboxCopy, QueuedEvent

FORMAT_VERSION = 2
KEPT_RECORDS = 1000  # of delivered events, and of commands
PRUNE_EVERY = 100  # events
# What turns each version into the next. Version 0 is an empty file.
MIGRATIONS = [
    """CREATE TABLE events (number INTEGER PRIMARY KEY, id TEXT, monitor TEXT, payload TEXT);
    CREATE TABLE delivered (destination TEXT PRIMARY KEY, number INTEGER);
    CREATE TABLE commands (number INTEGER PRIMARY KEY, reply TEXT);""",
    """ALTER TABLE events ADD COLUMN channel TEXT DEFAULT 'event';
    ALTER TABLE events ADD COLUMN checksum INTEGER;
    CREATE TABLE totals (newest INTEGER, dropped INTEGER, checksum INTEGER);""",
]
# SQLite's errors that tell of the disk or of another program, and not of this file.
PASSING_ERRORS = sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_BUSY
WRONG_CONTENT = sqlite3.Error, ValueError, TypeError, KeyError


class DatabaseContent(NamedTuple):
    """What could be read. If it is not `sound`, the replies are given too, for the next file."""

    copy: OutboxCopy
    sound: bool
    replies: list[str]


def _checksum(values: object) -> int:
    return crc32(msgspec.json.encode(values, order="sorted"))


def is_passing(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in PASSING_ERRORS


class OutboxDatabase:
    """Reading changes no file, so it works on a full or read-only disk too."""

    def __init__(self, path: Path) -> None:
        self.path, self._log = path, path.with_name(f"{path.name}-wal")
        self._connection: sqlite3.Connection | None = None
        self._next_pruning = 0

    def read(self) -> DatabaseContent:
        """Raises `OSError` if the disk does not give the files' bytes."""
        self.close()
        if not (content := self._read()).sound:
            for path in (self.path, self._log):  # SQLite reports a failed read as damage
                with suppress(FileNotFoundError):
                    read_through(path)
            content = self._read()
        return content

    def _read(self) -> DatabaseContent:
        copy, replies = OutboxCopy(), list[str]()
        if not _exists(self.path):
            return DatabaseContent(copy, True, replies)
        # The state folder's lock stands for SQLite's own, which would need a writable file.
        how = "mode=ro&vfs=unix-none" if _exists(self._log) else "immutable=1"
        sound, address = False, f"{self.path.absolute().as_uri()}?{how}"
        with suppress(*WRONG_CONTENT), closing(_connect(address)) as database:
            with suppress(*WRONG_CONTENT):
                sound = _read_into(copy, database)
            if not sound:
                replies += (str(row[0]) for row in database.execute("SELECT reply FROM commands"))
        return DatabaseContent(copy, sound, replies)

    def write(
        self, change: OutboxCopy, replies: Iterable[str], needed: Callable[[], set[int]]
    ) -> None:
        """Add these events and replies. Old events go, but not the `needed` numbers."""
        database = self._open()
        # Losing the mark of a delivery only repeats an event, so that needs no fsync.
        database.execute(f"PRAGMA synchronous = {'FULL' if change.events else 'NORMAL'}")
        totals = change.newest, change.dropped
        with database:
            database.executemany(
                "REPLACE INTO events VALUES (?, ?, ?, ?, ?, ?)",
                ((*event, _checksum(event)) for event in change.events),
            )
            database.execute("DELETE FROM delivered")
            database.executemany("INSERT INTO delivered VALUES (?, ?)", change.cursors.items())
            database.execute(
                "REPLACE INTO totals (rowid, newest, dropped, checksum) VALUES (1, ?, ?, ?)",
                [*totals, _checksum([*totals, change.cursors])],
            )
            for reply in replies:
                row = database.execute("INSERT INTO commands (reply) VALUES (?)", [reply]).lastrowid
                database.execute("DELETE FROM commands WHERE number <= ? - ?", [row, KEPT_RECORDS])
            if change.newest >= self._next_pruning:
                self._next_pruning = change.newest + PRUNE_EVERY
                oldest = min([change.newest - KEPT_RECORDS, *change.cursors.values()])
                old = database.execute("SELECT number FROM events WHERE number <= ?", [oldest])
                needless = [[number] for number in {number for (number,) in old} - needed()]
                database.executemany("DELETE FROM events WHERE number = ?", needless)

    def _open(self) -> sqlite3.Connection:
        if self._connection is None:
            self._connection = database = _connect(self.path.absolute().as_uri())
            database.execute("PRAGMA cache_size = -256")
            database.execute("PRAGMA journal_mode = WAL")
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if steps := "".join(MIGRATIONS[version:]):
                database.executescript(
                    f"BEGIN; {steps} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;"
                )
        return self._connection

    def remove_log(self) -> None:
        """Before the file is set aside: its write-ahead log would damage the next one."""
        self.close()
        self._log.unlink(missing_ok=True)

    def close(self) -> None:
        if self._connection is not None:
            with suppress(sqlite3.Error):
                self._connection.close()
            self._connection = None


def _exists(path: Path) -> bool:
    try:
        path.stat()
    except FileNotFoundError:
        return False
    return True


def _connect(address: str) -> sqlite3.Connection:
    database = sqlite3.connect(address, timeout=0.2, uri=True)
    # Without shared memory, so that the file opens on a full disk too.
    database.execute("PRAGMA locking_mode = EXCLUSIVE")
    return database


def _read_into(copy: OutboxCopy, database: sqlite3.Connection) -> bool:
    """Take what passes its checks, and return whether all did. The tables tell the version."""
    tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
    version = ("events" in tables) + ("totals" in tables)
    sound = database.execute("PRAGMA user_version").fetchone() == (version,)
    if not tables:
        return bool(sound)
    for row in database.execute("SELECT * FROM events ORDER BY number"):
        if event := _checked_event(row):
            copy.events.append(event)
        sound &= event is not None
    cursors = msgspec.convert(dict(database.execute("SELECT * FROM delivered")), dict[str, int])
    totals = database.execute("SELECT * FROM totals").fetchone() if "totals" in tables else None
    if totals:
        if totals[2] != _checksum([*totals[:2], cursors]):
            return False
        copy.newest, copy.dropped = totals[:2]
    copy.cursors = cursors
    return bool(sound and database.execute("PRAGMA quick_check").fetchone() == ("ok",))


def _checked_event(row: tuple[Any, ...]) -> QueuedEvent | None:
    event, checksum = QueuedEvent(*row[:5]), row[5] if len(row) > 5 else None
    with suppress(*WRONG_CONTENT):
        if checksum is None:  # version 1 wrote it
            decoded = event.decoded()
            return event if (decoded.id, decoded.monitor) == (event.id, event.monitor) else None
        return event if checksum == _checksum(event) else None
    return None
