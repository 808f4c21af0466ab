import os
import re
import socket
from pathlib import Path

import click
import msgspec

from edgeisvd._files import write_atomically
from edgeisvd._text import listing, one_line
from edgeisvd.cli.common import FILE, check_output, say
from edgeisvd.config.reading import FORMATS, parse_config
from edgeisvd.errors import InputError
from edgeisvd.spc.model import load

TEMPLATE = """\
# firmware_config/edgeisvd.toml, in edgeisvd's source, explains every key.

[agent]
id = {id}
state_dir = {state}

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
@click.argument("model_path", metavar="MODEL", type=FILE)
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
@click.option("--state-dir", default="state", help="Where the agent keeps its state.")
def command(
    model_path: Path,
    output: Path,
    agent: str | None,
    host: str,
    port: int,
    x_topic: str | None,
    y_topic: str | None,
    dialect: str,
    pair_by: str,
    state_dir: str,
) -> None:
    """Write a working config for a model."""
    model, name = load(model_path), _plain(model_path.stem)
    check_output(output, [model_path])
    if output.is_file():
        raise InputError(f"{output} exists already; remove it, or name another file with -o")
    beside = os.path.relpath(model_path.resolve(), output.resolve().parent)
    own = (
        "spBv1.0/plant/+/{}/{}"
        if dialect == "sparkplug"
        else "plant/{}/{}" + "/+" * (dialect == "number")
    )
    values = {
        "id": agent or _plain(socket.gethostname()),
        "state": state_dir,
        "host": host,
        "port": port,
        "x_topic": x_topic or own.format(name, "x"),
        "y_topic": y_topic or own.format(name, "y"),
        "format": dialect,
        "model": str(model_path.resolve()) if beside.startswith("..") else beside,
        "pair_by": pair_by,
    }
    quoted = {key: msgspec.json.encode(value).decode() for key, value in values.items()}
    names = [one_line(listing(side, 30)) for side in (model.x_names, model.y_names)]
    text = TEMPLATE.format(name=name, x_names=names[0], y_names=names[1], **quoted)
    if pair_by == "grid":
        text += f"interval = {model.period or 1.0}\n"
    parse_config(text, output.absolute().parent)
    write_atomically(output, text.encode())
    say(f"Wrote {output}. Set its topics, then: edgeisvd check -c {output} --live")
