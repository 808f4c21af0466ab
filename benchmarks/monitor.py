"""The paths that users run, beside the first release, pandas and other detectors.

Name parts to run only those, as in: python -m benchmarks.monitor replay
"""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np

from benchmarks import header, row
from edgeisvd import FitWarning, fit
from edgeisvd.sim import Process

ROOT = Path(__file__).parents[1]
FIRST_RELEASE = "158b063"
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
READ_CSV = """import sys, time, pandas
start = time.perf_counter()
pandas.read_csv(sys.argv[1])
print(time.perf_counter() - start)
"""


def spread(ratios):
    return f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def first_release():
    if not (folder := ROOT / "build" / FIRST_RELEASE).is_dir():
        source = f"git+{ROOT.as_uri()}@{FIRST_RELEASE}"
        line = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "-t", folder, source]
        subprocess.run(line, check=True)

    def ask(worker, work):
        print(work, file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    line = [sys.executable, "-P", Path(__file__).with_name("timed_monitor.py")]
    header("work", "now", f"commit {FIRST_RELEASE}", "ratio")
    with (
        subprocess.Popen(line, **PIPES) as new,
        subprocess.Popen(line, env=os.environ | {"PYTHONPATH": str(folder)}, **PIPES) as old,
    ):
        for label, work, rounds, unit in (
            ("`Monitor.update`, µs a row", "one_row", 25, 1e6),
            ("`update_many`, µs a row", "block", 25, 1e6),
            ("the same at 1000 x 1000, from 5,000 rows", "wide_block", 25, 1e6),
            ("`fit`, seconds", "fit", 3, 1),
        ):
            times = np.array([(ask(new, work), ask(old, work)) for _ in range(rounds)])
            cells = (f"{one * unit:.1f}" for one in np.median(times, axis=0))
            row(label, *cells, spread(times[:, 0] / times[:, 1]))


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
            rounds = []
            for _ in range(7):
                whole, call = process("-c", READ_CSV, path)
                ours = process("-m", "edgeisvd", "replay", model, path)[0]
                rounds.append((ours, ours / whole, ours / float(call)))
            ours, *ratios = np.transpose(rounds)
            row(kind, f"{median(ours):.2f}", *map(spread, ratios))


class Pca:
    """T² and SPE of both sides together, with 90 % of the variance."""

    def __init__(self, history):
        self.mean, self.spread = history.mean(axis=0), history.std(axis=0)
        variances, axes = np.linalg.eigh(np.corrcoef(history.T))
        kept = np.cumsum(variances) > 0.1 * variances.sum()
        self.axes, self.weights = axes[:, kept].T.copy(), 1 / variances[kept]

    def update(self, readings):
        scaled = (readings - self.mean) / self.spread
        squares = (self.axes @ scaled) ** 2
        return squares @ self.weights, scaled @ scaled - squares.sum()


def rivals(rows=2000):
    from river.anomaly import HalfSpaceTrees

    plant = Process()
    history, (x, y) = plant.sample(20_000), plant.sample(rows)
    monitor, pca = (model := fit(*history)).monitor(), Pca(np.hstack(history))
    names, both = model.x_names + model.y_names, np.hstack([x, y])
    trees = HalfSpaceTrees(limits=dict.fromkeys(names, (-4, 4)), seed=0)
    records = [dict(zip(names, one, strict=True)) for one in both.tolist()]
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
    for name, own in zip(works, times.T, strict=True):
        row(name, f"{median(own) * 1e6:.1f}", f"{median(own / times[:, 0]):.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", FitWarning)
    for part in (first_release, replay, rivals):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
