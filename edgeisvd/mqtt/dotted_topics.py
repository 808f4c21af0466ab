"""Undoes RabbitMQ's change of topics: it delivers "plant/line.1" as "plant/line/1"."""

from collections.abc import Iterable

from edgeisvd.ingest.topics import wildcards_of
from edgeisvd.mqtt.packets import Message

MOST_REMEMBERED = 20_000


class DottedTopics:
    """Puts the dots back into a topic that fits none of our filters without them."""

    def __init__(self) -> None:
        self._filters: set[str] = set()
        self._dotted: list[str] = []
        self._restored: dict[str, str] = {}

    def add(self, filters: Iterable[str]) -> None:
        if new := set(filters) - self._filters:
            self._filters |= new
            self._dotted += sorted(pattern for pattern in new if "." in pattern)
            self._restored.clear()

    def restored(self, messages: list[Message]) -> list[Message]:
        if not self._dotted:
            return messages
        return [Message(self._topic_for(message.topic), *message[1:]) for message in messages]

    def _topic_for(self, delivered: str) -> str:
        if (topic := self._restored.get(delivered)) is None:
            topic = self._find(delivered)
            if len(self._restored) < MOST_REMEMBERED and len(delivered) < 300:
                self._restored[delivered] = topic
        return topic

    def _find(self, delivered: str) -> str:
        for pattern in self._dotted:
            if (found := wildcards_of(pattern.replace(".", "/"), delivered)) is None:
                continue
            if any(wildcards_of(other, delivered) is not None for other in self._filters):
                break
            if pattern.endswith("/#") and not found[-1]:  # "a/#" also matches "a"
                pattern = pattern.removesuffix("/#")
            levels = pattern.split("/")
            return "/".join(found.pop(0) if level in ("+", "#") else level for level in levels)
        return delivered
