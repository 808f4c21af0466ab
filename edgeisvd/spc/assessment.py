"""What a model does on its own history: how quiet it is, and what it would find."""

from dataclasses import asdict, dataclass
from typing import Any, Self

from edgeisvd._text import listing

PLANTED_SUBGROUPS = 100
FOUND_SHARE = 0.8
LARGEST_PLANTED = 8.0


@dataclass(frozen=True, slots=True)
class Cost:
    """A link between these sensors changes within the history, and so raises the limit.

    rows: the first and last row of the change, counted from 1; None if it recurs throughout.
    share: 0.3 means that the limit is 30 % higher for it.
    """

    rows: tuple[int, int] | None
    x: tuple[str, ...]
    y: tuple[str, ...]
    share: float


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
            cost | {key: cost[key] and tuple(cost[key]) for key in ("rows", "x", "y")}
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


def described(
    assessment: Assessment, subgroup: int, widths: tuple[int, int]
) -> list[tuple[str, str]]:
    """Return the summary's lines, as labels and texts."""
    size, within = assessment.weakest_link, f"within {PLANTED_SUBGROUPS * subgroup:,} rows"
    x, y = map(planted_sensors, widths)
    if size is None:
        weakest = "not measured, since the history is too short to plant one in"
    elif size > LARGEST_PLANTED:
        weakest = f"none; not even {LARGEST_PLANTED:g} x the sensors' noise was found {within}"
    else:
        weakest = (
            f"{size:.2g} x the sensors' row-to-row noise, on {x} + {y} sensors; planted in "
            f"the history, that was found {within} in {FOUND_SHARE:.0%} of trials"
        )
    lines = [
        ("Own history", f"{assessment.above_limit:.1%} of it is above the limit"),
        ("Weakest link", weakest),
    ]
    for cost in assessment.costs:
        where = "in rows {:,} to {:,}".format(*cost.rows) if cost.rows else "again and again"
        lines.append(
            (
                "Sensitivity",
                f"the link of {listing(cost.x)} with {listing(cost.y)} changes {where}, "
                f"which raises the limit by {cost.share:.0%}",
            )
        )
    if not assessment.costs:
        lines.append(("Sensitivity", "no stretch or sensor of the history raises the limit much"))
    return lines
