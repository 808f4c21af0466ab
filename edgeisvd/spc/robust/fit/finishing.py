"""Runs a side's history through the compiled whitening, and gives the result unit variance."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.fit.history import main_directions
from edgeisvd.spc.fit.pieces import for_search, row_blocks
from edgeisvd.spc.robust import parameters
from edgeisvd.spc.robust.running import RunningTimeScaleSide
from edgeisvd.spc.robust.time_scales import TimeScaleSide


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


def whitened_blocks(
    side: TimeScaleSide, raw: Floats, whole: bool = True
) -> Iterator[tuple[slice, Floats, Floats]]:
    """Yield the places of some rows, the rows after the compiled whitening, and their gains."""
    running = RunningTimeScaleSide(side)
    for rows in row_blocks(raw):
        values, gains, _ = running.sensor_pass.apply(raw[rows])
        assert gains is not None
        running.whitener.apply(values, gains, whole)
        yield rows, values, gains


def whitened(
    side: TimeScaleSide, raw: Floats, left_out: range, basis: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return the whitened rows that a fit may look at, along any basis, and all rows' mean gain."""
    result = np.empty((len(raw) - len(left_out), raw.shape[1] if basis is None else len(basis)))
    gain, filled = np.zeros(raw.shape[1]), 0
    for rows, values, gains in whitened_blocks(side, raw):
        gain += gains.sum(axis=0)
        first, end = (max(edge - rows.start, 0) for edge in (left_out.start, left_out.stop))
        for used in (values[:first], values[end:]):
            result[filled : filled + len(used)] = used if basis is None else used @ basis.T
            filled += len(used)
    return result, np.maximum(gain / len(raw), 1e-3)


def finish(
    side: TimeScaleSide, raw: Floats, left_out: range, basis: Floats | None = None
) -> FinishedSide:
    """Give the side unit variance and its strongest direction.

    basis: the only directions that the side's balancing lets through, if it is of that kind.
    """
    values, gain = whitened(side, raw, left_out, basis)
    presence = np.minimum(gain / parameters.FULL_GAIN, 1)[side.watched]
    dimensions = max(float(presence.sum() if basis is None else presence.mean() * len(basis)), 1)
    factor = 1 / math.sqrt(float(np.vdot(values, values)) / len(values) / dimensions or 1)
    values *= factor
    if leaves_blanks_out(share_seen := float(values.any(axis=1).mean()), len(values)):
        gain = gain / share_seen
    searched = (
        main_directions(for_search(values), side.watched) if basis is None else np.eye(len(basis))
    )
    narrow = values @ searched
    variances, vectors = np.linalg.eigh(narrow.T @ narrow / len(values))
    strongest = (searched if basis is None else basis.T) @ vectors[:, -1]
    cause = np.append(strongest, max(variances[-1] - 1, side.chance_excess))
    return FinishedSide(replace(side, output_factor=factor, cause=cause), values, gain, basis)
