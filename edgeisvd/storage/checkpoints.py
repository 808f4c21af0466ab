"""Keeps the engine's state as checkpoints, each followed by a journal of the inputs after it.

An input is written, without fsync, before it is acknowledged: that survives a killed process.
A periodic fsync bounds what a power cut can take. The generation before the newest is kept, so
a damaged checkpoint can be rebuilt in full.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from msgspec import Struct

from edgeisvd._files import seal_in_parts, unseal, write_atomically
from edgeisvd.engine.results import Input
from edgeisvd.engine.state.format_2 import upgrade_state
from edgeisvd.engine.state.snapshots import EngineSnapshot, to_plain
from edgeisvd.storage import journal
from edgeisvd.storage.health import StorageHealth
from edgeisvd.storage.state_folder import StateFolder

FORMAT_VERSION = 3
SHORTEST_JOURNAL = 4 << 20  # bytes before a checkpoint is worth its writes
FORMER_NAMES = 1000  # of monitors, and of filters, that are remembered


class LeftOnBrokers(Struct):
    """Monitors whose retained messages, and filters whose subscriptions, a broker may hold."""

    monitors: list[str] = []
    filters: list[str] = []

    def add(self, monitors: Iterable[str], filters: Iterable[str]) -> None:
        for known, present in ((self.monitors, [*monitors]), (self.filters, [*filters])):
            known[:] = [name for name in known if name not in present][-FORMER_NAMES:] + present


class Checkpoint(Struct):
    """The content of a `state-N.bin`."""

    engine: EngineSnapshot
    left_on_brokers: LeftOnBrokers


def generations(folder: Path, kind: str) -> dict[int, Path]:
    """Return the "state" or "journal" files by their numbers, the oldest first."""
    found = {path.stem.removeprefix(f"{kind}-"): path for path in folder.glob(f"{kind}-*.bin")}
    return dict(sorted((int(number), path) for number, path in found.items() if number.isdecimal()))


def read_checkpoint(path: Path) -> dict[str, Any]:
    stored = unseal("state", FORMAT_VERSION, path.read_bytes(), str(path))
    if "engine" in stored:
        upgrade_state(stored["engine"])
    return stored


class Checkpoints:
    """Writes the generations. `sound` is the newest that is known to load."""

    def __init__(self, folder: StateFolder, health: StorageHealth, sound: int) -> None:
        self._folder, self._health, self._sound = folder, health, sound
        self._journal: int | None = None
        self._unwritten: list[bytes] = []
        self._unsynced = False
        self._room = 0

    def keep(self, taken: Input) -> None:
        self._unwritten.append(journal.encode(taken))

    def write(self) -> None:
        content = b"".join(self._unwritten)
        self._unwritten.clear()
        if not content or self._journal is None:
            return
        self._room -= len(content)
        self._unsynced = True
        try:
            while content:
                content = content[os.write(self._journal, content) :]
        except OSError as error:
            self._fail(error)

    def sync(self) -> None:
        if self._unsynced and self._journal is not None:
            self._unsynced = False
            try:
                os.fsync(self._journal)
            except OSError as error:
                self._fail(error)

    @property
    def due(self) -> bool:
        return self._journal is not None and self._room <= 0

    def begin(self, checkpoint: Checkpoint) -> None:
        """Start a new generation."""
        envelope, body = seal_in_parts("state", FORMAT_VERSION, to_plain(checkpoint))
        self.sync()
        self.close()
        try:
            self._folder.lock()
            old = [
                generation
                for kind in ("state", "journal")
                for generation in generations(self._folder.path, kind).items()
            ]
            for number, path in old:
                if number < self._sound:
                    path.unlink()
            newest = max((number for number, _ in old), default=0) + 1
            write_atomically(self._folder.path / f"state-{newest}.bin", envelope, body)
            self._sound, path = newest, self._folder.path / f"journal-{newest}.bin"
            write_atomically(path, journal.HEADER)
            self._journal = os.open(path, os.O_WRONLY | os.O_APPEND)
        except OSError as error:
            self._fail(error)
        else:
            self._room = max(SHORTEST_JOURNAL, 2 * len(body))
            self._health.succeeded("state")

    def _fail(self, error: OSError) -> None:
        # A journal with a hole would rebuild a wrong state, so it ends here.
        self._health.failed("state", error)
        self.close()

    def close(self) -> None:
        if self._journal is not None:
            with suppress(OSError):
                os.close(self._journal)
            self._journal = None
