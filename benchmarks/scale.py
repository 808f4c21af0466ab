"""Long runs and large inputs: orthonormality, a monitor's cost, `fit` and `replay`."""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from time import perf_counter

import numpy as np

from benchmarks import header, row
from edgeisvd import FitWarning, ISVDChart, fit
from edgeisvd.sim import Process

# A child's own peak: what wait4 reports includes the memory of the parent that forked it.
PEAK = """import atexit, sys
atexit.register(lambda: print(open('/proc/self/status').read(), file=sys.stderr))
"""
COMMAND = "import edgeisvd.cli; edgeisvd.cli.main()"


def orthonormality():
    header("stream of 1,000,000 updates", "worst entry of U'U - I or V'V - I", "stable route")
    rng = np.random.default_rng(0)
    for name, p, q, lam, factors in (
        ("10 x 20", 10, 20, 0.02, 1),
        ("40 x 50", 40, 50, 0.02, 1),
        ("40 x 50, lambda 0.001", 40, 50, 0.001, 1),
        (
            "12 x 20, sizes 1e-4 to 1e5, stuck and zero sensors",
            12,
            20,
            0.02,
            np.logspace(-4, 5, 12),
        ),
    ):
        chart, worst = ISVDChart(p, q, lam=lam), 0
        for _ in range(2000):
            x, y = rng.normal(size=(500, 5, p)) * factors, rng.normal(size=(500, 5, q))
            if np.ndim(factors):
                x[..., :3], y[..., :5] = 1, 0
            chart.update_many(x, y)
            worst = max(worst, *(np.abs(f.T @ f - np.eye(5)).max() for f in chart.factors[::2]))
        row(name, f"{worst:.0e}", f"{chart._stable_steps / 1e6:.2%}")


def whole_monitor():
    header("p x q", "µs a row", "against a classic monitor")
    for p, q in ((10, 20), (100, 200), (1000, 1000)):
        plant = Process(p, q)
        history, rows = plant.sample(5000), plant.sample(800)
        models = [fit(*history, arl0=5, method=method) for method in ("robust", "classic")]
        monitors = [model.monitor() for model in models]
        rounds = [[timed(monitor, rows) for monitor in monitors] for _ in range(30)]
        robust, classic = np.median(rounds, axis=0)
        row(f"{p} x {q}", f"{robust / 800 * 1e6:.1f}", f"{robust / classic:.1f}")


def timed(monitor, rows):
    start = perf_counter()
    monitor.update_many(*rows)
    return perf_counter() - start


def seconds_and_peak(code, *arguments, env=None):
    """Run Python code as a whole process. The peak of its memory is in MiB."""
    start = perf_counter()
    line = [sys.executable, "-P", "-Wignore", "-c", PEAK + code, *arguments]
    done = subprocess.run(line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, env=env)
    assert done.returncode == 0, done.stderr.decode()
    return perf_counter() - start, int(done.stderr.split(b"VmHWM:")[1].split()[0]) / 1024


def measured(name, code, *arguments):
    seconds, peak = seconds_and_peak(code, *arguments)
    row(name, f"{seconds:.1f}", f"{peak:.0f}")


def whole_processes():
    header(f"whole process, {os.cpu_count()} cores", "seconds", "peak MiB")
    for p, q, rows, links in (
        (10, 20, 5000, []),
        (10, 20, 5000, [2, 1, 1]),
        (5000, 5000, 2000, [50]),
    ):
        plant = f"Process({p}, {q}, normal_links={links})"
        code = f"import edgeisvd as e; e.fit(*e.sim.{plant}.sample({rows}))"
        measured(f"fit {p} x {q}, {rows:,} rows, J = {len(links)}", code)
    with tempfile.TemporaryDirectory() as folder:
        plant, model, path = Process(), Path(folder, "m"), Path(folder, "long.csv")
        (fitted := fit(*plant.sample(5000))).save(model)
        path.write_text(",".join(["ts", *fitted.x_names, *fitted.y_names]) + "\n")
        for first, last in ((0, 100_000), (100_000, 1_000_000)):
            with open(path, "a") as file:
                table = np.column_stack(
                    [1.7e9 + np.arange(first, last), *plant.sample(last - first)]
                )
                np.savetxt(file, table, "%.4f", ",")
            measured(f"replay 10 x 20, {last:,} rows", COMMAND, "replay", model, path)


if __name__ == "__main__":
    warnings.simplefilter("ignore", FitWarning)
    whole_monitor()
    whole_processes()
    orthonormality()
