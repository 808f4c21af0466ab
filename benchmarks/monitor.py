"""The paths that users run, alone and beside pandas and other detectors.

Name parts to run only those, as in: python -m benchmarks.monitor replay
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np

from benchmarks import header, row, spread, timed_monitor
from edgeisvd import FitWarning, fit
from edgeisvd.sim import Process

READ_CSV = """import sys, time, pandas
start = time.perf_counter()
pandas.read_csv(sys.argv[1])
print(time.perf_counter() - start)
"""


def library():
    header("work", "time")
    with tempfile.TemporaryDirectory() as folder:
        narrow, wide = Path(folder, "narrow"), Path(folder, "wide")
        seconds = median(timed_monitor.fit(narrow, 10, 20, 20_000) for _ in range(3))
        timed_monitor.fit(wide, 1000, 1000, 5000)
        for label, work, model, rows in (
            ("`Monitor.update`, µs a row", timed_monitor.update, narrow, 10_000),
            ("`update_many`, µs a row", timed_monitor.update_many, narrow, 20_000),
            ("the same at 1000 x 1000, from 5,000 rows", timed_monitor.update_many, wide, 800),
        ):
            row(label, f"{median(work(model, rows) for _ in range(25)) * 1e6:.1f}")
        row("`fit`, seconds", f"{seconds:.1f}")


def process(*arguments):
    start = perf_counter()
    done = subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
    return perf_counter() - start, done.stdout


def replay(rows=400_000):
    import pandas

    header("400,000 rows", "`replay`, s", "against a process that reads it", "against the call")
    with tempfile.TemporaryDirectory() as folder:
        plant, model, path = Process(), Path(folder, "m"), Path(folder, "rows.csv")
        (fitted := fit(*plant.sample(20_000), period=1, false_alarm_every="30d")).save(model)
        table = pandas.DataFrame(
            np.hstack(plant.sample(rows)), None, fitted.x_names + fitted.y_names
        )
        seconds = 1_700_000_000 + np.arange(rows)
        for kind, times in (("ISO times", seconds.astype("M8[s]")), ("Unix times", seconds)):
            table.set_axis(times).round(4).to_csv(path, index_label="time")
            cases = {kind: [], "the same with `--report`": ["--report", Path(folder, "r.html")]}
            rounds = {label: [] for label in cases}
            for _ in range(7):
                whole, call = process("-c", READ_CSV, path)
                for label, options in cases.items():
                    ours = process("-m", "edgeisvd", "replay", model, path, *options)[0]
                    rounds[label].append((ours, ours / whole, ours / float(call)))
            for label, found in rounds.items():
                ours, *ratios = np.transpose(found)
                row(label, f"{median(ours):.2f}", *map(spread, ratios))


class Pca:
    """T² and SPE of both sides together, with 90 % of the variance."""

    def __init__(self, history):
        self.mean, self.deviation = history.mean(axis=0), history.std(axis=0)
        variances, axes = np.linalg.eigh(np.corrcoef(history.T))
        kept = np.cumsum(variances) > 0.1 * variances.sum()
        self.axes, self.weights = axes[:, kept].T.copy(), 1 / variances[kept]

    def update(self, readings):
        standardised = (readings - self.mean) / self.deviation
        squares = (self.axes @ standardised) ** 2
        return squares @ self.weights, standardised @ standardised - squares.sum()


def rivals(rows=2000):
    from river.anomaly import HalfSpaceTrees

    plant = Process()
    history, (x, y) = plant.sample(20_000), plant.sample(rows)
    monitor, pca = (model := fit(*history)).monitor(), Pca(np.hstack(history))
    names, both = model.x_names + model.y_names, np.hstack([x, y])
    trees = HalfSpaceTrees(limits=dict.fromkeys(names, (-4, 4)), seed=0)
    records = [dict(zip(names, readings, strict=True)) for readings in both.tolist()]
    works = {
        "`Monitor.update`": lambda: [*map(monitor.update, x, y)],
        "a NumPy PCA, T² and SPE": lambda: [*map(pca.update, both)],
        "river's `HalfSpaceTrees`": lambda: [
            (trees.score_one(r), trees.learn_one(r)) for r in records
        ],
    }

    def seconds(work):
        start = perf_counter()
        work()
        return (perf_counter() - start) / rows

    times = np.array([[*map(seconds, works.values())] for _ in range(15)])
    header("row by row", "µs a row", "against ours")
    for name, rounds in zip(works, times.T, strict=True):
        row(name, f"{median(rounds) * 1e6:.1f}", f"{median(rounds / times[:, 0]):.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", FitWarning)
    for part in (library, replay, rivals):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
