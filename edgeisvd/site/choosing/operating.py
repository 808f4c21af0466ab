"""Looks for a subsystem's stops and operating levels. A backtest decides whether to use them."""

from collections.abc import Sequence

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


def level_tag_of(export: Export, sensors: Sequence[str], running: Mask) -> str | None:
    """Return the state, such as a recipe or a set point, at whose changes most sensors jump."""
    best, most = None, parameters.RESPONDING_SHARE * len(sensors) - 1e-9
    for name, state in export.states.items():
        rows = running & ~np.isnan(state)
        sizes = np.unique(state[rows], return_counts=True)[1]
        if not 2 <= len(sizes) <= parameters.MOST_LEVELS:
            continue
        switches = np.flatnonzero(np.diff(state[rows])) + 1
        recurs = len(switches) >= max(parameters.FEWEST_SWITCHES, 2 * len(sizes) - 1)
        if recurs and sizes.min() >= parameters.FEWEST_LEVEL_ROWS:
            jumping = sum(_jumps(export.columns[sensor][rows], switches) for sensor in sensors)
            best, most = (name, jumping) if jumping > most else (best, most)
    return best


def _jumps(column: Floats, switches: NDArray[np.intp]) -> bool:
    window, level = parameters.SWITCH_WINDOW, np.nanmedian(column)
    sums = np.cumsum(np.nan_to_num(column - level))
    differences = np.abs(sums[2 * window :] - 2 * sums[window:-window] + sums[: -2 * window])
    at_switches = differences[np.clip(switches - 1 - window, 0, len(differences) - 1)]
    return bool(np.median(at_switches) > parameters.SWITCH_JUMP * np.median(differences))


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
