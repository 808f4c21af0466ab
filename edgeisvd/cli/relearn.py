from pathlib import Path
from typing import Any

import click

from edgeisvd._text import duration
from edgeisvd.cli.common import say
from edgeisvd.cli.sending import ALLOWED, command_options, send
from edgeisvd.errors import InputError


def _how_long(config_path: Path, name: str) -> str:
    """Word it, if this machine has the model and the length does not depend on the mode."""
    from edgeisvd.config.loaded import load_with_models

    try:
        monitor = load_with_models(config_path).monitors[name]
    except (InputError, KeyError):
        return ""
    model, rows = monitor.model, monitor.settings.learn
    if not model or (model.modes and not rows):
        return ""
    rows = rows or model.rows
    time = f", which takes about {duration(rows * model.period)} of running" if model.period else ""
    return f" of {rows:,} rows{time}"


@click.command("relearn", epilog=ALLOWED)
@command_options
@click.option("--cancel", is_flag=True, help="Drop the rows so far, and stay with the old model.")
def command(cancel: bool, **given: Any) -> None:
    """Accept the present as normal: collect a new history, and fit a model on it.

    The old model goes on watching until the new one is ready. A standing alarm is acknowledged
    now, and reset then.
    """
    name = send("cancel_relearn" if cancel else "relearn", **given)
    if not cancel:
        say(
            f"{name}: it now collects a new history{_how_long(given['config_path'], name)}. "
            "The old model goes on watching, and 'edgeisvd status' shows the progress."
        )
