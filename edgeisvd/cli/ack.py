from typing import Any

import click

from edgeisvd.cli.common import POSITIVE
from edgeisvd.cli.sending import ALLOWED, alarm_option, command_options, send
from edgeisvd.config.tables import COMMANDS


@click.command("ack", epilog=ALLOWED)
@command_options
@alarm_option
@click.option("--event", help="The alarm's id.  [default: each alarm that awaits it]")
@click.option(
    "--command", "action", type=click.Choice(COMMANDS), default="acknowledge", help="What to do."
)
@click.option("--seconds", type=POSITIVE, help="For --command shelve.  [default: an hour]")
def command(**given: Any) -> None:
    """Acknowledge a monitor's alarms, or send it another command."""
    send(**given)
