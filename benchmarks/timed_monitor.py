"""Times whichever edgeisvd it is started with, so it uses only the public library.

Each line of input is a function's name and its arguments, as a JSON list. Each answer is a number:
seconds, unless the name says otherwise.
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


@cache
def chart_and_subgroups(p, q):
    count = int(np.clip(100_000 // (p + q), 8, 500))  # they stay in the processor's cache
    x, y = (side.reshape(count, 5, -1) for side in rows(p, q, 5 * count))
    return edgeisvd.ISVDChart(p, q), list(zip(x, y, strict=True))


def seconds_each(function, calls):
    start, count = perf_counter(), 0
    while perf_counter() - start < 0.02 or not count:
        for arguments in calls:
            function(*arguments)
        count += len(calls)
    return (perf_counter() - start) / count


def chart_update(p, q):
    chart, subgroups = chart_and_subgroups(p, q)
    return seconds_each(chart.update, subgroups)


def chart_bytes(p, q):
    return edgeisvd.ISVDChart(p, q).nbytes


def spectrum(samples):
    return seconds_each(edgeisvd.features.Spectrum(samples), [rows(samples, 1, 1)[0]])


def surface(height, width):
    features = edgeisvd.features.Surface(shape=(height, width))
    return seconds_each(features, [rows(height * width, 1, 1)[0]])


def fit(model_file, p, q, count, options=None):
    history, start = rows(p, q, count), perf_counter()
    model = edgeisvd.fit(*history, period=1, **options or {})
    seconds = perf_counter() - start
    model.save(model_file)
    return seconds


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(edgeisvd.__file__, flush=True)
    for name, *arguments in map(json.loads, sys.stdin):
        print(globals()[name](*arguments), flush=True)
