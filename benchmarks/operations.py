"""Stops, modes and gaps: on simulated plants, and on the three records that have them."""

from dataclasses import dataclass, replace

import numpy as np

from benchmarks import header, plants, public_data, row
from benchmarks.cases import QUIET, WATCHED, M
from benchmarks.records import shares
from edgeisvd import fit
from edgeisvd.sim import Process, Schedule

UNBROKEN = 10**9


@dataclass
class Operated:
    """A plant with a model for its recipes. The first recipe is the one that gets a new link."""

    recipes: int = 1
    stop: int = 0
    history_run: int = 200
    rows: int = 10_000  # of history, for each recipe
    seed: int = 0
    normal_links: tuple[float, ...] = ()

    def __post_init__(self):
        processes = {
            f"recipe {n}": Process(normal_links=self.normal_links, seed=[self.seed, n])
            for n in range(self.recipes)
        }
        self.plant = Schedule(processes, self.history_run, self.stop, seed=self.seed)
        x, y, running, mode = self.plant.sample(self._length(self.rows * self.recipes))
        self.model = fit(x, y, M, running=running, mode=mode)

    def _length(self, running_rows):
        return running_rows + running_rows // self.plant.run * self.plant.stop

    def watch(self, monitor, running_rows, link=0.0):
        """Return whether each running row ended a subgroup with a signal, and the rows' modes."""
        x, y, running, mode = self.plant.sample(self._length(running_rows), {"recipe 0": link})
        seen = monitor._rows
        points, signals = monitor.update_many(x, y, running=running, mode=mode), np.zeros(len(x))
        signals[points.row[points.alarm] - seen - 1] = 1
        return signals[running] > 0, mode[running]

    def settled(self, runs, run):
        """Yield monitors that have seen every recipe, as the plant begins runs of this length."""
        for _ in range(runs):
            monitor, self.plant.run = self.model.monitor(), QUIET * M
            self.plant._next_turn()
            quiet, _ = self.watch(monitor, self.recipes * QUIET * M)
            while self.plant._turn or self.plant._row:
                self.plant._next_turn()
            self.plant.run = run
            monitor.update(*[np.zeros(n) for n in (10, 20)], running=False, mode="recipe 0")
            yield monitor, quiet[-M:].any()

    def share(self, runs, run):
        return np.mean([self.watch(m, WATCHED * M)[0].any() for m, _ in self.settled(runs, run)])

    def delay(self, runs, run, link=1.0):
        """Mean running rows of the first recipe, up to its first signal."""
        delays = []
        for monitor, signalling in self.settled(runs, run):
            signals = np.zeros(0, np.bool_)
            while not signalling and not signals.any():
                new, modes = self.watch(monitor, 200, link)
                signals = np.append(signals, new[modes == "recipe 0"])
            delays += [] if signalling else [signals.argmax() + 1]
        return np.mean(delays)


SCHEDULES = {
    "20 stops": ({"stop": 30}, WATCHED * M // 20),
    "50 switches between two recipes": ({"recipes": 2}, WATCHED * M // 50),
}


def stops_and_modes(runs=150, plants_each=2):
    header("in 1,000 rows", "J", "share without", "with", "delay in rows without", "with", "ratio")
    for name, (kind, run) in SCHEDULES.items():
        for links in ((), (1.0,)):
            cases = [Operated(**kind, seed=n, normal_links=links) for n in range(plants_each)]
            found = [
                np.mean([measure(case, runs, length) for case in cases])
                for measure in (Operated.share, Operated.delay)
                for length in (UNBROKEN, run)
            ]
            delays = (f"{delay:.0f}" for delay in found[2:])
            ratio = f"{found[3] / found[2]:.2f}"
            row(name, len(links), *(f"{share:.2f}" for share in found[:2]), *delays, ratio)


def _times(record):
    """The records give the rows after their gaps, and not the gaps' lengths."""
    return (
        np.arange(len(record.x)) + 1000 * np.isin(np.arange(len(record.x)), record.breaks).cumsum()
    )


def _column(record, name):
    return np.hstack([record.x, record.y])[:, [*record.names[0], *record.names[1]].index(name)]


def _air_set_point(record):
    return np.digitize(_column(record, "AirIn"), [35, 75, 150])


TREATMENTS = {
    "ahu_iowa": {
        "gaps": lambda record: {"times": _times(record)},
        "gaps; run when the supply fan is above 0.25, warm-up 10": lambda record: {
            "times": _times(record),
            "running": _column(record, "Supply Air Fan Speed") > 0.25,
            "warm_up": 10,
        },
    },
    "pronto": {
        "gaps": lambda record: {"times": _times(record)},
        "gaps; a mode for each air set point": lambda record: {
            "times": _times(record),
            "mode": _air_set_point(record),
        },
    },
    "etch": {
        "gaps between wafers": lambda record: {"times": _times(record)},
        "gaps; warm-up 5": lambda record: {"times": _times(record), "warm_up": 5},
    },
}


def watched_rows(record, told, warm_up, modes):
    """The rows that give scores. The first after each break is left out too, as it is no step."""
    rows, everywhere = np.arange(len(record.x)), np.ones(len(record.x), np.bool_)
    running, mode = told.get("running", everywhere), told.get("mode", everywhere)
    breaks = np.isin(rows, record.breaks) | np.diff(running, prepend=running[0])
    breaks[1:] |= mode[1:] != mode[:-1]
    known = np.isin(mode.astype(str), modes) if modes else everywhere
    return running & known & (rows - np.maximum.accumulate(rows * breaks) > warm_up)


def operated_records():
    """The same links, in the watched rows, go to a model that is told and to one that is not."""
    header("record", "told of", "own", "later", *plants.LINKS, "rows watched", "weakest link")
    for name, treatments in TREATMENTS.items():
        record = plants.Record.read(public_data.FOLDER / f"plants/{name}.npz")
        untold = fit(*record.history)
        for treatment, arguments_for in treatments.items():
            told = arguments_for(record)
            warm_up = told.pop("warm_up", 0)
            history = {key: entries[: record.fitted] for key, entries in told.items()}
            model = fit(*record.history, warm_up=warm_up, **history)
            watched = replace(record, watched=watched_rows(record, told, warm_up, model.modes))
            for label, fitted, given in ((treatment, model, told), ("nothing", untold, None)):
                figures = plants.figures(watched, plants.by_row(fitted, given))
                share = watched.watched.mean() if given else 1
                weakest = f"{fitted.assessment.weakest_link:.2g}"
                row(name, label, *shares(figures), f"{share:.0%}", weakest)
