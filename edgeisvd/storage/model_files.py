"""Writes a learnt model to the file that the config names."""

from itertools import count
from pathlib import Path

from edgeisvd._files import write_atomically


def save_with_backup(path: Path, content: bytes) -> None:
    """Keep the model that it replaces as NAME.1, NAME.2 and so on."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.exists() and (old := path.read_bytes()) != content:
        backups = (path.with_name(f"{path.name}.{number}") for number in count(1))
        write_atomically(next(b for b in backups if not b.exists() or b.read_bytes() == old), old)
    write_atomically(path, content)
