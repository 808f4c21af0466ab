"""Matplotlib pictures of a monitor's results. Needs the `plot` extra.

>>> import edgeisvd
>>> plant = edgeisvd.sim.Process(4, 4)
>>> monitor = edgeisvd.fit(*plant.sample(1000), arl0=100).monitor()
>>> chart(monitor.update_many(*plant.sample(200, link=2.0))).get_ylabel()
'score'
>>> len(pattern(monitor.diagnose()).patches)
8
"""

from typing import Any

from edgeisvd.errors import import_extra
from edgeisvd.spc.diagnosis import Diagnosis
from edgeisvd.spc.monitor import Points

__all__ = ["chart", "pattern"]


def _axes(given: Any) -> Any:
    return given or import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def chart(points: Points, ax: Any = None) -> Any:
    """Draw the control chart, and return its axes."""
    ax = _axes(ax)
    ax.plot(points.subgroup, points.score, linewidth=1.2)
    ax.plot(points.subgroup[points.alarm], points.score[points.alarm], ".", color="C3")
    ax.axhline(1, color="C3", linestyle="--", linewidth=1)
    ax.set(xlabel="subgroup", ylabel="score", ylim=(0, None))
    return ax


def pattern(diagnosis: Diagnosis, ax: Any = None, most: int = 8) -> Any:
    """Draw the signed weights of the `most` heaviest sensors on each side, and return the axes."""
    ax, names = _axes(ax), list[str]()
    for side, sensors in (("x", diagnosis.x[:most]), ("y", diagnosis.y[:most])):
        places = range(len(names), len(names) + len(sensors))
        ax.barh(places, [one.weight for one in sensors], label=side)
        names += [one.name for one in sensors]
    ax.set_yticks(range(len(names)), names, parse_math=False)
    ax.axvline(0, color="grey", linewidth=1)
    ax.set(xlabel="weight", xlim=(-1, 1), ylim=(len(names) - 0.4, -0.6))
    ax.legend()
    return ax
