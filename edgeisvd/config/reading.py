"""Reads the config file, and names whatever is wrong in it."""

import codecs
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import msgspec

from edgeisvd._text import listing, seconds_in
from edgeisvd.config import tables
from edgeisvd.config.tables import COMMANDS, DEFAULT_ARL0, Broker, Config, MonitorSettings
from edgeisvd.errors import InputError, nearest
from edgeisvd.ingest.dialects import DIALECTS, Subsystem
from edgeisvd.ingest.topics import filter_problem

TABLES: dict[str, type[msgspec.Struct]] = {
    "agent": tables.AgentSettings,
    "broker": Broker,
    "upstream": Broker,
    "http": tables.Http,
    "sparkplug": tables.Sparkplug,
    "subsystem": Subsystem,
    "monitor": MonitorSettings,
}
NAMED_TABLES = ("subsystem", "monitor")
FORMATS = (*DIALECTS, "sparkplug")
MOST_HELD_ROWS = 100_000
PLAIN_TYPES = {
    " | null": "",
    "`str`": "text in quotes",
    "`int`": "a whole number",
    "`float`": "a number",
    "`bool`": "true or false",
    "`array`": "a list in [brackets]",
    "`object`": "a table",
}


@dataclass(frozen=True)
class Shard:
    """Agent `number` of `count` takes every count-th monitor, so adding one last moves none."""

    number: int = 1
    count: int = 1

    @property
    def suffix(self) -> str:
        return f"-{self.number}of{self.count}" if self.count > 1 else ""

    def monitors(self, config: Config) -> dict[str, MonitorSettings]:
        return dict(list(config.monitor.items())[self.number - 1 :: self.count])

    def state_dir(self, config: Config) -> Path:
        return config.agent.state_dir / (f"shard{self.suffix}" if self.count > 1 else "")

    def status_topic(self, config: Config) -> str:
        return (
            config.prefix + "status" + (f"/{self.number}of{self.count}" if self.count > 1 else "")
        )


def load_config(path: Path) -> Config:
    try:
        return parse_config(_text(path.read_bytes()), path.absolute().parent)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_config(text: str, folder: Path) -> Config:
    """Relative paths start at the folder."""
    try:
        raw = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"this is not valid TOML: {error}") from None
    config = Config(**dict(_tables(raw, folder)))
    if problem := next(_problems(config), None):
        raise InputError(problem)
    return config


def _text(content: bytes) -> str:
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
            yield name, _table(name, content, TABLES[name], folder)
        elif isinstance(content, dict) and all(isinstance(one, dict) for one in content.values()):
            yield (
                name,
                {n: _table(f"{name}.{n}", c, TABLES[name], folder) for n, c in content.items()},
            )
        else:
            raise InputError(f"each {name} needs a table with its name, such as [{name}.pump]")
    for name in ("agent", *NAMED_TABLES):
        if not raw.get(name):
            raise InputError(f"there is no [{name}{'.NAME' * (name != 'agent')}] table with keys")


def _home_of(key: str) -> str:
    homes = [f"[{name}]" for name, kind in TABLES.items() if key in kind.__struct_fields__]
    return f" (it belongs in {homes[0]})" if homes else ""


def _table(name: str, content: Any, kind: type[msgspec.Struct], folder: Path) -> Any:
    if not isinstance(content, dict):
        raise InputError(f"{name} must be one table, written [{name}]")
    fields = {one.name: one for one in msgspec.structs.fields(kind)}

    def as_path(_: type, value: object) -> Path:
        if not isinstance(value, str) or not value or "\0" in value:
            raise TypeError("Expected a path in quotes")
        return folder / Path(value).expanduser()

    values = {n: folder / one.default for n, one in fields.items() if isinstance(one.default, Path)}
    for key, value in content.items():
        if key == "password":
            raise InputError(f"[{name}] takes no password; use password_file or password_env")
        if key not in fields:
            raise InputError(
                f"[{name}] has an unknown key {key!r}{_home_of(key) or nearest(key, fields)}"
            )
        try:
            value = str(value) if key == "protocol" else value
            values[key] = msgspec.convert(value, fields[key].type, dec_hook=as_path)
        except msgspec.ValidationError as error:
            problem = str(error).partition(", got")[0].replace("Expected", "must be")
            for technical, plain in PLAIN_TYPES.items():
                problem = problem.replace(technical, plain)
            if problem.startswith("Invalid enum") or "Literal" in str(fields[key].type):
                choices = get_args(fields[key].type)
                problem = f"must be one of {', '.join(map(repr, choices))}"
                problem += nearest(str(value), choices)
            raise InputError(f"[{name}] {key} = {value!r} is wrong: it {problem}") from None
    if absent := [key for key, one in fields.items() if one.required and key not in values]:
        raise InputError(f"[{name}] needs {listing(absent)}")
    return kind(**values)


def name_problem(name: str) -> str | None:
    if name.strip() and name.isprintable() and len(name) <= 200 and not set(name) & set("/+#"):
        return None
    return f"{name!r} becomes a level of a topic, so it must be short, printable and free of / + #"


def _problems(config: Config) -> Iterator[str]:
    names = [config.agent.id, *config.monitor]
    if node := config.sparkplug:
        names += [one for one in (node.group, node.node, node.primary_host) if one is not None]
        if node.broker == "upstream" and not config.upstream:
            yield "[sparkplug] broker is 'upstream', but there is no [upstream] table"
    yield from filter(None, map(name_problem, names))
    for command in config.agent.commands:
        if command not in COMMANDS:
            hint = nearest(command, COMMANDS) or f"; there are {listing(COMMANDS, 9)}"
            yield f"[agent] commands has the unknown command {command!r}{hint}"
    for name, broker in (("broker", config.broker), ("upstream", config.upstream)):
        if broker:
            yield from (f"[{name}] {problem}" for problem in _broker_problems(broker))
    if config.upstream and config.upstream.address == config.broker.address:
        yield "[upstream] is the same broker as [broker]"
    for name, subsystem in config.subsystem.items():
        yield from (f"[subsystem.{name}] {problem}" for problem in _subsystem_problems(subsystem))
    for name, monitor in config.monitor.items():
        yield from (f"[monitor.{name}] {one}" for one in _monitor_problems(name, monitor, config))


def _broker_problems(broker: Broker) -> Iterator[str]:
    if not re.fullmatch(r"([\w-]{1,63}\.?)+|[0-9a-fA-F]*:[0-9a-fA-F.]*:[\w:.%]*", broker.host):
        yield f"host must be a bare name or address, without scheme or port, not {broker.host!r}"
    if broker.password_file and broker.password_env:
        yield "takes password_file or password_env, not both"
    if (broker.password_file or broker.password_env) and not broker.username:
        yield "has a password but no username"
    if broker.key_file and not broker.cert_file:
        yield "has a key_file but no cert_file"
    if broker.tls is False and (broker.ca_file or broker.cert_file):
        yield "has certificates, but tls = false"
    if broker.thin_edge is not None and not re.fullmatch(
        r"[^+#/\0]+(/[^+#/\0]*){4}", broker.thin_edge
    ):
        yield "thin_edge must be a device's topic of five levels, such as 'te/device/main//'"


def _subsystem_problems(subsystem: Subsystem) -> Iterator[str]:
    if not subsystem.topics:
        yield "needs at least one topic"
    for topic in subsystem.topics:
        if problem := filter_problem(topic):
            yield f"the topic {topic!r} {problem}"
        if subsystem.format == "sparkplug" and not re.fullmatch(
            r"spBv1\.0/[^/#]+/(#|[^/#]+/[^/]+(/[^/]+)?)", topic
        ):
            yield f"the topic {topic!r} must look like 'spBv1.0/GROUP/+/NODE/DEVICE'"
    if subsystem.format not in FORMATS:
        hint = nearest(subsystem.format, FORMATS) or f"; there are {listing(FORMATS, 20)}"
        yield f"format {subsystem.format!r} is unknown{hint}"
    if len(set(subsystem.sensors)) < len(subsystem.sensors):
        yield "sensors lists a name twice"
    if subsystem.timezone is not None:
        try:
            zone_named(subsystem.timezone)
        except InputError as error:
            yield str(error)


def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        hint = nearest(name, available_timezones()) or "; use a name such as Europe/Berlin"
        raise InputError(f"the timezone {name!r} is unknown{hint}") from None


def _monitor_problems(name: str, monitor: MonitorSettings, config: Config) -> Iterator[str]:
    if name == "status":
        yield "needs another name, since 'status' is the agent's own topic"
    for side, subsystem in (("x", monitor.x), ("y", monitor.y)):
        if subsystem not in config.subsystem:
            yield f"{side} = {subsystem!r} is no subsystem{nearest(subsystem, config.subsystem)}"
    if monitor.x == monitor.y:
        yield "x and y must be two subsystems; they may share a topic"
    if monitor.pair_by == "grid" and not monitor.interval:
        yield "needs an interval, in seconds, for pair_by = 'grid'"
    if monitor.pair_by != "grid" and (monitor.interval or monitor.max_age):
        yield "has interval or max_age, which only pair_by = 'grid' uses"
    if monitor.interval and (monitor.max_age or 0) > MOST_HELD_ROWS * monitor.interval:
        yield f"max_age may be at most {MOST_HELD_ROWS} intervals"
    if monitor.learn and monitor.learn < (needed := max(100, 4 * monitor.subgroup)):
        yield f"learn must be at least {needed} rows"
    if monitor.false_alarm_every is not None:
        try:
            seconds_in(monitor.false_alarm_every)
        except InputError as error:
            yield f"false_alarm_every = {error}"
        if monitor.arl0 != DEFAULT_ARL0:
            yield "takes arl0 or false_alarm_every, not both"
    if not monitor.learn and (monitor.false_alarm_every or not monitor.follow):
        yield (
            "has false_alarm_every or follow, which only learn uses; "
            "for a model from a file, give them to 'edgeisvd fit'"
        )
    sharing = [n for n, other in config.monitor.items() if other.model == monitor.model]
    if len(sharing) > 1 and (monitor.learn or "relearn" in config.agent.commands):
        yield f"may learn a model, so it cannot share its file: {listing(sharing)} all use it"
