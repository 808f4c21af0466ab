"""Follows Sparkplug nodes and devices, and samples their present values on each change."""

import math
import struct
from collections import Counter
from collections.abc import Callable, Collection
from typing import Any

import msgspec

from edgeisvd._values import LONGEST_TEXT, TagValue, reading, tag_value
from edgeisvd.ingest.dialects import Subsystem
from edgeisvd.ingest.naming import named
from edgeisvd.ingest.sample import MOST_IN_BATCH, BadMessage, Decoded, Sample, message_time
from edgeisvd.ingest.sparkplug import wire
from edgeisvd.ingest.topics import wildcards_of

VERBS = ("NBIRTH", "NDATA", "NDEATH", "DBIRTH", "DDATA", "DDEATH")
SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
ARRAYS = dict(zip(range(22, 32), "bhiqBHIQfd", strict=True))
TEXTS = (12, 14)
NOT_NUMBERS = frozenset({*range(12, 22), 32, 33, 34})
NOT_SENSORS = ("bdSeq", "Node Control/", "Device Control/", "Properties/")
GOOD = 192
REBIRTH_PAUSE = 60.0
MOST_SENDERS = 1000
MOST_HELD = 200_000  # values in the samples of one message


def _senders(subsystem: Subsystem) -> list[tuple[str, str]]:
    """Return (group, node[/device]) for each topic, whatever verb it was written with."""
    levels = [topic.split("/") for topic in subsystem.topics]
    return [(one[1], "/".join(one[3:]) or "#") for one in levels]


def filters_for(subsystem: Subsystem) -> list[str]:
    """Hear the whole node: its messages share one sequence, and its death is its devices'."""
    nodes = [
        (group, sender.partition("/")[0].replace("#", "+")) for group, sender in _senders(subsystem)
    ]
    return [f"spBv1.0/{group}/+/{node}/#" for group, node in nodes]


class Sender(msgspec.Struct, array_like=True):
    """A node or a device, since its birth."""

    aliases: dict[str, str] = {}
    types: dict[str, int] = {}
    values: dict[str, float] = {}
    key: str | None = None
    texts: dict[str, str] = {}


class Node(msgspec.Struct, array_like=True):
    """An edge node and its devices, since its birth."""

    session: int | None = None
    sequence: int | None = None
    asked: float | None = None
    senders: dict[str, Sender] = {}  # by device; the node itself is ""


def _value(metric: Any, datatype: int) -> float:
    flags = dict(zip(metric.properties.keys, metric.properties.values, strict=False))
    quality = (
        flags["Quality"].int_value or flags["Quality"].long_value if "Quality" in flags else GOOD
    )
    field = next(
        (f for f in ("double", "float", "int", "long", "boolean") if metric.HasField(f"{f}_value")),
        None,
    )
    if metric.is_null or quality != GOOD or field is None:
        return math.nan
    value = getattr(metric, f"{field}_value")
    if field in ("int", "long") and (bits := SIGNED_BITS.get(datatype)):
        # Some senders extend the sign to 32 bits and some do not.
        half = 1 << bits - 1
        value = (value + half) % (2 * half) - half
    number = reading(value)
    return math.nan if number is None else number


def _readings(metric: Any, name: str, datatype: int) -> dict[str, float]:
    if datatype in ARRAYS:
        form, content = struct.Struct("<" + ARRAYS[datatype]), metric.bytes_value
        numbers = form.iter_unpack(
            content[: min(len(content) // form.size, MOST_IN_BATCH) * form.size]
        )
        return {f"{name}.{i}": reading(n) or 0.0 for i, (n,) in enumerate(numbers)}
    return (
        {}
        if datatype in NOT_NUMBERS or name.startswith(NOT_SENSORS)
        else {name: _value(metric, datatype)}
    )


class SparkplugDecoder:
    """The `Decoder` of Sparkplug B."""

    def __init__(
        self,
        subsystem: Subsystem,
        ask_for_rebirth: Callable[[str], None],
        tags: Collection[str] = (),
    ) -> None:
        self._tags = tags
        self.counts: Counter[str] = Counter()
        self._subsystem, self._ask = subsystem, ask_for_rebirth
        self._patterns = [f"{group}/{sender}" for group, sender in _senders(subsystem)]
        self._nodes: dict[str, Node] = {}

    def decode(self, topic: str, wildcards: list[str], payload: bytes, now: float) -> Decoded:
        _, group, verb, name, device = [*topic.split("/", 4), ""][:5]
        if verb not in VERBS:
            return Decoded([])
        message, path = wire.decode(payload), f"{group}/{name}"
        if len(message.metrics) > MOST_IN_BATCH:
            raise BadMessage(f"it has more than {MOST_IN_BATCH} metrics", "too_large")
        if path not in self._nodes and len(self._nodes) >= MOST_SENDERS:
            raise BadMessage(f"there are more than {MOST_SENDERS} nodes", "too_large")
        node = self._nodes.setdefault(path, Node())
        session = next(
            (m.long_value or m.int_value for m in message.metrics if m.name == "bdSeq"), None
        )
        if verb == "NDEATH":
            # The will of an earlier connection may come after the next birth.
            if node.session not in (None, session):
                return Decoded([])
            was_ours, self._nodes[path] = bool(node.senders), Node(asked=node.asked)
            return Decoded([], gone=was_ours)
        if verb == "NBIRTH":
            node.session, node.sequence, node.senders = session, None, {}
        if message.HasField("seq"):
            if node.sequence is not None and message.seq == node.sequence:
                self.counts["duplicate"] += 1
                return Decoded([])
            if node.sequence is not None and message.seq != (node.sequence + 1) % 256:
                self.counts["sequence_gap"] += 1
                self._want_rebirth(group, name, node, now)
            node.sequence = message.seq

        whole = f"{path}/{device}" if device else path
        matches = (wildcards_of(pattern, whole) for pattern in self._patterns)
        if (found := next((one for one in matches if one is not None), None)) is None:
            return Decoded([])
        if verb == "DDEATH":
            node.senders.pop(device, None)
            return Decoded([], gone=True)
        if verb.endswith("BIRTH") and len(node.senders) < MOST_SENDERS:
            node.senders[device] = Sender(
                {str(m.alias): m.name for m in message.metrics if m.HasField("alias")},
                {m.name: m.datatype for m in message.metrics},
            )
        try:
            return Decoded(
                self._samples(node.senders.get(device), message, verb, topic, found, now)
            )
        except KeyError:
            self._want_rebirth(group, name, node, now)
            raise BadMessage(
                "its metrics are unknown until the next birth", "unknown_alias"
            ) from None

    def _samples(
        self,
        sender: Sender | None,
        message: Any,
        verb: str,
        topic: str,
        found: list[str],
        now: float,
    ) -> list[Sample]:
        if sender is None:
            raise KeyError(topic)
        sent = message_time(message.timestamp, None, now) if message.timestamp else now
        changes: dict[float, list[tuple[str, Any]]] = {}
        for metric in message.metrics:
            name = metric.name or sender.aliases[str(metric.alias)]
            if name not in sender.types:
                raise KeyError(name)
            if metric.is_historical:
                self.counts["historical"] += 1
                continue
            # A birth's metrics bear the times of their last changes, which may be long ago.
            own_time = metric.timestamp and not verb.endswith("BIRTH")
            time = message_time(metric.timestamp, None, now) if own_time else sent
            changes.setdefault(time, []).append((name, metric))
        if len(changes) * len(sender.types) > MOST_HELD:
            raise BadMessage("it holds too many moments for so many metrics", "too_large")
        # Metrics of one scan may differ by milliseconds; a new sample starts when one repeats.
        samples: list[Sample] = []
        touched: set[str] = set()
        for time, metrics in sorted(changes.items()):
            if samples and touched.isdisjoint(name for name, _ in metrics):
                samples.pop()
            else:
                touched.clear()
            for name, metric in metrics:
                touched.add(name)
                if name == self._subsystem.key_path:
                    sender.key = str(metric.string_value or metric.long_value or metric.int_value)
                elif sender.types[name] in TEXTS and not name.startswith(NOT_SENSORS):
                    sender.texts[name] = metric.string_value[:LONGEST_TEXT]
                else:
                    sender.values |= _readings(metric, name, sender.types[name])
            prefix = "".join(f"{level}/" for level in found if level)
            values = named(dict(sender.values), self._subsystem, topic, found, prefix=prefix)
            tags: dict[str, TagValue] = {}
            if self._tags:
                known = named(sender.texts, self._subsystem, topic, found, prefix=prefix) | values
                tags = {n: v for n in self._tags if (v := tag_value(known.get(n))) is not None}
            samples.append(Sample(time, sender.key, values, tags))
        return [sample for sample in samples if sample.values or sample.tags]

    def _want_rebirth(self, group: str, name: str, node: Node, now: float) -> None:
        rested = node.asked is None or not 0 <= now - node.asked < REBIRTH_PAUSE
        if self._subsystem.request_rebirth and rested:
            node.asked = now
            self._ask(f"spBv1.0/{group}/NCMD/{name}")

    def snapshot(self) -> Any:
        return msgspec.to_builtins(self._nodes)

    def restore(self, state: Any) -> None:
        self._nodes = msgspec.convert(state, dict[str, Node])
