"""Matplotlib pictures of a monitor's results. Needs the `plot` extra.

>>> import edgeisvd
>>> plant = edgeisvd.sim.Process(4, 4)
>>> monitor = edgeisvd.fit(*plant.sample(1000), arl0=100).monitor()
>>> chart(monitor.update_many(*plant.sample(200, link=2.0))).get_ylabel()
'score'
>>> len(pattern(monitor.diagnose()).patches)
8
>>> model = edgeisvd.fit(*plant.sample(1000), method="classic", arl0=100)
>>> alarm(model, *plant.sample(400, link=2.0)).axes[-1].get_xlabel()
'weight'
"""

from typing import Any

import numpy as np

from edgeisvd.errors import import_extra
from edgeisvd.spc.diagnosis.explaining import explain
from edgeisvd.spc.diagnosis.link import Diagnosis
from edgeisvd.spc.model import Model
from edgeisvd.spc.monitor import Points

__all__ = ["alarm", "chart", "pattern"]

LEAD_IN = 200  # rows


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


def alarm(
    model: Model,
    x: Any,
    y: Any,
    *,
    row: int = 1,
    running: Any = None,
    mode: Any = None,
    times: Any = None,
) -> Any:
    """Draw the evidence for the first signal from `row` on, and return the figure.

    It has the named sensors' readings and the score, the sides' pattern scores against each other
    before and after the start, and the weights. The other arguments are those of `update_many`.
    """
    found = explain(model, x, y, row, running, mode, times)
    figure = import_extra("matplotlib.pyplot", "plot").figure(figsize=(13, 8), layout="constrained")
    left, right = figure.subfigures(1, 2)
    places = np.arange(max(2 * found.start - found.end - LEAD_IN, 0), found.end)
    *traces, scores = left.subplots(len(found.readings) + 1, 1, sharex=True)
    for ax, (name, values) in zip(traces, found.readings, strict=True):
        ax.plot(places + 1, values[places], color="0.3", linewidth=0.8)
        ax.set_ylabel(name, parse_math=False)
    shown = (found.points.row > places[0]) & (found.points.row <= found.end)
    scores.plot(found.points.row[shown], found.points.score[shown], color="0.3")
    scores.axhline(1, color="0.5", linestyle="--", linewidth=1)
    scores.set(xlabel="row", ylabel="score", ylim=(0, None))
    for ax in (*traces, scores):
        ax.axvline(found.start + 1, color="black", linestyle="--", linewidth=1, label="start")
        ax.axvline(found.signal + 1, color="C3", linewidth=1, label="alarm")
    scores.legend(loc="upper left")
    axes = right.subplot_mosaic([["before", "after"], ["weights", "weights"]])
    parts = found.pattern.split(found.start)
    for when, part, colour in zip(("before", "after"), parts, ("0.4", "C3"), strict=True):
        told = "too few rows" if part.correlation is None else f"correlation {part.correlation:.2f}"
        axes[when].plot(part.x, part.y, ".", color=colour, alpha=0.5)
        axes[when].set(title=f"{when} the start: {told}", xlim=(-4, 4), ylim=(-4, 4))
        axes[when].set(xlabel="pattern score of x", ylabel="pattern score of y")
    pattern(found.diagnosis, axes["weights"])
    figure.suptitle(str(found.diagnosis), parse_math=False, wrap=True)
    return figure
