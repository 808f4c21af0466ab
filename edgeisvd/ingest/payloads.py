"""Makes samples of JSON, MessagePack, line protocol and bare numbers, in every dialect."""

import math
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from edgeisvd._values import reading, tag_value
from edgeisvd.ingest.arrays import FrameReader
from edgeisvd.ingest.dialects import Subsystem, at_path
from edgeisvd.ingest.fields import (
    ITEM_NAME,
    ITEM_TIME,
    ITEM_VALUE,
    RANGE,
    Fields,
    all_plain,
    endings,
    first_of,
    is_one_reading,
    key_text,
)
from edgeisvd.ingest.naming import named, topic_name
from edgeisvd.ingest.parsing import parse
from edgeisvd.ingest.quality import (
    STATUS_CODE_FIELDS,
    Quality,
    is_bad_code,
    is_bad_status,
    status_is_good,
)
from edgeisvd.ingest.repeats import LastPayloads, SameNames, is_zigbee_chatter
from edgeisvd.ingest.sample import (
    MOST_IN_BATCH,
    MOST_VALUES,
    BadMessage,
    Decoded,
    Notes,
    Sample,
    message_time,
)
from edgeisvd.ingest.units import TextReadings, split_unit
from edgeisvd.spc.rows.missing import MissingValues

LIKELY_TIMES = 1e9, 4e9  # the years 2001 to 2096; another number in "time" is a reading

# Fields that may say whose the readings of a message are.
SENDER_FIELDS = frozenset(
    {*ITEM_NAME, *"device deviceId device_id sensor sensorId sensor_id DataSetWriterId".split()}
)
_STATUS_FIELDS = frozenset(("Status", *STATUS_CODE_FIELDS))


class PayloadDecoder:
    """The `Decoder` of every format but Sparkplug. `sensors` are those of its monitors' models.

    by_key: its messages are of parts, which may well pass several stations in turn.
    """

    def __init__(
        self,
        subsystem: Subsystem,
        tags: Collection[str] = (),
        sensors: Collection[str] = (),
        by_key: bool = False,
    ) -> None:
        self.notes = Notes()
        sources = {name: source for source, name in subsystem.rename.items()}
        self._tags = {name: sources.get(name, name) for name in tags}
        self._sensors = frozenset([*sensors, *subsystem.sensors])
        self._expected = endings([*self._sensors, *tags, *subsystem.rename])
        self._missing_words, self._by_key = MissingValues(subsystem.missing).words, by_key
        self._quality = Quality(subsystem.good_quality, self.notes)
        self._fields = Fields(self._read, self._expected, self._quality, self.notes)
        self._texts, self._has_text = TextReadings(self._sensors, self.notes), False
        self._subsystem, self._dialect, self._zone = subsystem, subsystem.dialect, subsystem.zone
        self._renames = bool(subsystem.name or subsystem.rename or self._dialect.per_device)
        self._last_payloads, self._same_names = LastPayloads({}), SameNames(self.notes)
        dialect = self._dialect
        self._not_sensors = {dialect.time, dialect.key, dialect.quality, *dialect.not_sensors}
        self._has_devices = bool(
            dialect.series or subsystem.topics[1:] or {"+", "#"} & set("".join(subsystem.topics))
        )
        self._sender_fields, self._last_topic = set(() if by_key else SENDER_FIELDS), ""
        self._has_flags = bool(dialect.errors or dialect.quality or dialect.series)
        self._problem: BadMessage | None = None
        self._frames = FrameReader(subsystem, self.notes) if subsystem.features else None
        # A message that must be compared with the next cannot be journalled as samples.
        self.change: Any = None if dialect.repeats_itself else ()

    def expect(self, names: Collection[str]) -> None:
        """Go on giving these names, under which a monitor has been collecting its rows."""
        self._expected |= endings(names)

    def _read(self, value: object) -> Any:
        """A text is kept until it has its name, since only that tells whether it is a tag."""
        if type(value) is not str:
            return reading(value)
        if self._missing_words and value.strip().lower() in self._missing_words:
            return math.nan
        if (number := reading(value)) is not None or not (self._tags or split_unit(value[:99])):
            return number
        self._has_text = True
        return tag_value(value)

    def decode(self, topic: str, wildcards: list[str], payload: bytes, now: float) -> Decoded:
        if self._dialect.repeats_itself:
            is_chatter = is_zigbee_chatter(topic, wildcards)
            if is_chatter or self._last_payloads.is_repeat(topic, payload):
                self.notes.counts["ignored" if is_chatter else "duplicate"] += 1
                return Decoded([])
        samples: list[Sample] = []
        self._problem, self._has_text = None, False
        self._fields.begin_message()
        for record in self._records(payload):
            try:
                samples += self._samples(record, topic, wildcards, now)
            except BadMessage as error:
                self._skip(error)
        if self._frames and self._frames.problem:
            self._problem, self._frames.problem = self._frames.problem, None
        return Decoded(samples, self._problem)

    def _skip(self, error: BadMessage) -> None:
        """One bad part does not take the rest of its message."""
        self.notes.counts[error.cause] += 1
        self._problem = error

    def _records(self, payload: bytes) -> list[Any]:
        dialect = self._dialect
        content = parse(payload, dialect.language)
        if dialect.batch and type(batch := at_path(content, dialect.batch)) is list:
            content = batch
        if type(content) is not list or not any(
            type(entry) in (dict, BadMessage) for entry in content[:8]
        ):
            return [content]
        if len(content) > MOST_IN_BATCH:
            raise BadMessage(f"its batch has more than {MOST_IN_BATCH} entries", "too_large")
        return content

    def _samples(self, record: Any, topic: str, wildcards: list[str], now: float) -> list[Sample]:
        dialect, time, key, content = self._dialect, None, None, record
        if type(record) is dict:
            time_field = None
            if dialect.time and (stamp := at_path(record, dialect.time)) is not None:
                time = message_time(stamp, self._zone, now)
            elif dialect.other_times:
                time_field, time = self._other_time(record, now)
            sent = at_path(record, dialect.key) if dialect.key else None
            if sent is not None and (key := key_text(sent)) is None:
                self.notes.add("unread_field", "{} is no usable key", str(dialect.key))
            content = self._content(record, time_field)
            if type(content) is dict and not content.keys().isdisjoint(ITEM_VALUE):
                content = self._as_one_reading(content, topic, wildcards)
        elif type(record) is BadMessage:
            raise record
        elif dialect.language == "MessagePack" and type(record) is not list:
            # The text "5" is valid MessagePack for 53, so a lone value cannot be trusted.
            raise BadMessage("it is no MessagePack map; is it text?")

        if self._frames:
            content = self._with_frames_whole(content, topic, wildcards, record)
        if type(content) is list and content and type(content[0]) is dict:
            moments = self._items(content, time, now)
        else:
            moments = [(time, self._values(content, topic, wildcards))]
        samples = []
        for moment, values in moments:
            if self._has_flags or (type(record) is dict and not _STATUS_FIELDS.isdisjoint(record)):
                values = self._with_failures(values, record)
            if not values:
                raise BadMessage("it holds no readings", "empty")
            if self._renames and isinstance(values, dict):
                values = self._named(values, topic, wildcards, record)
            if self._frames and isinstance(values, dict):
                values = self._frames.replace_in(values)
            if moment is None:
                moment = now
                if dialect.time:
                    text = "a message with no time at {} takes its time of arrival"
                    self.notes.add("arrival_time", text, dialect.time)
            sample = Sample(moment, key, values)
            if self._tags or self._has_text:
                sample = self._with_texts_read(sample, record)
            has_sender = type(record) is dict and not self._sender_fields.isdisjoint(record)
            if (self._has_devices or has_sender) and isinstance(sample.values, dict):
                self._compare_names(sample, topic, wildcards, record)
            samples.append(sample)
        return samples

    def _as_one_reading(self, fields: dict[str, Any], topic: str, wildcards: list[str]) -> Any:
        """On a topic for each sensor, {"value": 12, "min": 0, "max": 40} is named by its topic."""
        if self._dialect.series or not is_one_reading(fields):
            return fields
        field = next(field for field in ITEM_VALUE if field in fields)
        is_known = any(n in self._expected for n in fields if n == field or RANGE.fullmatch(str(n)))
        if is_known or self._subsystem.name or self._dialect.per_device or not self._has_devices:
            is_bad = self._fields.is_bad(field, fields, has_flags=False)
            return fields | {field: math.nan} if is_bad else fields
        described = {k: v for k, v in fields.items() if not RANGE.fullmatch(str(k).lower())}
        return {topic_name(topic, wildcards): described}

    def _named(
        self, values: dict[str, Any], topic: str, wildcards: list[str], record: Any
    ) -> dict[str, Any]:
        prefix = "/".join(wildcards) + "." if self._dialect.per_device and wildcards else ""
        return named(values, self._subsystem, topic, wildcards, record, prefix)

    def _with_frames_whole(
        self, content: Any, topic: str, wildcards: list[str], record: Any
    ) -> Any:
        def is_frame(name: str) -> bool:
            (final,) = self._named({name: None}, topic, wildcards, record)
            return final in self._subsystem.features

        self._fields.is_frame, listed = is_frame, self._subsystem.sensors
        if type(content) is not list or (content and type(content[0]) is dict):
            return content
        if len(content) == len(listed) and list in map(type, content):
            return dict(zip(listed, content, strict=True))
        return {name: content} if is_frame(name := topic_name(topic, wildcards)) else content

    def _compare_names(self, sample: Sample, topic: str, wildcards: list[str], record: Any) -> None:
        names: Any = sample.values
        if self._sensors and not self._sensors.issuperset(names):
            names = [name for name in names if name in self._sensors]
        if self._has_devices:
            source: object = topic
            if self._dialect.series and type(record) is dict:
                source = topic, record.get("name"), record.get("tags")
            self._same_names.at_one_moment((sample.time, sample.key), source, names)
        if self._by_key or (name := next(iter(names), None)) is None:
            return
        if topic != self._last_topic:
            self._last_topic = topic
            self._same_names.in_turn(name, "1" if len(wildcards) == 1 else "topic", topic)
        for field in self._sender_fields.intersection(record if type(record) is dict else ()):
            sender = None if field in sample.values else key_text(record[field])
            if sender and not self._same_names.in_turn(name, field, sender):
                self._sender_fields.discard(field)

    def _other_time(self, record: dict[str, Any], now: float) -> tuple[str | None, float | None]:
        """Return the field that holds the time under another usual name, and that time."""
        for field in self._dialect.other_times:
            if (stamp := record.get(field)) is None:
                continue
            with suppress(BadMessage):
                if (
                    LIKELY_TIMES[0]
                    < (time := message_time(stamp, self._zone, now))
                    < LIKELY_TIMES[1]
                ):
                    return field, time
            if field not in self._expected:
                text = "{} is no date, so the time of arrival is used; if that is right, set "
                self.notes.add("unread_time", text + 'time_path = ""', field)
        return None, None

    def _with_texts_read(self, sample: Sample, record: Any) -> Sample:
        """A tag may also stand beside the readings, as Telegraf's "tags.recipe" does."""
        values, tags = sample.values, {}
        by_name: dict[str, Any] = values if isinstance(values, dict) else {}
        for name, path in self._tags.items():
            value = tag_value(by_name[name] if name in by_name else at_path(record, path))
            if value is not None:
                tags[name] = value
        if str in set(map(type, by_name.values())):
            values = self._texts.numbers_in(by_name, tags)
        if not values and not tags:
            raise BadMessage("it holds no readings, only text", "empty")
        return Sample(sample.time, sample.key, values, tags if self._tags else None)

    def _content(self, record: dict[str, Any], time_field: str | None) -> Any:
        dialect = self._dialect
        for path in dialect.values:
            if (content := at_path(record, path)) is not None:
                if dialect.series and type(content) is dict and "Quality" in content:
                    is_status = status_is_good(content["Quality"]) is not None
                    return {n: v for n, v in content.items() if n != "Quality" or not is_status}
                return content
        if dialect.needs_values:
            raise BadMessage(f"it has nothing at {dialect.values[0]!r}", "empty")
        fields = {name: value for name, value in record.items() if name not in self._not_sensors}
        # A model that knows such a field as a sensor keeps it.
        if time_field and time_field not in self._expected:
            fields.pop(time_field, None)
        is_lone = list(fields) == ["value"] and not (time_field and "value" in self._expected)
        return fields["value"] if is_lone else fields

    def _values(
        self, content: Any, topic: str, wildcards: list[str]
    ) -> dict[str, float] | list[float]:
        if type(content) is dict:
            if all_plain(content.values()) and (
                self._dialect.language != "MessagePack" or bytes not in set(map(type, content))
            ):
                return content
            flat: dict[str, float] = {}
            self._fields.add_all(content, "", flat)
            return flat
        if type(content) is list:
            return self._listed(content)
        if (number := self._read(content)) is None:
            raise BadMessage(f"{content!r:.60} is not a number")
        return {topic_name(topic, wildcards): number}

    def _listed(self, content: list[Any]) -> dict[str, float] | list[float]:
        if len(content) > MOST_VALUES:
            raise BadMessage(f"it has more than {MOST_VALUES} values", "too_large")
        names = self._subsystem.sensors
        if not all_plain(content):
            content = [*map(self._read, content)]
            if not names:  # without names there are no tags, and no units to remember
                content = [None if type(value) is str else value for value in content]
            if None in content:
                place = str(content.index(None) + 1)
                self.notes.add("unread_field", "entry {} of the list is no number", place)
                content = [math.nan if number is None else number for number in content]
        if not names:
            return content
        if len(content) != len(names):
            raise BadMessage(f"it lists {len(content)} values for {len(names)} sensors")
        return dict(zip(names, content, strict=True))

    def _items(
        self, items: list[Any], time: float | None, now: float
    ) -> list[tuple[float | None, Any]]:
        """Group readings that carry their own names and times, oldest first."""
        if len(items) > MOST_IN_BATCH:
            raise BadMessage(f"its batch has more than {MOST_IN_BATCH} entries", "too_large")
        moments: dict[float | None, dict[str, float]] = {}
        for item in items:
            try:
                if type(item) is not dict or not (name := key_text(first_of(item, ITEM_NAME))):
                    raise BadMessage("an entry of its list has no name or id")
                stamp = first_of(item, ITEM_TIME)
                moment = time if stamp is None else message_time(stamp, self._zone, now)
                self._fields.add_item(name, item, moments.setdefault(moment, {}))
            except BadMessage as error:
                self._skip(error)
        found = [(moment, values) for moment, values in moments.items() if values]
        if not found and not self._problem:
            raise BadMessage("it holds no readings", "empty")
        return sorted(found, key=lambda group: now if group[0] is None else group[0])

    def _with_failures(self, values: Any, record: Any) -> Any:
        dialect = self._dialect
        if dialect.errors and type(failed := at_path(record, dialect.errors)) is dict and failed:
            self.notes.add("bad_quality", "readings under {} are missing", dialect.errors)
            if type(values) is dict:
                values = values | dict.fromkeys(map(str, failed), math.nan)
        if field := dialect.quality:
            is_bad = self._quality.is_bad(at_path(record, field), field)
        elif dialect.series:  # Telegraf's OPC UA input; any other "Quality" is the plant's own
            flags = [at_path(record, f"{part}.Quality") for part in ("fields", "tags")]
            field, is_bad = "Quality", False in map(status_is_good, flags)
        else:
            field = self._bad_status_field(record)
            is_bad = bool(field)
        if not is_bad:
            return values
        self.notes.add("bad_quality", "readings are missing while {} is not good", str(field))
        return dict.fromkeys(values, math.nan) if type(values) is dict else [math.nan] * len(values)

    def _bad_status_field(self, record: Any) -> str | None:
        """A "Status" in words may be the plant's own, but a code can only be OPC UA's."""
        fields = _STATUS_FIELDS.intersection(record if type(record) is dict else ())
        for field in sorted(fields - self._expected):
            if (is_bad_code if field == "Status" else is_bad_status)(record[field]):
                return field
        return None

    def apply(self, change: Any) -> None:
        """Its messages change nothing in it."""

    def snapshot(self) -> Any:
        return self._last_payloads.digests

    def restore(self, state: Any) -> None:
        self._last_payloads = LastPayloads(dict(state))
