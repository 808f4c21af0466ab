"""The options of the commands that read tables."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from edgeisvd.cli.common import POSITIVE, F, progress, say
from edgeisvd.config.checks import zone_named
from edgeisvd.errors import InputError
from edgeisvd.tables import ReadOptions
from edgeisvd.tables.values.time_forms import form_named

_OPTIONS: dict[str, dict[str, Any]] = {
    "--from start": {
        "metavar": "TIME",
        "help": "Use rows from this time on (a row number if there are no times).",
    },
    "--to end": {
        "metavar": "TIME",
        "help": "Use rows up to this time; a bare date includes that day.",
    },
    "--time": {
        "metavar": "COLUMN",
        "help": "The time column, several such as 'Date,Time', or 'none'.  [default: found]",
    },
    "--time-format": {
        "metavar": "FORMAT",
        "help": "How the times are written: a pattern such as '%d.%m.%Y %H:%M', a unit such as ms "
        "or min, 's since 2000-01-01', or unix, filetime, excel and the like.  [default: found]",
    },
    "--where": {
        "multiple": True,
        "metavar": "COLUMN=VALUE",
        "help": "Use only these rows, as of one device among several. Repeatable.",
    },
    "--timezone": {
        "metavar": "ZONE",
        "help": "The zone of times that name none, such as Europe/Berlin.",
    },
    "--date-order": {
        "type": click.Choice(["dmy", "mdy", "ymd"]),
        "help": "For dates such as 01/02/2026.",
    },
    "--decimal": {"type": click.Choice([".", ","]), "help": "The decimal mark.  [default: found]"},
    "--missing": {
        "multiple": True,
        "metavar": "TEXT",
        "help": "A number or word that means 'no value'. Repeatable.",
    },
    "--encoding": {
        "metavar": "NAME",
        "help": "The text's code page, such as cp1250.  [default: found]",
    },
    "--sheet": {"metavar": "NAME", "help": "The sheet of a workbook."},
    "--header-row": {
        "type": click.IntRange(0, 10**9),
        "metavar": "LINE",
        "help": "The line that names the columns, from 1; 0 if none does.  [default: found]",
    },
    "--skip-bad-lines": {
        "is_flag": True,
        "help": "Leave out damaged lines and cells, and count them, rather than stop.",
    },
    "--tag-column": {
        "metavar": "COLUMN",
        "help": "In a file with a row for each sensor and time, the column of the sensors' names.",
    },
    "--value-column": {"metavar": "COLUMN", "help": "In such a file, the column of the readings."},
    "--quality-column": {
        "metavar": "COLUMN",
        "help": "In such a file, the column that says whether a reading is good, or 'none'.",
    },
    "--key": {"metavar": "COLUMN", "help": "Pair by this column: a wafer, lot or serial number."},
    "--tolerance": {
        "type": click.FloatRange(0, 1e9),
        "metavar": "SECONDS",
        "help": "How far apart the rows of two files may be.  [default: half a step]",
    },
    "--interval": {
        "type": POSITIVE,
        "metavar": "SECONDS",
        "help": "Make a row this often, from each sensor's last reading.",
    },
    "--max-age": {
        "type": POSITIVE,
        "metavar": "SECONDS",
        "help": "How long a reading stays valid on that grid.  [default: ten of its steps]",
    },
}


def file_options(command: F) -> F:
    for names, settings in reversed(_OPTIONS.items()):
        command = click.option(*names.split(), **settings)(command)
    return command


@contextmanager
def reading(given: dict[str, Any], **more: Any) -> Iterator[ReadOptions]:
    """Turn the values of `file_options` into options, and show progress while they are in use."""
    timezone = given.pop("timezone")
    try:
        "a".encode(given["encoding"] or "utf-8")
    except LookupError:
        raise InputError(f"the encoding {given['encoding']!r} is unknown") from None
    if given["time_format"]:
        form_named(given["time_format"])  # a slip shows before the file is read
    with progress("reading", unit=" rows") as bar:
        zone = zone_named(timezone) if timezone else None
        yield ReadOptions(
            **given, **more, zone=zone, note=lambda text: say(f"Note: {text}"), on_rows=bar.update
        )
