"""The state folder: one agent's alone, with damaged files set aside and failures made visible."""

import errno
import fcntl
import logging
import os
import secrets
from contextlib import suppress
from pathlib import Path

from edgeisvd.errors import InputError

log = logging.getLogger(__name__)

KEPT_DAMAGED = 10


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.failures: dict[str, str] = {}  # by what could not be written
        self.set_aside: list[str] = []
        self._counters: dict[str, int] = {}
        self._lock: int | None = None
        try:
            self.claim()
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise InputError(f"cannot use the state folder {path}: {error.strerror}") from None
            self.fail("state", error)

    def claim(self) -> None:
        """Lock the folder itself, which needs no free space and ends with the process."""
        self.path.mkdir(parents=True, exist_ok=True)
        if self._lock is None:
            self._lock = os.open(self.path, os.O_RDONLY)
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                self.close()
                raise InputError(f"another agent is using the state folder {self.path}") from None
            with suppress(OSError):
                for draft in self.path.glob(".*.draft"):
                    draft.unlink()

    def fail(self, part: str, error: Exception) -> None:
        if part not in self.failures:
            log.error(
                "cannot write the %s (%s); alarms go on, but a restart would lose state",
                part,
                error,
            )
        self.failures[part] = str(error)

    def mend(self, part: str) -> None:
        if self.failures.pop(part, None) is not None:
            log.info("can write the %s again", part)

    def put_aside(self, path: Path) -> None:
        kept = path.with_name(f"{path.name}.{secrets.token_hex(2)}.damaged")
        log.error(
            "%s is damaged and is set aside as %s; going on from what is sound", path, kept.name
        )
        self.set_aside.append(kept.name)
        with suppress(OSError):
            for old in sorted(self.path.glob("*.damaged"), key=os.path.getctime)[:-KEPT_DAMAGED]:
                old.unlink()
            path.rename(kept)

    def counter(self, name: str) -> int:
        """A number that should survive a restart, but whose loss does no harm."""
        with suppress(OSError, ValueError):
            self._counters.setdefault(name, int((self.path / name).read_text()))
        return self._counters.get(name, 0)

    def set_counter(self, name: str, number: int) -> None:
        self._counters[name] = number
        with suppress(OSError):
            (self.path / name).write_text(str(number))

    def status_payload(self) -> dict[str, object]:
        problem = "; ".join(f"{part}: {error}" for part, error in self.failures.items())
        return {"ok": not problem, "problem": problem or None, "set_aside": [*self.set_aside]}

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None
