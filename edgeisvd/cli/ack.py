from typing import Any

import click

from edgeisvd.cli.common import POSITIVE
from edgeisvd.cli.sending import ALLOWED, command_options, send
from edgeisvd.config.tables import COMMANDS


@click.command("ack", epilog=ALLOWED)
@command_options
@click.option("--event", help="The alarm's id.  [default: the present alarm]")
@click.option(
    "--command", "action", type=click.Choice(COMMANDS), default="acknowledge", help="What to do."
)
@click.option("--seconds", type=POSITIVE, help="For --command shelve.  [default: an hour]")
def command(**given: Any) -> None:
    """Acknowledge a monitor's alarm, or send it another command."""
    send(**given)
