"""Simulated plants of 5 and 7 sensors with a standard deviation of 1, for the fault detector."""

from functools import cache
from types import SimpleNamespace

import numpy as np
from scipy.signal import lfilter

from edgeisvd.spc.faults.fit import fit_faults
from edgeisvd.spc.faults.scorer import FaultScorer

P, Q = 5, 7
NAMES = [f"x{i}" for i in range(P)], [f"y{i}" for i in range(Q)]
# The size of two common causes, their memory, and the size and memory of each sensor's own noise.
PLANTS = {
    "loose": (0.4, 0.0, 1.0, 0.0),
    "tight": (1.0, 0.5, 0.2, 0.0),
    "slow": (1.0, 0.9, 0.3, 0.5),
    "wandering": (1.0, 0.998, 0.3, 0.5),
}


def rows(count, seed=1, kind="loose", broken=np.s_[:0]):
    """Return both sides in one table. In the `broken` rows, y has common causes of its own."""
    size, memory, noise, noise_memory = PLANTS[kind]
    weights = size * np.random.default_rng(7).standard_normal((2, P + Q))
    rng = np.random.default_rng(seed)

    def series(width, memory):
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=(count, width)), 0)

    table = series(2, memory) @ weights
    table[broken, P:] = series(2, memory)[broken] @ weights[:, P:]
    table += noise * series(P + Q, noise_memory)
    return table / np.sqrt((weights**2).sum(axis=0) + noise**2)


def sides(table, p=P):
    return np.ascontiguousarray(table[:, :p]), np.ascontiguousarray(table[:, p:])


def fit_on(table, p=P, subgroup=5, arl0=1000, follow=True):
    return fit_faults(sides(table, p), SimpleNamespace(subgroup=subgroup, arl0=arl0, follow=follow))


@cache
def model(kind="loose", **options):
    return fit_on(rows(3000, 0, kind), **options)


def scorer_of(fitted, subgroup=5):
    return FaultScorer(fitted, NAMES, subgroup)


def feed(scorer, table, p=P):
    """Return the scores of the table's subgroups."""
    return scorer.compiled.trace(*sides(table, p), np.empty(0, np.intp))[0]


def signals(fitted, table):
    """Return whether a signal stands, for each row."""
    return np.repeat(feed(scorer_of(fitted), table) > 1, 5)
