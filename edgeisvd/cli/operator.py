"""What `status`, `watch` and `ack` share: reading the agent's topics."""

from collections.abc import Iterator
from typing import Any

import msgspec

from edgeisvd._text import listing
from edgeisvd.config.tables import Config
from edgeisvd.mqtt.session import Session


def advisories(payload: dict[str, Any]) -> list[str]:
    """Word what an `advisory` topic holds."""
    told = [f"{one['name']} is {one['kind']}" for one in payload.get("sensors", [])]
    causes = payload.get("common_causes", [])
    return told + [f"{listing(one['sensors'])} have a new common cause" for one in causes]


def payloads(
    session: Session, config: Config, seconds: float
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each message's topic, without the agent's prefix, and its JSON object."""
    for message in session.messages(seconds):
        try:
            yield (
                message.topic.removeprefix(config.prefix),
                msgspec.json.decode(message.payload, type=dict[str, Any]),
            )
        except (msgspec.DecodeError, UnicodeError):
            continue  # a cleared topic


def retained(session: Session, config: Config) -> dict[str, dict[str, Any]]:
    """Collect until every monitor's alarm is in, or it is plain that no more will come."""
    found: dict[str, dict[str, Any]] = {}
    for _ in range(10):
        found |= dict(payloads(session, config, 0.2))
        if all(f"{name}/alarm" in found for name in config.monitor):
            break
    return found
