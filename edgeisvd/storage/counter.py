"""A number in a file of its own."""

from contextlib import suppress
from pathlib import Path


class SavedCounter:
    """A number that should survive a restart, but whose loss does no harm."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._number: int | None = None

    def get(self) -> int:
        if self._number is None:
            with suppress(OSError, ValueError):
                self._number = int(self._path.read_text())
        return self._number or 0

    def set(self, number: int) -> None:
        self._number = number
        with suppress(OSError):
            self._path.write_text(str(number))
