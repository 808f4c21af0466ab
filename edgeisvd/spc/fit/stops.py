"""Notices stops in a history that has no run condition, and suggests one."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats

MOST_SENSORS = 100
FEWEST_ROWS, SHORTEST_STOP = 10, 5
TELLING_NAME = re.compile("run|speed|rpm|power|current|amp|flow|load", re.IGNORECASE)

Mask = NDArray[np.bool_]


class Guess(NamedTuple):
    """A condition on one sensor, and the rows that it would call stopped."""

    name: str
    comparison: str
    stopped: Mask


def stop_notes(sensors: Mapping[str, Floats]) -> list[str]:
    names = sorted(sensors, key=lambda name: not TELLING_NAME.search(name))[:MOST_SENSORS]
    columns = {name: np.where(np.isfinite(sensors[name]), sensors[name], np.nan) for name in names}
    columns = {name: column for name, column in columns.items() if np.isfinite(column).sum() > 50}
    for name, column in columns.items():
        guess = _idle_level(name, column) or _resting_value(name, column)
        if not guess or not _comes_in_stretches(guess.stopped):
            continue
        changed = sum(_differs(other, guess.stopped) for other in columns.values())
        if changed >= max(2, len(columns) / 3):
            tag = name if re.fullmatch(r"[^\W\d][\w.]*", name) else f'"{name}"'
            return [
                f"the plant seems to be stopped in {guess.stopped.mean():.0%} of the history, from "
                f"row {guess.stopped.argmax() + 1} at first; stops cost sensitivity and can raise "
                f"alarms, so leave them out, as with --run-when '{tag} {guess.comparison}'"
            ]
    return []


def _idle_level(name: str, column: Floats) -> Guess | None:
    """A level far below the usual one, with few readings between them."""
    low, high = np.nanquantile(column, [0.005, 0.9])
    if not -0.2 * high < low < 0.35 * high:
        return None
    edges = low + (high - low) * np.array([0.12, 0.3])
    idle, between = (column < edges[0]).sum(), ((column >= edges[0]) & (column < edges[1])).sum()
    if between > 0.3 * idle:
        return None
    limit = next(
        n for d in range(1, 17) if edges[0] <= (n := float(f"{edges.mean():.{d}g}")) <= edges[1]
    )
    return Guess(name, f"> {limit:.15g}", column <= limit)


def _resting_value(name: str, column: Floats) -> Guess | None:
    """One value that a sensor holds for long, although it otherwise changes in nearly every row."""
    repeats = np.append(False, np.diff(column) == 0)
    if repeats.sum() < FEWEST_ROWS:
        return None
    values, counts = np.unique(column[repeats], return_counts=True)
    resting = column == values[counts.argmax()]
    if resting.all() or repeats[~resting].mean() > 0.2:
        return None
    return Guess(name, f"!= {values[counts.argmax()]:.15g}", resting)


def _comes_in_stretches(stopped: Mask) -> bool:
    stops = np.count_nonzero(np.diff(stopped.astype(int), prepend=0) == 1)
    return bool(max(FEWEST_ROWS, SHORTEST_STOP * stops) <= stopped.sum() <= 0.9 * len(stopped))


def _differs(column: Floats, stopped: Mask) -> bool:
    """Whether the sensor lies elsewhere, or is much calmer, in those rows."""
    sides = [part[np.isfinite(part)] for part in (column[stopped], column[~stopped])]
    if len(sides[1]) < 2 or len(sides[0]) < 2:
        return len(sides[1]) >= 2
    calm, lively = (np.median(np.abs(np.diff(part))) for part in sides)
    spread = np.subtract(*np.quantile(sides[1], [0.75, 0.25]))
    return bool(abs(np.median(sides[0]) - np.median(sides[1])) > 2 * spread or calm < 0.3 * lively)
