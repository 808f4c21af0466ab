"""Finds the readings among a record's fields, however they are nested."""

import math
import re
from collections.abc import Callable, Collection, Iterable
from typing import Any

from edgeisvd._values import reading
from edgeisvd.ingest.quality import STATUS_CODE_FIELDS, Quality, is_bad_status
from edgeisvd.ingest.sample import MOST_NAME_LENGTH, MOST_NESTING, MOST_VALUES, BadMessage, Notes

# The fields of a reading that is an object of its own, as Kepware, Neuron, Siemens and OPC UA's
# JSON have them.
ITEM_NAME = ("name", "id", "tag", "DisplayName", "displayName", "NodeId", "nodeId")
ITEM_VALUE = ("value", "v", "val", "Value", "Body")
ITEM_TIME = ("t", "ts", "timestamp", "time", "SourceTimestamp", "sourceTimestamp")
ITEM_QUALITY = ("q", "quality", "Quality")
ITEM_STATUS = ("status", "Status", *STATUS_CODE_FIELDS)
ABOUT_A_READING = frozenset(
    {*map(str.lower, (*ITEM_NAME, *ITEM_TIME, *ITEM_QUALITY, *ITEM_STATUS))}
    | {"qc", "qx", "error", "unit", "units", "type", "datatype", "seq", "lc", "ack", "properties"}
    | {"timestamp_ms", "servertimestamp", "sourcepicoseconds", "serverpicoseconds", "uatype"}
    | {"arraytype"}
)
RANGE = re.compile(r"(eu|eng|range)?_?(min|max|minimum|maximum|lo|hi|low|high)_?(limit|value)?")
YEAR_1973 = 1e8
BAD_QUALITY = "{} is missing while its quality is not good"

Read = Callable[[object], float | None]


def first_of(item: dict[str, Any], keys: tuple[str, ...]) -> Any:
    return next((item[key] for key in keys if key in item), None)


def all_plain(values: Any) -> bool:
    """Whether all are finite numbers, so small that a whole one fits the state's 64 bits."""
    try:
        return len(values) <= MOST_VALUES and math.hypot(*values) < 1e18
    except (TypeError, OverflowError):
        return False


def key_text(key: object) -> str | None:
    """One station may send 42 where the other sends "42" or 42.0. None if it is no usable key."""
    if type(key) is float and key.is_integer():
        key = int(key)
    if type(key) not in (str, int, float) or len(text := str(key).strip()) > MOST_NAME_LENGTH:
        return None
    return text


def endings(names: Iterable[str]) -> set[str]:
    """Each name, and what follows each of its dots, since a device's name may go in front."""
    return {name[i:] for name in names for i in range(len(name)) if i == 0 or name[i - 1] == "."}


def _is_reading_too(key: object, value: Any) -> bool:
    """Whether a field beside a reading's value is another reading, as "i" is beside "v"."""
    if key == "t":  # a temperature, unless it is a time
        return type(value) in (int, float) and 0 != abs(value) < YEAR_1973
    if str(key).lower() in ABOUT_A_READING:
        return False
    return type(value) in (dict, list) or reading(value) is not None


def is_one_reading(fields: dict[Any, Any]) -> bool:
    """Whether a message is one value with what describes it, such as its unit or its range."""
    key = next((key for key in ("value", "Value", "val") if key in fields), None)
    return key is not None and not any(
        field != key and _is_reading_too(field, value) and not RANGE.fullmatch(str(field).lower())
        for field, value in fields.items()
    )


class Fields:
    """Names each reading by its path.

    `expected` are names that a model or the config uses. They decide where an object could be
    either one reading or several.
    """

    def __init__(
        self, read: Read, expected: Collection[str], quality: Quality, notes: Notes
    ) -> None:
        self._read, self._expected, self._quality, self._notes = read, expected, quality, notes
        self._room = MOST_VALUES
        self.is_frame: Callable[[str], bool] = lambda name: False  # such a list stays whole

    def begin_message(self) -> None:
        self._room = MOST_VALUES

    def add_all(self, fields: Any, prefix: str, into: dict[str, Any], depth: int = 1) -> None:
        if depth > MOST_NESTING:
            raise BadMessage(f"it nests deeper than {MOST_NESTING} levels", "too_deep")
        for field, value in fields.items() if type(fields) is dict else enumerate(fields):
            self._add(f"{prefix}{field}", value, into, depth)

    def _add(self, name: str, value: Any, into: dict[str, Any], depth: int) -> None:
        if len(name) > MOST_NAME_LENGTH:
            raise BadMessage(f"a name is longer than {MOST_NAME_LENGTH} characters", "too_large")
        self._room -= 1 + len(name) // 64
        if self._room < 0:
            raise BadMessage(f"it has more than {MOST_VALUES} values", "too_large")
        if type(value) is list and self.is_frame(name):
            into[name] = value
        elif type(value) is list:
            self.add_all(self._by_own_names(name, value) or value, name + ".", into, depth + 1)
        elif type(value) is dict:
            self._add_object(name, value, into, depth + 1)
        elif (number := self._read(value)) is not None:
            into[name] = number
        else:
            self._notes.add("unread_field", "{} is no number, and is left out", name)

    def _by_own_names(self, name: str, items: list[Any]) -> dict[str, Any] | None:
        """Readings that carry names keep them, since the order of their list may change."""
        if not items or type(items[0]) is not dict:
            return None
        if f"{name}.0" in self._expected or f"{name}.0.Value" in self._expected:
            return None
        named = {
            key: item
            for item in items
            if type(item) is dict
            and (key := key_text(first_of(item, ITEM_NAME)))
            and ("error" in item or not item.keys().isdisjoint(ITEM_VALUE))
        }
        return named if len(named) == len(items) else None

    def _add_object(
        self, name: str, item: dict[Any, Any], into: dict[str, Any], depth: int
    ) -> None:
        key = next((key for key in ITEM_VALUE if key in item), None)
        if key is None and _is_failure(item):
            self._notes.add("bad_quality", BAD_QUALITY, name)
            known = [part for key in ITEM_VALUE if (part := f"{name}.{key}") in self._expected]
            return into.update(dict.fromkeys(known or [name], math.nan))
        others = (
            {k: v for k, v in item.items() if k != key and _is_reading_too(k, v)} if key else {}
        )
        # "v" is also a phase and a voltage, so only alone is it the object's own value.
        if key is None or (others and key in ("v", "Body")):
            return self.add_all(item, name + ".", into, depth)
        if (full_name := f"{name}.{key}") in self._expected:
            self.add_all(item, name + ".", into, depth)
            if key != "v" and full_name in into and self.is_bad(full_name, item, False):
                into[full_name] = math.nan
            return None
        self.add_item(name, item, into, depth)
        used = {k: v for k, v in item.items() if f"{name}.{k}" in self._expected}
        return self.add_all(others | used, name + ".", into, depth)

    def add_item(
        self, name: str, item: dict[Any, Any], into: dict[str, Any], depth: int = 1
    ) -> None:
        """Add one reading that comes with its quality."""
        readings = dict[str, Any]()
        self._add(name, first_of(item, ITEM_VALUE), readings, depth)
        into |= dict.fromkeys(readings or [name], math.nan) if self.is_bad(name, item) else readings

    def is_bad(self, name: str, item: dict[Any, Any], has_flags: bool = True) -> bool:
        """Whether the fields beside a value say that it is no good. That is counted.

        Unless it `has_flags`, they may be other things, and only what is certainly bad counts.
        """
        field = next((key for key in ITEM_QUALITY if key in item), "")
        is_flag = has_flags and field != "Quality"
        is_sensor = (
            not is_flag and f"{name.rpartition('.')[0]}.{field}".lstrip(".") in self._expected
        )
        is_bad = bool(
            (has_flags and (item.get("error") or item.get("qc") in (0, 1)))
            or (field and not is_sensor and self._quality.is_bad(item[field], field, is_flag))
            or _has_bad_status(item)
        )
        if is_bad:
            self._notes.add("bad_quality", BAD_QUALITY, name)
        return is_bad


def _has_bad_status(item: dict[Any, Any]) -> bool:
    return any(is_bad_status(item[key]) for key in item.keys() & ITEM_STATUS)


def _is_failure(item: dict[Any, Any]) -> bool:
    """Whether an object without a value is a reading that has failed."""
    if "error" in item and first_of(item, ITEM_NAME) is not None:
        return True
    return _has_bad_status(item) and all(str(key).lower() in ABOUT_A_READING for key in item)
