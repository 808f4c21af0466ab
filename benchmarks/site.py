"""The time and memory of `setup` on simulated exports, and what it finds on Tennessee Eastman."""

import csv
import io
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import click
import numpy as np

from benchmarks.simulated_site import SimulatedSite

EDGEISVD = [sys.executable, "-m", "edgeisvd"]
SENSORS = 10  # in each simulated subsystem
FAULT_STARTS, TENNESSEE_PERIOD = 161, 180  # the row, and seconds a row


def _run(*arguments: object) -> tuple[str, float, float]:
    """Return a command's output, its seconds and its peak MiB."""
    began, line = time.perf_counter(), [*EDGEISVD, *map(str, arguments)]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise click.ClickException(f"{arguments[0]} failed")
    return output, time.perf_counter() - began, usage.ru_maxrss / 1024


def _simulated(folder: Path, tags: int, rows: int) -> str:
    site = SimulatedSite(tags // SENSORS, SENSORS)
    site.write(folder / "history.csv", site.readings(rows))
    _, seconds, peak = _run("setup", folder / "history.csv", "-o", folder / str(tags))
    choices = tomllib.loads((folder / str(tags) / "choices.toml").read_text())
    twin = {site.junk["copy"]: site.tags[0][0]}
    found = [{twin.get(name, name) for name in names} for names in choices["subsystems"].values()]
    recovered = f"{sum({*names} in found for names in site.tags)} of {len(site.tags)}"
    return f"| {tags} | {len(choices['pair'])} | {recovered} | {seconds:.0f} | {peak:.0f} |"


def _tennessee(folder: Path, source: Path) -> list[str]:
    def as_csv(path: Path) -> Path:
        header = ",".join(f"tag{number}" for number in range(1, 53))
        np.savetxt(folder / "data.csv", np.loadtxt(path), "%g", ",", header=header, comments="")
        return folder / "data.csv"

    _run("setup", as_csv(source / "d00_te.dat"), "--period", TENNESSEE_PERIOD, "-o", folder / "tep")
    (folder / "incidents.csv").write_text(f"{FAULT_STARTS},960\n")
    lines = ["| fault | outcome | first alarm | minutes | other alarms |", "|---|---|---|---|---|"]
    for path in sorted(source.glob("d*_te.dat"))[1:]:
        known = "--incidents", folder / "incidents.csv"
        output = _run("backtest", "-c", folder / "tep/edgeisvd.toml", as_csv(path), *known)[0]
        rows = [*csv.DictReader(io.StringIO(output))]
        (fault,) = [row for row in rows if row["outcome"] != "unexplained"]
        minutes = fault["delay"] and f"{float(fault['delay']) / 60:.0f}"
        cells = path.stem[1:3], fault["outcome"], fault["kind"], minutes, str(len(rows) - 1)
        lines.append(f"| {' | '.join(cells)} |")
    return lines


@click.command()
@click.option("--tags", multiple=True, type=int, default=[100, 1000])
@click.option("--rows", default=50_000)
@click.option("--tennessee", type=Path, help="Score the dNN_te.dat files of this folder instead.")
def main(tags: tuple[int, ...], rows: int, tennessee: Path | None) -> None:
    with tempfile.TemporaryDirectory() as name:
        if tennessee:
            print(*_tennessee(Path(name), tennessee), sep="\n")
            return
        print(
            "| tags | monitors | subsystems recovered | seconds | peak MiB |\n|---|---|---|---|---|"
        )
        for count in tags:
            print(_simulated(Path(name), count, rows), flush=True)


if __name__ == "__main__":
    main()
