"""Which sensors carry the change, how strongly, and since when."""

from dataclasses import dataclass

import numpy as np

from edgeisvd._text import listing
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.design import Design


@dataclass(frozen=True, slots=True)
class Weight:
    """Sensors whose weights have the same sign rise and fall together."""

    name: str
    weight: float


@dataclass(frozen=True, slots=True)
class Diagnosis:
    """The strongest change at the newest subgroup. It means little while the score is below 1.

    x, y: every sensor, the heaviest first. Each side's squared weights add up to 1.
    strength: the change in covariance along the pattern, in the scaled sensors' units.
    start: the estimated first subgroup of the change.
    lost: the change undoes a link that is normal, instead of adding one.
    """

    subgroup: int
    score: float
    x: tuple[Weight, ...]
    y: tuple[Weight, ...]
    strength: float
    start: int
    lost: bool

    def __str__(self) -> str:
        return sentence(self, f"subgroup {self.start}")


def carriers(weights: tuple[Weight, ...], share: float, most: int) -> list[Weight]:
    """Return the sensors that weigh at least `share` of the heaviest."""
    return [one for one in weights[:most] if abs(one.weight) >= share * abs(weights[0].weight)]


def sentence(diagnosis: Diagnosis, since: str) -> str:
    x, y = (listing([one.name for one in carriers(s, 0.5, 3)]) for s in (diagnosis.x, diagnosis.y))
    verb = "stopped moving as usual" if diagnosis.lost else "began to move together"
    return f"{x} {verb} with {y} at about {since}"


def diagnose(
    design: Design, x: Floats, y: Floats, u: Floats, v: Floats, subgroup: int, score: float
) -> Diagnosis:
    """Refine the chart's pattern (u, v) on the recent rows x and y, in turns with the start.

    The chart's own vectors carry the noise of all that it remembers from before the change.
    """
    u0, w, v0 = design._sigma0
    m, count = design.subgroup, len(x) // design.subgroup
    first, strength = 0, 0.0
    for _ in range(4 if count else 0):
        evidence = (x @ u) * (y @ v) - (u @ u0) * w @ (v @ v0)
        tails = np.cumsum(evidence.reshape(count, m).mean(axis=1)[::-1])
        length = int(np.argmax(tails / np.sqrt(np.arange(1, count + 1) + PRIOR_ROWS / m))) + 1
        first, strength = count - length, float(tails[length - 1] / length)
        recent_x, recent_y = x[first * m :], y[first * m :]
        for _ in range(3):
            u = _unit(recent_x.T @ (recent_y @ v) / len(recent_x) - u0 @ (w * (v @ v0)), u)
            v = _unit(recent_y.T @ (recent_x @ u) / len(recent_x) - v0 @ (w * (u @ u0)), v)
    sign = 1 if u[np.abs(u).argmax()] > 0 else -1
    return Diagnosis(
        subgroup=subgroup,
        score=score,
        x=_ranked(design.x_names, sign * u),
        y=_ranked(design.y_names, sign * v),
        strength=max(strength, 0.0),
        start=subgroup - count + first + (count > 0),
        lost=bool((u @ u0) * w @ (v @ v0) < -0.8 * strength < 0),
    )


# An alarm comes on a run of large products, which would otherwise pass for the whole change.
PRIOR_ROWS = 20


def _unit(vector: Floats, otherwise: Floats) -> Floats:
    norm = np.linalg.norm(vector)
    return vector / norm if 0 < norm < np.inf else otherwise


def _ranked(names: tuple[str, ...], weights: Floats) -> tuple[Weight, ...]:
    order = np.argsort(-np.abs(weights), kind="stable")
    return tuple(Weight(names[i], float(weights[i])) for i in order)
