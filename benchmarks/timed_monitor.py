"""Times whichever edgeisvd it is started with, so it uses only the public library.

Each line of input is a function's name and its arguments, as a JSON list. Each answer is seconds.
"""

import json
import sys
import warnings
from functools import cache
from time import perf_counter

import numpy as np

import edgeisvd

load = cache(edgeisvd.load)


@cache
def rows(p, q, count):
    rng = np.random.default_rng(count)
    return rng.normal(size=(count, p)), rng.normal(size=(count, q))


@cache
def monitor_and_rows(model_file, count):
    model = load(model_file)
    return model.monitor(), rows(len(model.x_names), len(model.y_names), count)


def update(model_file, count):
    monitor, sides = monitor_and_rows(model_file, count)
    pairs, start = list(zip(*sides, strict=True)), perf_counter()
    for x, y in pairs:
        monitor.update(x, y)
    return (perf_counter() - start) / count


def update_many(model_file, count):
    monitor, sides = monitor_and_rows(model_file, count)
    start = perf_counter()
    monitor.update_many(*sides)
    return (perf_counter() - start) / count


def fit(model_file, p, q, count):
    history, start = rows(p, q, count), perf_counter()
    model = edgeisvd.fit(*history, period=1)
    seconds = perf_counter() - start
    model.save(model_file)
    return seconds


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(edgeisvd.__file__, flush=True)
    for name, *arguments in map(json.loads, sys.stdin):
        print(globals()[name](*arguments), flush=True)
