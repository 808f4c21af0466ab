"""Where each gateway puts the time, the key and the values. A path is keys joined by dots."""

from dataclasses import dataclass, replace
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import msgspec


@dataclass(frozen=True)
class Dialect:
    """The shape of one gateway's messages."""

    time: str | None = None
    key: str | None = None
    values: tuple[str, ...] = ()  # the first that is present; if none is, the record's own fields
    batch: str | None = None
    errors: str | None = None  # names the sensors that failed
    quality: str | None = None  # of the whole record
    packed: bool = False
    per_device: bool = False  # devices share field names, so the wildcard goes in front
    not_sensors: tuple[str, ...] = ()
    repeats_itself: bool = False


DIALECTS = {
    "json": Dialect("ts", "id", ("values",)),
    "msgpack": Dialect("ts", "id", ("values",), packed=True),
    "number": Dialect(),
    "telegraf": Dialect("timestamp", values=("fields",), batch="metrics"),
    "telegraf-msgpack": Dialect("time", values=("fields",), packed=True),
    "kepware": Dialect("timestamp", values=("values",)),
    "thin-edge": Dialect("time"),
    "neuron": Dialect("timestamp", values=("values", "tags"), errors="errors"),
    "umh": Dialect("timestamp_ms"),
    "tasmota": Dialect("Time", per_device=True),
    "zigbee2mqtt": Dialect(
        "last_seen",
        per_device=True,
        not_sensors=("linkquality", "elapsed", "update", "device"),
        repeats_itself=True,
    ),
}


class Subsystem(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A `[subsystem.NAME]` table of the config."""

    topics: tuple[str, ...]
    format: str = "json"
    time_path: str | None = None
    key_path: str | None = None
    values_path: str | None = None
    batch_path: str | None = None
    quality_path: str | None = None
    name: str | None = None
    rename: dict[str, str] = {}
    sensors: tuple[str, ...] = ()
    timezone: str | None = None
    request_rebirth: bool = False
    clock_offset: Annotated[float, msgspec.Meta(ge=-1e9, le=1e9)] | None = None

    @property
    def dialect(self) -> Dialect:
        usual = DIALECTS[self.format]
        return replace(
            usual,
            time=usual.time if self.time_path is None else self.time_path or None,
            key=self.key_path or usual.key,
            values=(self.values_path,) if self.values_path else usual.values,
            batch=self.batch_path or usual.batch,
            quality=self.quality_path,
        )

    @property
    def zone(self) -> ZoneInfo | None:
        return ZoneInfo(self.timezone) if self.timezone else None


def at_path(record: Any, path: str) -> Any:
    """Return what the path leads to, or None. A key may itself hold dots."""
    if type(record) is dict and path in record:
        return record[path]
    step, _, rest = path.partition(".")
    if type(record) is list and step.isdecimal() and int(step) < len(record):
        return at_path(record[int(step)], rest) if rest else record[int(step)]
    return at_path(record.get(step), rest) if rest and type(record) is dict else None
