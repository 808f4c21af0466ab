"""Finds the readings among a record's fields, however they are nested."""

import math
from collections.abc import Callable, Collection, Iterable
from typing import Any

from edgeisvd._values import reading
from edgeisvd.ingest.sample import (
    MOST_NAME_LENGTH,
    MOST_NESTING,
    MOST_VALUES,
    BadMessage,
    Notes,
    is_good,
    status_is_good,
)

# The fields of a reading that is an object of its own, as Kepware, Neuron and Siemens send them.
ITEM_NAME, ITEM_VALUE = ("name", "id", "tag"), ("value", "v", "val")
ITEM_TIME, ITEM_QUALITY = ("t", "ts", "timestamp", "time"), ("q", "quality")
ABOUT_A_READING = frozenset(
    {*ITEM_NAME, *ITEM_TIME, *ITEM_QUALITY}
    | {"qc", "qx", "error", "status", "unit", "units", "type", "datatype", "seq", "lc", "ack"}
    | {"timestamp_ms", "sourcetimestamp", "servertimestamp", "statuscode", "properties"}
)
YEAR_1973 = 1e8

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


class Fields:
    """Names each reading by its path.

    `expected` are names that a model or the config uses. They decide where an object could be
    either one reading or several.
    """

    def __init__(self, read: Read, expected: Collection[str], notes: Notes) -> None:
        self._read, self._expected, self._notes = read, expected, notes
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
        if not items or type(items[0]) is not dict or f"{name}.0" in self._expected:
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
        if key is None and "error" in item and first_of(item, ITEM_NAME) is not None:
            return self.add_item(name, item, into, depth)
        others = (
            {k: v for k, v in item.items() if k != key and _is_reading_too(k, v)} if key else {}
        )
        # "v" is also a phase and a voltage, so only alone is it the object's own value.
        if key is None or (others and key == "v") or f"{name}.{key}" in self._expected:
            return self.add_all(item, name + ".", into, depth)
        self.add_item(name, item, into, depth)
        return self.add_all(others, name + ".", into, depth)

    def add_item(
        self, name: str, item: dict[Any, Any], into: dict[str, Any], depth: int = 1
    ) -> None:
        """Add one reading that comes with its quality."""
        flag, readings = first_of(item, ITEM_QUALITY), dict[str, Any]()
        self._add(name, first_of(item, ITEM_VALUE), readings, depth)
        if (
            item.get("error")
            or item.get("qc") in (0, 1)
            or not (flag is None or is_good(flag))
            or status_is_good(item.get("status")) is False
        ):
            self._notes.add("bad_quality", "{} is missing while its quality is not good", name)
            readings = dict.fromkeys(readings or [name], math.nan)
        into |= readings
