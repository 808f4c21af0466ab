import math
from contextlib import suppress
from itertools import chain
from pathlib import Path

import click

from edgeisvd._text import moment, one_line
from edgeisvd.cli.common import POSITIVE, config_option
from edgeisvd.cli.operator import (
    Payload,
    advisories,
    find_agent,
    payloads,
    present_state,
    shown_state,
)

NEWS = {
    "event": "{event} [{id}] {message}",
    "fault_event": "fault alarm {event} [{id}] {message}",
    "chart": "{subgroup}, score {score:.3f}",
}


def _line(topic: str, payload: Payload) -> str:
    name, _, channel = topic.partition("/")
    if name == "status":
        state = "online" if payload["online"] else "OFFLINE"
        return "; ".join([f"agent {channel}".strip() + f": {state}", *payload.get("outputs", [])])
    if channel in NEWS:
        return f"{moment(payload['time'])} {name}: {NEWS[channel].format_map(payload)}"
    if channel == "advisory":
        return f"{name}: advisories: {', '.join(advisories(payload)) or 'none'}"
    if channel == "fault":
        return f"{name}: fault alarm {shown_state(payload)}"
    reason = payload["reason"]
    return f"{name}: {shown_state(payload)}" + (f" ({reason})" if reason else "")


@click.command("watch")
@config_option
@click.option("--scores", is_flag=True, help="Show every score too.")
@click.option("--seconds", type=POSITIVE, help="Stop after this long.")
def command(config_path: Path, scores: bool, seconds: float | None) -> None:
    """Print states and events as they happen, until Ctrl-C."""
    agent = find_agent(config_path)
    retained = ["alarm", "fault", "advisory", *["chart"] * scores]
    topics = ["status/#", *(f"+/{channel}" for channel in (*retained, "event", "fault_event"))]
    last: dict[str, str] = {}
    with suppress(KeyboardInterrupt), agent.session(topics) as session:
        messages = chain(
            present_state(session, agent, retained), session.messages(seconds or math.inf)
        )
        for topic, payload in payloads(messages, agent.prefix):
            with suppress(KeyError, TypeError, ValueError):  # somebody else's message
                if last.get(topic) != (line := one_line(_line(topic, payload))):
                    last[topic] = line
                    click.echo(line)
