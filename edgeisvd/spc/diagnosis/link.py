"""Which sensors carry the change, how strongly, and since when."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgeisvd._text import duration, listing
from edgeisvd.spc.arrays import Floats, Sigma0, along
from edgeisvd.spc.robust import parameters


@dataclass(frozen=True, slots=True)
class Weight:
    """Sensors whose weights have the same sign rise and fall together."""

    name: str
    weight: float


@dataclass(frozen=True, slots=True)
class Diagnosis:
    """The strongest change at the newest subgroup. It means little while the score is below 1.

    x, y: every sensor, the heaviest first. Each side's squared weights add up to 1.
    strength: the change in covariance along the pattern, in the standardised sensors' units.
    start: the estimated first subgroup of the change.
    lost: the change undoes a link that is normal, instead of adding one.
    scale: the link shows best in means of this many rows. None if the model has no time scales.
    leader, delay: the side that moves first, "x" or "y", and by about how many rows.
        None and 0 if the sides are in step.
    mode: the mode of the newest subgroup. None if the model has no modes.
    """

    subgroup: int
    score: float
    x: tuple[Weight, ...]
    y: tuple[Weight, ...]
    strength: float
    start: int
    lost: bool
    scale: int | None = None
    leader: str | None = None
    delay: int = 0
    mode: str | None = None

    def __str__(self) -> str:
        return sentence(self, f"subgroup {self.start}")


def carriers(weights: tuple[Weight, ...], share: float, most: int) -> list[Weight]:
    """Return the sensors that weigh at least `share` of the heaviest."""
    least = share * abs(weights[0].weight)
    return [sensor for sensor in weights[:most] if abs(sensor.weight) >= least]


def sentence(diagnosis: Diagnosis, since: str, period: float | None = None) -> str:
    def length(rows: int) -> str:
        return duration(rows * period) if period else f"{rows} row{'s' * (rows > 1)}"

    sides = [carriers(side, 0.5, 3) for side in (diagnosis.x, diagnosis.y)]
    x, y = (listing([sensor.name for sensor in side]) for side in sides)
    verb = "stopped moving as usual" if diagnosis.lost else "began to move together"
    told, order = f"{x} {verb} with {y} at about {since}", "in step"
    if diagnosis.mode is not None:
        told += f" in mode {listing([diagnosis.mode])}"
    opposite = "" if diagnosis.lost else _opposite_ways([*sides[0], *sides[1]])
    if diagnosis.scale is None:
        return told + opposite
    if diagnosis.leader:
        leader = listing([sides[diagnosis.leader == "y"][0].name])
        order = f"{leader} leads by about {length(diagnosis.delay)}"
    return f"{told} (time scale {length(diagnosis.scale)}, {order}){opposite}"


def _opposite_ways(sensors: list[Weight]) -> str:
    lead, *others = sensors
    if not (names := [sensor.name for sensor in others if sensor.weight * lead.weight < 0]):
        return ""
    falls = "falls" if len(names) == 1 else "fall"
    return f"; in opposite directions: {listing(names)} {falls} when {listing([lead.name])} rises"


class Change(NamedTuple):
    """A pattern (u, v) that has held for the last `subgroups`."""

    u: Floats
    v: Floats
    subgroups: int
    strength: float
    lost: bool


def refine(x: Floats, y: Floats, u: Floats, v: Floats, sigma0: Sigma0, m: int) -> Change:
    """Refine the chart's pattern (u, v) on the recent rows x and y, in turns with the start.

    The chart's own vectors carry the noise of all that it remembers from before the change.
    """
    u0, w, v0 = sigma0
    count, length, strength = len(x) // m, 0, 0.0
    x, y = x[len(x) % m :], y[len(y) % m :]
    weighted_u0, weighted_v0 = u0 * w, v0 * w
    per_root = 1 / np.sqrt(np.arange(1, count + 1) + parameters.ONSET_PRIOR_ROWS / m)
    for _ in range(4 if count else 0):
        evidence = x.dot(u) * y.dot(v) - u.dot(weighted_u0).dot(v.dot(v0))
        tails = evidence[::-1].cumsum()[m - 1 :: m]
        length = int((tails * per_root).argmax()) + 1
        rows = length * m
        strength = float(tails[length - 1] / rows)
        recent_x, recent_y = x[-rows:], y[-rows:]
        for _ in range(3):
            u = _unit(recent_y.dot(v).dot(recent_x) / rows - weighted_u0.dot(v.dot(v0)), u)
            v = _unit(recent_x.dot(u).dot(recent_y) / rows - weighted_v0.dot(u.dot(u0)), v)
    lost = along(sigma0, u, v) < -parameters.LOST_LINK_SHARE * strength < 0
    return Change(u, v, length, max(strength, 0.0), lost)


def describe(
    names: Sequence[tuple[str, ...]],
    change: Change,
    subgroup: int,
    score: float,
    time_scale: int | None,
    lag: int,
) -> Diagnosis:
    """One subgroup of the change is `time_scale` of the monitor's. y trails x by `lag` rows."""
    span = time_scale or 1
    sign = 1 if change.u[np.abs(change.u).argmax()] > 0 else -1
    return Diagnosis(
        subgroup=subgroup,
        score=score,
        x=_ranked(names[0], sign * change.u),
        y=_ranked(names[1], sign * change.v),
        strength=change.strength,
        start=min((subgroup // span - change.subgroups) * span + 1, subgroup),
        lost=change.lost,
        scale=time_scale,
        leader=None if not lag else "x" if lag > 0 else "y",
        delay=abs(lag),
    )


def _unit(vector: Floats, otherwise: Floats) -> Floats:
    norm = math.sqrt(vector.dot(vector))
    return vector / norm if 0 < norm < math.inf else otherwise


def _ranked(names: tuple[str, ...], weights: Floats) -> tuple[Weight, ...]:
    order = np.argsort(-np.abs(weights), kind="stable")
    return tuple(map(Weight, [names[i] for i in order.tolist()], weights[order].tolist()))
