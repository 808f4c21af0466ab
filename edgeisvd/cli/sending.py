"""Sends an operator's command to the agent, and waits for the reply."""

import getpass
import secrets
from contextlib import suppress
from pathlib import Path
from typing import Any

import click
import msgspec

from edgeisvd.cli.common import F, config_option, one_monitor, say
from edgeisvd.cli.operator import PAUSE, AgentAddress, Payload, find_agent, payloads
from edgeisvd.errors import InputError
from edgeisvd.mqtt.session import PATIENCE, Session

ALLOWED = "The agent obeys only the commands that its config lists under [agent] commands."
TOPICS = {"link": "alarm", "fault": "fault"}  # of each kind of alarm
STATE_PATIENCE = 10  # pauses


def _login() -> str:
    with suppress(KeyError, OSError):
        return getpass.getuser()
    return ""


user_option = click.option(
    "--user", default=_login, show_default="your login", help="For the record."
)


def command_options(command: F) -> F:
    """The first four arguments of `send`."""
    for option in (
        click.option("--comment", default="", help="For the record."),
        user_option,
        click.argument("monitor", required=False),
        config_option,
    ):
        command = option(command)
    return command


alarm_option = click.option(
    "--alarm", type=click.Choice(list(TOPICS)), help="Only this one of the monitor's two alarms."
)


def _states(session: Session, topic: str) -> dict[str, Payload]:
    """Return the retained states of the monitor's alarms, by their kinds."""
    found: dict[str, Payload] = {}
    for _ in range(STATE_PATIENCE):
        found |= payloads(session.messages(PAUSE), f"{topic}/")
        if "alarm" in found:
            break
    return {kind: found[channel] for kind, channel in TOPICS.items() if channel in found}


def _to_acknowledge(states: dict[str, Payload], chosen: str | None) -> list[tuple[str, Any]]:
    """Return each alarm's kind and id. If none needs it, one is named for the agent to refuse."""
    kinds = [kind for kind in TOPICS if chosen in (None, kind)]
    raised = [(kind, states[kind]["id"]) for kind in kinds if states.get(kind, {}).get("id")]
    unacknowledged = [found for found in raised if states[found[0]]["state"] != "acknowledged"]
    return unacknowledged or raised[:1] or [(kinds[0], None)]


def _ask(session: Session, agent: AgentAddress, name: str, request: Payload) -> str:
    """Return the state that the reply tells."""
    request = request | {"id": secrets.token_hex(8)}
    session.publish(f"{agent.prefix}{name}/cmd", msgspec.json.encode(request))
    for topic, reply in payloads(session.messages(PATIENCE), agent.prefix):
        if topic == f"{name}/reply" and reply.get("id") == request["id"]:
            if not reply["ok"]:
                raise InputError(f"{name} refused: {reply['error']}")
            return str(reply["state"]).replace("_", " ")
    raise click.ClickException(f"agent {agent.id!r} did not reply; is it running?")


def send(
    action: str,
    config_path: Path,
    monitor: str | None,
    user: str,
    comment: str,
    event: str | None = None,
    seconds: float | None = None,
    alarm: str | None = None,
    meaning: str | None = None,
) -> str:
    """Return the monitor's name."""
    if max(map(len, (user, comment, event or ""))) > 200:
        raise InputError("--user, --comment and --event may each have at most 200 characters")
    agent = find_agent(config_path)
    name = one_monitor(agent.monitors, monitor)
    request = {"command": action, "seconds": seconds, "user": user, "comment": comment}
    if alarm:  # an agent of an earlier release refuses the field
        request["alarm"] = alarm
    if meaning:
        request["as"] = meaning
    with agent.session([f"{name}/{channel}" for channel in ("reply", *TOPICS.values())]) as session:
        targets = [(alarm or "link", event)]
        if action == "acknowledge" and not event:
            targets = _to_acknowledge(_states(session, agent.prefix + name), alarm)
        for kind, event_id in targets:
            state = _ask(session, agent, name, request | {"event": event_id})
            if action in ("mark", "unmark"):
                say(f"{name}: {event} is {f'marked as {meaning}' if meaning else 'not marked now'}")
                continue
            say(f"{name}: done; the {'fault alarm' if kind == 'fault' else 'alarm'} is now {state}")
    return name
