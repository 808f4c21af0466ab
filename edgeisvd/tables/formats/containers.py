"""From a path to the files behind it: standard input, packed files, folders and zip archives."""

import os
import re
import shutil
import sys
import tempfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path, PurePath
from typing import IO, Any
from zipfile import BadZipFile, ZipFile

from edgeisvd._text import listing
from edgeisvd.errors import InputError
from edgeisvd.tables.formats.limits import Unpacking

SUFFIXES = ".csv .tsv .dat .lvm .xlsx .parquet .jsonl .ndjson .json .txt .log .xls .ods".split()
ZIP_START = b"PK\x03\x04"
PACKED_STARTS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh\d1AY&SY", "lzma": rb"\xfd7zXZ\0"}  # by module
PACKED_OTHERWISE = re.compile(rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\0 ]", re.DOTALL)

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
    unpacking = Unpacking(content, lambda _, problem: InputError(f"{name}: {problem}"))
    content = _unpacked(name, content, unpacking)
    if start_of(content, 4) != ZIP_START:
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
                yield whole, _unpacked(whole, unpacking.copy(archive.open(member)), unpacking)
    except (BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError) as error:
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


def _unpacked(name: str, content: IO[bytes], unpacking: Unpacking) -> IO[bytes]:
    start = start_of(content, 10)
    if kind := next((kind for kind, form in PACKED_STARTS.items() if re.match(form, start)), None):
        module = import_module(kind)
        try:
            with content:
                content = unpacking.copy(module.open(content))
        except (EOFError, OSError, getattr(module, "LZMAError", zlib.error)) as error:
            if getattr(error, "errno", None):  # the disk's fault, and not the file's
                raise
            raise InputError(f"{name}: the {kind} data is damaged or cut short: {error}") from None
    if PACKED_OTHERWISE.match(start_of(content, 300)):
        content.close()
        raise InputError(f"{name}: this is a tar, 7z, rar or zstd archive; unpack it first")
    return content


def _tables_among(names: list[str], place: str, note: Callable[[str], None]) -> list[str]:
    """Return those of the commonest kind of table, with day2 before day10."""
    names = [
        n for n in names if not any(p.startswith((".", "__", "~$")) for p in PurePath(n).parts)
    ]
    kinds = {name: PurePath(re.sub(r"\.(gz|bz2|xz)$", "", name.lower())).suffix for name in names}
    times = Counter(kinds.values())
    best = max(SUFFIXES, key=times.__getitem__)
    chosen = [name for name in names if kinds[name] == best or len(names) == 1]
    if not chosen:
        raise InputError(f"{place} holds no table, such as a .csv file")
    if others := sorted(set(names) - set(chosen)):
        note(f"{place}: read the {best} files, and left out {listing(others)}")
    return sorted(chosen, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name))
