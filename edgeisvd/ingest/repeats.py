"""Notices messages that say nothing new, or that say two things of one sensor."""

import re
import zlib
from collections.abc import Collection

from edgeisvd.ingest.sample import Notes

MOST_DEVICES = 4096
MOST_COMPARED = 20_000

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
    """Finds a name that two devices use at one moment: its sensor would be a mixture of both."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._moment: object = None
        self._first: tuple[object, Collection[str]] = None, ()
        self._sources: dict[str, object] = {}

    def see(self, moment: object, source: object, names: Collection[str]) -> None:
        if moment != self._moment or len(self._sources) > MOST_COMPARED:
            self._moment, self._first, self._sources = moment, (source, names), {}
            return
        sources = self._sources = self._sources or dict.fromkeys(self._first[1], self._first[0])
        if shared := [name for name in names if sources.setdefault(name, source) != source]:
            advice = (
                "tell them apart with name, such as '{{1}}.{{field}}' or '{{tags.id}}.{{field}}'"
            )
            self._notes.add("same_name", "{} comes from several devices; " + advice, shared[0])
