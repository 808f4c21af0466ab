"""A program that turns a workbook on standard input into CSV, with a line for each row.

It runs apart because the library keeps a sheet in memory from its first cell to its last, and
ends the whole process if it cannot. It imports nothing of edgeisvd, so that it starts quickly.
Its arguments are the limits in bytes and in seconds, and perhaps a sheet's name. Its last line
on standard error is its report, in JSON.
"""

import csv
import errno
import json
import resource
import sys
from contextlib import suppress
from datetime import datetime, time
from itertools import islice
from typing import Any

ROWS_SEARCHED = 10_000  # for numbers, to tell a sheet of data from one of notes


def cell_text(cell: object) -> str:
    if isinstance(cell, float):
        # Exact, and never mistaken for thousands.
        return f"{cell:.0f}" if cell.is_integer() and abs(cell) < 1e19 else f"{cell:.16e}"
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return " ".join(str(cell).splitlines())


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return cell.strip(" +-").replace(",", "").replace(".", "").isdecimal()
    return type(cell) in (int, float)


def holds_numbers(sheet: Any, rows: int) -> bool:
    with_numbers = (row for row in islice(sheet.iter_rows(), rows) if any(map(is_number, row)))
    return sheet.end is not None and len([*islice(with_numbers, 3)]) == 3


def write(sheet: Any) -> None:
    with open(sys.stdout.fileno(), "w", encoding="utf-8", errors="replace", newline="") as text:
        out = csv.writer(text, lineterminator="\n")
        for row in sheet.iter_rows() if sheet.end else ():
            while row and row[-1] == "":
                row.pop()
            out.writerow([*[""] * sheet.start[1], *map(cell_text, row)] if row else ())


def convert(wanted: str | None) -> dict[str, Any]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_filelike(sys.stdin.buffer)
    names = [about.name for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet]
    chosen = [name for name in names if wanted in (name, None)]
    if len(chosen) > 1:
        chosen = [n for n in names if holds_numbers(book.get_sheet_by_name(n), 200)] or [
            n for n in names if holds_numbers(book.get_sheet_by_name(n), ROWS_SEARCHED)
        ]
    if len(chosen) == 1:
        write(book.get_sheet_by_name(chosen[0]))
    return {"sheets": names, "chosen": chosen}


def main(memory: str, seconds: str, sheet: str | None = None) -> None:
    limits = {resource.RLIMIT_AS: memory, resource.RLIMIT_CPU: seconds, resource.RLIMIT_CORE: "0"}
    limits[resource.RLIMIT_FSIZE] = memory  # one long text may stand in a million cells
    for kind, most in limits.items():
        with suppress(ValueError, OSError):  # a lower one is in force
            resource.setrlimit(kind, (int(most), int(most)))
    try:
        report = convert(sheet)
    except MemoryError:
        sys.exit(1)
    except OSError as error:
        if error.errno == errno.EFBIG:
            sys.exit(1)
        report = {"errno": error.errno, "damage": str(error)}
    except BaseException as error:  # the library's panics are no `Exception`
        report = {"damage": str(error)}
    print("\n" + json.dumps(report), file=sys.stderr)


if __name__ == "__main__":
    main(*sys.argv[1:])
