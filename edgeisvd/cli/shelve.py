from typing import Any

import click

from edgeisvd.cli.common import POSITIVE, length_of_time
from edgeisvd.cli.sending import ALLOWED, alarm_option, command_options, send
from edgeisvd.errors import InputError


@click.command("shelve", epilog=ALLOWED)
@command_options
@alarm_option
@click.option(
    "--for",
    "length",
    metavar="TIME",
    callback=length_of_time,
    help="How long, as in 30min or 8h.  [default: an hour]",
)
@click.option("--seconds", type=POSITIVE, help="The same, in seconds.")
def command(length: float | None, seconds: float | None, **given: Any) -> None:
    """Silence a monitor for a time. An alarm that stands afterwards is raised again."""
    if length and seconds:
        raise InputError("give --for or --seconds, not both")
    send("shelve", seconds=length or seconds, **given)
