"""Finds the way to a running agent in a config file that has a mistake somewhere."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from edgeisvd.config.reading import TABLES, config_text, line_of, read_table
from edgeisvd.config.tables import AgentSettings, Broker, Login
from edgeisvd.errors import InputError


def salvage(path: Path) -> tuple[AgentSettings, Broker | None, Login, list[str]]:
    """Return the sound keys of `[agent]`, `[broker]` and `[tools]`, and the monitors' names.

    The id is empty if it is among what is wrong. There is no broker if the mistake may be in its
    table, since the default address would then send a command to some other broker.
    """
    lines, folder = config_text(path.read_bytes()).split("\n"), path.absolute().parent
    raw, damaged = _sound_lines(lines)
    agent, broker, tools, monitors = (
        table if isinstance(table := raw.get(name), dict) else {}
        for name in ("agent", "broker", "tools", "monitor")
    )
    address = None
    if "broker" not in damaged and (broker or not (raw.keys() - TABLES.keys() or "" in damaged)):
        with suppress(InputError):
            address = read_table("broker", broker, Broker, folder)
    return (
        _sound_keys(agent, AgentSettings, {"id": ""}, folder),
        address,
        _sound_keys(tools, Login, {}, folder),
        list(monitors),
    )


def _sound_lines(lines: list[str]) -> tuple[dict[str, Any], set[str]]:
    """Also return the tables that lost a line; "" stands for one that lost its heading."""
    damaged: set[str] = set()
    while True:
        try:
            return tomllib.loads("\n".join(lines)), damaged
        except tomllib.TOMLDecodeError as error:
            place = line_of(error) or len(lines)
            headings = [line for line in lines[:place] if line.lstrip().startswith("[")]
            whole = re.match(r"\s*\[\s*(\w+).*\]", headings[-1]) if headings else None
            damaged.add(whole[1] if whole else "")
            del lines[place - 1]


def _sound_keys(table: dict[str, Any], kind: Any, sound: dict[str, Any], folder: Path) -> Any:
    for key, value in table.items():
        with suppress(InputError):
            read_table("", sound | {key: value}, kind, folder)
            sound = sound | {key: value}
    return read_table("", sound, kind, folder)
