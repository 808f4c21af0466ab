"""Reads the config file, and names whatever is wrong in it."""

import codecs
import re
import tomllib
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

import msgspec

from edgeisvd._text import listing
from edgeisvd.config import tables
from edgeisvd.config.checks import config_problems
from edgeisvd.config.tables import Broker, Config, MonitorSettings
from edgeisvd.errors import InputError, nearest
from edgeisvd.ingest.dialects import Subsystem

TABLES: dict[str, type[msgspec.Struct]] = {
    "agent": tables.AgentSettings,
    "broker": Broker,
    "upstream": Broker,
    "http": tables.Http,
    "sparkplug": tables.Sparkplug,
    "tools": tables.Login,
    "subsystem": Subsystem,
    "monitor": MonitorSettings,
    "notify": tables.Notify,
}
NAMED_TABLES = ("subsystem", "monitor", "notify")
PLAIN_TYPES = {
    " | null": "",
    "`str`": "text in quotes",
    "`int`": "a whole number",
    "`float`": "a number",
    "`bool`": "true or false",
    "`array`": "a list in [brackets]",
    "`object`": "a table",
}


def load_config(path: Path) -> Config:
    try:
        return parse_config(config_text(path.read_bytes()), path.absolute().parent)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_config(text: str, folder: Path) -> Config:
    """Relative paths start at the folder."""
    try:
        raw = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"this is not valid TOML: {error}{_lookalike(text, error)}") from None
    config = Config(**dict(_tables(raw, folder)))
    if problem := next(config_problems(config), None):
        raise InputError(problem)
    return config


def line_of(error: tomllib.TOMLDecodeError) -> int | None:
    place = re.search(r"at line (\d+), column \d+\)$", str(error))
    return int(place[1]) if place else None


def _lookalike(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Text that was pasted from a document has spaces and quotes that only look right."""
    line = text.split("\n")[(line_of(error) or 0) - 1]
    if not (found := re.search("[\u00a0\u2000-\u200f\u2018-\u201f\u202f\u3000]", line)):
        return ""
    return f"; the line has a {unicodedata.name(found[0]).lower()}, so type it again"


def config_text(content: bytes) -> str:
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return re.sub(r"\r+\n?", "\n", content.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8; save the file as UTF-8") from None


def _tables(raw: dict[str, Any], folder: Path) -> Iterator[tuple[str, Any]]:
    for name, content in raw.items():
        if name not in TABLES:
            raise InputError(f"unknown table [{name}]{nearest(name, TABLES) or _home_of(name)}")
        if name not in NAMED_TABLES:
            yield name, read_table(name, content, TABLES[name], folder)
        elif isinstance(content, dict) and all(
            isinstance(table, dict) for table in content.values()
        ):
            yield (
                name,
                {n: read_table(f"{name}.{n}", c, TABLES[name], folder) for n, c in content.items()},
            )
        else:
            raise InputError(f"each {name} needs a table with its name, such as [{name}.pump]")
    for name in ("agent", "subsystem", "monitor"):
        if not raw.get(name):
            raise InputError(f"there is no [{name}{'.NAME' * (name != 'agent')}] table with keys")


def _home_of(key: str) -> str:
    homes = [f"[{name}]" for name, kind in TABLES.items() if key in kind.__struct_fields__]
    return f" (it belongs in {homes[0]})" if homes else ""


def read_table(name: str, content: Any, kind: type[msgspec.Struct], folder: Path) -> Any:
    if not isinstance(content, dict):
        raise InputError(f"{name} must be one table, written [{name}]")
    fields = {field.name: field for field in msgspec.structs.fields(kind)}

    def as_path(_: type, value: object) -> Path:
        if not isinstance(value, str) or not value or "\0" in value:
            raise TypeError("Expected a path in quotes")
        return folder / Path(value).expanduser()

    values: dict[str, Any] = {
        n: folder / field.default for n, field in fields.items() if isinstance(field.default, Path)
    }
    for key, value in content.items():
        if key in ("password", "token") and f"{key}_file" in fields:
            raise InputError(f"[{name}] takes no {key}; use {key}_file or {key}_env")
        if key not in fields:
            raise InputError(
                f"[{name}] has an unknown key {key!r}{_home_of(key) or nearest(key, fields)}"
            )
        if key == "features":
            from edgeisvd.config.feature_tables import read_features

            values[key] = read_features(name, value, folder)
            continue
        try:
            value = str(value) if key == "protocol" else value
            values[key] = msgspec.convert(value, fields[key].type, dec_hook=as_path)
        except msgspec.ValidationError as error:
            problem = str(error).partition(", got")[0].replace("Expected", "must be")
            for technical, plain in PLAIN_TYPES.items():
                problem = problem.replace(technical, plain)
            if problem.startswith("Invalid enum") or "Literal" in str(fields[key].type):
                choices = get_args(fields[key].type)
                choices = get_args(choices[0]) or choices  # inside "... | None"
                problem = f"must be one of {', '.join(map(repr, choices))}"
                problem += nearest(str(value), choices)
            shown = "" if key == "url" else f" = {value!r}"  # it may hold a secret
            raise InputError(f"[{name}] {key}{shown} is wrong: it {problem}") from None
    if absent := [key for key, field in fields.items() if field.required and key not in values]:
        raise InputError(f"[{name}] needs {listing(absent)}")
    return kind(**values)
