"""Turns a sheet of an .xlsx, .xls, .xlsb or .ods workbook into CSV for the reader of tables."""

import errno
import json
import os
import re
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import IO, Any
from zipfile import BadZipFile, ZipFile

from edgeisvd._text import listing
from edgeisvd.errors import import_extra
from edgeisvd.tables.formats.containers import ZIP_START, start_of
from edgeisvd.tables.formats.limits import MB, Unpacking, size_of
from edgeisvd.tables.table import Blame, ReadOptions

OLD_WORKBOOK_START = b"\xd0\xcf\x11\xe0"  # also that of a new one with a password
# A cell takes 3 to 15 bytes in the file, and up to 120 while its sheet is loaded.
LEAST_MEMORY, MEMORY_PER_BYTE = 250 * MB, 40
LEAST_SECONDS, SECONDS_PER_MB = 10, 20  # of the processor; a Raspberry Pi needs a tenth


def is_workbook(content: IO[bytes]) -> bool:
    """Other zip archives have been opened before this is asked."""
    return start_of(content, 4) in (ZIP_START, OLD_WORKBOOK_START)


def sheet_as_csv(content: IO[bytes], options: ReadOptions, blame: Blame) -> IO[bytes]:
    import_extra("python_calamine", "xlsx")
    size = size_of(content)
    if start_of(content, 4) == ZIP_START:
        with suppress(BadZipFile):  # the worker reports damage
            unpacked = sum(entry.file_size for entry in ZipFile(content).infolist())
            Unpacking(content, blame).count(unpacked)
    memory = LEAST_MEMORY + MEMORY_PER_BYTE * size
    seconds = LEAST_SECONDS + SECONDS_PER_MB * size // MB
    worker = [sys.executable, "-P", str(Path(__file__).with_name("workbook_worker.py"))]
    text = tempfile.TemporaryFile()  # noqa: SIM115
    try:
        os.lseek(content.fileno(), 0, os.SEEK_SET)
        done = subprocess.run(
            [*worker, str(memory), str(seconds), *filter(None, [options.sheet])],
            stdin=content,
            stdout=text,
            stderr=subprocess.PIPE,
            env=os.environ | {"RUST_BACKTRACE": "0"},
        )
        report = {} if done.returncode else json.loads(done.stderr.splitlines()[-1])
        if not report or re.search("limit|overflow", report.get("damage", "")):
            raise blame(
                None,
                f"this workbook needs more than {memory // MB} MB or {seconds} s, the limits for "
                "its size. Is there a stray cell far below or beside the table? Delete that, "
                "choose the sheet with --sheet, or save the sheet as CSV",
            )
        _check_report(report, options, blame)
    except BaseException:
        text.close()
        raise
    return text


def _check_report(report: dict[str, Any], options: ReadOptions, blame: Blame) -> None:
    if (code := report.get("errno")) in (errno.ENOSPC, errno.EDQUOT):
        raise OSError(code, os.strerror(code))
    if "damage" in report:
        raise blame(
            None,
            f"this is no sound .xlsx, .xls or .ods workbook ({report['damage']:.200}); "
            "save it again without a password, or as CSV",
        )
    sheets, chosen = [*map(repr, report["sheets"])], report["chosen"]
    if not chosen and not (options.sheet and sheets):
        raise blame(None, "found no sheet with rows of numbers")
    if len(chosen) != 1:
        raise blame(None, f"choose one of the sheets {listing(sheets, 20)} with --sheet")
    if len(sheets) > 1 and not options.sheet:
        told = f"read the sheet {chosen[0]!r}, the only one with numbers; see --sheet"
        options.note(str(blame(None, told)))
