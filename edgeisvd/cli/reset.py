from typing import Any

import click

from edgeisvd.cli.sending import ALLOWED, alarm_option, command_options, send


@click.command("reset", epilog=ALLOWED)
@command_options
@alarm_option
def command(**given: Any) -> None:
    """End a monitor's alarms, even latched ones. A cause that is still there alarms again."""
    send("reset", **given)
