from pathlib import Path

import click

from edgeisvd.cli.common import config_option
from edgeisvd.cli.sending import ALLOWED, send, user_option
from edgeisvd.errors import InputError


@click.command("mark", epilog=ALLOWED)
@config_option
@click.argument("monitor")
@click.argument("event")
@click.option("--normal", is_flag=True, help="It was harmless. The like of it no longer alarms.")
@click.option("--real", is_flag=True, help="It was a real problem. The like of it always alarms.")
@click.option("--undo", is_flag=True, help="Take the alarm's mark back.")
@click.option("--note", "--comment", default="", help="What it was, as in 'fouled strainer'.")
@user_option
def command(
    config_path: Path,
    monitor: str,
    event: str,
    normal: bool,
    real: bool,
    undo: bool,
    note: str,
    user: str,
) -> None:
    """Teach a monitor that one of its alarms was normal, or real.

    EVENT is the alarm's id, which 'edgeisvd evidence' and the page show.

    \b
    Example:
      edgeisvd mark pump 12-647384a86f97 --real --note 'fouled strainer'
    """
    if normal + real + undo != 1:
        raise InputError("give one of --normal, --real and --undo")
    meaning = None if undo else "normal" if normal else "real"
    send("unmark" if undo else "mark", config_path, monitor, user, note, event, meaning=meaning)
