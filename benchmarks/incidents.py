"""Labelled faults of real plants: how many are found, how soon, and how quiet it is between them.

    python -m benchmarks.incidents [figures] [quiet] [left_out]

It prints the tables of docs/fault-method.md. EDGEISVD_DATA names the folder with the records.
"""

import sys
import warnings
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from itertools import pairwise, product
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks import header, public_data, row
from benchmarks.plants import AFTER_A_FAULT
from edgeisvd import FitWarning, fit
from edgeisvd.spc.faults import parameters
from edgeisvd.spc.faults.fit import fit_faults

COLUMNS = ["false", "false alarms in 10,000 rows", "found", "early", "held"]
SUBGROUP, ARL0 = 5, 1000  # the defaults
QUIET_ROWS = 100  # a signal after so many rows without one is a new alarm
MOST_BEFORE = 10  # of so many rows before a fault may signal, or it does not count as found
LEAST_WINDOW, LEAST_EARLY_WINDOW = 40, 20  # rows after its start in which a short fault counts
RIVAL_MARGIN = 4  # PCA's and CVA's limits, in their largest statistics of the history
PCA_SHARE, CVA_LAGS = 0.9, 3

MOST_FALSE, MOST_ALARMS = 0.015, 3  # what constants must keep to on the plants that choose them
CHOICES = {
    "MARGINS": [parameters.MARGINS | {"change": margin} for margin in (1.7, 1.9, 2.1, 2.4, 2.8)],
    "WANDER_FACTOR": [6, 12, 24],
    "LARGE_FACTOR": [15, 30, 60],
    "STEADY_WANDER": [0.06, 0.09, 0.13],
}


@dataclass(eq=False)
class IncidentRecord:
    plant: str
    x: np.ndarray
    y: np.ndarray
    label: np.ndarray
    fitted: int  # rows
    runs: list[tuple[int, int, int]]  # the row at which a monitor starts, and the rows judged

    @classmethod
    def read(cls, path):
        stored = np.load(path)
        x, y = (np.ascontiguousarray(stored[side], float) for side in "xy")
        fitted = int(stored["n_fit"])
        runs = [
            (0 if start == fitted and stored["follows"] else start, start, end)
            for start, end in pairwise([*stored["starts"], len(x)])
        ]
        return cls(path.stem.partition("-")[0], x, y, stored["label"], fitted, runs)

    @property
    def history(self):
        return self.x[: self.fitted], self.y[: self.fitted]

    def signals(self, method):
        """Return whether each judged row signals, for each run."""
        signal_in = method(*self.history)
        return [
            signal_in(self.x[first:end], self.y[first:end])[..., start - first :]
            for first, start, end in self.runs
        ]


@cache
def incidents():
    return [
        IncidentRecord.read(path) for path in sorted(public_data.FOLDER.glob("incidents/*.npz"))
    ]


def by_row(scores, rows):
    """A subgroup's score stands from its last row on."""
    return np.r_[0, scores][(np.arange(rows) + 1) // SUBGROUP] > 1


def ours(x, y):
    """Its signals have a row for the link alarm and one for the fault alarm."""
    model = fit(x, y)

    def signal_in(x, y):
        points = model.monitor().update_many(x, y)
        return np.array([by_row(scores, len(x)) for scores in (points.score, points.fault_score)])

    return signal_in


def fault_alarm(x, y):
    """The same fault signal without the link's fit, which takes far longer."""
    model = fit_faults([x, y], SimpleNamespace(subgroup=SUBGROUP, arl0=ARL0, follow=True))
    no_state = np.empty(0, np.intp)
    return lambda x, y: by_row(model.detector(SUBGROUP)[0].trace(x, y, no_state)[0], len(x))


def standardiser(x, y):
    history = np.hstack([x, y])
    mean, sd = np.nanmean(history, axis=0), np.nanstd(history, axis=0)
    return lambda x, y: np.nan_to_num((np.hstack([x, y]) - mean)[:, sd > 0] / sd[sd > 0])


def with_limits(statistics, x, y):
    limits = RIVAL_MARGIN * statistics(x, y).max(axis=1, keepdims=True)
    return lambda x, y: (statistics(x, y) > limits).any(axis=0)


def pca(x, y):
    """Hotelling's T² of the main components, and Q of what they leave."""
    standardised = standardiser(x, y)
    variances, directions = np.linalg.eigh(np.cov(standardised(x, y).T))
    main = np.cumsum(variances) > (1 - PCA_SHARE) * variances.sum()

    def statistics(x, y):
        squares = (standardised(x, y) @ directions) ** 2
        return np.array([squares[:, main] @ (1 / variances[main]), squares[:, ~main].sum(axis=1)])

    return with_limits(statistics, x, y)


def cva(x, y):
    """T² of the states, those mixtures of the last rows that best predict the next, and Q."""
    standardised = standardiser(x, y)

    def pasts(x, y):
        padded = np.pad(standardised(x, y), ((CVA_LAGS - 1, 0), (0, 0)), mode="edge")
        return sliding_window_view(padded, CVA_LAGS, axis=0).reshape(len(x), -1)

    history = pasts(x, y)
    variances, directions = np.linalg.eigh(np.cov(history.T))
    whitening = directions / np.sqrt(variances + 1e-4)
    white = history @ whitening
    variates = whitening @ np.linalg.svd(white[:-CVA_LAGS].T @ white[CVA_LAGS:])[0]
    states = history.shape[1] // CVA_LAGS

    def statistics(x, y):
        squares = (pasts(x, y) @ variates) ** 2
        return np.array([squares[:, :states].sum(axis=1), squares[:, states:].sum(axis=1)])

    return with_limits(statistics, x, y)


def lately(flags, rows):
    """Whether any of the last so many flags is set, this one included."""
    places = np.arange(len(flags))
    return places - np.maximum.accumulate(np.where(flags, places, -rows)) < rows


def judged(signal, label):
    """Return the counts of normal rows, their signals and alarms; and each fault's figures."""
    normal = (label == 0) & ~lately(label == 1, AFTER_A_FAULT)
    alarms = signal & ~np.r_[False, lately(signal, QUIET_ROWS)[:-1]]
    unfounded = signal & (normal | (label < 0))
    faults = []
    for start, end in np.flatnonzero(np.diff(label == 1, prepend=0, append=0)).reshape(-1, 2):
        counts = unfounded[max(start - QUIET_ROWS, 0) : start].sum() <= MOST_BEFORE
        found = signal[start:][: max(end - start, LEAST_WINDOW)].any()
        early = signal[start:][: max((end - start) // 4, LEAST_EARLY_WINDOW)].any()
        faults.append(counts * np.array([found, early, signal[start:end].mean()]))
    return np.array([normal.sum(), signal[normal].sum(), alarms[normal].sum()]), faults


def by_plant(signals):
    """`signals` has a list of runs for each record. Return each plant's faults and figures."""
    counts, faults = defaultdict(int), defaultdict(list)
    for record, runs in zip(incidents(), signals, strict=True):
        for signal, (_, start, end) in zip(runs, record.runs, strict=True):
            run_counts, run_faults = judged(signal, record.label[start:end])
            counts[record.plant] += run_counts
            faults[record.plant] += run_faults
    table = [
        [false / normal, 10_000 * alarms / normal, *np.mean(faults[plant], axis=0)]
        for plant, (normal, false, alarms) in counts.items()
    ]
    return {plant: len(found) for plant, found in faults.items()}, np.array(table)


def cells(figures):
    return [f"{figures[0]:.1%}", f"{figures[1]:.1f}", *(f"{share:.0%}" for share in figures[2:])]


def summary(name, table):
    row(f"{name}, mean", *cells(table.mean(axis=0)))
    row(f"{name}, worst", *cells([*table[:, :2].max(axis=0), *table[:, 2:].min(axis=0)]))


@cache
def our_signals():
    return [record.signals(ours) for record in incidents()]


def figures():
    def of_alarms(which):
        return [[run[which].any(axis=0) for run in runs] for runs in our_signals()]

    plants, both = by_plant(of_alarms([0, 1]))
    header(f"{len(plants)} plants", *COLUMNS)
    summary("both alarms", both)
    summary("fault alarm", by_plant(of_alarms([1]))[1])
    summary("link alarm", by_plant(of_alarms([0]))[1])
    for name, method in (("PCA", pca), ("CVA", cva)):
        summary(name, by_plant([record.signals(method) for record in incidents()])[1])
    header("both alarms", "faults", *COLUMNS)
    for (plant, faults), plant_figures in zip(plants.items(), both, strict=True):
        row(plant, faults, *cells(plant_figures))


def quiet():
    """The fault alarm on the later rows of the records of docs/trust.md."""
    header("record", "later rows above the limit")
    shares = []
    for name, record in public_data.records().items():
        x, y = np.ascontiguousarray(record.x), np.ascontiguousarray(record.y)
        shares.append(fault_alarm(*record.history)(x, y)[record.normal_later].mean())
        row(name, f"{shares[-1]:.1%}")
    row("mean", f"{np.mean(shares):.1%}")


def with_constants(values):
    with patch.multiple(parameters, **dict(zip(CHOICES, values, strict=True))):
        faults = [record.signals(fault_alarm) for record in incidents()]
    return by_plant(
        [
            [fault | both[0] for fault, both in zip(fault_runs, runs, strict=True)]
            for fault_runs, runs in zip(faults, our_signals(), strict=True)
        ]
    )[1]


def left_out():
    """Score each plant with the constants that do best on the others."""
    tables = np.array([with_constants(values) for values in product(*CHOICES.values())])
    chosen = []
    for plant in range(tables.shape[1]):
        others = np.delete(tables, plant, axis=1).mean(axis=1)
        excess = np.maximum((others[:, :2] / [MOST_FALSE, MOST_ALARMS]).max(axis=1), 1)
        chosen.append(tables[np.lexsort([-others[:, 2:].sum(axis=1), excess])[0], plant])
    header("both alarms", *COLUMNS)
    summary("chosen on the other plants", np.array(chosen))
    row(f"median of the {len(tables)} choices", *cells(np.median(tables.mean(axis=1), axis=0)))


if __name__ == "__main__":
    if not incidents():
        sys.exit(f"there are no records in {public_data.FOLDER / 'incidents'}; set EDGEISVD_DATA")
    warnings.simplefilter("ignore", FitWarning)
    parts = {part.__name__: part for part in (figures, quiet, left_out)}
    for name in sys.argv[1:] or parts:
        parts[name]()
