from typing import Any

import click

from edgeisvd.cli.sending import ALLOWED, command_options, send


@click.command("unshelve", epilog=ALLOWED)
@command_options
def command(**given: Any) -> None:
    """End a monitor's shelving."""
    send("unshelve", **given)
