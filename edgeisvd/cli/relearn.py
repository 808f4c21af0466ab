from typing import Any

import click

from edgeisvd.cli.sending import ALLOWED, command_options, send


@click.command("relearn", epilog=ALLOWED)
@command_options
@click.option("--cancel", is_flag=True, help="Drop the rows so far, and stay with the old model.")
def command(cancel: bool, **given: Any) -> None:
    """Accept the present as normal: collect a new history, and fit a model on it.

    The old model goes on watching until the new one is ready. A standing alarm is acknowledged
    now, and reset then.
    """
    send("cancel_relearn" if cancel else "relearn", **given)
