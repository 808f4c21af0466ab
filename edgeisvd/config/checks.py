"""What can be wrong in a config whose every key has the right type."""

import re
from collections.abc import Iterator
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from edgeisvd._text import listing, seconds_in
from edgeisvd.config.tables import (
    COMMANDS,
    NOTIFY_EVENTS,
    NOTIFY_KINDS,
    Broker,
    Config,
    Login,
    MonitorSettings,
    Notify,
)
from edgeisvd.errors import InputError, nearest
from edgeisvd.ingest.dialects import DIALECTS, Subsystem
from edgeisvd.ingest.topics import filter_problem
from edgeisvd.spc.rows.run_condition import RunCondition

FORMATS = (*DIALECTS, "sparkplug")
MOST_HELD_ROWS = 100_000


def name_problem(name: str) -> str | None:
    if name.strip() and name.isprintable() and len(name) <= 200 and not set(name) & set("/+#"):
        return None
    return f"{name!r} becomes a level of a topic, so it must be short, printable and free of / + #"


def config_problems(config: Config) -> Iterator[str]:
    names = [config.agent.id, *config.monitor]
    if node := config.sparkplug:
        names += [name for name in (node.group, node.node, node.primary_host) if name is not None]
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
    logins = {
        "broker": config.broker,
        "upstream": config.upstream,
        "sparkplug": config.sparkplug,
        "tools": config.tools,
    }
    for name, login in logins.items():
        if login:
            yield from (f"[{name}] {problem}" for problem in _login_problems(login))
    if config.upstream and config.upstream.address == config.broker.address:
        yield "[upstream] is the same broker as [broker]"
    for name, subsystem in config.subsystem.items():
        yield from (f"[subsystem.{name}] {problem}" for problem in _subsystem_problems(subsystem))
    for name, monitor in config.monitor.items():
        yield from (
            f"[monitor.{name}] {problem}" for problem in _monitor_problems(name, monitor, config)
        )
    for name, target in config.notify.items():
        yield from (f"[notify.{name}] {problem}" for problem in _notify_problems(target, config))


def _notify_problems(target: Notify, config: Config) -> Iterator[str]:
    if sum(map(bool, (target.url, target.url_file, target.url_env))) != 1:
        yield "needs one of url, url_file and url_env"
    if target.token_file and target.token_env:
        yield "takes token_file or token_env, not both"
    if not target.kinds:
        yield "has an empty list of kinds, so it would send nothing"
    if target.page_url and not re.fullmatch(r"https?://[!-~]+", target.page_url):
        yield "page_url must start with http:// or https://, and hold no spaces"
    choices = {"monitors": [*config.monitor], "kinds": NOTIFY_KINDS, "events": NOTIFY_EVENTS}
    for key, known in choices.items():
        for word in getattr(target, key):
            if word not in known:
                hint = nearest(word, known) or f"; there are {listing(known, 9)}"
                yield f"{key} has the unknown name {word!r}{hint}"


def idle_keys(config: Config) -> Iterator[str]:
    """Name the keys that can have no effect. Released configs may hold them, so they only warn."""
    paths = ("time_path", "values_path", "batch_path", "quality_path", "timezone")
    for name, subsystem in config.subsystem.items():
        idle = {"number": (*paths, "key_path"), "sparkplug": paths}.get(subsystem.format, ())
        for key in (*idle, *["request_rebirth"] * (subsystem.format != "sparkplug")):
            if getattr(subsystem, key):
                yield f"[subsystem.{name}] {key} has no effect with format = {subsystem.format!r}"
    for name, monitor in config.monitor.items():
        if monitor.tolerance is not None and monitor.pair_by != "time":
            yield f"[monitor.{name}] tolerance has no effect with pair_by = {monitor.pair_by!r}"


def _login_problems(login: Login) -> Iterator[str]:
    if login.password_file and login.password_env:
        yield "takes password_file or password_env, not both"
    if (login.password_file or login.password_env) and not login.username:
        yield "has a password but no username"
    if login.key_file and not login.cert_file:
        yield "has a key_file but no cert_file"


def _broker_problems(broker: Broker) -> Iterator[str]:
    is_name = all(
        re.fullmatch(r"[\w-]{1,63}", label) for label in broker.host.removesuffix(".").split(".")
    )
    if not (is_name or re.fullmatch(r"[0-9a-fA-F]*+:[0-9a-fA-F.]*+:[\w:.%]*+", broker.host)):
        yield f"host must be a bare name or address, without scheme or port, not {broker.host!r}"
    if broker.tls is False and (broker.ca_file or broker.cert_file):
        yield "has certificates, but tls = false"
    if broker.alpn is not None and not re.fullmatch(r"[!-~]{1,255}", broker.alpn):
        yield "alpn must be a protocol's name, such as 'x-amzn-mqtt-ca'"
    if broker.alpn and broker.tls is False:
        yield "has alpn, which is part of TLS, but tls = false"
    if broker.websocket_path is not None:
        if broker.transport != "websockets":
            yield 'has a websocket_path, but not transport = "websockets"'
        if not re.fullmatch(r"/[!-~]*", broker.websocket_path):
            yield "websocket_path must start with /, and hold no spaces"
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
    if subsystem.features and subsystem.format in ("number", "influx"):
        yield f"has features, but the format {subsystem.format!r} has no arrays"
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
    if monitor.learn and monitor.learn < (
        needed := max(200 if monitor.mode_by else 100, 4 * (monitor.subgroup or 0))
    ):
        yield f"learn must be at least {needed} rows"
    if monitor.false_alarm_every is not None:
        try:
            seconds_in(monitor.false_alarm_every)
        except InputError as error:
            yield f"false_alarm_every = {error}"
        if monitor.arl0:
            yield "takes arl0 or false_alarm_every, not both"
    if monitor.run_when is not None:
        try:
            RunCondition(monitor.run_when)
        except InputError as error:
            yield f"run_when: {error}"
    if monitor.mode_by is not None and not monitor.mode_by.strip():
        yield "mode_by must be a tag's name"
    may_learn = monitor.learn or "relearn" in config.agent.commands
    if not may_learn and (monitor.false_alarm_every or monitor.follow is False):
        yield (
            "has false_alarm_every or follow, which only learn and relearn use; "
            "for a model from a file, give them to 'edgeisvd fit'"
        )
    sharing = [n for n, other in config.monitor.items() if other.model == monitor.model]
    if len(sharing) > 1 and may_learn:
        yield f"may learn a model, so it cannot share its file: {listing(sharing)} all use it"
