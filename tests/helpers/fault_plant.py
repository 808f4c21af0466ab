"""The simulated pump with a model that has both detectors, and a step in its flow."""

from functools import cache

import numpy as np

from edgeisvd import fit
from helpers import plant


@cache
def model(seed=1):
    x, y = plant.rows((4000, 0), seed=seed)
    return fit(x, y, x_names=plant.X_NAMES, y_names=plant.Y_NAMES, period=1, arl0=100_000)


def rows(*phases):
    """Each phase is (rows, the step in flow)."""
    x, y = plant.rows((sum(length for length, _ in phases), 0))
    y[:, 0] += np.concatenate([np.full(length, step) for length, step in phases])
    return x, y
