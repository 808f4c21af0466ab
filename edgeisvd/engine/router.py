"""Finds the subsystems that a message belongs to, and decodes it once for each."""

from collections import Counter
from typing import Any

from edgeisvd.config.loaded import fingerprint, subsystem_identity
from edgeisvd.engine.results import Output
from edgeisvd.ingest.dialects import Subsystem
from edgeisvd.ingest.payloads import PayloadDecoder
from edgeisvd.ingest.sample import MOST_PAYLOAD_BYTES, BadMessage, Decoded, Decoder
from edgeisvd.ingest.topics import wildcards_of, without_overlap

MOST_REMEMBERED_TOPICS = 20_000


class Router:
    def __init__(self, subsystems: dict[str, Subsystem], out: Output) -> None:
        self.counts: Counter[str] = Counter()
        self._subsystems, self._out = subsystems, out
        self.decoders: dict[str, Decoder] = {}
        self._filters: dict[str, list[str]] = {}
        self._routes: dict[str, list[tuple[str, list[str]]]] = {}
        for name, subsystem in subsystems.items():
            if subsystem.format == "sparkplug":
                from edgeisvd.ingest.sparkplug.decoder import SparkplugDecoder, filters_for

                self.decoders[name] = SparkplugDecoder(subsystem, out.rebirths.add)
                self._filters[name] = filters_for(subsystem)
            else:
                self.decoders[name] = PayloadDecoder(subsystem)
                self._filters[name] = list(subsystem.topics)

    @property
    def filters(self) -> list[str]:
        return without_overlap(one for filters in self._filters.values() for one in filters)

    def _find(self, topic: str) -> list[tuple[str, list[str]]]:
        route = []
        for name, filters in self._filters.items():
            matches = (wildcards_of(pattern, topic) for pattern in filters)
            if (wildcards := next((one for one in matches if one is not None), None)) is not None:
                route.append((name, wildcards))
        if len(self._routes) >= MOST_REMEMBERED_TOPICS:
            self._routes.clear()
        if len(topic) < 300:
            self._routes[topic] = route
        return route

    def decode(
        self, topic: str, payload: bytes, retained: bool, wall: float
    ) -> list[tuple[str, Decoded]]:
        route = self._routes.get(topic) or self._find(topic)
        if not route:
            self.counts["unknown_topic"] += 1
        results = []
        for name, wildcards in route:
            decoder = self.decoders[name]
            decoder.counts["received"] += 1
            if retained:
                decoder.counts["retained"] += 1
                continue
            try:
                if len(payload) > MOST_PAYLOAD_BYTES:
                    raise BadMessage(f"it is larger than {MOST_PAYLOAD_BYTES} bytes", "too_large")
                decoded = decoder.decode(topic, wildcards, payload, wall)
            except BadMessage as error:
                decoder.counts[error.cause] += 1
                decoded = Decoded([], error)
            if problem := decoded.problem:
                self._out.note(
                    f"skipped a message on {topic:.200}: {problem}", kind=name + problem.cause
                )
            results.append((name, decoded))
        return results

    def status_payload(self) -> dict[str, Any]:
        return {
            name: {
                "received": decoder.counts["received"],
                "dropped": {cause: n for cause, n in decoder.counts.items() if cause != "received"},
            }
            for name, decoder in self.decoders.items()
        }

    def _identity(self, name: str) -> str:
        return fingerprint(subsystem_identity(self._subsystems[name]))

    def snapshot(self) -> dict[str, Any]:
        decoders = {
            name: [self._identity(name), dict(decoder.counts), decoder.snapshot()]
            for name, decoder in self.decoders.items()
        }
        return {"counts": dict(self.counts), "decoders": decoders}

    def restore(self, state: dict[str, Any]) -> None:
        self.counts.update(state["counts"])
        for name, (identity, counts, own) in state["decoders"].items():
            if name in self.decoders and identity == self._identity(name):
                self.decoders[name].counts.update(counts)
                self.decoders[name].restore(own)
