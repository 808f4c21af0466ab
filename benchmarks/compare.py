"""Is this checkout slower or larger than an earlier revision? If so, the exit status is 1.

The two versions take turns. Each line gives their medians, and the median of their ratios with its
range. Less is better on every line. Linux only.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from benchmarks import agent, header, row, scale, spread, timed_monitor

ROOT = Path(__file__).parents[1]
TOLERANCE = 1.05  # the medians of equal versions differ by a few per cent
# The sensors of x and y, the rows of history, and the options of `fit`.
MODELS = {
    "narrow": (10, 20, 20_000, {}),
    "classic": (10, 20, 5000, {"method": "classic"}),
    "fixed": (10, 20, 5000, {"follow": False}),
    "wide": (1000, 1000, 5000, {"arl0": 5}),
}
FIT = """import numpy, edgeisvd
p, q, rows = map(int, sys.argv[1:])
rng = numpy.random.default_rng(0)
edgeisvd.fit(rng.normal(size=(rows, p)), rng.normal(size=(rows, q)), period=1)
"""


class Version:
    """The edgeisvd that lies in a folder, and a process that times its library."""

    def __init__(self, package, stack):
        self.environment = os.environ | {"PYTHONPATH": str(package)}
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        line = [sys.executable, "-P", timed_monitor.__file__]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._timer = stack.enter_context(subprocess.Popen(line, env=self.environment, **pipes))
        found = Path(self._timer.stdout.readline().strip())
        assert found.parents[1] == package, f"{found} was imported, which is not in {package}"

    def ask(self, function, *arguments):
        print(json.dumps([function, *arguments], default=str), file=self._timer.stdin, flush=True)
        return float(self._timer.stdout.readline())

    def process(self, code, *arguments):
        return scale.seconds_and_peak(code, *map(str, arguments), env=self.environment)


class Comparison:
    """The two versions, and the labels of the lines on which the new one has been worse."""

    def __init__(self, new, old, options):
        self.new, self.old, self.options, self.worse = new, old, options, []

    def size(self, full):
        return max(full // 20, 1) if self.options.tiny else full

    def model(self, version, name):
        """Return the path of a version's model, which is fitted on first use."""
        fitter = self.old if self.options.same_model else version
        if not (path := fitter.folder / name).exists():
            p, q, rows, options = MODELS[name]
            if self.options.tiny:
                p, q, rows = min(p, 50), min(q, 50), 1000
            fitter.ask("fit", path, p, q, rows, options)
        return path

    def measure(self, labels, rounds, function):
        """Print a line for each label. The function takes a version and gives a number for each."""
        labels = [labels] if isinstance(labels, str) else labels
        found = {self.new: [], self.old: []}
        for number in range(1 if self.options.tiny else rounds):
            for version in (self.new, self.old) if number % 2 else (self.old, self.new):
                found[version].append(np.atleast_1d(function(version)))
        for label, new, old in zip(labels, *map(np.transpose, found.values()), strict=True):
            ratios = new / old
            # Noise seldom makes three rounds in four worse.
            worse = np.median(ratios) > TOLERANCE and np.quantile(ratios, 0.25) > 1
            medians = (f"{np.median(values):,.2f}" for values in (new, old))
            row(label, *medians, spread(ratios), len(ratios), "WORSE" if worse else "")
            self.worse += [label] if worse else []

    def microseconds(self, label, function, *arguments, model=None):
        """Time a function of `timed_monitor`."""

        def timed(version):
            files = [self.model(version, model)] if model else []
            return 1e6 * version.ask(function, *files, *arguments)

        self.measure(label, 25, timed)

    @contextmanager
    def agents(self, model, **options):
        """Yield each version's site and process."""
        with ExitStack() as stack:
            yield {
                version: stack.enter_context(
                    agent.running(
                        model=self.model(version, model), env=version.environment, **options
                    )
                )
                for version in (self.new, self.old)
            }


def chart(both):
    for p, q in ((10, 20), (100, 200), (1000, 1000), (10_000, 10_000)):
        both.microseconds(f"`chart.update` at {p} x {q}, µs", "chart_update", p, q)
        both.measure(
            "its KiB", 1, lambda version, p=p, q=q: version.ask("chart_bytes", p, q) / 1024
        )


def monitor(both):
    rows = both.size(20_000)
    both.microseconds("`Monitor.update`, µs a row", "update", rows // 2, model="narrow")
    both.microseconds("`update_many`, µs a row", "update_many", rows, model="narrow")
    both.microseconds("the same with a classic model", "update_many", rows, model="classic")


def wide(both):
    both.microseconds("`update_many` at 1000 x 1000, µs a row", "update_many", 800, model="wide")


def fit(both):
    # The widest is that of scale.py, with one normal link.
    linked = """import edgeisvd
p, q, rows = map(int, sys.argv[1:])
edgeisvd.fit(*edgeisvd.sim.Process(p, q, normal_links=[50]).sample(rows))
"""
    wider, widest = (50, 5) if both.options.tiny else (1000, 5000)
    for code, p, q, rows, rounds in (
        (FIT, 10, 20, 20_000, 5),
        (FIT, wider, wider, 5000, 1),
        (linked, widest, widest, 2000, 1),
    ):
        shape = p, q, max(both.size(rows), 1000)
        labels = "a process that fits {} x {} on {:,} rows, s".format(*shape), "its peak MiB"
        both.measure(labels, rounds, lambda version, job=(code, *shape): version.process(*job))


def features(both):
    both.microseconds("`spectrum` of 1,024 samples, µs", "spectrum", 1024)
    both.microseconds("`surface` of 120 x 160 pixels, µs", "surface", 120, 160)


def replay(both):
    path, report = both.new.folder / "rows.csv", ["--report", both.new.folder / "report.html"]
    names = ",".join(["time", *agent.NAMES[0], *agent.NAMES[1]])
    for name, rows, flags in (("replay", 200_000, []), ("replay --report", 50_000, report)):
        rows = both.size(rows)
        table = np.column_stack([1.7e9 + np.arange(rows), *timed_monitor.rows(10, 20, rows)])
        np.savetxt(path, table, ["%d", *["%.4f"] * 30], ",", header=names, comments="")

        def run(version, flags=flags):
            model = both.model(version, "narrow")
            return version.process(scale.COMMAND, "replay", model, path, *flags)

        both.measure([f"`{name}` of {rows:,} rows, s", "its peak MiB"], 5, run)


def drained(site, process, rows, places):
    return 1e6 / agent.drain(site, process, rows, places), agent.mebibytes(process)


def daemon(both):
    def written(version):
        def one_row():
            return agent.messages(1, ["plant/0"])

        return agent.megabytes_a_day(*agents[version], one_row, max(both.size(20), 3))[0]

    with both.agents("narrow") as agents:
        both.measure("the agent, MB written a day at one row a second", 1, written)
        labels, rows = ["the agent, µs a message", "its MiB"], both.size(8000)
        both.measure(labels, 7, lambda version: drained(*agents[version], rows, ["plant/0"]))
    with both.agents("fixed", rules=", on_delay = 30") as agents:
        label = "the agent, ms from the last sample to its event"
        both.measure(label, 25, lambda version: agent.event_delay(agents[version][0]))


def many(both):
    places, monitors = [f"plant/{i}" for i in range(25)], max(both.size(200), 50)
    with ExitStack() as stack:
        few, agents = (
            stack.enter_context(both.agents("narrow", pairs=25, monitors=count))
            for count in (25, monitors)
        )

        def measured(version):
            less, more = (drained(*of[version], both.size(600), places) for of in (few, agents))
            each = np.subtract(more, less) / (monitors - 25) * (2 * len(places), 1024)
            return *more, *each

        labels = [f"an agent of {monitors} monitors, µs a message", "its MiB"]
        both.measure([*labels, "one more monitor, µs a row", "its KiB"], 5, measured)
        both.measure(
            "its peak MiB at a restart",
            1,
            lambda version: agent.peak_at_restart(*agents[version], version.environment),
        )


PARTS = {
    part.__name__: part for part in (chart, monitor, wide, fit, features, replay, daemon, many)
}


def installed(revision):
    """Return a folder with that revision's package. A built checkout serves as it is."""
    if Path(revision, "edgeisvd").is_dir():
        return Path(revision).resolve()
    line = ["git", "rev-parse", "--verify", f"{revision}^{{commit}}"]
    commit = subprocess.check_output(line, cwd=ROOT, text=True).strip()
    if not (folder := ROOT / "build" / commit).is_dir():
        line = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "-t", folder]
        subprocess.run([*line, f"git+file://localhost{ROOT}@{commit}"], check=True)
    return folder


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision", help="a git revision, or the folder of a built checkout")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="by default, all")
    parser.add_argument(
        "--same-model",
        action="store_true",
        help="both score with the earlier revision's models; by default each fits its own",
    )
    parser.add_argument("--tiny", action="store_true", help="only show that the benchmark runs")
    options = parser.parse_args()
    with ExitStack() as stack:
        versions = (Version(package, stack) for package in (ROOT, installed(options.revision)))
        both = Comparison(*versions, options)
        header("work", "now", options.revision, "ratio", "rounds", "")
        for name in options.parts:
            PARTS[name](both)
    sys.exit(int(bool(both.worse)))


if __name__ == "__main__":
    main()
