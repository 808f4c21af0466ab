"""Makes storage's troubles visible: writes that fail, and files that were damaged."""

import logging
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from edgeisvd.engine.status import StorageStatus

log = logging.getLogger(__name__)

KEPT_DAMAGED = 10


class BadFiles:
    """Files that a start could not use. They stay in place until a checkpoint replaces them.

    A `damaged` one has the wrong content. An `unreadable` one may be sound when the disk recovers.
    """

    def __init__(self) -> None:
        self.damaged: list[Path] = []
        self.unreadable: dict[Path, OSError] = {}

    def note_damage(self, path: Path) -> None:
        if path not in self.damaged:
            self.damaged.append(path)

    @contextmanager
    def noting_unreadable(self, path: Path) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.unreadable[path] = error

    def forget(self, path: Path) -> None:
        self.damaged[:] = [other for other in self.damaged if other != path]
        self.unreadable.pop(path, None)

    def __contains__(self, path: Path) -> bool:
        return path in self.damaged or path in self.unreadable

    def __len__(self) -> int:
        return len({*self.damaged, *self.unreadable})

    def report(self) -> None:
        for path in self.damaged:
            log.error("%s is damaged; going on from what is sound", path)
        for path, error in self.unreadable.items():
            log.error("cannot read %s (%s); going on from what can be read", path, error.strerror)


class StorageHealth:
    """Logs each trouble once, and keeps it for the status."""

    def __init__(self) -> None:
        self.failures: dict[str, str] = {}  # by what could not be written
        self.damaged: list[str] = []

    def failed(self, part: str, error: Exception) -> None:
        if part not in self.failures:
            problem = (
                "cannot write the %s (%s); alarms go on, but a restart would set the charts back"
            )
            log.error(problem, part, error)
        self.failures[part] = str(error)

    def succeeded(self, part: str) -> None:
        if self.failures.pop(part, None) is not None:
            log.info("can write the %s again", part)

    def set_aside(self, bad: BadFiles) -> None:
        """Call it only when a checkpoint has durably replaced these files."""
        for path in [*bad.damaged, *bad.unreadable]:
            kept = path.with_name(f"{path.name}.{secrets.token_hex(2)}.damaged")
            with suppress(OSError):
                for old in sorted(path.parent.glob("*.damaged"), key=os.path.getctime)[
                    :-KEPT_DAMAGED
                ]:
                    old.unlink()
            with suppress(FileNotFoundError):
                if not path.is_dir():
                    path.rename(kept)
                    log.warning("%s is set aside as %s", path, kept.name)
                    self.damaged.append(kept.name)
            bad.forget(path)

    def status(self) -> StorageStatus:
        problem = "; ".join(f"{part}: {error}" for part, error in self.failures.items())
        return StorageStatus(not problem, problem or None, [*self.damaged])
