"""Decodes a message once for each of its subsystems, and hands the samples to their monitors."""

import logging
from collections import Counter
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Protocol

from msgspec.structs import replace

from edgeisvd.config.loaded import LoadedConfig
from edgeisvd.engine.input.condensed import Outcome
from edgeisvd.engine.results import Input, Results
from edgeisvd.engine.state.snapshots import DropCounts, RouterSnapshot
from edgeisvd.engine.status import SubsystemStatus
from edgeisvd.ingest.payloads import PayloadDecoder
from edgeisvd.ingest.sample import (
    MOST_PAYLOAD_BYTES,
    NOTED,
    BadMessage,
    Decoded,
    Decoder,
    Sample,
    without_missing,
)
from edgeisvd.ingest.topics import has_wildcard, wildcards_of, without_overlap
from edgeisvd.spc.rows.missing import MissingValues

if TYPE_CHECKING:
    from edgeisvd.ingest.sparkplug import decoder as decoding

MOST_REMEMBERED_TOPICS = 20_000


class Receiver(Protocol):
    """Takes the samples of one monitor. Side 0 is x, and side 1 is y."""

    def receive(self, side: int, decoded: Decoded, message: Input) -> None: ...


class Router:
    """The one way from a topic to the monitors, for the agent and for `check --live`."""

    def __init__(
        self, loaded: LoadedConfig, receivers: Mapping[str, Receiver], results: Results
    ) -> None:
        self.counts: Counter[str] = Counter()
        self.decoders: dict[str, Decoder] = {}
        self._sparkplug: dict[str, decoding.SparkplugDecoder] = {}
        self.has_frames = False
        self._results = results
        self._filters: dict[str, list[str]] = {}
        self._routes: dict[str, list[tuple[str, list[str]]]] = {}
        self._receivers: dict[str, list[tuple[Receiver, int]]] = {}
        self._dropped_from: set[str] | None = None
        self._tags: dict[str, set[str]] = {}
        sensors: dict[str, list[str]] = {name: [] for name in loaded.subsystems}
        missing = {name: subsystem.missing for name, subsystem in loaded.subsystems.items()}
        self._missing = {name: MissingValues(values) for name, values in missing.items() if values}
        by_key: set[str] = set()
        for source, watchers in loaded.watchers.items():
            for monitor, side in watchers:
                self._receivers.setdefault(source, []).append((receivers[monitor.name], side))
                self._tags.setdefault(source, set()).update(monitor.operation.tags)
                if monitor.settings.pair_by == "key":
                    by_key.add(source)
                if model := monitor.model:
                    missing[source] += model.missing  # for words and frames; see `Intake.add`
                    sensors[source] += (model.x_names, model.y_names)[side]
        self._offsets = {
            name: subsystem.clock_offset for name, subsystem in loaded.subsystems.items()
        }
        for name, subsystem in loaded.subsystems.items():
            subsystem = replace(subsystem, features=loaded.features(name), missing=missing[name])
            self.has_frames |= bool(subsystem.features)
            tags = sorted(self._tags[name])
            if subsystem.format == "sparkplug":
                from edgeisvd.ingest.sparkplug.decoder import SparkplugDecoder, filters_for

                decoder = SparkplugDecoder(subsystem, results.rebirths.add, tags)
                self.decoders[name] = self._sparkplug[name] = decoder
                self._filters[name] = filters_for(subsystem)
            else:
                self.decoders[name] = PayloadDecoder(subsystem, tags, sensors[name], name in by_key)
                self._filters[name] = list(subsystem.topics)
        # The subsystems that a topic may be for, with their places in the config.
        self._by_exact_topic: dict[str, list[tuple[int, str]]] = {}
        self._with_wildcards: set[tuple[int, str]] = set()
        for place, (name, filters) in enumerate(self._filters.items()):
            for pattern in filters:
                self._by_exact_topic.setdefault(pattern, []).append((place, name))
                if has_wildcard(pattern):
                    self._with_wildcards.add((place, name))

    @property
    def filters(self) -> list[str]:
        return without_overlap(pattern for filters in self._filters.values() for pattern in filters)

    def expect(self, subsystem: str, names: Collection[str]) -> None:
        """Keep the names of a monitor's sensors, whichever release has given them."""
        if isinstance(decoder := self.decoders[subsystem], PayloadDecoder):
            decoder.expect(names)

    def forget_receivers(self) -> None:
        self._receivers.clear()

    def _find(self, topic: str) -> list[tuple[str, list[str]]]:
        route = []
        for _, name in sorted({*self._by_exact_topic.get(topic, ()), *self._with_wildcards}):
            matches = (wildcards_of(pattern, topic) for pattern in self._filters[name])
            if (
                wildcards := next((match for match in matches if match is not None), None)
            ) is not None:
                route.append((name, wildcards))
        if len(self._routes) >= MOST_REMEMBERED_TOPICS:
            self._routes.clear()
        if len(topic) < 300:
            self._routes[topic] = route
        return route

    def route(self, message: Input, outcomes: list[Outcome] | None = None) -> bool:
        """Return whether the message changed more than the counters. It fills `outcomes`."""
        route, useful = self._routes.get(message.topic) or self._find(message.topic), False
        if not route:
            self.drop("unknown_topic")
            text = f"skipped a message on {message.topic:.200}, which no subsystem's topics match"
            self._results.log(text, kind="unknown topic")
        for name, wildcards in route:
            decoder = self.decoders[name]
            decoder.notes.counts["received"] += 1
            if message.retained:
                decoder.notes.counts["retained"] += 1
                if not self._tags[name]:  # it is no observation, but a tag holds until it changes
                    continue
            decoded = self._decode(name, decoder, wildcards, message)
            useful |= bool(decoded.samples) or not decoded.problem or decoded.changed_state
            if outcomes is not None:
                outcomes.append(
                    Outcome(name, decoded.samples, decoder.notes.counts, decoder.change)
                )
            for receiver, side in self._receivers[name]:
                receiver.receive(side, decoded, message)
            if name in self._sparkplug:
                useful |= self._release(name, message.now, message.retained)
        if not useful:
            self._dropped_from = {*(self._dropped_from or ()), *(name for name, _ in route)}
        return useful

    def tick(self, now: float) -> bool:
        """Give up on Sparkplug messages that are overdue. Return whether anything changed."""
        return sum(self._release(name, now, is_tick=True) for name in self._sparkplug) > 0

    def _release(
        self, name: str, now: float, retained: bool = False, is_tick: bool = False
    ) -> bool:
        """Read the Sparkplug messages that had to wait for their turn, if there are any."""
        decoder, count = self._sparkplug[name], 0
        for waiting in decoder.due(now, retained, is_tick):
            message = Input(
                now, waiting.arrived, waiting.topic, waiting.payload, retained=waiting.retained
            )
            decoded, count = self._decode(name, decoder, [], message), count + 1
            for receiver, side in self._receivers[name]:
                receiver.receive(side, decoded, message)
        return count > 0

    def route_again(self, message: Input, outcomes: list[Outcome]) -> None:
        for outcome in outcomes:
            if decoder := self.decoders.get(outcome.subsystem):
                decoder.notes.counts = Counter(outcome.counts)
                decoder.apply(outcome.change)
                for receiver, side in self._receivers[outcome.subsystem]:
                    receiver.receive(side, Decoded(outcome.samples), message)

    def _decode(self, name: str, decoder: Decoder, wildcards: list[str], message: Input) -> Decoded:
        try:
            if len(message.payload) > MOST_PAYLOAD_BYTES:
                raise BadMessage(f"it is larger than {MOST_PAYLOAD_BYTES} bytes", "too_large")
            decoded = decoder.decode(message.topic, wildcards, message.payload, message.wall)
        except BadMessage as error:
            decoder.notes.counts[error.cause] += 1
            decoded = Decoded([], error)
        except Exception as error:  # our fault; but the broker would send it again after a crash
            decoder.notes.counts["malformed"] += 1
            decoded = Decoded([], BadMessage(f"reading it failed with {error!r:.200}"))
        while decoder.notes.unsaid:
            self._results.log(f"{name}: {decoder.notes.unsaid.pop(0)}", logging.INFO)
        if missing := self._missing.get(name):
            decoded.samples[:] = [without_missing(sample, missing) for sample in decoded.samples]
        if offset := self._offsets[name]:
            decoded.samples[:] = [
                Sample(sample.time + offset, sample.key, sample.values, sample.tags)
                for sample in decoded.samples
            ]
        if problem := decoded.problem:
            text = f"skipped a message on {message.topic:.200}: {problem}"
            self._results.log(text, kind=name + problem.cause)
        return decoded

    def drop(self, cause: str) -> None:
        """Count a message that reaches no subsystem."""
        self.counts[cause] += 1
        self._dropped_from = self._dropped_from or set()

    def new_drop_counts(self) -> DropCounts | None:
        """Return the counters that useless messages have changed since the last call."""
        names, self._dropped_from = self._dropped_from, None
        return None if names is None else self._counts_of(sorted(names))

    def _counts_of(self, names: list[str]) -> DropCounts:
        return DropCounts(
            dict(self.counts), {n: dict(self.decoders[n].notes.counts) for n in names}
        )

    def set_counts(self, counts: DropCounts) -> None:
        self.counts = Counter(counts.router)
        for name in counts.subsystems.keys() & self.decoders.keys():
            self.decoders[name].notes.counts = Counter(counts.subsystems[name])

    def status(self) -> dict[str, SubsystemStatus]:
        statuses = {}
        for name, decoder in self.decoders.items():
            dropped = dict(decoder.notes.counts)
            noted = {cause: dropped.pop(cause) for cause in sorted(NOTED & dropped.keys())}
            statuses[name] = SubsystemStatus(dropped.pop("received", 0), dropped, noted)
        return statuses

    def snapshot(self) -> RouterSnapshot:
        decoders = {name: decoder.snapshot() for name, decoder in self.decoders.items()}
        return RouterSnapshot(self._counts_of(list(decoders)), decoders)

    def restore(self, state: RouterSnapshot) -> None:
        self.set_counts(state.counts)
        for name in state.decoders.keys() & self.decoders.keys():
            self.decoders[name].restore(state.decoders[name])
