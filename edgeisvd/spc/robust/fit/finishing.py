"""Runs a side's history through the compiled whitening, and gives the result unit variance."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.fit.history import main_directions
from edgeisvd.spc.robust import parameters
from edgeisvd.spc.robust.running import RunningTimeScaleSide
from edgeisvd.spc.robust.time_scales import TimeScaleSide

ROWS_AT_ONCE = 256

Used = NDArray[np.bool_] | slice  # the rows of the history that a fit may look at


class FinishedSide(NamedTuple):
    """A side that is ready for the charts, and the history as they would see it."""

    side: TimeScaleSide
    rows: Floats
    gain: Floats  # each sensor's mean over the history
    basis: Floats | None  # if given, `rows` are along these directions and not the sensors

    def as_stored(self, patterns: Floats) -> Floats:
        """Return patterns of `rows` by sensor, and as they would be in a history without gaps."""
        by_sensor = patterns.T if self.basis is None else patterns.T @ self.basis
        balancing = self.side.balancing
        return balancing.apply(balancing.apply(by_sensor, -1) / self.gain).T


def leaves_blanks_out(share_seen: float, rows: int) -> bool:
    """A few are not worth a copy of the history."""
    many = share_seen < parameters.MOSTLY_SEEN - parameters.STARTING_BLANKS / rows
    return many and share_seen * rows >= parameters.FEWEST_SEEN


def whitened(side: TimeScaleSide, raw: Floats, whole: bool = True) -> tuple[Floats, Floats]:
    """Return the rows after the compiled whitening, and their mean gain."""
    running, result, gain = RunningTimeScaleSide(side), np.empty_like(raw), np.zeros(raw.shape[1])
    for start in range(0, len(raw), ROWS_AT_ONCE):
        values, gains, _ = running.sensor_pass.apply(raw[start : start + ROWS_AT_ONCE])
        assert gains is not None
        running.whitener.apply(values, gains, whole)
        result[start : start + ROWS_AT_ONCE] = values
        gain += gains.sum(axis=0)
    return result, np.maximum(gain / len(raw), 1e-3)


def finish(
    side: TimeScaleSide, raw: Floats, used: Used, basis: Floats | None = None
) -> FinishedSide:
    """Give the side unit variance and its strongest direction.

    basis: the only directions that the side's balancing lets through, if it is of that kind.
    """
    values, gain = whitened(side, raw)
    values = values[used] if basis is None else values[used] @ basis.T
    presence = np.minimum(gain / parameters.FULL_GAIN, 1)[side.watched]
    dimensions = max(float(presence.sum() if basis is None else presence.mean() * len(basis)), 1)
    factor = 1 / math.sqrt(float(np.vdot(values, values)) / len(values) / dimensions or 1)
    values *= factor
    if leaves_blanks_out(share_seen := float(values.any(axis=1).mean()), len(values)):
        gain = gain / share_seen
    searched = main_directions(values, side.watched) if basis is None else np.eye(len(basis))
    narrow = values @ searched
    variances, vectors = np.linalg.eigh(narrow.T @ narrow / len(values))
    strongest = (searched if basis is None else basis.T) @ vectors[:, -1]
    cause = np.append(strongest, max(variances[-1] - 1, side.chance_excess))
    return FinishedSide(replace(side, output_factor=factor, cause=cause), values, gain, basis)
