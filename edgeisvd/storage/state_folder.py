"""Keeps the state folder for one agent alone."""

import errno
import fcntl
import os
from contextlib import suppress
from pathlib import Path

from edgeisvd.errors import InputError

WRONG_PATH = (
    errno.EACCES,
    errno.EEXIST,
    errno.ELOOP,
    errno.ENAMETOOLONG,
    errno.ENOENT,
    errno.ENOTDIR,
    errno.EPERM,
    errno.EROFS,
)


class StateFolder:
    """The lock is on the folder itself, which needs no free space and ends with the process."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock: int | None = None
        try:
            self.lock()
        except OSError as error:
            # A wrong path is the config's fault. After other errors each checkpoint tries again.
            if error.errno in WRONG_PATH and not (error.errno == errno.EROFS and path.is_dir()):
                raise InputError(f"cannot use the state folder {path}: {error.strerror}") from None

    def lock(self) -> None:
        if self._lock is not None and not os.fstat(self._lock).st_nlink:  # someone removed it
            self.unlock()
        self.path.mkdir(parents=True, exist_ok=True)
        if self._lock is None:
            self._lock = os.open(self.path, os.O_RDONLY)
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                self.unlock()
                raise InputError(f"another agent is using the state folder {self.path}") from None
            with suppress(OSError):
                for draft in self.path.glob(".*.draft"):
                    draft.unlink()

    def unlock(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None
