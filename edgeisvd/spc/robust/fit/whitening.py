"""Fits the maps that even out a side. A wide side gets its main directions, and one gain more."""

import math

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.fit.history import main_directions
from edgeisvd.spc.fit.pieces import for_search, rows_outside
from edgeisvd.spc.robust import parameters
from edgeisvd.spc.robust.time_scales import LinearMap


def _inverse_root(variances: Floats, shrinkage: float, mean: float) -> Floats:
    return np.asarray(((1 - shrinkage) * np.maximum(variances, 0) + shrinkage * mean) ** -0.5)


def whitening_maps(
    values: Floats, left_out: list[range], watched: NDArray[np.bool_], cap: float
) -> list[LinearMap]:
    """Return a map for the history without each of these stretches."""
    maps, searched, squares = [], for_search(values), np.einsum("ij,ij->i", values, values)
    for part in left_out:
        basis = main_directions(searched, watched, part)
        along = rows_outside(values @ basis, part)
        maps.append(_whitening_map(basis, along, rows_outside(squares, part), watched, cap))
    return maps


def _whitening_map(
    basis: Floats, along: Floats, squares: Floats, watched: NDArray[np.bool_], cap: float
) -> LinearMap:
    """Return the inverse root of the covariance, as far as that stands out from chance.

    The rows are given `along` the main directions, and by their squared lengths.
    """
    rows, sensors = len(along), int(watched.sum())
    # Capped, so that a few wild rows do not decide.
    weights = np.minimum(max(cap, 1) ** 2 * sensors / np.maximum(squares, 1e-300), 1)
    narrow = along * np.sqrt(weights)[:, None]
    variances, vectors = np.linalg.eigh(narrow.T @ narrow / rows)
    basis, total = (basis @ vectors).T, float(squares @ weights) / rows
    if not total > 0:
        return LinearMap.identity(len(watched))
    mean, rest, shrinkage = total / sensors, total / sensors, parameters.LEAST_SHRINKAGE
    if len(basis) == sensors:
        # Ledoit and Wolf: the share of the variances' scatter that is sampling error.
        error = (np.mean((squares * weights) ** 2) - variances @ variances) / rows
        scatter = float(np.sum((variances - mean) ** 2))
        if sensors == 1 or error > parameters.MOST_SHRINKAGE * scatter:
            return LinearMap.identity(len(watched))
        shrinkage = max(shrinkage, error / scatter)
    else:
        # Marchenko and Pastur: the largest variance that pure noise shows.
        edge = parameters.NOISE_EDGE_MARGIN * (1 + math.sqrt(sensors / rows)) ** 2
        kept = np.zeros(len(basis), np.bool_)
        for _ in range(4):
            kept = variances > edge * max(rest, shrinkage * mean)
            rest = (total - variances[kept].sum()) / (sensors - kept.sum())
        basis, variances = basis[kept], variances[kept]
    gains = _inverse_root(np.append(variances, rest), shrinkage, mean) * math.sqrt(mean)
    return LinearMap(np.ascontiguousarray(basis), gains[:-1].copy(), float(gains[-1]))


def _link_snapshots(x: Floats, y: Floats) -> Floats:
    """Return how the running cross-covariance strays from the whole history's, at many times."""
    usual, blocks = x.T @ y / len(x), len(x) // parameters.BALANCING_ROWS
    stray, snapshots = np.zeros_like(usual), []
    for block in range(blocks):
        rows = slice(block * parameters.BALANCING_ROWS, (block + 1) * parameters.BALANCING_ROWS)
        stray = stray + parameters.BALANCING_RATE * (
            x[rows].T @ y[rows] / parameters.BALANCING_ROWS - usual - stray
        )
        if block % (blocks // parameters.MOST_SNAPSHOTS + 1) == 0:
            snapshots.append(stray)
    return np.array(snapshots)


def balancing_maps(
    sides: list[Floats], watched: list[NDArray[np.bool_]]
) -> tuple[LinearMap, LinearMap]:
    """Return a map for each side, after which the links stray equally in all directions."""
    bases = [*map(main_directions, map(for_search, sides), watched)]
    strays = _link_snapshots(sides[0] @ bases[0], sides[1] @ bases[1])
    if not strays.any():
        return LinearMap.identity(len(watched[0])), LinearMap.identity(len(watched[1]))
    other, maps = np.eye(strays.shape[2]), {}
    for side in (0, 1) * parameters.BALANCING_ROUNDS:
        seen = (strays.transpose(0, 2, 1) if side else strays) @ other
        variances, vectors = np.linalg.eigh(np.tensordot(seen, seen, ([0, 2], [0, 2])))
        gains = _inverse_root(variances / variances.mean(), parameters.BALANCING_SHRINKAGE, 1)
        other = vectors * gains @ vectors.T
        basis = np.ascontiguousarray((bases[side] @ vectors).T)
        maps[side] = LinearMap(basis, gains, float(np.median(gains)))
    return _keeping_variance(maps[0], sides[0]), _keeping_variance(maps[1], sides[1])


def _keeping_variance(linear: LinearMap, values: Floats) -> LinearMap:
    before = float(np.vdot(values, values))
    along = ((values @ linear.basis.T) ** 2).sum(axis=0)
    after = linear.rest**2 * before + float(along @ (linear.gains**2 - linear.rest**2))
    factor = math.sqrt(before / after)
    return LinearMap(linear.basis, linear.gains * factor, linear.rest * factor)
