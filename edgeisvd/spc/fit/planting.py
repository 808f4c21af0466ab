"""Measures the weakest link that a model finds, by planting links in its history."""

import math

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.assessment import FOUND_SHARE, LARGEST_PLANTED, PLANTED_SUBGROUPS, planted_sensors
from edgeisvd.spc.design import Design
from edgeisvd.spc.monitor import Monitor

SMALLEST_PLANTED = 1 / 16
HALVINGS = 6
SETTLING_SUBGROUPS = 150
LIVELY = 0.2  # a sensor that changes in fewer of its rows is a switch or a set point


def _noise_of(raw: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """Return each sensor's Allan deviation at one row, and the sensors to plant on."""
    noise, changing = np.zeros((2, raw.shape[1]))
    for column, readings in enumerate(raw.T):
        steps = np.diff(readings[np.isfinite(readings)])
        if len(steps):
            noise[column] = math.sqrt(steps @ steps / len(steps) / 2)
            changing[column] = np.count_nonzero(steps) / len(steps)
    return noise, np.flatnonzero(changing > (LIVELY if changing.max() > LIVELY else 0))


def weakest_link(design: Design, raw: list[Floats], seed: int) -> float | None:
    """See `Assessment.weakest_link`. The rows are paired already, so the design has no lag."""
    m, rng = design.subgroup, np.random.default_rng(seed)
    spare = len(raw[0]) // m - PLANTED_SUBGROUPS
    if spare < 0:
        return None
    noises, sizes = [_noise_of(side) for side in raw], []
    trials = 20 if raw[0].shape[1] + raw[1].shape[1] <= 500 else 5
    for onset in np.linspace(min(SETTLING_SUBGROUPS, spare), spare, trials).astype(int) * m:
        cause, links = rng.standard_normal(PLANTED_SUBGROUPS * m), []
        for noise, lively in noises:
            chosen = rng.permutation(lively)[: planted_sensors(len(noise))]
            weights = np.zeros(len(noise))
            weights[chosen] = noise[chosen] * rng.choice([-1, 1], len(chosen))
            links.append(np.outer(cause, weights))
        monitor = Monitor(design)
        monitor.update_many(*(side[max(onset - SETTLING_SUBGROUPS * m, 0) : onset] for side in raw))
        sizes.append(
            _least_size(monitor, [side[onset : onset + len(cause)] for side in raw], links)
        )
    return sorted(sizes)[math.ceil(FOUND_SHARE * trials) - 1]


def _least_size(monitor: Monitor, rows: list[Floats], links: list[Floats]) -> float:
    before = monitor._snapshot()
    quiet = ~monitor.update_many(*rows).alarm
    low, high, least = SMALLEST_PLANTED, LARGEST_PLANTED, math.inf

    def is_found(size: float) -> bool:
        monitor._restore(before)
        planted = (side + size * link for side, link in zip(rows, links, strict=True))
        return bool(monitor.update_many(*planted).alarm[quiet].any())

    for _ in range(HALVINGS):
        size = math.sqrt(low * high)
        if is_found(size):
            least = high = size
        else:
            low = size
    return high if least < math.inf or is_found(high) else math.inf
