import re
from pathlib import Path

import click

from edgeisvd.agent.daemon import Daemon
from edgeisvd.agent.logs import start_logging
from edgeisvd.cli.common import config_option
from edgeisvd.config.shard import Shard


def _shard(_context: click.Context, _option: click.Parameter, text: str) -> Shard:
    found = re.fullmatch(r"(\d{1,4})/([1-9]\d{0,3})", text)
    if not found or int(found[1]) > int(found[2]):
        raise click.BadParameter("write it as I/N with I from 1 to N, such as 2/3")
    return Shard(int(found[1]) or int(found[2]), int(found[2]))


@click.command("run")
@config_option
@click.option(
    "--shard",
    default="1/1",
    metavar="I/N",
    callback=_shard,
    help="Be the I-th of N agents that share the monitors. 0 counts as N.",
)
def command(config_path: Path, shard: Shard) -> None:
    """Run the agent: sensors in, alarms out, over MQTT.

    It reconnects for ever. SIGHUP reloads the config and the models; SIGTERM stops it cleanly.
    """
    start_logging()
    Daemon(config_path, shard).run()
