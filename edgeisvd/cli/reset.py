from typing import Any

import click

from edgeisvd.cli.sending import ALLOWED, command_options, send


@click.command("reset", epilog=ALLOWED)
@command_options
def command(**given: Any) -> None:
    """End an alarm, even a latched one, and empty the chart. A link that stays alarms again."""
    send("reset", **given)
