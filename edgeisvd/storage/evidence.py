"""The alarms' evidence: one file each, and the oldest go first."""

import os
import re
from contextlib import suppress
from functools import lru_cache
from hashlib import sha256
from pathlib import Path

from edgeisvd._files import seal, unseal, write_atomically
from edgeisvd.engine.evidence.evidence import Evidence, FaultEvidence, LinkEvidence
from edgeisvd.engine.evidence.format_1 import upgrade_evidence
from edgeisvd.engine.messages import Event
from edgeisvd.engine.state.snapshots import from_plain, to_plain
from edgeisvd.errors import InputError

FORMAT_VERSION = 2
# Its number, a digest of the monitor's name, which may be any text, and the event's id.
NAME = re.compile(r"(\d+)-([0-9a-f]{12})-(\d+-[0-9a-f]+)\.bin")


def _digest(monitor: str) -> str:
    return sha256(monitor.encode(errors="replace")).hexdigest()[:12]


class EvidenceFolder:
    """Any thread or process may read it while the agent writes."""

    def __init__(self, state_dir: Path) -> None:
        self.path = state_dir / "evidence"

    def files(self, monitor: str | None = None, event_id: str | None = None) -> list[Path]:
        """The oldest first."""
        try:
            names = [found for name in os.listdir(self.path) if (found := NAME.fullmatch(name))]
        except (FileNotFoundError, NotADirectoryError):
            return []
        return [
            self.path / found[0]
            for found in sorted(names, key=lambda name: int(name[1]))
            if (monitor is None or found[2] == _digest(monitor)) and event_id in (None, found[3])
        ]

    def alarms(self, monitor: str | None = None) -> list[tuple[Event, int]]:
        """Return each sound file's event and size, the oldest first."""
        found = []
        for path in self.files(monitor):
            with suppress(OSError, InputError):
                found.append((_event_in(path, _stamp(path)), path.stat().st_size))
        return found

    def damaged(self, monitor: str | None = None) -> list[Path]:
        """Return the files that `alarms` leaves out."""
        found = []
        for path in self.files(monitor):
            try:
                _event_in(path, _stamp(path))
            except FileNotFoundError:
                continue
            except (OSError, InputError):
                found.append(path)
        return found

    def save(self, evidence: Evidence, most_files: int, most_bytes: float) -> None:
        """The newest is kept even if it alone is too large."""
        event, files = evidence.event, self.files()
        content = seal("evidence", FORMAT_VERSION, to_plain(evidence))
        number = int(files[-1].name.partition("-")[0]) + 1 if files else 1
        path = self.path / f"{number}-{_digest(event.monitor)}-{event.id}.bin"
        path = next(iter(self.files(event.monitor, event.id)), path)
        # A replayed journal tells the same evidence again, and may know fewer of its rows.
        if path.exists() and path.stat().st_size > len(content):
            with suppress(OSError, InputError):
                if len(read_evidence(path).rows) > len(evidence.rows):
                    return
        self.path.mkdir(exist_ok=True)
        for draft in self.path.glob(".*.draft"):
            draft.unlink()
        write_atomically(path, content)
        sizes = {file: file.stat().st_size for file in files} | {path: len(content)}
        for old in (file for file in files if file != path):
            if len(sizes) > most_files or sum(sizes.values()) > most_bytes:
                old.unlink()
                del sizes[old]


def read_evidence(path: Path) -> Evidence:
    stored = unseal("evidence", FORMAT_VERSION, path.read_bytes(), str(path))
    try:
        upgrade_evidence(stored)
        kind = FaultEvidence if stored["type"] == "fault" else LinkEvidence
        return from_plain(stored, kind)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def _stamp(path: Path) -> tuple[int, int]:
    return (status := path.stat()).st_size, status.st_mtime_ns


@lru_cache(maxsize=2000)
def _event_in(path: Path, _stamp: object) -> Event:
    """A file with another stamp is read again."""
    return read_evidence(path).event
