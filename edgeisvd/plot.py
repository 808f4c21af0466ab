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

from edgeisvd._text import listing
from edgeisvd.errors import import_extra
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.diagnosis.explaining import (
    FaultExplanation,
    LinkExplanation,
    ScoredArrays,
    SignalRows,
)
from edgeisvd.spc.diagnosis.link import Diagnosis
from edgeisvd.spc.diagnosis.spikes import spikes_in
from edgeisvd.spc.faults.diagnosis import sentence
from edgeisvd.spc.model import Model
from edgeisvd.spc.monitor import Points

__all__ = ["alarm", "chart", "pattern"]

LEAD_IN = 200  # rows
EVEN_SCORES = 3  # the axis is compressed above this, so that a large fault does not hide the limit


def _axes(given: Any) -> Any:
    return given or import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def chart(points: Points, ax: Any = None) -> Any:
    """Draw the control chart, and return its axes. A fault score is drawn beside the link's."""
    ax = _axes(ax)
    (link,) = ax.plot(points.subgroup, points.score, linewidth=1.2)
    ax.plot(points.subgroup[points.alarm], points.score[points.alarm], ".", color="C3")
    ax.axhline(1, color="C3", linestyle="--", linewidth=1)
    if _draw_fault_score(ax, points.subgroup, points.fault_score):
        link.set_label("link score")
        ax.legend(loc="upper left")
    ax.set(xlabel="subgroup", ylabel="score", ylim=(0, None))
    return ax


def _draw_fault_score(ax: Any, places: Any, scores: Floats) -> bool:
    """Return whether there is one."""
    if np.isnan(scores).all():
        return False
    ax.plot(places, scores, color="C1", linewidth=1, zorder=1.9, label="fault score")
    ax.plot(places[scores > 1], scores[scores > 1], ".", color="C3")
    if np.nanmax(scores) > 2 * EVEN_SCORES:
        ax.set_yscale("symlog", linthresh=EVEN_SCORES, linscale=2)
        ticks = [0, 1, 2, EVEN_SCORES, 10, 100, 1000]
        ticks = [tick for tick in ticks if tick <= np.nanmax(scores)]
        ax.set_yticks(ticks, map(str, ticks))
    return True


def pattern(diagnosis: Diagnosis, ax: Any = None, most: int = 8) -> Any:
    """Draw the signed weights of the `most` heaviest sensors on each side, and return the axes."""
    ax, names = _axes(ax), list[str]()
    for side, sensors in (("x", diagnosis.x[:most]), ("y", diagnosis.y[:most])):
        places = range(len(names), len(names) + len(sensors))
        ax.barh(places, [sensor.weight for sensor in sensors], label=side)
        names += [sensor.name for sensor in sensors]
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
    kind: str | None = None,
) -> Any:
    """Draw the evidence for the first signal from `row` on, and return the figure.

    kind: "link" or "fault". By default it is a link's signal if there is one, and else a fault's.
    The other arguments are those of `update_many`.

    For a link, the figure has the named sensors' readings and the scores, the sides' pattern scores
    against each other before and after the start, and the weights. For a fault, it has the worst
    sensors' readings against what was expected, with the normal band, and the scores.
    """
    scored = ScoredArrays(model, x, y, running, mode, times)
    found = scored.explain(row, kind)
    figure = import_extra("matplotlib.pyplot", "plot").figure(figsize=(13, 8), layout="constrained")
    if isinstance(found, LinkExplanation):
        _draw_link(figure, scored, found)
    else:
        _draw_fault(figure, scored, found)
    return figure


def _draw_link(figure: Any, scored: ScoredArrays, found: LinkExplanation) -> None:
    left, right = figure.subfigures(1, 2)
    *trends, scores = left.subplots(len(found.sensors) + 1, 1, sharex=True)
    for ax, sensor in zip(trends, found.sensors, strict=True):
        _draw_trend(ax, sensor[1], scored.readings(sensor), found.rows, "0.3")
    _draw_scores(scores, scored.points, found.rows)
    axes = right.subplot_mosaic([["before", "after"], ["weights", "weights"]])
    parts = found.pattern.split(found.rows.start)
    for when, part, colour in zip(("before", "after"), parts, ("0.4", "C3"), strict=True):
        told = "too few rows" if part.correlation is None else f"correlation {part.correlation:.2f}"
        axes[when].plot(part.x, part.y, ".", color=colour, alpha=0.5)
        axes[when].set(title=f"{when} the start: {told}", xlim=(-4, 4), ylim=(-4, 4))
        axes[when].set(xlabel="pattern score of x", ylabel="pattern score of y")
    pattern(found.diagnosis, axes["weights"])
    figure.suptitle(str(found.diagnosis), parse_math=False, wrap=True)


def _draw_fault(figure: Any, scored: ScoredArrays, found: FaultExplanation) -> None:
    panels = figure.subplots(len(found.expectations) + 1, 1, sharex=True, squeeze=False)
    *trends, scores = panels.ravel()
    for ax, (sensor, expectation) in zip(trends, found.expectations.items(), strict=True):
        shown = expectation.places >= _first_shown(found.rows)
        places, mean, expected, band = (values[shown] for values in expectation)
        low, high = expected - band, expected + band
        ax.fill_between(places + 1, low, high, step="pre", alpha=0.15, label="normal band")
        ax.step(places + 1, expected, color="C0", label="expected")
        ax.step(places + 1, mean, color="0.1", linewidth=1, zorder=3, label="subgroup's mean")
        _draw_trend(ax, sensor[1], scored.readings(sensor), found.rows, "0.7")
        if ax is trends[0]:
            ax.legend(loc="upper left", ncols=3)
    _draw_scores(scores, scored.points, found.rows)
    told = sentence(found.diagnosis, f"row {found.rows.start + 1}")
    figure.suptitle(told, parse_math=False, wrap=True)


def _first_shown(rows: SignalRows) -> int:
    return max(2 * rows.start - rows.end - LEAD_IN, 0)


def _draw_trend(ax: Any, name: str, readings: Floats, rows: SignalRows, colour: str) -> None:
    places = np.arange(_first_shown(rows), rows.end)
    is_spike = spikes_in(values := readings[places])
    ax.plot(places + 1, np.where(is_spike, np.nan, values), color=colour, linewidth=0.8, zorder=1.9)
    if is_spike.any():
        told = [f"{readings[place]:g} in row {place + 1}" for place in places[is_spike]]
        ax.set_title(f"Off the chart: {listing(told, 3)}", loc="right", fontsize="small")
    ax.set_ylabel(name, parse_math=False)
    _mark(ax, rows)


def _draw_scores(ax: Any, points: Points, rows: SignalRows) -> None:
    shown = (points.row > _first_shown(rows)) & (points.row <= rows.end)
    (link,) = ax.plot(points.row[shown], points.score[shown], color="0.3")
    ax.axhline(1, color="0.5", linestyle="--", linewidth=1)
    start, signal = _mark(ax, rows)
    start.set_label("start")
    signal.set_label("alarm")
    if _draw_fault_score(ax, points.row[shown], points.fault_score[shown]):
        link.set_label("link score")
    ax.set(xlabel="row", ylabel="score", ylim=(0, None))
    ax.legend(loc="upper left", ncols=2)


def _mark(ax: Any, rows: SignalRows) -> tuple[Any, Any]:
    return (
        ax.axvline(rows.start + 1, color="black", linestyle="--", linewidth=1),
        ax.axvline(rows.signal + 1, color="C3", linewidth=1),
    )
