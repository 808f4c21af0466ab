"""The options of the commands that read tables."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from edgeisvd.cli.common import POSITIVE, F, progress, say
from edgeisvd.config.checks import zone_named
from edgeisvd.errors import InputError
from edgeisvd.tables import ReadOptions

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
        "help": "The time column, 'DATE,CLOCK' or 'none'.  [default: found]",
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
    "--sheet": {"metavar": "NAME", "help": "The sheet of an .xlsx workbook."},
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
    with progress("reading", unit=" rows") as bar:
        zone = zone_named(timezone) if timezone else None
        yield ReadOptions(
            **given, **more, zone=zone, note=lambda text: say(f"Note: {text}"), on_rows=bar.update
        )
