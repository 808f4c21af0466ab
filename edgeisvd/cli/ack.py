import getpass
import secrets
from contextlib import suppress
from pathlib import Path

import click
import msgspec

from edgeisvd.cli.common import POSITIVE, config_option, one_monitor, say
from edgeisvd.cli.operator import payloads
from edgeisvd.config.reading import load_config
from edgeisvd.config.tables import COMMANDS
from edgeisvd.errors import InputError
from edgeisvd.mqtt.session import PATIENCE, Session


def _login() -> str:
    with suppress(KeyError, OSError):
        return getpass.getuser()
    return ""


@click.command("ack")
@config_option
@click.argument("monitor", required=False)
@click.option("--event", help="The alarm's id.  [default: the present alarm]")
@click.option(
    "--command", "action", type=click.Choice(COMMANDS), default="acknowledge", help="What to do."
)
@click.option("--seconds", type=POSITIVE, help="How long to shelve.  [default: an hour]")
@click.option("--user", default=_login, show_default="your login", help="For the record.")
@click.option("--comment", default="", help="For the record.")
def command(
    config_path: Path,
    monitor: str | None,
    event: str | None,
    action: str,
    seconds: float | None,
    user: str,
    comment: str,
) -> None:
    """Acknowledge a monitor's alarm, or send it another command.

    The agent obeys only the commands that its config lists under [agent] commands.
    """
    config = load_config(config_path)
    name = one_monitor(list(config.monitor), monitor)
    request = {
        "id": secrets.token_hex(8),
        "command": action,
        "seconds": seconds,
        "user": user,
        "comment": comment,
    }
    if max(map(len, (user, comment, event or ""))) > 200:
        raise InputError("--user, --comment and --event may each have at most 200 characters")
    with Session(
        config.broker, [f"{config.prefix}{name}/{one}" for one in ("alarm", "reply")]
    ) as session:
        if action == "acknowledge" and not event:
            alarms = (
                one for topic, one in payloads(session, config, 2) if topic.endswith("/alarm")
            )
            event = next(alarms, {}).get("id")
        session.publish(
            f"{config.prefix}{name}/cmd", msgspec.json.encode(request | {"event": event})
        )
        replies = (
            one for _, one in payloads(session, config, PATIENCE) if one.get("id") == request["id"]
        )
        reply = next(replies, None)
    if reply is None:
        raise click.ClickException(f"agent {config.agent.id!r} did not reply; is it running?")
    if not reply["ok"]:
        raise InputError(f"{name} refused: {reply['error']}")
    say(f"{name}: done; the alarm is now {reply['state'].replace('_', ' ')}")
