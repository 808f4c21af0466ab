"""Measures the weakest link that a model finds, by planting links in its history."""

import math

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.assessment import FOUND_SHARE, LARGEST_PLANTED, PLANTED_SUBGROUPS, planted_sensors
from edgeisvd.spc.design import Design
from edgeisvd.spc.fit import parameters
from edgeisvd.spc.monitor import Monitor
from edgeisvd.spc.rows.operation import breaks_in


def _noise_of(raw: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """Return each sensor's Allan deviation at one row, and the sensors to plant on."""
    noise, changing = np.zeros((2, raw.shape[1]))
    runs = np.cumsum(breaks_in(raw))
    for column, readings in enumerate(raw.T):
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
    noises, sizes = [_noise_of(side) for side in raw], []
    wide = raw[0].shape[1] + raw[1].shape[1] > parameters.MANY_SENSORS
    trials = parameters.WIDE_TRIALS if wide else parameters.TRIALS
    for onset in (
        np.linspace(min(parameters.SETTLING_SUBGROUPS, spare), spare, trials).astype(int) * m
    ):
        cause, links = rng.standard_normal(PLANTED_SUBGROUPS * m), []
        for noise, lively in noises:
            chosen = rng.permutation(lively)[: planted_sensors(len(noise))]
            weights = np.zeros(len(noise))
            weights[chosen] = noise[chosen] * rng.choice([-1, 1], len(chosen))
            links.append(np.outer(cause, weights))
        monitor = Monitor(design)
        monitor.update_many(
            *(side[max(onset - parameters.SETTLING_SUBGROUPS * m, 0) : onset] for side in raw)
        )
        sizes.append(
            _least_size(monitor, [side[onset : onset + len(cause)] for side in raw], links)
        )
    return sorted(sizes)[math.ceil(FOUND_SHARE * trials) - 1]


def _least_size(monitor: Monitor, rows: list[Floats], links: list[Floats]) -> float:
    before = monitor._snapshot()
    quiet = ~monitor.update_many(*rows).alarm
    low, high, least = parameters.SMALLEST_PLANTED, LARGEST_PLANTED, math.inf

    def is_found(size: float) -> bool:
        monitor._restore(before)
        planted = (side + size * link for side, link in zip(rows, links, strict=True))
        return bool(monitor.update_many(*planted).alarm[quiet].any())

    for _ in range(parameters.HALVINGS):
        size = math.sqrt(low * high)
        if is_found(size):
            least = high = size
        else:
            low = size
    return high if least < math.inf or is_found(high) else math.inf
