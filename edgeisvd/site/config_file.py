"""Writes a site's config. What the user has changed in an earlier one stays."""

import socket
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from edgeisvd.config.page_secret import USUAL_NAME
from edgeisvd.config.tables import COMMANDS
from edgeisvd.errors import InputError
from edgeisvd.site.choosing.grouping import plain_name
from edgeisvd.site.pair_fits import fault_alarms
from edgeisvd.site.setup import Site

PAGE_PORT = 8080
BEGINNING = """\
# Set the broker, and each subsystem's topics and format. Another run of 'edgeisvd setup' keeps your
# changes. firmware_config/edgeisvd.toml, in edgeisvd's source, explains every key.

[agent]
id = {id}
state_dir = "state"
commands = {commands}

[broker]
host = "127.0.0.1"
port = 1883

# The page, at http://127.0.0.1:{port}/. Its buttons ask for the secret in this file.
[http]
port = {port}
secret_file = "{secret}"
"""


def earlier_config(text: str | None, name: str) -> Any:
    """Return a document to fill in: the present config, or the beginning of a new one."""
    if text is None:
        agent, commands = plain_name(socket.gethostname()), [*COMMANDS]
        values = {
            "id": tomlkit.item(agent).as_string(),
            "commands": tomlkit.item(commands).as_string(),
        }
        text = BEGINNING.format(port=PAGE_PORT, secret=USUAL_NAME, **values)
    try:
        config = tomlkit.parse(text)
    except TOMLKitError as error:
        raise InputError(f"{name}: {error}; mend it, or delete it to get a new one") from None
    for kind in ("subsystem", "monitor"):
        tables = config.setdefault(kind, tomlkit.table(is_super_table=True))
        if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
            raise InputError(f"{name}: each {kind} must be a table, such as [{kind}.NAME]")
    return config


def fill_in(config: Any, site: Site, by_key: bool) -> str:
    subsystems, monitors, export = config["subsystem"], config["monitor"], site.export
    for name, keys in [*monitors.items()]:
        is_ours = (
            name == f"{keys.get('x')}-{keys.get('y')}" and keys.get("model") == f"{name}.model"
        )
        if is_ours and name not in site.models:
            del monitors[name]
    for name in (name for name in site.choices.subsystems if name not in subsystems):
        subsystems[name] = {"topics": [f"plant/{name}"], "format": "json"}
    pairing: dict[str, str | float] = {"pair_by": "key" if by_key else "time"}
    if export.table.grid_end is not None and export.period:
        pairing = {"pair_by": "grid", "interval": export.period}
    for pair, fault_alarm in zip(
        site.choices.pair, fault_alarms(site.choices.pair).values(), strict=True
    ):
        ours = {"x": pair.x, "y": pair.y, "model": f"{pair.name}.model", "fault_alarm": fault_alarm}
        if pair.name in monitors:
            monitors[pair.name].update(ours)
        else:
            monitors[pair.name] = ours | pairing
    used = {keys.get(side) for keys in monitors.values() for side in "xy"}
    for name in [name for name in subsystems if name not in used]:
        del subsystems[name]
    return tomlkit.dumps(config)
