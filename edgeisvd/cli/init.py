import os
import re
import socket
from pathlib import Path

import click
import msgspec

from edgeisvd._files import write_atomically
from edgeisvd._text import listing, one_line
from edgeisvd.cli.common import FILE, POSITIVE, check_output, say
from edgeisvd.config.checks import FORMATS
from edgeisvd.config.reading import parse_config
from edgeisvd.errors import InputError
from edgeisvd.spc.model import load

USUAL_ROWS = 5000
TEMPLATE = """\
# firmware_config/edgeisvd.toml, in edgeisvd's source, explains every key.

[agent]
id = {id}
state_dir = {state}
# The commands that operators may send. None are allowed until you take out the next line's #.
# commands = ["acknowledge", "shelve", "unshelve"]

# The page, on this machine only. Add host = "0.0.0.0" to serve it to the network.
{page}

[broker]
host = {host}
port = {port}

# Sensors: {x_names}
[subsystem.x]
topics = [{x_topic}]
format = {format}

# Sensors: {y_names}
[subsystem.y]
topics = [{y_topic}]
format = {format}

[monitor.{name}]
x = "x"
y = "y"
model = {model}
pair_by = {pair_by}
"""


def _plain(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:100] or "monitor"


@click.command("init")
@click.argument("model_path", metavar="[MODEL]", type=FILE, required=False)
@click.option("-o", "--output", type=FILE, default="edgeisvd.toml", help="The new config file.")
@click.option(
    "--id", "agent", show_default="the host's name", help="The agent's name in its topics."
)
@click.option("--host", default="127.0.0.1", help="The broker's address.")
@click.option("--port", default=1883, help="The broker's port.")
@click.option("--x-topic", show_default="plant/NAME/x", help="Where x's sensors publish.")
@click.option("--y-topic", show_default="plant/NAME/y", help="Where y's sensors publish.")
@click.option(
    "--format", "dialect", type=click.Choice(FORMATS), default="json", help="What they publish."
)
@click.option(
    "--pair-by",
    type=click.Choice(["time", "key", "grid"]),
    default="time",
    help="How rows are made.",
)
@click.option(
    "--page-port", type=click.IntRange(1, 65535), metavar="PORT", help="Serve the page here."
)
@click.option("--state-dir", default="state", help="Where the agent keeps its state.")
@click.option(
    "--learn",
    type=click.IntRange(100),
    metavar="ROWS",
    help=f"Let the agent learn MODEL from so many rows.  [default without MODEL: {USUAL_ROWS}]",
)
@click.option(
    "--interval",
    type=POSITIVE,
    metavar="SECONDS",
    help="Of the grid.  [default: the model's period, or 1]",
)
def command(
    model_path: Path | None,
    output: Path,
    agent: str | None,
    host: str,
    port: int,
    x_topic: str | None,
    y_topic: str | None,
    dialect: str,
    pair_by: str,
    page_port: int | None,
    state_dir: str,
    learn: int | None,
    interval: float | None,
) -> None:
    """Write a working config for a model.

    Without a model, the config is one to 'record' a history with, or for the agent to learn one.
    """
    if interval and pair_by != "grid":
        raise InputError("--interval needs --pair-by grid")
    if model_path is None:
        model_path, learn = output.with_name("monitor.model"), learn or USUAL_ROWS
    if not learn and not model_path.exists():
        raise InputError(
            f"{model_path}: No such file; make it with 'edgeisvd fit', or add --learn {USUAL_ROWS}"
        )
    model, name = load(model_path) if model_path.exists() else None, _plain(model_path.stem)
    check_output(output, [model_path])
    if output.is_file():
        raise InputError(f"{output} exists already; remove it, or name another file with -o")
    beside = os.path.relpath(model_path.resolve(), output.resolve().parent)
    usual_topic = (
        "spBv1.0/plant/+/{}/{}"
        if dialect == "sparkplug"
        else "plant/{}/{}" + "/+" * (dialect == "number")
    )
    values = {
        "id": agent or _plain(socket.gethostname()),
        "state": state_dir,
        "host": host,
        "port": port,
        "x_topic": x_topic or usual_topic.format(name, "x"),
        "y_topic": y_topic or usual_topic.format(name, "y"),
        "format": dialect,
        "model": str(model_path.resolve()) if beside.startswith("..") else beside,
        "pair_by": pair_by,
    }
    quoted = {key: msgspec.json.encode(value).decode() for key, value in values.items()}
    sides = (model.x_names, model.y_names) if model else [["those of the first messages"]] * 2
    names = [one_line(listing(side, 30)) for side in sides]
    page = f"[http]\nport = {page_port}" if page_port else "# [http]\n# port = 8080"
    text = TEMPLATE.format(name=name, page=page, x_names=names[0], y_names=names[1], **quoted)
    if pair_by == "grid":
        text += f"interval = {interval or (model and model.period) or 1.0}\n"
    if learn:
        text += f'learn = {learn}\nfalse_alarm_every = "30d"\n'
    parse_config(text, output.absolute().parent)
    write_atomically(output, text.encode())
    say(f"Wrote {output}. Set its topics, then: edgeisvd check -c {output} --live")
