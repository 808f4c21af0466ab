"""Keeps the pipeline's state as checkpoints, each followed by a journal of the inputs after it.

An input is written, without fsync, before it is acknowledged: that survives a killed process.
A periodic fsync bounds what a power cut can take. The generation before the newest is kept, so
a damaged checkpoint can be rebuilt in full.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from edgeisvd._files import NewerFormat, seal, unseal, write_atomically
from edgeisvd.config.loaded import Plan
from edgeisvd.engine.engine import Input, Pipeline
from edgeisvd.storage import journal
from edgeisvd.storage.folder import Folder

FORMAT_VERSION = 2
SHORTEST_JOURNAL = 4 << 20  # bytes before a checkpoint is worth its writes


class Store:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._journal: int | None = None
        self._unwritten: list[bytes] = []
        self._unsynced = False
        self._room = 0
        self._sound = 0  # the newest generation that is known to load

    def _generations(self, kind: str) -> dict[int, Path]:
        found = {
            path.stem.removeprefix(f"{kind}-"): path
            for path in self._folder.path.glob(f"{kind}-*.bin")
        }
        return dict(
            sorted((int(number), path) for number, path in found.items() if number.isdecimal())
        )

    def recover(self, plan: Plan, wall: float) -> tuple[Pipeline, dict[str, Any]]:
        """Return the pipeline as it was, and the notes that were stored beside it."""
        for number, path in reversed(self._generations("state").items()):
            try:
                state = unseal("state", FORMAT_VERSION, path.read_bytes(), str(path))
                pipeline = Pipeline.restored(plan, state["pipeline"], self._inputs(number), wall)
                self._sound = number
                return pipeline, dict(state["notes"])
            except NewerFormat:
                raise
            except (OSError, ValueError, TypeError, KeyError, IndexError, AttributeError):
                self._folder.put_aside(path)
        return Pipeline(plan), {}

    def _inputs(self, first: int) -> Iterator[Input]:
        for number, path in self._generations("journal").items():
            if number >= first:
                yield from journal.read(path, self._folder.put_aside)

    def keep(self, one: Input) -> None:
        self._unwritten.append(journal.encode(one))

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
    def checkpoint_due(self) -> bool:
        return self._journal is not None and self._room <= 0

    def checkpoint(self, pipeline: Pipeline, notes: dict[str, Any]) -> None:
        sealed = seal("state", FORMAT_VERSION, {"pipeline": pipeline.snapshot(), "notes": notes})
        self.sync()
        self.close()
        try:
            self._folder.claim()
            old = [*self._generations("state").items(), *self._generations("journal").items()]
            for number, path in old:
                if number < self._sound:
                    path.unlink()
            newest = max((number for number, _ in old), default=0) + 1
            write_atomically(self._folder.path / f"state-{newest}.bin", sealed)
            self._sound, path = newest, self._folder.path / f"journal-{newest}.bin"
            write_atomically(path, journal.HEADER)
            self._journal = os.open(path, os.O_WRONLY | os.O_APPEND)
        except OSError as error:
            self._fail(error)
        else:
            self._room = max(SHORTEST_JOURNAL, 2 * len(sealed))
            self._folder.mend("state")

    def _fail(self, error: OSError) -> None:
        # A journal with a hole would rebuild a wrong state, so it ends here.
        self._folder.fail("state", error)
        self.close()

    def close(self) -> None:
        if self._journal is not None:
            with suppress(OSError):
                os.close(self._journal)
            self._journal = None
