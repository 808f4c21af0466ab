"""From a path to the files behind it: standard input, gzip, folders and zip archives."""

import gzip
import os
import re
import shutil
import sys
import tempfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path, PurePath
from typing import IO, Any
from zipfile import BadZipFile, ZipFile

from edgeisvd._text import listing
from edgeisvd.errors import InputError

SUFFIXES = ".csv .tsv .dat .lvm .xlsx .parquet .jsonl .ndjson .json .txt .log".split()

File = tuple[str, IO[bytes]]  # its name in messages, and its content, which the caller closes


def files_at(path: str, note: Callable[[str], None]) -> Iterator[File]:
    if os.path.isdir(path):
        inside = [
            str(entry.relative_to(path)) for entry in Path(path).rglob("*") if entry.is_file()
        ]
        for member in _tables_among(inside, path, note):
            yield from files_at(os.path.join(path, member), note)
        return
    if path == "-":
        name, content = "standard input", copied(sys.stdin.buffer)
    elif os.path.isfile(path):
        name, content = path, open(path, "rb")  # noqa: SIM115
    else:
        with open(path, "rb") as pipe:
            name, content = path, copied(pipe)
    content = _unzipped(name, content)
    if start_of(content, 4) != b"PK\x03\x04":
        yield name, content
        return
    try:
        archive = ZipFile(content)
        members = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
        if "[Content_Types].xml" in members or "mimetype" in members:  # a workbook
            yield name, content
            return
        with content:
            for member in _tables_among(members, name, note):
                whole = f"{name}/{member}"
                yield whole, _unzipped(whole, copied(archive.open(member)))
    except (BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        content.close()
        raise InputError(
            f"{name}: this is no sound .xlsx workbook or zip archive: {error}"
        ) from None


def start_of(content: IO[bytes], count: int) -> bytes:
    content.seek(0)
    start = content.read(count)
    content.seek(0)
    return start


def copied(stream: Any) -> IO[bytes]:
    copy = tempfile.TemporaryFile()  # noqa: SIM115
    shutil.copyfileobj(stream, copy)
    return copy


def _unzipped(name: str, content: IO[bytes]) -> IO[bytes]:
    if start_of(content, 2) != b"\x1f\x8b":
        return content
    try:
        with content:
            return copied(gzip.GzipFile(fileobj=content))
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{name}: the gzip data is damaged or cut short: {error}") from None


def _tables_among(names: list[str], place: str, note: Callable[[str], None]) -> list[str]:
    """Return those of the commonest kind of table, with day2 before day10."""
    names = [
        n for n in names if not any(p.startswith((".", "__", "~$")) for p in PurePath(n).parts)
    ]
    kinds = {name: PurePath(name.lower().removesuffix(".gz")).suffix for name in names}
    times = Counter(kinds.values())
    best = max(SUFFIXES, key=times.__getitem__)
    chosen = [name for name in names if kinds[name] == best or len(names) == 1]
    if not chosen:
        raise InputError(f"{place} holds no table, such as a .csv file")
    if others := sorted(set(names) - set(chosen)):
        note(f"{place}: read the {best} files, and left out {listing(others)}")
    return sorted(chosen, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name))
