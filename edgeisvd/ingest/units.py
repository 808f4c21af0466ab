"""Numbers that are written with their unit, as "12.3 A", in a file or a message."""

import math
import re
from collections.abc import Collection
from typing import Any

from edgeisvd._values import reading
from edgeisvd.ingest.sample import Notes

_WITH_UNIT = re.compile(
    r"([-+\u2212]?\d[\d.,']*+(?:[eE][-+]?\d+)?+)(\s?)([%\u00b0]\S{0,5}|[^\W\d_]\S{0,11})"
)
_USUAL_UNIT = re.compile(
    r"[%\u00b0]\S*|[\u2103\u2109CFK]|deg ?[CF]?|(?i:rpm|psi[ag]?|pp[mb]|[gl]pm|cfm|lu?x|ph|rh)"
    r"|[nu\u00b5\u03bcmchkMG]?"
    r"(A|V|W|Wh|Ah|VA|(?i:var)|Hz|Pa|(?i:bar[ag]?)|N|Nm|J|[gtlL]|m[23\u00b2\u00b3]?|s|S|(?i:ohm)"
    r"|[\u03a9\u2126]|dB[Am]?|min|h)(/\w+)?"
)
MOST_REMEMBERED = 20_000


def split_unit(text: str, usual_only: bool = False) -> tuple[str, str] | None:
    """Return the number and the unit. Without a space it must be a usual one: "2x" is a slip."""
    if not (found := _WITH_UNIT.fullmatch(text.strip())):
        return None
    number, space, unit = found.groups()
    return (number, unit) if (space and not usual_only) or _USUAL_UNIT.fullmatch(unit) else None


class TextReadings:
    """Reads the texts among a message's values, once they have their final names."""

    def __init__(self, sensors: Collection[str], notes: Notes) -> None:
        self._sensors, self._notes = sensors, notes
        self._units: dict[str, str] = {}

    def numbers_in(self, values: dict[str, Any], tags: Collection[str]) -> dict[str, float]:
        numbers = {}
        for name, value in values.items():
            if type(value) is not str:
                numbers[name] = value
            elif name in tags and name not in self._sensors:
                continue
            elif (number := self._number(name, value)) is not None:
                numbers[name] = number
            elif name not in tags:
                self._notes.add("unread_field", "{} is no number, and is left out", name)
        return numbers

    def _number(self, name: str, text: str) -> float | None:
        # A state such as "2 Running" must not become a sensor of its own accord.
        found = split_unit(text, usual_only=name not in self._sensors)
        if not found or (number := reading(found[0].replace("\u2212", "-"))) is None:
            return None
        if name not in self._units and len(self._units) < MOST_REMEMBERED:
            self._units[name] = found[1]
            self._notes.tell("{} comes with the unit {}, which is taken off", name, found[1])
        if (usual := self._units.get(name, found[1])) == found[1]:
            return number
        told = "{} is missing while it is in {}, since it was in {}; send plain numbers"
        self._notes.add("bad_quality", told, name, found[1], usual)
        return math.nan
