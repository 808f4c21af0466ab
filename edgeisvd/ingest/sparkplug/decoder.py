"""Follows Sparkplug nodes and devices, and samples their present values on each change."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import count, takewhile
from typing import Any

import msgspec
from msgspec.structs import replace

from edgeisvd._values import LONGEST_TEXT, TagValue, reading, tag_value
from edgeisvd.ingest.arrays import FrameReader
from edgeisvd.ingest.dialects import Subsystem
from edgeisvd.ingest.naming import named
from edgeisvd.ingest.sample import (
    MOST_IN_BATCH,
    MOST_PAYLOAD_BYTES,
    MOST_VALUES,
    BadMessage,
    Decoded,
    Notes,
    Sample,
    message_time,
)
from edgeisvd.ingest.sparkplug import wire
from edgeisvd.ingest.sparkplug.metrics import (
    ARRAYS,
    NOT_NUMBERS,
    TEXTS,
    array_in,
    has_bad_quality,
    number_in,
)
from edgeisvd.ingest.sparkplug.nodes import EarlyMessage, Node, Sender
from edgeisvd.ingest.topics import wildcards_of

VERBS = ("NBIRTH", "NDATA", "NDEATH", "DBIRTH", "DDATA", "DDEATH")
NOT_SENSORS = ("bdSeq", "Node Control/", "Device Control/", "Properties/")
REBIRTH_PAUSE = 60.0
MOST_SENDERS = 1000
MOST_WAITING_BYTES = 2 * MOST_PAYLOAD_BYTES  # of all nodes together


def _senders(subsystem: Subsystem) -> list[tuple[str, str]]:
    """Return (group, node[/device]) for each topic, whatever verb it was written with."""
    levels = [topic.split("/") for topic in subsystem.topics]
    return [(parts[1], "/".join(parts[3:]) or "#") for parts in levels]


def _session_in(message: Any) -> int | None:
    return next((m.long_value or m.int_value for m in message.metrics if m.name == "bdSeq"), None)


def filters_for(subsystem: Subsystem) -> list[str]:
    """Hear the whole node: its messages share one sequence, and its death is its devices'."""
    nodes = [
        (group, sender.partition("/")[0].replace("#", "+")) for group, sender in _senders(subsystem)
    ]
    return [f"spBv1.0/{group}/+/{node}/#" for group, node in nodes]


class RoutineChange(msgspec.Struct, array_like=True):
    """What a data message that came in its turn did to the decoder."""

    path: str
    sequence: int | None
    device: str
    sender: Sender | None  # without its aliases and types, which only a birth changes
    stamp: int = 0


class SparkplugDecoder:
    """The `Decoder` of Sparkplug B. After each message, and as time passes, call `due`."""

    def __init__(
        self,
        subsystem: Subsystem,
        ask_for_rebirth: Callable[[str], None],
        tags: Collection[str] = (),
    ) -> None:
        self._tags = tags
        self.notes = Notes()
        self._subsystem, self._ask = subsystem, ask_for_rebirth
        self._patterns = [f"{group}/{sender}" for group, sender in _senders(subsystem)]
        self._nodes: dict[str, Node] = {}
        self._frames = FrameReader(subsystem, self.notes)
        self.change: Any = None
        self._delayed: set[str] = set()  # the nodes that have waiting messages
        self._ready: list[EarlyMessage] = []  # to be read at once, whatever their numbers
        self._is_releasing = False

    def decode(self, topic: str, wildcards: list[str], payload: bytes, now: float) -> Decoded:
        _, group, verb, name, device = [*topic.split("/", 4), ""][:5]
        self.change = self._frames.problem = None
        if verb not in VERBS:  # commands to the node
            return Decoded([])
        message, path = wire.decode(payload), f"{group}/{name}"
        if len(message.metrics) > MOST_IN_BATCH:
            raise BadMessage(f"it has more than {MOST_IN_BATCH} metrics", "too_large")
        if path not in self._nodes and len(self._nodes) >= MOST_SENDERS:
            raise BadMessage(f"there are more than {MOST_SENDERS} nodes", "too_large")
        node = self._nodes.setdefault(path, Node())
        if not self._is_releasing:
            arrival = EarlyMessage(topic, payload, now, message.seq, message.timestamp)
            if put_off := self._put_off(path, verb, message, arrival):
                return put_off
        if verb == "NDEATH":
            if not node.is_ended_by(_session_in(message)):
                return Decoded([])
            was_ours, self._nodes[path] = bool(node.senders), Node(asked=node.asked)
            return Decoded([], gone=was_ours)
        if verb == "NBIRTH":
            node.session, node.sequence, node.senders = _session_in(message), None, {}
            node.birth_stamp = message.timestamp
        gone: bool | str = False
        is_routine = verb.endswith("DATA") and path not in self._delayed
        if message.HasField("seq"):
            if message.seq == node.sequence:
                self.notes.counts["duplicate"] += 1
                return Decoded([])
            if node.sequence is not None and node.missing_before(message.seq):
                gone, is_routine = self._forget_birth(path, node), False
                self._want_rebirth(group, name, node, now)
            node.sequence, node.stamp = message.seq, message.timestamp

        whole = f"{path}/{device}" if device else path
        matches = (wildcards_of(pattern, whole) for pattern in self._patterns)
        if (found := next((match for match in matches if match is not None), None)) is None:
            if is_routine:
                self.change = RoutineChange(path, node.sequence, device, None, node.stamp)
            return Decoded([], gone=gone)
        if verb == "DDEATH":
            node.senders.pop(device, None)
            return Decoded([], gone=True)
        if verb.endswith("BIRTH") and len(node.senders) < MOST_SENDERS:
            node.senders[device] = Sender(
                {str(m.alias): m.name for m in message.metrics if m.HasField("alias")},
                {m.name: m.datatype for m in message.metrics},
            )
        try:
            samples = self._samples(node.senders.get(device), message, verb, topic, found, now)
        except KeyError:
            self._want_rebirth(group, name, node, now)
            text = f"its metrics are unknown until the next birth{self._advice}"
            problem = BadMessage(text, "unknown_alias")
        except BadMessage as error:
            problem = error
        else:
            if is_routine:
                sender = replace(node.senders[device], aliases={}, types={})
                self.change = RoutineChange(path, node.sequence, device, sender, node.stamp)
            return Decoded(samples, self._frames.problem, gone, changed_state=True)
        self.notes.counts[problem.cause] += 1
        return Decoded([], problem, gone, changed_state=True)

    def _put_off(self, path: str, verb: str, message: Any, arrival: EarlyMessage) -> Decoded | None:
        """Return what to make of a message that is not to be read now, or else None."""
        node = self._nodes[path]
        if verb in ("NBIRTH", "NDEATH"):
            if not node.waiting or (
                verb == "NDEATH" and not node.is_ended_by(_session_in(message))
            ):
                return None
            # The old session's messages go first. Those that overtook a birth wait for their turn.
            ends_at = message.timestamp if verb == "NBIRTH" else math.inf
            self._ready = [*node.take_waiting(ends_at), arrival]
        elif not message.HasField("seq") or not node.missing_before(message.seq):
            return None
        elif message.seq == node.sequence or any(
            other.payload == arrival.payload and other.topic == arrival.topic
            for other in node.waiting
        ):
            self.notes.counts["duplicate"] += 1
        elif node.is_past(message.seq, message.timestamp):
            self.notes.counts["late"] += 1
        elif not self._subsystem.reorder_timeout:
            return None
        else:
            node.waiting.append(arrival)
            self._delayed.add(path)
            if sum(len(other.payload) for other in self._all_waiting()) > MOST_WAITING_BYTES:
                self._ready = node.take_waiting(math.inf)
        return Decoded([])

    def _all_waiting(self) -> Iterator[EarlyMessage]:
        return (message for path in self._delayed for message in self._nodes[path].waiting)

    def due(
        self, now: float, retained: bool = False, is_tick: bool = False
    ) -> Iterator[EarlyMessage]:
        """Yield the messages whose wait is over. The caller passes each to `decode` at once.

        `now` is the agent's clock, and `retained` the flag of the message that has just come. Only
        a tick ends the reorder timeout, since ticks wait until the broker's backlog can have come.
        """
        if not self._delayed:
            return
        for message in (*self._ready, *self._all_waiting()):
            if message.since is None:
                message.since, message.retained = now, retained
        expired = now - self._subsystem.reorder_timeout if is_tick else -math.inf
        self._is_releasing = True
        try:
            while self._ready:
                yield self._ready.pop(0)
            for path in sorted(self._delayed):
                node = self._nodes[path]
                if any(not node.missing_before(message.sequence) for message in node.waiting):
                    text = "messages of the node {} came out of order, and were put back in order"
                    self.notes.add("reordered", text, path)
                while found := node.take_next(expired):
                    yield found
                if not node.waiting:
                    self._delayed.remove(path)
        finally:
            self._is_releasing = False

    @property
    def _advice(self) -> str:
        return "" if self._subsystem.request_rebirth else "; request_rebirth = true asks for one"

    def _forget_birth(self, path: str, node: Node) -> bool | str:
        """The messages that were missed may hold a birth, with other aliases and another bdSeq."""
        text = "messages of the node {} were missed, so its aliases wait for a birth"
        self.notes.add("sequence_gap", text, path)
        had_aliases, node.session = node.has_aliases, None
        for sender in node.senders.values():
            sender.aliases = {}
        return had_aliases and f"waits for a birth, since messages were missed{self._advice}"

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
        present: list[tuple[str, Any]] = []
        for metric in message.metrics:
            name = metric.name or sender.aliases[str(metric.alias)]
            if name not in sender.types:
                raise KeyError(name)
            if metric.is_historical:
                self.notes.counts["historical"] += 1
            else:
                present.append((name, metric))
        # A birth's metrics bear the times of their last changes, which may be long ago.
        has_true_stamps = not (self._stamps_are_stuck(sender, present) or verb.endswith("BIRTH"))
        changes: dict[float, list[tuple[str, Any]]] = {}
        for name, metric in present:
            stamp = metric.timestamp if has_true_stamps else 0
            time = message_time(stamp, None, now) if stamp else sent
            changes.setdefault(time, []).append((name, metric))
        # Metrics of one scan may differ by milliseconds; a new sample starts when one repeats.
        samples: list[Sample] = []
        touched: set[str] = set()
        room, prefix = MOST_VALUES, "".join(f"{level}/" for level in found if level)
        for time, metrics in sorted(changes.items()):
            if samples and touched.isdisjoint(name for name, _ in metrics):
                samples.pop()
            else:
                touched.clear()
            for name, metric in metrics:
                touched.add(name)
                if name == self._subsystem.key_path:
                    sender.key = str(metric.string_value or metric.long_value or metric.int_value)
                elif frame := self._frame_name(sender, name, topic, found, prefix):
                    is_missing = self._is_missing(name, metric)
                    numbers = None if is_missing else array_in(metric, sender.types[name])
                    sender.features |= self._frames.readings(frame, numbers)
                elif not name.startswith(NOT_SENSORS):
                    self._update(sender, name, metric)
            if (room := room - len(sender.values) - len(sender.features)) < 0:
                raise BadMessage("it holds too many moments for so many metrics", "too_large")
            values = named(dict(sender.values), self._subsystem, topic, found, prefix=prefix)
            values |= sender.features
            tags: dict[str, TagValue] = {}
            if self._tags:
                known = named(sender.texts, self._subsystem, topic, found, prefix=prefix) | values
                tags = {n: v for n in self._tags if (v := tag_value(known.get(n))) is not None}
            samples.append(Sample(time, sender.key, values, tags))
        return [sample for sample in samples if sample.values or sample.tags]

    def _stamps_are_stuck(self, sender: Sender, metrics: list[tuple[str, Any]]) -> bool:
        """Whether values change while their time stamps do not, as in Eclipse Tahu's example."""
        stamps = {name: metric.timestamp for name, metric in metrics}
        are_repeated = any(stamps.values()) and stamps.items() <= sender.stamps.items()
        sender.stamps |= stamps
        if not (are_repeated and len(stamps) == len(metrics)):
            return False
        sender.stamps_are_stuck = sender.stamps_are_stuck or any(
            abs(number_in(metric, sender.types[name]) - sender.values.get(name, math.nan)) > 0
            for name, metric in metrics
        )
        if sender.stamps_are_stuck:
            text = "its metrics' time stamps stand still, so each message's own time is used"
            self.notes.add("payload_time", text)
        return sender.stamps_are_stuck

    def _frame_name(
        self, sender: Sender, name: str, topic: str, found: list[str], prefix: str
    ) -> str | None:
        if not self._frames.features or sender.types[name] not in ARRAYS:
            return None
        (final,) = named({name: None}, self._subsystem, topic, found, prefix=prefix)
        return final if final in self._frames.features else None

    def _is_missing(self, name: str, metric: Any) -> bool:
        if is_bad := has_bad_quality(metric):
            self.notes.add("bad_quality", "{} is missing while its quality is not good", name)
        return bool(is_bad or metric.is_null)

    def _update(self, sender: Sender, name: str, metric: Any) -> None:
        datatype, values = sender.types[name], sender.values
        is_missing = self._is_missing(name, metric)
        if datatype in TEXTS:
            text = metric.string_value
            sender.texts[name] = "" if is_missing or type(text) is not str else text[:LONGEST_TEXT]
        elif datatype in NOT_NUMBERS:
            self.notes.add("unread_field", "{} is no number, and is left out", name)
        elif datatype in ARRAYS:
            numbers = () if metric.is_null else array_in(metric, datatype)
            self._update_array(values, name, [math.nan] * len(numbers) if is_missing else numbers)
        else:
            values[name] = math.nan if is_missing else number_in(metric, datatype)

    def _update_array(self, values: dict[str, float], name: str, numbers: Sequence[float]) -> None:
        added = 0 if f"{name}.{len(numbers) - 1}" in values else len(numbers)
        if len(values) + added * (1 + len(name) // 64) > MOST_VALUES:
            raise BadMessage(f"its sender has more than {MOST_VALUES} values", "too_large")
        values |= {f"{name}.{i}": reading(number) or 0.0 for i, number in enumerate(numbers)}
        # What a null or shorter array leaves out is missing, not unchanged.
        for key in takewhile(values.__contains__, (f"{name}.{i}" for i in count(len(numbers)))):
            values[key] = math.nan

    def _want_rebirth(self, group: str, name: str, node: Node, now: float) -> None:
        rested = node.asked is None or not 0 <= now - node.asked < REBIRTH_PAUSE
        if self._subsystem.request_rebirth and rested:
            node.asked = now
            self._ask(f"spBv1.0/{group}/NCMD/{name}")

    def apply(self, change: Any) -> None:
        change = msgspec.convert(change, RoutineChange)
        node = self._nodes.setdefault(change.path, Node())
        node.sequence, node.stamp = change.sequence, change.stamp
        if sender := change.sender:
            born = node.senders[change.device]
            node.senders[change.device] = replace(sender, aliases=born.aliases, types=born.types)

    def snapshot(self) -> Any:
        return msgspec.to_builtins(self._nodes)

    def restore(self, state: Any) -> None:
        self._nodes = msgspec.convert(state, dict[str, Node])
        self._delayed = {path for path, node in self._nodes.items() if node.waiting}
