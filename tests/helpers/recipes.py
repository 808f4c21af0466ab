"""The pump of `plant`, with two recipes and stops, and its tags."""

import csv
from functools import cache

import numpy as np

from edgeisvd import fit
from edgeisvd.sim import Process, Schedule
from helpers import plant

RUN_WHEN = "state == run and speed > 20"


def schedule(recipes="AB", run=100, stop=20):
    processes = {name: Process(3, 4, normal_links=[1.0], seed=ord(name)) for name in recipes}
    return Schedule(processes, run, stop)


@cache
def model():
    x, y, running, mode = schedule().sample(4800)
    options = {"run_when": RUN_WHEN, "mode_by": "recipe", "warm_up": 5, "period": 1, "arl0": 1e5}
    names = {"x_names": plant.X_NAMES, "y_names": plant.Y_NAMES}
    return fit(x, y, running=running, mode=mode, **names, **options)


def messages(rows, first=0):
    """The state comes with the motor's readings, and the recipe only when it changes."""
    changes = np.append(True, rows.mode[1:] != rows.mode[:-1])
    for number, (topic, payload) in enumerate(plant.messages(rows.x, rows.y, first)):
        row = number // 2
        if topic == "plant/motor":
            if changes[row]:
                yield topic, {"ts": payload["ts"], "recipe": str(rows.mode[row])}
            payload["values"]["state"] = "run" if rows.running[row] else "Shutdown"
        yield topic, payload


def write_csv(path, *parts):
    """The file has a gap in time after row 150."""
    rows = [row for part in parts for row in zip(*part, strict=True)]
    with open(path, "w") as file:
        out = csv.writer(file)
        out.writerow(["ts", *plant.X_NAMES, *plant.Y_NAMES, "state", "recipe"])
        for number, (x, y, running, mode) in enumerate(rows):
            time = plant.START + number + 600 * (number > 150)
            out.writerow([time, *x, *y, "run" if running else "Shutdown", mode])
