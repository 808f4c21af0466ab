"""Simulated plants and faults, shared by the trust benchmark and its quick tests."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from edgeisvd import fit
from edgeisvd.sim import Process

QUIET, WATCHED, M = 150, 200, 5  # subgroups before the change and after it; rows in each


def no_change(x, y, rng):
    pass


def all_noisy(x, y, rng):
    x += rng.normal(0, np.sqrt(1.5**2 - 1), x.shape)


def one_noisy(x, y, rng):
    x[:, 0] += rng.normal(0, np.sqrt(3**2 - 1), len(x))


def one_shifted(x, y, rng):
    x[:, 0] += 3


def one_spike(x, y, rng):
    x[0, 0] += 100


def both_shifted(x, y, rng):
    x[:, 0] += 1
    y[:, 0] += 1


def one_frozen(x, y, rng):
    x[:, 0] = x[0, 0]


def two_absent(x, y, rng):
    x[:, 0] = y[:, 0] = np.nan


def own_cause(x, y, rng):
    x += rng.normal(0, np.sqrt(2 / x.shape[1]), (len(x), 1))


FAULTS = {
    "all of x's noise x1.5": all_noisy,
    "one sensor's noise x3": one_noisy,
    "one sensor +3 sd": one_shifted,
    "one spike of 100 sd": one_spike,
    "one sensor on each side +1 sd": both_shifted,
    "one sensor frozen": one_frozen,
    "one sensor on each side absent": two_absent,
}


@dataclass
class Case:
    """Several plants of one kind, each with a model fitted on a history of its own."""

    rows: int
    plants: int
    kind: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    method: str = "robust"
    arl0: float = 1000

    def __post_init__(self):
        self.fitted = []
        for seed in range(self.plants):
            plant = Process(**self.kind, seed=[self.rows, seed])
            history = plant.sample(self.rows)
            model = fit(*history, M, self.arl0, self.method, **self.options)
            self.fitted.append((plant, model))

    def settled(self, runs):
        for run in range(runs):
            plant, model = self.fitted[run % self.plants]
            monitor = model.monitor()
            yield plant, monitor, monitor.update_many(*plant.sample(QUIET * M))

    def share(self, runs, fault=no_change):
        """The share of runs with any score above 1 in the subgroups after the fault."""
        alarmed, rng = 0, np.random.default_rng(0)
        for plant, monitor, _ in self.settled(runs):
            x, y = plant.sample(WATCHED * M)
            fault(x, y, rng)
            alarmed += monitor.update_many(x, y).alarm.any()
        return float(alarmed / runs)

    def delay(self, runs, link):
        """Mean subgroups to the first signal, in runs that were not signalling at the change."""
        delays = []
        for plant, monitor, quiet in self.settled(runs):
            if quiet.alarm[-1]:
                continue
            points = monitor.update_many(*plant.sample(50 * M, link))
            while not points.alarm.any():
                points = monitor.update_many(*plant.sample(50 * M, link))
            delays.append(points.subgroup[points.alarm][0] - QUIET)
        return float(np.mean(delays))

    def diagnoses(self, runs, link, later=0):
        """Yield (plant, diagnosis) at the first signal of each run, or `later` subgroups on."""
        for plant, monitor, quiet in self.settled(runs):
            if quiet.alarm[-1]:
                continue
            while not monitor.update_many(*plant.sample(M, link)).alarm[0]:
                pass
            monitor.update_many(*plant.sample(later * M, link))
            yield plant, monitor.diagnose()


def right_sensors(plant, diagnosis):
    """How many of the touched sensors head the diagnosis, on each side."""
    return [
        sum(pattern[int(one.name[1:]) - 1] != 0 for one in ranked[: np.count_nonzero(pattern)])
        for pattern, ranked in ((plant.u, diagnosis.x), (plant.v, diagnosis.y))
    ]
