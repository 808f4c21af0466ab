"""What the operator's commands share: finding the agent, and reading its topics."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from edgeisvd._text import listing
from edgeisvd.cli.common import say
from edgeisvd.config.reading import load_config
from edgeisvd.config.salvage import salvage
from edgeisvd.config.tables import Broker, Config
from edgeisvd.errors import InputError
from edgeisvd.mqtt.session import Session


class AgentAddress(NamedTuple):
    """Where an agent can be reached, its monitors' names, and where it keeps its state."""

    id: str
    broker: Broker
    monitors: list[str]
    state_dir: Path

    @classmethod
    def of(cls, config: Config) -> "AgentAddress":
        return cls(config.agent.id, config.broker, list(config.monitor), config.agent.state_dir)

    @property
    def prefix(self) -> str:
        return f"edgeisvd/{self.id}/"


def find_agent(path: Path) -> AgentAddress:
    """An agent keeps its old config when the file has a mistake, and so must its operator."""
    try:
        return AgentAddress.of(load_config(path))
    except InputError as mistake:
        from edgeisvd.storage.recovery import config_in_use

        try:
            agent, broker, monitors = salvage(path)
        except (OSError, InputError):
            raise mistake from None
        if in_use := config_in_use(agent.state_dir):
            say(f"Note: {mistake}; going by the config that the agent last loaded")
            return AgentAddress.of(in_use)
        if not (agent.id and monitors):
            raise
        say(f"Note: {mistake}; going by the rest of the file")
        return AgentAddress(agent.id, broker, monitors, agent.state_dir)


def advisories(payload: dict[str, Any]) -> list[str]:
    """Word what an `advisory` topic holds."""
    told = [f"{sensor['name']} is {sensor['kind']}" for sensor in payload.get("sensors", [])]
    causes = payload.get("common_causes", [])
    return told + [f"{listing(cause['sensors'])} have a new common cause" for cause in causes]


def payloads(session: Session, prefix: str, seconds: float) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each message's topic, without the prefix, and its JSON object, of whatever release."""
    for message in session.messages(seconds):
        try:
            yield (
                message.topic.removeprefix(prefix),
                msgspec.json.decode(message.payload, type=dict[str, Any]),
            )
        except (msgspec.DecodeError, UnicodeError):
            continue  # a cleared topic


def retained(session: Session, agent: AgentAddress) -> dict[str, dict[str, Any]]:
    """Collect until every monitor's alarm is in, or it is plain that no more will come."""
    found: dict[str, dict[str, Any]] = {}
    for _ in range(10):
        found |= dict(payloads(session, agent.prefix, 0.2))
        if all(f"{name}/alarm" in found for name in agent.monitors):
            break
    return found
