"""Notices messages that say nothing new, or that say two things of one sensor."""

import re
import zlib
from collections.abc import Collection
from dataclasses import dataclass

from edgeisvd.ingest.sample import Notes

MOST_DEVICES = 4096
MOST_COMPARED = 20_000
MOST_SENDERS = 200  # of one name; an id that never comes back is a serial number
RETURNS = 3  # a single one may be a message that was delivered twice

_BRIDGE = re.compile(
    r"/bridge/(state|info|logging|log|devices|groups|event|extensions|config|definitions"
    r"|converters|health|networkmap|(request|response|config|networkmap)/.*)$"
)


def is_zigbee_chatter(topic: str, wildcards: list[str]) -> bool:
    """Zigbee2MQTT talks about itself, and takes commands, under the sensors' own filter."""
    levels, below_base = topic.split("/"), "/".join(wildcards).split("/")
    return (
        "bridge" in (*levels[1:2], below_base[0])
        or levels[-1] == "availability"
        or not {"set", "get"}.isdisjoint([levels[-1], *below_base[1:]])
        or _BRIDGE.search(topic) is not None
    )


class LastPayloads:
    """Zigbee2MQTT publishes its cache again, which is no new observation."""

    def __init__(self, digests: dict[str, int]) -> None:
        self.digests = digests

    def is_repeat(self, topic: str, payload: bytes) -> bool:
        if self.digests.get(topic) == (digest := zlib.crc32(payload)):
            return True
        if len(self.digests) >= MOST_DEVICES:
            self.digests.clear()
        self.digests[topic] = digest
        return False


class SameNames:
    """Finds a name that several devices use: its sensor would be a mixture of them all."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._moment: object = None
        self._first: tuple[object, Collection[str]] = None, ()
        self._sources: dict[str, object] = {}
        self._turns: dict[tuple[str, str], _Turns] = {}

    def at_one_moment(self, moment: object, source: object, names: Collection[str]) -> None:
        if moment != self._moment or len(self._sources) > MOST_COMPARED:
            self._moment, self._first, self._sources = moment, (source, names), {}
            return
        sources = self._sources = self._sources or dict.fromkeys(self._first[1], self._first[0])
        if shared := [name for name in names if sources.setdefault(name, source) != source]:
            self._tell(shared[0], "'{1}.{field}' or '{tags.id}.{field}'")

    def in_turn(self, name: str, told_by: str, sender: str) -> bool:
        """`told_by` is what names the sender, as a `name` template writes it.

        Return False once there have been too many senders for them to be devices.
        """
        if (turns := self._turns.get((name, told_by))) is None:
            if len(self._turns) < MOST_DEVICES:
                self._turns[name, told_by] = _Turns(sender, {hash(sender)})
        elif sender != turns.last and len(turns.senders) <= MOST_SENDERS:
            turns.last, turns.returns = sender, turns.returns + (hash(sender) in turns.senders)
            turns.senders.add(hash(sender))
            if turns.returns >= max(RETURNS, len(turns.senders)):
                self._tell(
                    name, f"'{{{told_by}}}.{{field}}', or '{{{told_by}}}' for one value a message"
                )
        return turns is None or len(turns.senders) <= MOST_SENDERS

    def _tell(self, name: str, example: str) -> None:
        advice = "tell them apart with name, such as " + re.sub(r"[{}]", r"\g<0>\g<0>", example)
        self._notes.add("same_name", "{} comes from several devices; " + advice, name)


@dataclass(slots=True)
class _Turns:
    """Who has sent a name, and how often one of them has come back after another."""

    last: str
    senders: set[int]
    returns: int = 0
