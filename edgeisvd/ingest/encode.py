"""Writes a row as a subsystem's gateway would send it: the reverse of decoding."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import msgpack
import msgspec

from edgeisvd._values import TagValue
from edgeisvd.errors import InputError
from edgeisvd.ingest import line_protocol
from edgeisvd.ingest.dialects import DIALECTS, Subsystem

IN_MILLISECONDS = ("kepware", "neuron", "umh")
IN_ISO = ("tasmota", "zigbee2mqtt", "thin-edge", "siemens")


def _put(record: dict[str, Any], path: str, value: Any) -> None:
    *steps, last = path.split(".")
    for step in steps:
        record = record.setdefault(step, {})
    record[last] = value


def _filled(pattern: str, text: str) -> str:
    """Put the text in for the wildcards, a level for each +."""
    parts, levels = text.split("/"), []
    for level in pattern.split("/"):
        if level == "#":
            levels.append("/".join(parts) or "feed")
        else:
            levels.append((parts.pop(0) if parts else "feed") if level == "+" else level)
    if set(topic := "/".join(levels)) & set("+#\0"):
        raise InputError(f"the name {text!r} cannot be part of a topic")
    return topic


class Encoder:
    """Makes one subsystem's messages, for `feed` and the demo."""

    def __init__(self, name: str, subsystem: Subsystem) -> None:
        if subsystem.format not in DIALECTS or subsystem.name:
            why = "a name template" if subsystem.name else f"the format {subsystem.format!r}"
            raise InputError(f"feed cannot imitate {why}, as in [subsystem.{name}]; use replay")
        self._subsystem, self._dialect = subsystem, subsystem.dialect
        self._original = {new: old for old, new in subsystem.rename.items()}

    def messages(self, time: float, key: str, values: Mapping[str, Any]) -> list[tuple[str, bytes]]:
        topics, dialect = self._subsystem.topics, self._dialect
        values = {self._original.get(name, name): value for name, value in values.items()}
        if self._subsystem.format == "number":
            topic_of = {topic.rpartition("/")[2]: topic for topic in topics}
            return [
                (topic_of.get(n) or _filled(topics[0], n), str(v).encode())
                for n, v in values.items()
            ]
        if self._subsystem.format == "influx":
            line = line_protocol.line("feed", values, time)
            return [(_filled(topics[0], "feed"), line)] if line else []
        if not (dialect.per_device and set(topics[0]) & set("+#")):
            return [(_filled(topics[0], "feed"), self._payload(time, key, values))]
        devices: dict[str, dict[str, TagValue]] = {}
        for name, value in values.items():
            device, _, field = name.partition(".")
            devices.setdefault(device, {})[field] = value
        return [(_filled(topics[0], d), self._payload(time, key, v)) for d, v in devices.items()]

    def _payload(self, time: float, key: str, values: dict[str, TagValue]) -> bytes:
        kind, dialect = self._subsystem.format, self._dialect
        record: dict[str, Any] = {} if dialect.values else dict(values)
        if kind == "kepware":
            _put(
                record,
                dialect.values[0],
                [{"id": n, "v": v, "q": v == v} for n, v in values.items()],
            )
        elif kind == "siemens":
            items = [{"id": n, "val": v, "qc": 3 * (v == v)} for n, v in values.items()]
            _put(record, dialect.values[0], items)
        elif dialect.values:
            _put(record, dialect.values[0], values)
        if dialect.time and kind in IN_ISO:
            _put(record, dialect.time, datetime.fromtimestamp(time, UTC).isoformat())
        elif dialect.time:
            _put(
                record,
                dialect.time,
                round(time * 1000) if kind in IN_MILLISECONDS and time > 1e8 else time,
            )
        if dialect.key:
            _put(record, dialect.key, key)
        is_packed = dialect.language == "MessagePack"
        return bytes(msgpack.packb(record)) if is_packed else msgspec.json.encode(record)
