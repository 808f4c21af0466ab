"""What the operator's commands share: finding the agent, and reading its topics."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from edgeisvd._text import listing
from edgeisvd.cli.common import say
from edgeisvd.config.reading import load_config
from edgeisvd.config.salvage import salvage
from edgeisvd.config.tables import Broker, Config, Login
from edgeisvd.errors import InputError
from edgeisvd.mqtt.packets import Message
from edgeisvd.mqtt.session import Session

Payload = dict[str, Any]  # a JSON object, from whatever release the agent is

PAUSE = 0.2  # seconds without a new topic, after which no more retained messages are expected
FILTERS_AT_ONCE = 40  # AWS IoT allows 50 subscriptions
MOST_GUESSED_SHARDS = 8


class AgentAddress(NamedTuple):
    """Where an agent can be reached, its monitors' names, and where it keeps its state."""

    id: str
    broker: Broker
    login: Login | None
    monitors: list[str]
    state_dir: Path

    @classmethod
    def of(cls, config: Config) -> "AgentAddress":
        agent = config.agent
        return cls(agent.id, config.broker, config.tools, list(config.monitor), agent.state_dir)

    @property
    def prefix(self) -> str:
        return f"edgeisvd/{self.id}/"

    @contextmanager
    def session(self, topics: Sequence[str]) -> Iterator[Session]:
        """Listen to these of the agent's topics, which are given without the prefix."""
        # An ACL that lists each topic may be older than the fault alarm.
        newer = [topic for topic in topics if topic.endswith(("/fault", "/fault_event"))]
        filters = [self.prefix + topic for topic in topics if topic not in newer]
        with Session(self.broker, filters, self.login) as session:
            session.subscribe([self.prefix + topic for topic in newer], may_be_refused=True)
            yield session


def find_agent(path: Path) -> AgentAddress:
    """An agent keeps its old config when the file has a mistake, and so must its operator."""
    try:
        return AgentAddress.of(load_config(path))
    except InputError as mistake:
        from edgeisvd.storage.recovery import config_in_use

        try:
            agent, broker, login, monitors = salvage(path)
        except (OSError, InputError):
            raise mistake from None
        if in_use := config_in_use(agent.state_dir):
            say(f"Note: {mistake}; going by the config that the agent last loaded")
            return AgentAddress.of(in_use)
        if not (agent.id and broker and monitors):
            raise
        say(f"Note: {mistake}; going by the rest of the file")
        return AgentAddress(agent.id, broker, login, monitors, agent.state_dir)


def _advisory(sensor: Payload) -> str:
    text, size = f"{sensor['name']} is {sensor['kind']}", sensor.get("size")
    if size and sensor.get("direction"):
        return f"{text} ({sensor['direction']} by {abs(size):.3g})"
    return f"{text} ({size:.3g} times its usual noise)" if size else text


def advisories(payload: Payload) -> list[str]:
    """Word what an `advisory` topic holds."""
    told = [_advisory(sensor) for sensor in payload.get("sensors", [])]
    causes = payload.get("common_causes", [])
    return told + [f"{listing(cause['sensors'])} have a new common cause" for cause in causes]


def shown_state(alarm: Payload) -> str:
    """A monitor that has no score yet cannot know that its plant is normal."""
    state = str(alarm.get("state", "unknown"))
    return "waiting" if (state, alarm.get("condition")) == ("normal", "waiting") else state


def payloads(messages: Iterable[Message], prefix: str) -> Iterator[tuple[str, Payload]]:
    """Yield each message's topic, without the prefix, and its JSON object."""
    for message in messages:
        try:
            yield (
                message.topic.removeprefix(prefix),
                msgspec.json.decode(message.payload, type=Payload),
            )
        except (msgspec.DecodeError, UnicodeError):
            continue  # a cleared topic


def present_state(
    session: Session, agent: AgentAddress, channels: Sequence[str]
) -> Iterator[Message]:
    """Yield all that arrives until the retained status and these channels of each monitor are in.

    The session must listen to them with wildcards. RabbitMQ and AWS IoT give retained messages only
    to a filter without wildcards, so whatever does not come is then asked for by its exact name.
    """
    seen: set[str] = set()

    def collect(topics: Sequence[str], patience: int) -> Iterator[Message]:
        silent = 0
        while silent < patience:
            count = len(seen)
            for message in session.messages(PAUSE):
                if message.retain:
                    seen.add(message.topic.removeprefix(agent.prefix))
                yield message
            if seen.issuperset(topics):
                return
            silent = silent + 1 if len(seen) == count else 0

    def ask_for(topics: list[str]) -> Iterator[Message]:
        for start in range(0, len(topics), FILTERS_AT_ONCE):
            group = topics[start : start + FILTERS_AT_ONCE]
            filters = [agent.prefix + topic for topic in group]
            session.subscribe(filters, may_be_refused=True)
            yield from collect(group, patience=3)
            session.unsubscribe(filters)

    def has_status() -> bool:
        return any(topic.partition("/")[0] == "status" for topic in seen)

    yield from collect([f"{name}/alarm" for name in agent.monitors], patience=1)
    absent = [name for name in agent.monitors if f"{name}/alarm" not in seen]
    wanted = [f"{name}/{channel}" for name in absent for channel in channels]
    yield from ask_for(["status"] * (not has_status()) + wanted)
    if not has_status():
        counts = range(2, min(len(agent.monitors), MOST_GUESSED_SHARDS) + 1)
        yield from ask_for([f"status/{i + 1}of{count}" for count in counts for i in range(count)])
