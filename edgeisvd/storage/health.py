"""Makes storage's troubles visible: writes that fail, and files that were damaged."""

import logging
import os
import secrets
from contextlib import suppress
from pathlib import Path

from edgeisvd.engine.status import StorageStatus

log = logging.getLogger(__name__)

KEPT_DAMAGED = 10


class StorageHealth:
    """Logs each trouble once, and keeps it for the status."""

    def __init__(self) -> None:
        self.failures: dict[str, str] = {}  # by what could not be written
        self.damaged: list[str] = []

    def failed(self, part: str, error: Exception) -> None:
        if part not in self.failures:
            problem = "cannot write the %s (%s); alarms go on, but a restart would lose state"
            log.error(problem, part, error)
        self.failures[part] = str(error)

    def succeeded(self, part: str) -> None:
        if self.failures.pop(part, None) is not None:
            log.info("can write the %s again", part)

    def set_aside(self, path: Path) -> None:
        kept = path.with_name(f"{path.name}.{secrets.token_hex(2)}.damaged")
        problem = "%s is damaged and is set aside as %s; going on from what is sound"
        log.error(problem, path, kept.name)
        self.damaged.append(kept.name)
        with suppress(OSError):
            for old in sorted(path.parent.glob("*.damaged"), key=os.path.getctime)[:-KEPT_DAMAGED]:
                old.unlink()
            path.rename(kept)

    def status(self) -> StorageStatus:
        problem = "; ".join(f"{part}: {error}" for part, error in self.failures.items())
        return StorageStatus(not problem, problem or None, [*self.damaged])
