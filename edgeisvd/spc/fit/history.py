"""Looks through a history for what would make a model that is fitted on it unreliable."""

from collections.abc import Callable
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeisvd._text import listing
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.conditioning import PER_SD, Side
from edgeisvd.spc.fit import parameters
from edgeisvd.spc.fit.pieces import NO_ROWS, Reals, column_blocks, columns_of
from edgeisvd.spc.fit.side_fitting import FittedSide


class NarrowedSide(NamedTuple):
    """A side's settings, and its conditioned history where a link is likeliest to show."""

    side: Side
    components: Floats


def main_directions(values: Reals, watched: NDArray[np.bool_], left_out: range = NO_ROWS) -> Floats:
    """Return orthonormal columns: the watched sensors, or a wide side's main directions."""
    if watched.sum() <= parameters.COMPONENTS:
        return np.equal.outer(np.arange(len(watched)), np.flatnonzero(watched)).astype(np.float64)
    basis = np.random.default_rng(0).standard_normal((len(watched), parameters.COMPONENTS))
    stretches = values[: left_out.start], values[left_out.stop :]
    for _ in range(4):
        across = basis.T.astype(values.dtype)
        before, after = (across @ rows.T @ rows for rows in stretches)
        basis = np.linalg.qr(np.add(before, after, dtype=np.float64).T)[0]
    return basis


def narrowed(fitted: FittedSide) -> NarrowedSide:
    directions = main_directions(fitted.values, fitted.side.settings[PER_SD] > 0)
    return NarrowedSide(fitted.side, fitted.values @ directions)


def sensor_notes(label: str, raw: Floats, side: Side, place: Callable[[int], str]) -> list[str]:
    """`place` words the row with this number, from 1."""
    names, per_sd = side.names, side.settings[PER_SD]
    notes = []
    if unused := [name for name, factor in zip(names, per_sd, strict=True) if factor == 0]:
        notes.append(f"left out of {label}, being constant or (almost) empty: {listing(unused)}")
    first_with: dict[int, str] = {}
    copies = []
    for name, column in compress(zip(names, columns_of(raw), strict=True), per_sd):
        first = first_with.setdefault(hash(column.tobytes()), name)
        if first != name:
            copies.append(f"{name} = {first}")
    if copies:
        notes.append(f"duplicate columns in {label}, which weigh double: {listing(copies)}")
    if steps := _level_steps(raw, per_sd > 0):
        where = [f"{names[i]} near {place(row)}" for i, row in steps]
        notes.append(f"the history seems to contain a change of level in {listing(where)}")
    return notes


def _level_steps(raw: Floats, watched: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Find columns that one step explains better than any steady drift could (3/4 of variance)."""
    rows, found = len(raw), []
    if rows < parameters.STEP_FEWEST_ROWS:
        return []
    before = np.arange(1, rows)[:, None]
    for block, readings in column_blocks(raw):
        columns, part = block.start + np.flatnonzero(watched[block]), readings[:, watched[block]]
        missing = ~np.isfinite(part)
        part[missing] = 0
        part -= part.sum(axis=0) / (rows - missing.sum(axis=0))
        part[missing] = 0
        explained = np.cumsum(part, axis=0)[:-1] ** 2 * (rows / (before * (rows - before)))
        explained[: parameters.STEP_EDGE_ROWS] = explained[-parameters.STEP_EDGE_ROWS :] = 0
        for i in np.flatnonzero(
            explained.max(axis=0) > parameters.STEP_SHARE * (part**2).sum(axis=0)
        ):
            found.append((int(columns[i]), int(explained[:, i].argmax()) + 2))
    return found


def changed_rows(x: Floats, y: Floats, rng: np.random.Generator) -> tuple[int, int] | None:
    """Return the first and last row of a stretch whose cross-covariance differs from the rest."""
    chunks = min(len(x) // parameters.CHUNK_ROWS, parameters.MOST_CHUNKS)
    if chunks < parameters.FEWEST_CHUNKS:
        return None
    edges = np.linspace(0, len(x), chunks + 1).astype(int)
    means = np.array([(x[a:b].T @ y[a:b]).ravel() / (b - a) for a, b in pairwise(edges)])
    means -= means.mean(axis=0)
    gram = means @ means.T
    # Without the diagonal, one wild chunk is no evidence: neighbours must agree.
    np.fill_diagonal(gram, 0)
    gram -= gram.sum() / (chunks * (chunks - 1))
    np.fill_diagonal(gram, 0)
    first, last = np.triu_indices(chunks + 1, 2)
    size = last - first
    first, last, size = (part[size <= chunks - 2] for part in (first, last, size))

    def contrasts(order: NDArray[np.int64]) -> Floats:
        sums = np.pad(gram[np.ix_(order, order)].cumsum(axis=0).cumsum(axis=1), (1, 0))
        inside = sums[last, last] - 2 * sums[first, last] + sums[first, first]
        return np.asarray(inside / (size * (1 - size / chunks)))

    found = contrasts(np.arange(chunks))
    best = int(found.argmax())
    difference = found[best] / (size[best] * (1 - size[best] / chunks))
    if difference < parameters.LEAST_CHANGE**2 * np.mean(x**2) * np.mean(y**2):
        return None
    chances = (contrasts(rng.permutation(chunks)).max() for _ in range(parameters.CHANGE_SHUFFLES))
    if any(found[best] <= parameters.CHANGE_MARGIN * chance for chance in chances):
        return None
    start, end = int(edges[first[best]]), int(edges[last[best]])
    if start == 0:  # the same split, told from where it happens
        start, end = end, len(x)
    return start + 1, end


def likely_lag(x: Floats, y: Floats) -> int:
    """Return the rows by which y trails x, if some delay links them far more than none does."""
    x, y = x[: parameters.LAG_ROWS], y[: parameters.LAG_ROWS]
    longest = min(int(len(x) * parameters.LAG_SHARE), parameters.LONGEST_LAG)
    if longest < parameters.FEWEST_LAGS:
        return 0
    size = 1 << (len(x) + longest).bit_length()
    lags = np.arange(-longest, longest + 1)
    y_spectra, energy = np.fft.rfft(y.T, size), np.zeros(len(lags))
    for x_spectrum in np.fft.rfft(x.T, size):
        energy += (np.fft.irfft(x_spectrum.conj() * y_spectra, size)[:, lags] ** 2).sum(axis=0)
    energy /= len(x) - np.abs(lags)
    excess, best = energy - np.median(energy), int(energy.argmax())
    # One pair of sensors gives chi-square energies, whose tail the second term covers.
    chance = parameters.LAG_DEVIATIONS * np.median(np.abs(excess))
    chance += parameters.LAG_PAIR_CHANCE * np.mean(x**2) * np.mean(y**2)
    needed = max(chance, parameters.LAG_OVER_NONE * excess[longest])
    return int(lags[best]) if excess[best] > needed else 0
