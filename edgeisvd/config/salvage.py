"""Finds the way to a running agent in a config file that has a mistake somewhere."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from edgeisvd.config.reading import config_text, read_table
from edgeisvd.config.tables import AgentSettings, Broker, Login
from edgeisvd.errors import InputError


def salvage(path: Path) -> tuple[AgentSettings, Broker, Login, list[str]]:
    """Return the sound keys of `[agent]`, `[broker]` and `[tools]`, and the monitors' names.

    The id is empty if it is among what is wrong.
    """
    raw, folder = _sound_lines(config_text(path.read_bytes())), path.absolute().parent
    agent, broker, tools, monitors = (
        table if isinstance(table := raw.get(name), dict) else {}
        for name in ("agent", "broker", "tools", "monitor")
    )
    return (
        _sound_keys(agent, AgentSettings, {"id": ""}, folder),
        _sound_keys(broker, Broker, {}, folder),
        _sound_keys(tools, Login, {}, folder),
        list(monitors),
    )


def _sound_lines(text: str) -> dict[str, Any]:
    lines = text.split("\n")
    while True:
        try:
            return tomllib.loads("\n".join(lines))
        except tomllib.TOMLDecodeError as error:
            place = re.search(r"at line (\d+), column \d+\)$", str(error))
            del lines[int(place[1]) - 1 if place else -1]


def _sound_keys(table: dict[str, Any], kind: Any, sound: dict[str, Any], folder: Path) -> Any:
    for key, value in table.items():
        with suppress(InputError):
            read_table("", sound | {key: value}, kind, folder)
            sound = sound | {key: value}
    return read_table("", sound, kind, folder)
