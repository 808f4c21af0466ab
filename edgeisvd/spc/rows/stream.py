"""Gathers one mode's rows into subgroups, and has its charts score them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgeisvd._native.core import Subgroups
from edgeisvd.errors import InputError
from edgeisvd.spc.arrays import Floats, pack, unpack
from edgeisvd.spc.design import Design
from edgeisvd.spc.formats.snapshots import StreamSnapshot

LEAST_USABLE = 0.66  # of a side's sensors; with fewer, a subgroup is degraded
VALUES_AT_ONCE = 1 << 22  # so that Ctrl-C need not wait long


class Stream:
    """The charts of one mode, and its rows that wait for a full subgroup."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self._begin()

    def _begin(self) -> None:
        design = self.design
        self.charts = design._link.scorer(design.subgroup, design.rank)
        least = [LEAST_USABLE * design.subgroup * int(s.watched.sum()) for s in self.charts.sides]
        self.subgroups = Subgroups(self.charts.compiled, design.lag, least)

    def start_over(self) -> None:
        """Forget all that the rows have shown, but not the rows that wait."""
        old = self.subgroups
        self._begin()
        self.subgroups.to_skip, self.subgroups.waiting = old.to_skip, old.waiting

    @property
    def count(self) -> int:
        return self.subgroups.count

    @property
    def rows_needed(self) -> int:
        """For the next score."""
        return self.subgroups.rows_needed

    def take(self, x: Floats, y: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Return the finished subgroups' scores, and which of them are degraded."""
        if x.size + y.size <= VALUES_AT_ONCE:
            return self.subgroups.take(x, y)
        step = max(VALUES_AT_ONCE // (x.shape[1] + y.shape[1]), 1)
        parts = [
            self.subgroups.take(x[i : i + step], y[i : i + step]) for i in range(0, len(x), step)
        ]
        scores, degraded = map(np.concatenate, zip(*parts, strict=True))
        return scores, degraded

    def refuse_unusable(self, x: Floats, y: Floats, places: Any = None) -> None:
        """Raise for what a classic model cannot take. `places` are the rows' own numbers."""
        if self.design.method != "classic":
            return
        for running, raw in zip(self.charts.sides, (x, y), strict=True):
            usable = np.abs(running.apply(raw)[0]) < 1e100
            if not usable.all():
                row, column = np.unravel_index(usable.argmin(), usable.shape)
                place = row if places is None else places[row]
                raise InputError(
                    f"{running.side.names[column]!r} is {raw[row, column]} in row {place + 1}, "
                    "and a classic model takes no missing (NaN), infinite or overflowing value"
                )

    def snapshot(self) -> StreamSnapshot:
        waiting = [pack(rows) for rows in self.subgroups.waiting]
        state = StreamSnapshot(self.count, self.subgroups.to_skip, waiting)
        self.charts.save_into(state)
        return state

    def restore(self, state: StreamSnapshot) -> None:
        self.charts.restore(state)
        self.subgroups.count, self.subgroups.to_skip = state.count, state.to_skip
        self.subgroups.waiting = [
            unpack(rows, -1, len(side.side.names))
            for rows, side in zip(state.waiting, self.charts.sides, strict=True)
        ]
