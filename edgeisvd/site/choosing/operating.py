"""Looks for a subsystem's stops and operating levels. A backtest decides whether to use them."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from edgeisvd.site import parameters
from edgeisvd.site.choosing.export import Export
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.interface import guess_run_condition
from edgeisvd.spc.rows.run_condition import RunCondition

Mask = NDArray[np.bool_]


def run_condition_of(export: Export, sensors: Sequence[str]) -> str | None:
    return guess_run_condition({name: export.columns[name] for name in sensors})


def running_rows(export: Export, run_when: str | None) -> Mask:
    if not run_when:
        return export.normal
    condition = RunCondition(run_when)
    readings = zip(*(export.columns[tag].tolist() for tag in condition.tags), strict=True)
    holds = [condition.holds(dict(zip(condition.tags, row, strict=True))) for row in readings]
    return np.logical_and(export.normal, holds)


class LevelTags:
    """The states, such as a recipe or a set point, that keep returning to a few values.

    Most are known in the same rows, so each sensor is gone through once and not for each of them.
    """

    def __init__(self, export: Export, running: Mask) -> None:
        self._columns, self._names = export.columns, list[str]()
        self._by_rows: dict[bytes, dict[str, NDArray[np.intp]]] = {}  # each state's switches
        for name, state in export.states.items():
            rows = running & ~np.isnan(state)
            sizes = np.unique(state[rows], return_counts=True)[1]
            if not 2 <= len(sizes) <= parameters.MOST_LEVELS:
                continue
            switches = np.flatnonzero(np.diff(state[rows])) + 1
            recurs = len(switches) >= max(parameters.FEWEST_SWITCHES, 2 * len(sizes) - 1)
            if recurs and sizes.min() >= parameters.FEWEST_LEVEL_ROWS:
                self._names.append(name)
                self._by_rows.setdefault(rows.tobytes(), {})[name] = switches

    def best_for(self, sensors: Sequence[str]) -> str | None:
        """Return the state at whose changes most of the sensors jump, if enough do."""
        jumping = dict.fromkeys(self._names, 0)
        for (rows, states), sensor in product(self._by_rows.items(), sensors):
            differences = _window_differences(self._columns[sensor][np.frombuffer(rows, np.bool_)])
            needed = parameters.SWITCH_JUMP * np.median(differences)
            for name, switches in states.items():
                at_switches = differences.take(switches - 1 - parameters.SWITCH_WINDOW, mode="clip")
                jumping[name] += bool(np.median(at_switches) > needed)
        enough = parameters.RESPONDING_SHARE * len(sensors) - 1e-9
        best = max(jumping, key=jumping.__getitem__, default=None)
        return best if best is not None and jumping[best] > enough else None


def _window_differences(column: Floats) -> Floats:
    window, level = parameters.SWITCH_WINDOW, np.nanmedian(column)
    sums = np.cumsum(np.nan_to_num(column - level))
    return np.asarray(np.abs(sums[2 * window :] - 2 * sums[window:-window] + sums[: -2 * window]))


def warm_up_of(export: Export, sensors: Sequence[str], running: Mask, mode_by: str | None) -> int:
    """Return the rows that the sensors need to reach their level, after a start or a switch."""
    modes = np.where(running, export.states[mode_by] if mode_by else 0.0, np.nan)
    distances = np.zeros(len(modes))
    for mode in np.unique(modes[~np.isnan(modes)]):
        rows = modes == mode
        for sensor in sensors:
            if np.isfinite(column := export.columns[sensor][rows]).any():
                apart = np.abs(column - np.nanmedian(column))
                distances[rows] += (
                    np.nan_to_num(apart / (np.nanquantile(apart, 0.7) or np.inf)) ** 2
                )
    starts = np.flatnonzero((modes[1:] != modes[:-1]) & ~np.isnan(modes[1:])) + 1
    if not len(starts):
        return parameters.SHORTEST_WARM_UP
    later = np.minimum(starts[:, None] + np.arange(parameters.LONGEST_WARM_UP), len(modes) - 1)
    usual = np.median(distances[~np.isnan(modes)])
    is_settled = np.median(distances[later], axis=0) <= parameters.SETTLED * usual
    # What is left at that point still decays, and would show as a common cause.
    settling = 2 * int(is_settled.argmax()) if is_settled.any() else parameters.LONGEST_WARM_UP
    return min(max(settling, parameters.SHORTEST_WARM_UP), parameters.LONGEST_WARM_UP)
