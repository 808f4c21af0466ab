"""Notices numbers that a logger or a PLC writes in place of a reading, and says so."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.tables.table import Blame, ReadOptions

# The ends of the ranges of whole numbers, and rows of nines. A gateway scales them like readings,
# so that -32768 in tenths of a degree becomes -3276.8.
_SCALED = [
    *(2**bits - below for bits in (15, 16, 31, 32) for below in (0, 1, 2)),
    *(-(2**bits) + above for bits in (15, 31) for above in (0, 1)),
    *(sign * (10**digits - 1) for sign in (1, -1) for digits in range(4, 10)),
]
_EXACT = [number / 10**places for number in _SCALED for places in range(5)]
_EXACT += [-7999, -6999, -999, -999.25, -200, -99, -99.9, 999, 8888, -8888, 1e9, 1e10, -1e9]
LIKELY_MARKERS = np.unique([*_EXACT, *np.array(_EXACT, np.float32).tolist()])
LEAST_GAP = 2  # to the nearest reading, in standard deviations of the readings
MOST_TOLD = 5


class MarkerSearch:
    """Looks at the least and the greatest value of each block, since a marker lies far out."""

    def __init__(self, names: Sequence[str], options: ReadOptions, blame: Blame) -> None:
        self._names, self._note, self._blame = names, options.note, blame
        self._told: set[float] = set()

    def in_block(self, values: Floats, lines: Sequence[int]) -> None:
        by_column = np.ascontiguousarray(values.T)
        ends = np.column_stack([np.fmin.reduce(by_column, 1), np.fmax.reduce(by_column, 1)])
        for i in np.flatnonzero(_are_likely(ends).any(axis=1)).tolist():
            self.in_column(i, by_column[i], lines)

    def in_column(self, i: int, values: Floats, lines: Sequence[int]) -> None:
        if not len(values):
            return
        ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
        for marker in ends[_are_likely(ends)].tolist():
            if marker in self._told or len(self._told) == MOST_TOLD:
                continue
            others = values[~_are_likely(values) & ~np.isnan(values)]
            if others.size and np.abs(others - marker).min() > LEAST_GAP * others.std():
                self._told.add(marker)
                problem = (
                    f"{marker:.15g} in {self._names[i]!r} looks like a marker for 'no value'; "
                    f"if it is one, add --missing {marker:.15g}"
                )
                self._note(str(self._blame(lines[int((values == marker).argmax())], problem)))


def _are_likely(values: Floats) -> NDArray[np.bool_]:
    above = np.searchsorted(LIKELY_MARKERS, values).clip(1, len(LIKELY_MARKERS) - 1)
    distance = np.minimum(*(np.abs(LIKELY_MARKERS[i] - values) for i in (above - 1, above)))
    return np.asarray(distance <= 1e-15 * np.abs(values))  # scaling may cost the last bit
