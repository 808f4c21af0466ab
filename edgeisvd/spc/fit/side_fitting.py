"""Learns the means and standard deviations of one side from its history."""

from dataclasses import dataclass

import numpy as np

from edgeisvd._text import listing
from edgeisvd.errors import InputError
from edgeisvd.spc import conditioning as table
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.conditioning import RunningSide, Side
from edgeisvd.spc.fit import parameters
from edgeisvd.spc.fit.pieces import column_blocks


@dataclass(frozen=True, eq=False)
class FittedSide:
    """A side's settings, and its history after them."""

    side: Side
    values: Floats  # the history as the chart would see it


def moments(raw: Floats) -> tuple[Floats, Floats]:
    """Return each column's mean and 1 / sd; the latter is 0 for a constant or empty column."""
    present = np.isfinite(raw)
    count = present.sum(axis=0)
    first = np.nan_to_num(raw[present.argmax(axis=0), np.arange(raw.shape[1])], posinf=0, neginf=0)
    # Measured from one of its own readings, a constant column gives exactly zero.
    offsets = np.where(present, raw - first, 0)
    centre = offsets.sum(axis=0) / np.maximum(count, 1)
    sd = np.sqrt((((offsets - centre) * present) ** 2).sum(axis=0) / np.maximum(count - 1, 1))
    varies = (sd > 1e-14 * np.abs(first)) & (count >= min(parameters.FEWEST_READINGS, len(raw)))
    return np.where(varies, first + centre, first), np.where(varies, 1 / np.where(varies, sd, 1), 0)


def refuse_empty(settings: Floats, label: str, names: tuple[str, ...]) -> None:
    if not settings[table.PER_SD].any():
        raise InputError(f"every sensor of {label} is constant or empty: {listing(names)}")


def fit_scaling(raw: Floats, names: tuple[str, ...], standardise: bool) -> FittedSide:
    settings = np.zeros((table.SETTINGS, len(names)))
    for columns, part in column_blocks(raw):
        mean, per_sd = moments(part)
        settings[table.MEAN, columns] = mean
        settings[table.PER_SD, columns] = per_sd if standardise else per_sd > 0
    side = Side(names, settings, None, np.zeros((2, len(names))))
    return FittedSide(side, RunningSide(side).apply(raw)[0])
