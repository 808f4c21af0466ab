"""Measures how sensors move together, from their steps and not their levels, which drift."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from edgeisvd.site import parameters
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.fit.history import likely_lag


def _steps(column: Floats, span: int) -> Floats:
    means = column[: len(column) // span * span].reshape(-1, span)
    present = np.isfinite(means)
    with np.errstate(invalid="ignore"):
        steps = np.diff(np.where(present, means, 0).sum(axis=1) / present.sum(axis=1))
    steps = np.nan_to_num(steps)
    if not (sizes := np.abs(steps[steps != 0])).size:
        return np.zeros(len(steps))
    largest = parameters.LARGEST_STEP * np.quantile(sizes, 0.7)
    steps = np.clip(steps / largest, -1, 1)
    return np.asarray((steps - steps.mean()) / (steps.std() or 1))


def steps_of(
    columns: Sequence[Floats], span: int, rows: NDArray[np.bool_] | slice = np.s_[:]
) -> Floats:
    """Return an even sample of the steps between means of `span` rows, one column a sensor."""
    means = len(columns[0][rows]) // span
    every = means // parameters.MOST_STEPS + 1
    steps = np.empty((len(range(0, means - 1, every)), len(columns)), order="F")
    for place, column in enumerate(columns):
        steps[:, place] = _steps(column[rows], span)[::every]
    return steps


def correlations(steps: Floats) -> Floats:
    products = steps.T @ steps
    lengths = np.sqrt(np.maximum(products.diagonal(), 1e-300))
    return np.asarray(products / np.outer(lengths, lengths))


def closeness(columns: Sequence[Floats]) -> Floats:
    """Return how far each two sensors' correlation is beyond chance, at its best span."""
    found = np.zeros((len(columns), len(columns)))
    for span in parameters.SPANS:
        if len(columns[0]) // span >= parameters.FEWEST_STEPS:
            steps = steps_of(columns, span)
            chance = parameters.CHANCE_DEVIATIONS / np.sqrt(len(steps))
            np.maximum(found, np.abs(correlations(steps)) - chance, out=found)
            del steps  # before the next are made
    np.fill_diagonal(found, 0)
    return found


def delay_between(x: Sequence[Floats], y: Sequence[Floats]) -> int:
    """Return the rows by which y trails x, or 0 if no delay links them more than none does."""
    sides = []
    for columns in (x, y):
        steps = np.column_stack([_steps(column[: parameters.MOST_STEPS], 1) for column in columns])
        variances, directions = np.linalg.eigh(steps.T @ steps / len(steps))
        main = np.s_[-parameters.COMPONENTS :]
        sides.append(steps @ directions[:, main] / np.sqrt(np.maximum(variances[main], 1e-6)))
    lag = likely_lag(sides[0], sides[1])
    return lag if abs(lag) >= parameters.SHORTEST_DELAY else 0
