"""Sends an operator's command to the agent, and waits for the reply."""

import getpass
import secrets
from contextlib import suppress
from pathlib import Path

import click
import msgspec

from edgeisvd.cli.common import F, config_option, one_monitor, say
from edgeisvd.cli.operator import find_agent, payloads
from edgeisvd.errors import InputError
from edgeisvd.mqtt.session import PATIENCE

ALLOWED = "The agent obeys only the commands that its config lists under [agent] commands."


def _login() -> str:
    with suppress(KeyError, OSError):
        return getpass.getuser()
    return ""


def command_options(command: F) -> F:
    """The first four arguments of `send`."""
    for option in (
        click.option("--comment", default="", help="For the record."),
        click.option("--user", default=_login, show_default="your login", help="For the record."),
        click.argument("monitor", required=False),
        config_option,
    ):
        command = option(command)
    return command


def send(
    action: str,
    config_path: Path,
    monitor: str | None,
    user: str,
    comment: str,
    event: str | None = None,
    seconds: float | None = None,
) -> None:
    if max(map(len, (user, comment, event or ""))) > 200:
        raise InputError("--user, --comment and --event may each have at most 200 characters")
    agent = find_agent(config_path)
    name = one_monitor(agent.monitors, monitor)
    topic, request_id = agent.prefix + name, secrets.token_hex(8)
    with agent.session([f"{name}/alarm", f"{name}/reply"]) as session:
        if action == "acknowledge" and not event:
            alarms = (
                payload
                for channel, payload in payloads(session.messages(2), topic)
                if channel == "/alarm"
            )
            event = next(alarms, {}).get("id")
        request = {"id": request_id, "command": action, "event": event, "seconds": seconds}
        record = {"user": user, "comment": comment}
        session.publish(f"{topic}/cmd", msgspec.json.encode(request | record))
        replies = (payload for _, payload in payloads(session.messages(PATIENCE), topic))
        reply = next((payload for payload in replies if payload.get("id") == request_id), None)
    if reply is None:
        raise click.ClickException(f"agent {agent.id!r} did not reply; is it running?")
    if not reply["ok"]:
        raise InputError(f"{name} refused: {reply['error']}")
    say(f"{name}: done; the alarm is now {reply['state'].replace('_', ' ')}")
