"""Is this checkout slower than an earlier revision? The exit status is 1 if any work is.

The two versions take turns, and each line gives the median ratio of their times and its range.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np

from benchmarks import agent, header, row, spread
from edgeisvd.sim import Process

ROOT = Path(__file__).parents[1]
TOLERANCE = 1.05  # the medians of equal versions differ by a few per cent
PARTS = ["library", "wide", "replay", "agent"]


class Version:
    """The edgeisvd that lies in a folder, and a process that times its library."""

    def __init__(self, package, models, stack):
        self.environment, self.models = os.environ | {"PYTHONPATH": str(package)}, models
        models.mkdir()
        line = [sys.executable, "-P", Path(__file__).with_name("timed_monitor.py")]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._timer = stack.enter_context(subprocess.Popen(line, env=self.environment, **pipes))
        found = Path(self._timer.stdout.readline().strip())
        assert found.parents[1] == package, f"{found} was imported, which is not in {package}"

    def library(self, function, model, *arguments):
        request = json.dumps([function, str(self.models / model), *arguments])
        print(request, file=self._timer.stdin, flush=True)
        return float(self._timer.stdout.readline())

    def replay(self, *arguments):
        line = [sys.executable, "-P", "-m", "edgeisvd", "replay", self.models / "narrow"]
        start = perf_counter()
        subprocess.run([*line, *arguments], env=self.environment, capture_output=True, check=True)
        return perf_counter() - start


def installed(revision):
    """Return a folder with that revision's package. A built checkout serves as it is."""
    if Path(revision, "edgeisvd").is_dir():
        return Path(revision).resolve()
    line = ["git", "rev-parse", "--verify", f"{revision}^{{commit}}"]
    commit = subprocess.check_output(line, cwd=ROOT, text=True).strip()
    if not (folder := ROOT / "build" / commit).is_dir():
        line = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "-t", folder]
        subprocess.run([*line, f"git+{ROOT.as_uri()}@{commit}"], check=True)
    return folder


def write_rows(path, count):
    names = ["time", *(f"x{i + 1}" for i in range(10)), *(f"y{i + 1}" for i in range(20))]
    table = np.column_stack([1_700_000_000 + np.arange(count), *Process().sample(count)])
    np.savetxt(path, table, ["%d", *["%.4f"] * 30], ",", header=",".join(names), comments="")
    return path


def works(new, old, folder, options):
    """Yield a label, the unit's factor, the rounds, and a function that times one version."""

    def size(full):
        return full // 20 if options.tiny else full

    def library(*request):
        return lambda version: version.library(*request)

    def fits(label, rounds, model, *shape):
        yield label, 1, rounds, library("fit", model, *shape)
        if options.same_model:
            (new.models / model).write_bytes((old.models / model).read_bytes())

    rounds = 5 if "library" in options.parts else 1
    yield from fits("`fit` at 10 x 20, s", rounds, "narrow", 10, 20, size(20_000))
    if "library" in options.parts:
        yield "`Monitor.update`, µs a row", 1e6, 25, library("update", "narrow", size(10_000))
        yield "`update_many`, µs a row", 1e6, 25, library("update_many", "narrow", size(20_000))
    if "wide" in options.parts:
        shape = f"{size(1000)} x {size(1000)}"
        yield from fits(f"`fit` at {shape}, s", 1, "wide", size(1000), size(1000), size(5000))
        yield f"`update_many` at {shape}, µs a row", 1e6, 25, library("update_many", "wide", 800)
    if "replay" in options.parts:
        for name, count, more in (
            ("replay", size(200_000), []),
            ("replay --report", size(50_000), ["--report", folder / "report.html"]),
        ):
            line = write_rows(folder / "rows.csv", count), *more
            yield f"`{name}` of {count:,} rows, s", 1, 5, lambda v, line=line: v.replay(*line)
    if "agent" in options.parts:
        with ExitStack() as stack:
            rates = {}
            for version in (new, old):
                running = agent.running(model=version.models / "narrow", env=version.environment)
                rates[version] = partial(agent.drain, *stack.enter_context(running))
            yield "the agent, µs a message", 1e6, 7, lambda v: 1 / rates[v](size(8000), ["plant/0"])


def compare(new, old, label, factor, rounds, seconds):
    """Print a line, and return whether the new version is slower in three rounds of four."""
    times = {new: [], old: []}
    for number in range(rounds):
        for version in (new, old) if number % 2 else (old, new):
            times[version].append(seconds(version))
    ratios = np.divide(times[new], times[old])
    slower = np.median(ratios) > TOLERANCE and np.quantile(ratios, 0.25) > 1
    cells = (f"{np.median(times[version]) * factor:.2f}" for version in (new, old))
    row(label, *cells, spread(ratios), rounds, "SLOWER" if slower else "")
    return slower


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision", help="a git revision, or the folder of a built checkout")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument(
        "--same-model",
        action="store_true",
        help="both score with the earlier revision's models; by default each fits its own",
    )
    parser.add_argument("--tiny", action="store_true", help="only show that the benchmark runs")
    options = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        new = Version(ROOT, folder / "new", stack)
        old = Version(installed(options.revision), folder / "old", stack)
        header("work", "now", options.revision, "ratio", "rounds", "")
        slower = [
            compare(new, old, label, factor, 1 if options.tiny else rounds, seconds)
            for label, factor, rounds, seconds in works(new, old, folder, options)
        ]
    sys.exit(int(any(slower)))


if __name__ == "__main__":
    main()
