"""Times whichever edgeisvd it is started with. Each line of input names a piece of work."""

import sys
import warnings
from functools import cache
from time import perf_counter

import numpy as np

import edgeisvd


@cache
def rows(p, q, count):
    rng = np.random.default_rng(count)
    return rng.normal(size=(count, p)), rng.normal(size=(count, q))


@cache
def monitor(p, q):
    return edgeisvd.fit(*rows(p, q, 20_000 if p < 100 else 5000)).monitor()


def one_row():
    update, pairs = monitor(10, 20).update, list(zip(*rows(10, 20, 10_000), strict=True))
    start = perf_counter()
    for x, y in pairs:
        update(x, y)
    return (perf_counter() - start) / len(pairs)


def block(p=10, q=20, count=20_000):
    update, both = monitor(p, q).update_many, rows(p, q, count)
    start = perf_counter()
    update(*both)
    return (perf_counter() - start) / count


def wide_block():
    return block(1000, 1000, 800)


def fit():
    history, start = rows(10, 20, 20_000), perf_counter()
    edgeisvd.fit(*history)
    return perf_counter() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        print(globals()[line.strip()](), flush=True)
