"""Simulated plants and faults, shared by the trust benchmark and its quick tests."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.signal import lfilter

from edgeisvd import fit
from edgeisvd.sim import Process

QUIET, WATCHED, M = 150, 200, 5  # subgroups before the change and after it; rows in each


class Correlated(Process):
    """Two causes inside each side make up `share` of every sensor's variance, beside unit noise."""

    def __init__(self, share, **kind):
        super().__init__(**kind)
        self._causes = np.random.default_rng([*kind["seed"], 1])
        angles = [self._causes.uniform(0, 2 * np.pi, len(side)) for side in (self.u, self.v)]
        self._loadings = [
            np.sqrt(share / (1 - share)) * np.array([np.cos(a), np.sin(a)]) for a in angles
        ]

    def sample(self, rows, link=0.0):
        sides = zip(super().sample(rows, link), self._loadings, strict=True)
        return tuple(noise + self._causes.normal(size=(rows, 2)) @ loads for noise, loads in sides)

    def coupled(self, rows, correlation):
        """Return rows in which one of x's own causes correlates with one of y's."""
        causes = self._causes.normal(size=(2, rows, 2))
        causes[0, :, 0] *= np.sqrt(1 - correlation**2)
        causes[0, :, 0] += correlation * causes[1, :, 0]
        sides = zip(super().sample(rows), causes, self._loadings, strict=True)
        return tuple(noise + cause @ loads for noise, cause, loads in sides)


class Drifting(Process):
    """Every sensor also drifts as its own random walk, by 0.05 sd a row."""

    def __init__(self, **kind):
        super().__init__(**kind)
        self._steps = np.random.default_rng([*kind["seed"], 1])
        self._levels = np.zeros((1, len(self.u) + len(self.v)))

    def sample(self, rows, link=0.0):
        steps = self._steps.normal(0, 0.05, (rows, self._levels.shape[1]))
        self._levels = self._levels[-1] + steps.cumsum(axis=0)
        x, y = super().sample(rows, link)
        return x + self._levels[:, : len(self.u)], y + self._levels[:, len(self.u) :]


# A cause of variance 1, as it reaches x and y.
def white(rows, rng):
    return (rng.normal(size=rows),) * 2


def slow_noise(rows, rng):
    shocks = rng.normal(size=rows + 1000)
    return (lfilter([np.sqrt(1 - 0.99**2)], [1, -0.99], shocks)[1000:],) * 2


def one_row_late(rows, rng):
    cause = rng.normal(size=rows + 1)
    return cause[1:], cause[:-1]


def sine(period, late=0):
    def cause(rows, rng):
        phases = 2 * np.pi * (np.arange(rows) / period + rng.random())
        return np.sqrt(2) * np.sin(phases), np.sqrt(2) * np.sin(phases - 2 * np.pi * late / period)

    return cause


CAUSES = {
    "white": white,
    "AR(1) with 0.99": slow_noise,
    "a sine of 400 rows": sine(400),
    "white, one row late in y": one_row_late,
    "a sine of 40 rows, a quarter period late in y": sine(40, 10),
}


def with_cause(plant, cause, rows, rng):
    x, y = plant.sample(rows)
    in_x, in_y = cause(rows, rng)
    return x + np.outer(in_x, plant.u), y + np.outer(in_y, plant.v)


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
    "one sensor frozen": one_frozen,
    "one sensor on each side absent": two_absent,
    "a new common cause inside x alone, s² = 2": own_cause,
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
    process: type = Process

    def __post_init__(self):
        self.fitted = []
        for seed in range(self.plants):
            plant = self.process(**self.kind, seed=[self.rows, seed])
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

    def found(self, runs, cause):
        """The share of runs with a signal within WATCHED subgroups of the cause's start."""
        rng = np.random.default_rng(0)
        return float(
            np.mean(
                [
                    monitor.update_many(*with_cause(plant, cause, WATCHED * M, rng)).alarm.any()
                    for plant, monitor, quiet in self.settled(runs)
                    if not quiet.alarm[-1]
                ]
            )
        )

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

    def clears(self, runs, link, rows):
        """Yield the row at which an alarm on a link of so many rows clears, and the reason.

        As in the agent, that takes ten scores in a row below 0.9.
        """
        for plant, monitor, _ in self.settled(runs):
            row, alarmed, low = 0, False, 0
            while low < 10:
                score = monitor.update_many(*plant.sample(M, link * (row < rows))).score[0]
                row, alarmed = row + M, alarmed or score > 1
                low = low + 1 if alarmed and score < 0.9 else 0
            yield row, monitor.link_became_normal()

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
        sum(
            pattern[int(sensor.name[1:]) - 1] != 0 for sensor in ranked[: np.count_nonzero(pattern)]
        )
        for pattern, ranked in ((plant.u, diagnosis.x), (plant.v, diagnosis.y))
    ]
