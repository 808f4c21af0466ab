import os
import re
import socket
from pathlib import Path

import click
import tomlkit

from edgeisvd._files import write_atomically
from edgeisvd._text import listing, one_line
from edgeisvd.cli.common import FILE, POSITIVE, check_output, say
from edgeisvd.config.checks import FORMATS
from edgeisvd.config.page_secret import USUAL_NAME, make_secret
from edgeisvd.config.reading import parse_config
from edgeisvd.config.tables import COMMANDS
from edgeisvd.errors import InputError
from edgeisvd.site.config_file import PAGE_PORT
from edgeisvd.site.side_names import name_sides, unused
from edgeisvd.spc.model import Model, load

USUAL_ROWS = 5000
BEGINNING = """\
# firmware_config/edgeisvd.toml, in edgeisvd's source, explains every key.

[agent]
id = {id}
state_dir = {state}
# The commands that operators may send. Anyone who may publish on the broker's cmd topics can send
# them too, so give the broker an ACL, or take out those that you do not want.
commands = {commands}

# The page, on this machine only. Add host = "0.0.0.0" to serve it to the network.
[http]
port = {page_port}
{secret}
[broker]
host = {host}
port = {port}
"""
SECRET = f"""\
# The page's buttons ask for the secret in this file.
secret_file = "{USUAL_NAME}"
"""
SUBSYSTEM = """
# Sensors: {sensors}
[subsystem.{name}]
topics = [{topic}]
format = {format}
"""
MONITOR = """
[monitor.{name}]
x = {x}
y = {y}
model = {model}
pair_by = {pair_by}
"""


def _quoted(**values: object) -> dict[str, str]:
    return {key: tomlkit.item(value).as_string() for key, value in values.items()}


def _plain(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:100] or "monitor"


@click.command("init")
@click.argument("model_paths", metavar="[MODEL]...", type=FILE, nargs=-1)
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
    "--page-port",
    type=click.IntRange(1, 65535),
    default=PAGE_PORT,
    metavar="PORT",
    help="Serve the page here.",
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
    model_paths: tuple[Path, ...],
    output: Path,
    agent: str | None,
    host: str,
    port: int,
    x_topic: str | None,
    y_topic: str | None,
    dialect: str,
    pair_by: str,
    page_port: int,
    state_dir: str,
    learn: int | None,
    interval: float | None,
) -> None:
    """Write a working config for one model, or for all of a site's.

    Models with a side of the same sensors share that subsystem. The page and the operators'
    commands are turned on, and the page's secret is written to page.secret beside the config.

    Without a model, the config is one to 'record' a history with, or for the agent to learn one.

    \b
    Example:
      edgeisvd init pump.model fan.model --host broker.plant.example
    """
    if interval and pair_by != "grid":
        raise InputError("--interval needs --pair-by grid")
    if len(model_paths) > 1 and (x_topic or y_topic):
        raise InputError("--x-topic and --y-topic are for one model; set the topics in the config")
    if not model_paths:
        model_paths, learn = (output.with_name("monitor.model"),), learn or USUAL_ROWS
    paths = _by_monitor(model_paths, may_be_absent=bool(learn))
    models = {name: load(path) if path.exists() else None for name, path in paths.items()}
    check_output(output, [*model_paths])
    if output.is_file():
        raise InputError(f"{output} exists already; remove it, or name another file with -o")
    has_folder = not output.exists()  # as /dev/stdout has none for a secret
    values = _quoted(
        id=agent or _plain(socket.gethostname()),
        state=state_dir,
        commands=[*COMMANDS],
        host=host,
        port=port,
    )
    text = BEGINNING.format(page_port=page_port, secret=SECRET * has_folder, **values)
    sides = name_sides(models)
    text += "".join(_subsystems(models, sides, dialect, [x_topic, y_topic]).values())
    for name, model in models.items():
        beside = os.path.relpath(path := paths[name].resolve(), output.resolve().parent)
        file, (x, y) = str(path) if beside.startswith("..") else beside, sides[name]
        text += MONITOR.format(name=name, **_quoted(x=x, y=y, model=file, pair_by=pair_by))
        if pair_by == "grid":
            text += f"interval = {interval or (model and model.period) or 1.0}\n"
        if learn:
            text += f'learn = {learn}\nfalse_alarm_every = "30d"\n'
    parse_config(text, output.absolute().parent)
    if has_folder:
        make_secret(secret := output.with_name(USUAL_NAME))
    write_atomically(output, text.encode())
    say(f"Wrote {output}. Set its topics, then: edgeisvd check -c {output} --live")
    if has_folder:
        say(f"The page will be at http://127.0.0.1:{page_port}/, and its secret is in {secret}.")


def _by_monitor(paths: tuple[Path, ...], may_be_absent: bool) -> dict[str, Path]:
    named: dict[str, Path] = {}
    for path in {path.resolve(): path for path in paths}.values():
        if not may_be_absent and not path.exists():
            raise InputError(
                f"{path}: No such file; make it with 'edgeisvd fit', or add --learn {USUAL_ROWS}"
            )
        named[unused(_plain(path.stem), named)] = path
    return named


def _subsystems(
    models: dict[str, Model | None],
    sides: dict[str, list[str]],
    dialect: str,
    topics: list[str | None],
) -> dict[str, str]:
    """Return each subsystem's table. Its usual topic is named after its first monitor."""
    usual = "plant/{}/{}" + "/+" * (dialect == "number")
    usual = "spBv1.0/plant/+/{}/{}" if dialect == "sparkplug" else usual
    tables: dict[str, str] = {}
    for monitor, model in models.items():
        sensors = (model.x_names, model.y_names) if model else [["those of the first messages"]] * 2
        for side, name, listed, topic in zip("xy", sides[monitor], sensors, topics, strict=True):
            table = SUBSYSTEM.format(
                name=tomlkit.key(name).as_string(),
                sensors=one_line(listing(listed, 30)),
                **_quoted(topic=topic or usual.format(monitor, side), format=dialect),
            )
            tables.setdefault(name, table)
    return tables
