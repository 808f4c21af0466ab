"""Measures the weakest link that a model finds, by planting links in its history."""

import math
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.assessment import FOUND_SHARE, LARGEST_PLANTED, PLANTED_SUBGROUPS, planted_sensors
from edgeisvd.spc.design import Design
from edgeisvd.spc.fit import parameters
from edgeisvd.spc.fit.pieces import columns_of
from edgeisvd.spc.formats.snapshots import MonitorMemory
from edgeisvd.spc.monitor import Monitor
from edgeisvd.spc.rows.operation import breaks_in


class Start(NamedTuple):
    """A settled monitor, the rows that follow, and which subgroups are quiet without a link."""

    before: MonitorMemory  # smaller than the monitor
    rows: list[Floats]
    quiet: NDArray[np.bool_]


def _starts(design: Design, raw: list[Floats], onsets: list[int]) -> list[Start]:
    """Take one monitor past these subgroups."""
    m, monitor, snapshots = design.subgroup, Monitor(design), []
    alarms: list[NDArray[np.bool_]] = []
    first = max(onsets[0] - parameters.SETTLING_SUBGROUPS, 0)
    for begin, end in pairwise([first, *onsets, onsets[-1] + PLANTED_SUBGROUPS]):
        if alarms:
            snapshots.append(monitor._snapshot())
        alarms.append(monitor.update_many(*(side[begin * m : end * m] for side in raw)).alarm)
    quiet = ~np.concatenate(alarms[1:])
    return [
        Start(
            snapshot,
            [side[onset * m :][: PLANTED_SUBGROUPS * m] for side in raw],
            quiet[onset - onsets[0] :],
        )
        for onset, snapshot in zip(onsets, snapshots, strict=True)
    ]


def _noise_of(raw: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """Return each sensor's Allan deviation at one row, and the sensors to plant on."""
    noise, changing = np.zeros((2, raw.shape[1]))
    runs = np.cumsum(breaks_in(raw))
    for column, readings in enumerate(columns_of(raw)):
        present = np.isfinite(readings)
        # The step across a stop or a gap is no noise.
        steps = np.diff(readings[present])[np.diff(runs[present]) == 0]
        if len(steps):
            noise[column] = math.sqrt(steps @ steps / len(steps) / 2)
            changing[column] = np.count_nonzero(steps) / len(steps)
    return noise, np.flatnonzero(
        changing > (parameters.LIVELY if changing.max() > parameters.LIVELY else 0)
    )


def weakest_link(design: Design, raw: list[Floats], seed: int) -> float | None:
    """See `Assessment.weakest_link`. The rows are paired already, so the design has no lag."""
    m, rng = design.subgroup, np.random.default_rng(seed)
    spare = len(raw[0]) // m - PLANTED_SUBGROUPS
    if spare < 0:
        return None
    noises, settling = [_noise_of(side) for side in raw], parameters.SETTLING_SUBGROUPS
    wide = raw[0].shape[1] + raw[1].shape[1] > parameters.MANY_SENSORS
    count, trials = parameters.WIDE_TRIALS if wide else parameters.TRIALS, []
    onsets = np.linspace(min(settling, spare), spare, count).astype(int).tolist()
    # The trials of a short history overlap, and a wide monitor is too slow to take rows twice.
    overlap = onsets[1] - onsets[0] < settling + PLANTED_SUBGROUPS
    starts = (
        _starts(design, raw, onsets)
        if wide and overlap
        else (_starts(design, raw, [onset])[0] for onset in onsets)
    )
    for start in starts:
        cause, link = rng.standard_normal(PLANTED_SUBGROUPS * m), []
        for noise, lively in noises:
            chosen = rng.permutation(lively)[: planted_sensors(len(noise))]
            weights = np.zeros(len(noise))
            weights[chosen] = noise[chosen] * rng.choice([-1, 1], len(chosen))
            link.append(weights)
        trials.append(Trial(design, start, cause, link))

    def mostly_found(size: float) -> bool:
        failures = (trial for trial in trials if not trial.finds(size))
        return next(islice(failures, count - math.ceil(FOUND_SHARE * count), None), None) is None

    low, high = parameters.SMALLEST_PLANTED, LARGEST_PLANTED
    for _ in range(parameters.HALVINGS):
        size = math.sqrt(low * high)
        low, high = (low, size) if mostly_found(size) else (size, high)
    return high if mostly_found(high) else math.inf


class Trial:
    """One link at one place in the history. If it is found at one size, it is at any larger."""

    def __init__(self, design: Design, start: Start, cause: Floats, weights: list[Floats]) -> None:
        self._design, self._cause, self._weights = design, cause, weights
        self._before, self._rows, self._quiet = start
        self._missed_at, self._found_at = 0.0, math.inf

    def finds(self, size: float) -> bool:
        if self._missed_at < size < self._found_at:
            if self._raises_alarm(size):
                self._found_at = size
            else:
                self._missed_at = size
        return size >= self._found_at

    def _raises_alarm(self, size: float) -> bool:
        monitor = Monitor(self._design)
        monitor._restore(self._before)
        step, scored = len(self._cause) // PLANTED_SUBGROUPS * parameters.LOOK_EVERY, 0
        for start in range(0, len(self._cause), step):
            rows = slice(start, start + step)
            x, y = (
                side[rows] + np.outer(self._cause[rows], size * weights)
                for side, weights in zip(self._rows, self._weights, strict=True)
            )
            alarms = monitor.update_many(x, y).alarm
            if alarms[self._quiet[scored : scored + len(alarms)]].any():
                return True
            scored += len(alarms)
        return False
