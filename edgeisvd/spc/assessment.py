"""What a model does on its own history: how quiet it is, and what it would find."""

import math
from dataclasses import asdict, dataclass
from typing import Any, Self

from edgeisvd._text import duration
from edgeisvd.spc.fit.parameters import ENOUGH_ROWS, ENOUGH_SHARE

# These define `Assessment.weakest_link`, and so stay the same from model to model.
PLANTED_SUBGROUPS = 100
FOUND_SHARE = 0.8
LARGEST_PLANTED = 8.0


@dataclass(frozen=True, slots=True)
class Cost:
    """A link between these sensors changes within the history, and so raises the limit.

    rows: the first and last row of the change, counted from 1; None if it recurs throughout.
    share: 0.3 means that the limit is 30 % higher for it.
    places: those two rows in words, as times if the history had any.
    """

    rows: tuple[int, int] | None
    x: tuple[str, ...]
    y: tuple[str, ...]
    share: float
    places: tuple[str, str] | None = None


@dataclass(frozen=True, slots=True)
class Assessment:
    """Measured by `fit` on the history itself.

    above_limit: the share of the history's subgroups with a score above 1.
    weakest_link: the size of the weakest common cause that was found within 100 subgroups in four
        of five trials. It was added to two sensors a side (a tenth of a wide one), in units
        of each one's noise from row to row. It is infinite if even 8 was too weak, and None if
        the history is too short.
    costs: what raised the limit most, the dearest first.
    """

    above_limit: float
    weakest_link: float | None
    costs: tuple[Cost, ...]

    def stored(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        weakest = stored["weakest_link"]
        costs = [
            cost | {key: tuple(value) for key, value in cost.items() if isinstance(value, list)}
            for cost in stored["costs"]
        ]
        return cls(
            float(stored["above_limit"]),
            weakest and float(weakest),
            tuple(Cost(**cost) for cost in costs),
        )


def planted_sensors(width: int) -> int:
    """A link on two sensors among hundreds is lost in the others' noise, whatever its size."""
    return min(max(2, width // 10), width)


def length_of(rows: float, period: float | None) -> str:
    """Word so many rows as a time, if the time from one to the next is known."""
    return duration(rows * period) if period else f"{rows:,.0f} row{'s' * (rows != 1)}"


def enough_rows(between_alarms: float) -> int:
    """The history that supports a false alarm only every so many rows."""
    return math.ceil(max(between_alarms * ENOUGH_SHARE, ENOUGH_ROWS))


def shortfall(rows: int, between_alarms: float, period: float | None) -> str | None:
    """Say how much history is needed, if there is less."""
    if rows >= (enough := enough_rows(between_alarms)):
        return None
    return f"you gave {length_of(rows, period)}; give {length_of(enough, period)} or more"


def exclusion(first: str, last: str) -> str:
    """The option that leaves out the stretch between two places, such as "row 5" and "row 90"."""
    ends = (place.removeprefix("row ").removeprefix("time ") for place in (first, last))
    return "--exclude '{}..{}'".format(*ends)
