"""The plant records and the SKAB and Tennessee Eastman files, kept outside this repository."""

import os
from pathlib import Path

import numpy as np

from benchmarks.plants import Record

FOLDER = Path(os.environ.get("EDGEISVD_DATA", Path(__file__).parents[1] / "data"))
SKAB_X = ["Accelerometer1RMS", "Accelerometer2RMS", "Current", "Voltage", "Temperature"]
SKAB_Y = ["Pressure", "Thermocouple", "Volume Flow RateRMS"]
TEP_FAULTS = ["01", "05", "07", "11", "13", "17", "19"]
TEP_ONSET = 160


def records():
    return {path.stem: Record.read(path) for path in sorted(FOLDER.glob("plants/*.npz"))}


def tep(name):
    table = np.loadtxt(FOLDER / "tep" / f"{name}.dat")
    table = table.T if name == "d00" else table
    return table[:, :22], table[:, 41:52]


def skab(name):
    """Return x, y and the row at which SKAB's authors label the anomaly's start."""
    header, *lines = (FOLDER / "skab" / f"{name}.csv").read_text().splitlines()
    names = header.split(";")[1:]
    table = np.array([line.split(";")[1:] for line in lines], dtype=float)
    x, y = (table[:, [names.index(sensor) for sensor in side]] for side in (SKAB_X, SKAB_Y))
    onset = int(table[:, names.index("anomaly")].argmax()) if "anomaly" in names else len(table)
    return x, y, onset
