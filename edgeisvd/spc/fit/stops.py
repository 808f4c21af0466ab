"""Notices stops in a history that has no run condition, and suggests one."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.fit import parameters

TELLING_NAME = re.compile("run|speed|rpm|power|current|amp|flow|load", re.IGNORECASE)

Mask = NDArray[np.bool_]


class Guess(NamedTuple):
    """A condition that holds while the plant runs, and the rows that it would call stopped."""

    condition: str
    stopped: Mask


def guess_run_condition(sensors: Mapping[str, Floats]) -> str | None:
    """Return a condition such as "speed > 200", if the plant seems to stop in these rows."""
    guess = find_stops(sensors)
    return guess.condition if guess else None


def stop_notes(sensors: Mapping[str, Floats], place: Callable[[int], str]) -> list[str]:
    """`place` words the row with this index."""
    if not (guess := find_stops(sensors)):
        return []
    return [
        f"the plant seems to be stopped in {guess.stopped.mean():.0%} of the history, first at "
        f"{place(int(guess.stopped.argmax()))}; stops cost sensitivity and can raise alarms, so "
        f"leave them out, as with --run-when '{guess.condition}'"
    ]


def find_stops(sensors: Mapping[str, Floats]) -> Guess | None:
    """At a stop many sensors fall to zero or calm down. At a lower load they go on as before."""
    names = sorted(sensors, key=lambda name: not TELLING_NAME.search(name))
    columns = {
        name: np.where(np.isfinite(sensors[name]), sensors[name], np.nan)
        for name in names[: parameters.STOP_SENSORS]
        if np.isfinite(sensors[name]).sum() > parameters.STOP_READINGS
    }
    for name, column in columns.items():
        tag = name if re.fullmatch(r"[^\W\d][\w.]*", name) else f'"{name}"'
        for guess, share in (
            (_idle_level(tag, column), parameters.IDLE_SHARE),
            (_resting_value(tag, column), parameters.RESTING_SHARE),
        ):
            if guess and _comes_in_stretches(guess.stopped):
                stopping = sum(_stops(other, guess.stopped) for other in columns.values())
                mostly = guess.stopped.mean() > parameters.MOSTLY_STOPPED
                needed = parameters.RESTING_SHARE if mostly else share
                if stopping >= max(2, needed * len(columns)):
                    return guess
    return None


def _idle_level(tag: str, column: Floats) -> Guess | None:
    """A level far below the usual one, with few readings between them."""
    low, high = np.nanquantile(column, parameters.IDLE_QUANTILES)
    if not parameters.IDLE_RANGE[0] * high < low < parameters.IDLE_RANGE[1] * high:
        return None
    edges = low + (high - low) * np.array(parameters.IDLE_EDGES)
    idle, between = (column < edges[0]).sum(), ((column >= edges[0]) & (column < edges[1])).sum()
    if between > parameters.MOST_BETWEEN * idle:
        return None
    rounded = (float(f"{edges.mean():.{digits}g}") for digits in range(1, 17))
    limit = next(number for number in rounded if edges[0] <= number <= edges[1])
    stopped = column <= limit
    if not _stops(column, stopped, parameters.STILL):
        return None
    return Guess(f"{tag} > {limit:.15g}", stopped)


def _resting_value(tag: str, column: Floats) -> Guess | None:
    """One value that a sensor holds for long, although it otherwise changes in most rows."""
    repeats = np.append(False, np.diff(column) == 0)
    if repeats.sum() < parameters.FEWEST_STOPPED:
        return None
    values, counts = np.unique(column[repeats], return_counts=True)
    resting = column == values[counts.argmax()]
    if resting.all() or repeats[~resting].mean() > parameters.MOST_REPEATS:
        return None
    return Guess(f"{tag} != {values[counts.argmax()]:.15g}", resting)


def _comes_in_stretches(stopped: Mask) -> bool:
    stops = np.count_nonzero(np.diff(stopped.astype(int), prepend=0) == 1)
    fewest = max(parameters.FEWEST_STOPPED, parameters.SHORTEST_STOP * stops)
    return bool(fewest <= stopped.sum() <= parameters.MOST_STOPPED * len(stopped))


def _stops(column: Floats, stopped: Mask, calm: float = parameters.CALM) -> bool:
    """Whether the sensor reads about zero in those rows, is much calmer, or sends nothing."""
    steps, present = np.abs(np.diff(column)), np.isfinite(column)
    # A step from a stop to a run belongs to neither.
    idle, running = (
        steps[rows[1:] & rows[:-1]] for rows in (present & stopped, present & ~stopped)
    )
    if not len(idle) or not len(running):
        return not (present & stopped).any()
    low, high = (abs(np.median(column[present & rows])) for rows in (stopped, ~stopped))
    return bool(low < parameters.NEAR_ZERO * high or np.mean(idle) < calm * np.mean(running))
