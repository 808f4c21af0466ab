"""Keeps the engine's state as checkpoints, each followed by a journal of the inputs after it.

An input is written, without fsync, before it is acknowledged: that survives a killed process.
A periodic fsync bounds what a power cut can take. The generation before the newest is kept, so
a damaged checkpoint can be rebuilt in full.
"""

import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from edgeisvd._files import replacing, write_atomically
from edgeisvd.engine.results import Input
from edgeisvd.engine.state.format_2 import upgrade_state
from edgeisvd.engine.state.snapshots import (
    EngineSnapshot,
    MonitorSnapshot,
    each_on_demand,
    from_plain,
    to_plain,
)
from edgeisvd.storage import journal
from edgeisvd.storage.checkpoint_file import read_state, write_state
from edgeisvd.storage.health import StorageHealth
from edgeisvd.storage.outbox_copy import OutboxCopy
from edgeisvd.storage.state_folder import StateFolder

FORMAT_VERSION = 3
SHORTEST_JOURNAL = 4 << 20  # bytes before a checkpoint is worth its writes
FORMER_NAMES = 1000  # of monitors, and of filters, that are remembered


class LeftOnBrokers(Struct):
    """Monitors whose retained messages, and filters whose subscriptions, a broker may hold."""

    monitors: list[str] = []
    filters: list[str] = []
    fault_alarms: list[str] = []  # those of the monitors that have ever had one

    def add_fault_alarms(self, monitors: Iterable[str]) -> None:
        self.fault_alarms = sorted({*self.fault_alarms, *monitors}.intersection(self.monitors))

    def add(self, monitors: Iterable[str], filters: Iterable[str]) -> None:
        for known, present in ((self.monitors, [*monitors]), (self.filters, [*filters])):
            known[:] = [name for name in known if name not in present][-FORMER_NAMES:] + present


class Checkpoint(Struct):
    """The content of a `state-N.bin`. Its version is here too, where the checksum covers it."""

    engine: EngineSnapshot
    left_on_brokers: LeftOnBrokers
    outbox: OutboxCopy | None = None  # none before version 3
    version: int = FORMAT_VERSION


def generations(folder: Path, kind: str) -> dict[int, Path]:
    """Return the "state" or "journal" files by their numbers, the oldest first."""
    try:
        found = [re.fullmatch(rf"{kind}-([0-9]+)\.bin", name) for name in os.listdir(folder)]
    except (FileNotFoundError, NotADirectoryError):
        return {}
    return dict(sorted((int(name[1]), folder / name[0]) for name in found if name))


def read_checkpoint(
    path: Path, on_damage: Callable[[Path], None] = lambda _: None
) -> dict[str, Any]:
    """Return its plain values. Each monitor and model is read from the file when it is used."""
    stored = read_state(path, FORMAT_VERSION, on_damage)
    if "engine" in stored:
        upgrade_state(stored["engine"])
    return stored


def as_checkpoint(stored: dict[str, Any]) -> Checkpoint:
    """Raises `ValueError` if the values do not fit; a monitor's do so when it is used."""
    engine = stored["engine"]
    checkpoint = from_plain(
        stored | {"engine": engine | {"models": {}, "monitors": {}}}, Checkpoint
    )
    checkpoint.engine.models = engine["models"]
    checkpoint.engine.monitors = each_on_demand(
        engine["monitors"], partial(from_plain, kind=MonitorSnapshot)
    )
    return checkpoint


def _as_plain(checkpoint: Checkpoint) -> Any:
    engine = checkpoint.engine
    plain = to_plain(replace(checkpoint, engine=replace(engine, monitors={})))
    plain["engine"]["monitors"] = each_on_demand(engine.monitors, to_plain)
    return plain


class Checkpoints:
    """Writes the generations. `sound` is the newest that is known to load."""

    def __init__(self, folder: StateFolder, health: StorageHealth) -> None:
        self._folder, self._health = folder, health
        self.sound = self._begun = 0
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
                if not os.fstat(self._journal).st_nlink:
                    raise FileNotFoundError("someone has removed the journal")
            except OSError as error:
                self._fail(error)

    @property
    def due(self) -> bool:
        return self._journal is not None and self._room <= 0

    def begin(self, checkpoint: Checkpoint) -> bool:
        """Start a new generation. Return whether it is durable."""
        self.sync()
        self.close()
        folder = self._folder.path
        try:
            self._folder.lock()
            old = [*generations(folder, "state").items(), *generations(folder, "journal").items()]
            for number, path in old:
                if number < self.sound:
                    with suppress(OSError):
                        path.unlink()
            # A failed attempt's number is used again, or a failing disk would fill with them.
            self._begun = self._begun or max((number for number, _ in old), default=0) + 1
            with replacing(folder / f"state-{self._begun}.bin") as file:
                size = write_state(file, FORMAT_VERSION, _as_plain(checkpoint))
            write_atomically(path := folder / f"journal-{self._begun}.bin", journal.HEADER)
            self._journal = os.open(path, os.O_WRONLY | os.O_APPEND)
        except OSError as error:
            self._fail(error)
            return False
        self.sound, self._begun = self._begun, 0
        self._room = max(SHORTEST_JOURNAL, 2 * size)
        self._health.succeeded("state")
        return True

    def _fail(self, error: OSError) -> None:
        # A journal with a hole would rebuild a wrong state, so it ends here.
        self._health.failed("state", error)
        self.close()

    def close(self) -> None:
        if self._journal is not None:
            with suppress(OSError):
                os.close(self._journal)
            self._journal = None
