"""A history with breaks consists of runs, and each may lie at a level of its own."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats


def _runs(values: Floats, breaks: NDArray[np.bool_]) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield each run as a view, with its running counts and sums of readings."""
    for run in np.split(values, np.flatnonzero(breaks)):
        present = np.isfinite(run)
        if len(run):
            yield run, present.cumsum(axis=0), np.where(present, run, 0).cumsum(axis=0)


def centre_runs(values: Floats, breaks: NDArray[np.bool_]) -> None:
    """Subtract each run's mean, in place. An unbroken history is left as it is."""
    for run, counts, sums in _runs(values, breaks) if breaks.any() else ():
        run -= sums[-1] / np.maximum(counts[-1], 1)


def to_recursive_residuals(values: Floats, breaks: NDArray[np.bool_]) -> None:
    """Subtract the mean of the run so far, in place, as a monitor does. White noise stays white."""
    for run, counts, sums in _runs(values, breaks) if breaks.any() else ():
        counts = np.where(counts > 1, counts, np.nan)
        run[:] = (run - sums / counts) * np.sqrt(counts / (counts - 1))
