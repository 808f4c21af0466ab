"""Decodes JSON, MessagePack and bare numbers, in every dialect."""

import json
import math
import zlib
from collections import Counter
from collections.abc import Callable, Collection
from typing import Any

import msgpack
import msgspec

from edgeisvd._values import reading, tag_value
from edgeisvd.ingest.dialects import Subsystem, at_path
from edgeisvd.ingest.naming import named, topic_name
from edgeisvd.ingest.sample import (
    MOST_IN_BATCH,
    MOST_NAME_LENGTH,
    MOST_NESTING,
    BadMessage,
    Decoded,
    Sample,
    is_good,
    message_time,
)

# The fields of a reading that is an object of its own, as Kepware, Neuron and Siemens send them.
ITEM_NAME, ITEM_VALUE = ("name", "id", "tag"), ("value", "v", "val")
ITEM_TIME, ITEM_QUALITY = ("t", "ts", "timestamp", "time"), ("q", "quality")
MOST_DEVICES = 4096

Read = Callable[[object], float | None]

_decode_json = msgspec.json.Decoder().decode


def _parse_json(payload: bytes) -> Any:
    try:
        return _decode_json(payload)
    except (msgspec.DecodeError, UnicodeError):
        # Slower, but it takes a byte-order mark and the NaN that many senders write.
        parsed = json.loads(payload.rstrip(b"\0"))
        json.dumps(parsed, ensure_ascii=False).encode()  # refuses half a surrogate pair
        return parsed


def _parse_packed(payload: bytes) -> Any:
    try:
        return msgpack.unpackb(payload)
    except msgpack.ExtraData:
        pass
    # Telegraf's batch is maps written back to back.
    stream = msgpack.Unpacker(max_buffer_size=len(payload))
    stream.feed(payload)
    records: list[Any] = []
    while stream.tell() < len(payload) and len(records) <= MOST_IN_BATCH:
        records.append(stream.unpack())
        if type(records[-1]) is not dict:
            raise ValueError("found no map; is it JSON?")
    return records


def _first_of(item: dict[str, Any], keys: tuple[str, ...]) -> Any:
    return next((item[key] for key in keys if key in item), None)


def _reading_or_text(value: object) -> Any:
    return tag_value(value) if (number := reading(value)) is None else number


def _item_reading(item: dict[str, Any], read: Read) -> float | None:
    flag = _first_of(item, ITEM_QUALITY)
    if item.get("error") or item.get("qc") in (0, 1) or not (flag is None or is_good(flag)):
        return math.nan
    return read(_first_of(item, ITEM_VALUE))


def _flatten(
    fields: dict[Any, Any], prefix: str, depth: int, into: dict[str, float], read: Read
) -> None:
    if depth > MOST_NESTING:
        raise BadMessage(f"it nests deeper than {MOST_NESTING} levels", "too_deep")
    for field, value in fields.items():
        name = f"{prefix}{field}"
        if len(name) > MOST_NAME_LENGTH:
            raise BadMessage(f"a name is longer than {MOST_NAME_LENGTH} characters", "too_large")
        if type(value) is list:
            value = dict(enumerate(value))
        if type(value) is not dict:
            number = read(value)
        elif any(key in value for key in ITEM_VALUE):
            number = _item_reading(value, read)
        else:
            _flatten(value, name + ".", depth + 1, into, read)
            continue
        if number is not None:
            into[name] = number


def _all_plain(values: Any) -> bool:
    """Whether all are finite numbers, so small that a whole one fits the state's 64 bits."""
    try:
        return math.hypot(*values) < 1e18
    except (TypeError, OverflowError):
        return False


class PayloadDecoder:
    """The `Decoder` of every format but Sparkplug."""

    def __init__(self, subsystem: Subsystem, tags: Collection[str] = ()) -> None:
        self.counts: Counter[str] = Counter()
        sources = {name: source for source, name in subsystem.rename.items()}
        self._tags = {name: sources.get(name, name) for name in tags}
        # A text is kept until it has its name, since only that tells whether it is a tag.
        self._read: Read = _reading_or_text if tags else reading
        self._subsystem, self._dialect, self._zone = subsystem, subsystem.dialect, subsystem.zone
        self._renames = bool(subsystem.name or subsystem.rename or self._dialect.per_device)
        self._last_payloads: dict[str, int] = {}
        dialect = self._dialect
        self._not_sensors = {dialect.time, dialect.key, dialect.quality, *dialect.not_sensors}

    def decode(self, topic: str, wildcards: list[str], payload: bytes, now: float) -> Decoded:
        if self._dialect.repeats_itself and self._is_chatter(topic, payload):
            return Decoded([])
        samples: list[Sample] = []
        problem = None
        for record in self._records(payload):
            try:
                samples += self._samples(record, topic, wildcards, now)
            except BadMessage as error:
                self.counts[error.cause] += 1
                problem = error
        return Decoded(samples, problem)

    def _is_chatter(self, topic: str, payload: bytes) -> bool:
        """Zigbee2MQTT talks about itself, and publishes its cache again, on the sensors' filter."""
        levels = topic.split("/")
        if "bridge" in levels[1:2] or levels[-1] in ("availability", "set", "get"):
            self.counts["ignored"] += 1
            return True
        if self._last_payloads.get(topic) == (digest := zlib.crc32(payload)):
            self.counts["duplicate"] += 1
            return True
        if len(self._last_payloads) >= MOST_DEVICES:
            self._last_payloads.clear()
        self._last_payloads[topic] = digest
        return False

    def _records(self, payload: bytes) -> list[Any]:
        dialect = self._dialect
        if self._subsystem.format == "number":
            return [payload[:MOST_NAME_LENGTH].decode(errors="replace").strip('\0" \r\n')]
        try:
            content = _parse_packed(payload) if dialect.packed else _parse_json(payload)
        except (RecursionError, msgpack.StackError):
            raise BadMessage(f"it nests deeper than {MOST_NESTING} levels", "too_deep") from None
        except (ValueError, TypeError, msgpack.UnpackException) as error:
            language = "MessagePack" if dialect.packed else "JSON"
            raise BadMessage(f"it is not {language}: {error!s:.80}") from None
        if dialect.batch and type(batch := at_path(content, dialect.batch)) is list:
            content = batch
        if type(content) is not list or not any(type(one) is dict for one in content[:8]):
            return [content]
        if len(content) > MOST_IN_BATCH:
            raise BadMessage(f"its batch has more than {MOST_IN_BATCH} entries", "too_large")
        return content

    def _samples(self, record: Any, topic: str, wildcards: list[str], now: float) -> list[Sample]:
        dialect, time, key, content = self._dialect, now, None, record
        if type(record) is dict:
            if dialect.time and (stamp := at_path(record, dialect.time)) is not None:
                time = message_time(stamp, self._zone, now)
            if dialect.key and (key := at_path(record, dialect.key)) is not None:
                key = _key_text(key)
            content = self._content(record)
        elif dialect.packed and type(record) is not list:
            # The text "5" is valid MessagePack for 53, so a lone value cannot be trusted.
            raise BadMessage("it is no MessagePack map; is it text?")

        if type(content) is list and content and type(content[0]) is dict:
            moments = self._items(content, time, now)
        else:
            moments = {time: self._values(content, topic, wildcards)}
        samples = []
        for moment, values in moments.items():
            if dialect.errors or dialect.quality:
                values = self._with_failures(values, record)
            if not values:
                raise BadMessage("it holds no readings", "empty")
            if self._renames and isinstance(values, dict):
                prefix = "/".join(wildcards) + "." if dialect.per_device and wildcards else ""
                values = named(values, self._subsystem, topic, wildcards, record, prefix)
            sample = Sample(moment, key, values)
            samples.append(self._with_tags(sample, record) if self._tags else sample)
        return samples

    def _with_tags(self, sample: Sample, record: Any) -> Sample:
        """A tag may also stand beside the readings, as Telegraf's "tags.recipe" does."""
        values, tags = sample.values, {}
        by_name: dict[str, Any] = values if isinstance(values, dict) else {}
        for name, path in self._tags.items():
            value = tag_value(by_name[name] if name in by_name else at_path(record, path))
            if value is not None:
                tags[name] = value
        if str in set(map(type, by_name.values())):
            values = {name: value for name, value in by_name.items() if type(value) is not str}
        if not values and not tags:
            raise BadMessage("it holds no readings, only text", "empty")
        return Sample(sample.time, sample.key, values, tags)

    def _content(self, record: dict[str, Any]) -> Any:
        for path in self._dialect.values:
            if (content := at_path(record, path)) is not None:
                return content
        if self._subsystem.values_path or self._subsystem.format.startswith(("telegraf", "kep")):
            raise BadMessage(f"it has nothing at {self._dialect.values[0]!r}", "empty")
        fields = {name: value for name, value in record.items() if name not in self._not_sensors}
        return fields["value"] if list(fields) == ["value"] else fields

    def _values(
        self, content: Any, topic: str, wildcards: list[str]
    ) -> dict[str, float] | list[float]:
        if type(content) is dict:
            if _all_plain(content.values()) and (
                not self._dialect.packed or bytes not in set(map(type, content))
            ):
                return content
            flat: dict[str, float] = {}
            _flatten(content, "", 1, flat, self._read)
            return flat
        if type(content) is list:
            if not _all_plain(content):
                read = self._read if self._subsystem.sensors else reading
                content = [math.nan if (n := read(value)) is None else n for value in content]
            if not (names := self._subsystem.sensors):
                return list(content)
            if len(content) != len(names):
                raise BadMessage(f"it lists {len(content)} values for {len(names)} sensors")
            return dict(zip(names, content, strict=True))
        if (number := self._read(content)) is None:
            raise BadMessage(f"{content!r:.60} is not a number")
        return {topic_name(topic, wildcards): number}

    def _items(self, items: list[Any], time: float, now: float) -> dict[float, Any]:
        """Group readings that carry their own names and times, oldest first."""
        if len(items) > MOST_IN_BATCH:
            raise BadMessage(f"its batch has more than {MOST_IN_BATCH} entries", "too_large")
        moments: dict[float, dict[str, float]] = {}
        for item in items:
            if type(item) is not dict or (name := _first_of(item, ITEM_NAME)) is None:
                raise BadMessage("an entry of its list has no name or id")
            stamp, number = _first_of(item, ITEM_TIME), _item_reading(item, self._read)
            moment = time if stamp is None else message_time(stamp, self._zone, now)
            if number is not None:
                moments.setdefault(moment, {})[_key_text(name)] = number
        return dict(sorted(moments.items()))

    def _with_failures(self, values: Any, record: Any) -> Any:
        dialect = self._dialect
        if dialect.errors and type(failed := at_path(record, dialect.errors)) is dict:
            values = values | dict.fromkeys(failed, math.nan) if type(values) is dict else values
        flag = at_path(record, dialect.quality) if dialect.quality else None
        if flag is None or is_good(flag):
            return values
        return dict.fromkeys(values, math.nan) if type(values) is dict else [math.nan] * len(values)

    def snapshot(self) -> Any:
        return self._last_payloads

    def restore(self, state: Any) -> None:
        self._last_payloads = dict(state)


def _key_text(key: object) -> str:
    """One station may send 42 where the other sends "42" or 42.0."""
    if type(key) is float and key.is_integer():
        key = int(key)
    if type(key) not in (str, int, float) or len(text := str(key).strip()) > MOST_NAME_LENGTH:
        raise BadMessage(f"{key!r:.60} is no usable key or name")
    return text
