"""Measures the weakest link that a model finds, by planting links in its history."""

import math
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.assessment import FOUND_SHARE, LARGEST_PLANTED, PLANTED_SUBGROUPS, planted_sensors
from edgeisvd.spc.design import Design
from edgeisvd.spc.fit import parameters
from edgeisvd.spc.fit.pieces import columns_of
from edgeisvd.spc.monitor import Monitor
from edgeisvd.spc.rows.operation import breaks_in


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
    for onset in np.linspace(min(settling, spare), spare, count).astype(int) * m:
        cause, link = rng.standard_normal(PLANTED_SUBGROUPS * m), []
        for noise, lively in noises:
            chosen = rng.permutation(lively)[: planted_sensors(len(noise))]
            weights = np.zeros(len(noise))
            weights[chosen] = noise[chosen] * rng.choice([-1, 1], len(chosen))
            link.append(weights)
        before = [side[max(onset - settling * m, 0) : onset] for side in raw]
        rows = [side[onset : onset + len(cause)] for side in raw]
        trials.append(Trial(design, before, rows, cause, link))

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

    def __init__(
        self,
        design: Design,
        before: list[Floats],
        rows: list[Floats],
        cause: Floats,
        weights: list[Floats],
    ) -> None:
        # A wide monitor is large, so only its snapshot is kept.
        monitor = Monitor(design)
        monitor.update_many(*before)
        self._design, self._before = design, monitor._snapshot()
        self._rows, self._cause, self._weights = rows, cause, weights
        self._quiet = ~monitor.update_many(*rows).alarm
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
