import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from edgeisvd._text import moment, one_line
from edgeisvd.cli.common import POSITIVE, config_option
from edgeisvd.cli.operator import advisories, find_agent, payloads
from edgeisvd.mqtt.session import Session


def _line(topic: str, payload: dict[str, Any]) -> str:
    name, _, channel = topic.partition("/")
    if name == "status":
        return f"agent {channel}".strip() + (": online" if payload["online"] else ": OFFLINE")
    if channel in ("event", "chart"):
        form = "{event} [{id}] {message}" if channel == "event" else "{subgroup}, score {score:.3f}"
        return f"{moment(payload['time'])} {name}: {form.format_map(payload)}"
    if channel == "advisory":
        return f"{name}: advisories: {', '.join(advisories(payload)) or 'none'}"
    return f"{name}: {payload['state']}" + (f" ({payload['reason']})" if payload["reason"] else "")


@click.command("watch")
@config_option
@click.option("--scores", is_flag=True, help="Show every score too.")
@click.option("--seconds", type=POSITIVE, help="Stop after this long.")
def command(config_path: Path, scores: bool, seconds: float | None) -> None:
    """Print states and events as they happen, until Ctrl-C."""
    agent = find_agent(config_path)
    channels = ["status/#", "+/alarm", "+/event", "+/advisory", *["+/chart"] * scores]
    last: dict[str, str] = {}
    with (
        suppress(KeyboardInterrupt),
        Session(agent.broker, [agent.prefix + c for c in channels]) as session,
    ):
        for topic, payload in payloads(session, agent.prefix, seconds or math.inf):
            with suppress(KeyError, TypeError, ValueError):  # somebody else's message
                if last.get(topic) != (line := one_line(_line(topic, payload))):
                    last[topic] = line
                    click.echo(line)
