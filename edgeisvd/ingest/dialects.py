"""Where each gateway puts the time, the key and the values. A path is keys joined by dots."""

from dataclasses import dataclass, replace
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import msgspec

from edgeisvd.features.definitions import Features


@dataclass(frozen=True)
class Dialect:
    """The shape of one gateway's messages."""

    time: str | None = None
    key: str | None = None
    values: tuple[str, ...] = ()  # the first that is present; if none is, the record's own fields
    batch: str | None = None
    errors: str | None = None  # names the sensors that failed
    quality: str | None = None  # of the whole record
    language: str = "JSON"
    other_times: tuple[str, ...] = ()  # fields that are taken for the time if they hold a date
    needs_values: bool = False  # the record's own fields are no readings
    series: bool = False  # Telegraf's: "name" and "tags" say whose the fields are
    per_device: bool = False  # devices share field names, so the wildcard goes in front
    not_sensors: tuple[str, ...] = ()
    repeats_itself: bool = False


OTHER_TIMES = tuple(
    "timestamp time Timestamp TimeStamp timeStamp Time timestamp_ms datetime dateTime DateTime "
    "_time @timestamp TIMESTAMP".split()
)
_PLAIN = Dialect("ts", "id", ("values",), other_times=OTHER_TIMES)
_TELEGRAF = Dialect("timestamp", values=("fields",), needs_values=True, series=True)

DIALECTS = {
    "json": _PLAIN,
    "msgpack": replace(_PLAIN, language="MessagePack"),
    "number": Dialect(language="text"),
    "telegraf": replace(_TELEGRAF, batch="metrics"),
    "telegraf-msgpack": replace(_TELEGRAF, time="time", language="MessagePack"),
    "influx": replace(_TELEGRAF, language="line protocol"),
    "kepware": Dialect("timestamp", values=("values",), needs_values=True),
    "siemens": Dialect("ts", values=("vals",), batch="records", needs_values=True),
    "thin-edge": Dialect("time", not_sensors=("properties", "type", "externalSource")),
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
    features: Features = {}
    reorder_timeout: Annotated[float, msgspec.Meta(ge=0, le=600)] = 2.0
    missing: tuple[float | str, ...] = ()
    good_quality: tuple[bool | float | str, ...] = ()
    labels: dict[str, str] = {}
    units: dict[str, str] = {}

    @property
    def dialect(self) -> Dialect:
        usual, is_siemens = DIALECTS[self.format], self.values_path == "vals"
        return replace(
            usual,
            time=usual.time if self.time_path is None else self.time_path or None,
            key=self.key_path or usual.key,
            values=(self.values_path,) if self.values_path else usual.values,
            batch=self.batch_path or usual.batch or ("records" if is_siemens else None),
            quality=self.quality_path,
            other_times=usual.other_times if self.time_path is None else (),
            needs_values=usual.needs_values or bool(self.values_path),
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
