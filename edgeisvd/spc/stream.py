"""Gathers one mode's rows into subgroups, and has its charts score them."""

from typing import Any, Protocol

import numpy as np

from edgeisvd.errors import InputError
from edgeisvd.spc.arrays import Floats, Sigma0, pack, unpack
from edgeisvd.spc.conditioning import Advisory, RunningSide
from edgeisvd.spc.design import Design
from edgeisvd.spc.diagnosis import Diagnosis
from edgeisvd.spc.multiscale import MultiScaleCharts
from edgeisvd.spc.single_view import SingleViewCharts
from edgeisvd.spc.snapshots import StreamSnapshot

LEAST_USABLE = 0.66  # of a side's sensors; with fewer, a subgroup is degraded
VALUES_AT_ONCE = 1 << 18


class Charts(Protocol):
    """What lies between whole subgroups and their scores. `taken` subgroups came before."""

    sides: list[RunningSide]

    def score(self, x: Floats, y: Floats, taken: int) -> list[list[float]]:
        """Return the subgroups' scores, and how many readings of x and of y each could use."""

    def clear(self) -> None:
        """Forget the evidence, but not the sensors' levels or the normal links."""

    def plain_rows(self, taken: int, most: int) -> tuple[Floats, Floats, Sigma0]:
        """Return the newest rows as the chart saw them in step, and their fitted normal links."""

    def diagnose(self, taken: int, lag: int) -> Diagnosis: ...
    def link_became_normal(self, taken: int) -> bool: ...
    def common_causes(self) -> list[Advisory]: ...
    def save_into(self, state: StreamSnapshot) -> None: ...
    def restore(self, state: StreamSnapshot) -> None: ...


class Stream:
    """The charts of one mode, and its rows that wait for a full subgroup."""

    def __init__(self, design: Design) -> None:
        p, q, m = len(design.x_names), len(design.y_names), design.subgroup
        self.design = design
        self.start_over()
        self._least_usable = [
            LEAST_USABLE * m * int(side.watched.sum()) for side in self.charts.sides
        ]
        self._waiting = [np.empty((0, p)), np.empty((0, q))]
        self._to_skip = abs(design.lag)  # the trailing side's first rows have no partner
        self._chunk = max(VALUES_AT_ONCE // ((p + q) * m), 1) * m

    def start_over(self) -> None:
        """Forget all that the rows have shown, but not the rows that wait."""
        design, self.count = self.design, 0
        self.charts: Charts = (
            MultiScaleCharts(design._scales, design.subgroup, design.rank)
            if design._scales
            else SingleViewCharts(design)
        )

    @property
    def rows_needed(self) -> int:
        """For the next score."""
        x, y = self._waiting
        return self.design.subgroup + self._to_skip - min(len(x), len(y))

    def take(self, x: Floats, y: Floats) -> tuple[list[float], list[bool]]:
        design, rows = self.design, [x, y]
        if skipped := min(self._to_skip, len(x)):
            rows[design.lag > 0] = rows[design.lag > 0][skipped:]
            self._to_skip -= skipped
        x, y = (
            np.concatenate([waiting, new]) if len(waiting) else new
            for waiting, new in zip(self._waiting, rows, strict=True)
        )
        ready = min(len(x), len(y)) // design.subgroup * design.subgroup
        scores: list[float] = []
        degraded: list[bool] = []
        least_x, least_y = self._least_usable
        for start in range(0, ready, self._chunk):
            end = min(start + self._chunk, ready)
            new, *usable = self.charts.score(x[start:end], y[start:end], self.count)
            scores += new
            degraded += [a < least_x or b < least_y for a, b in zip(*usable, strict=True)]
            self.count += len(new)
        self._waiting = [x[ready:].copy(), y[ready:].copy()]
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
        state = StreamSnapshot(self.count, self._to_skip, [pack(rows) for rows in self._waiting])
        self.charts.save_into(state)
        return state

    def restore(self, state: StreamSnapshot) -> None:
        self.count, self._to_skip = state.count, state.to_skip
        self.charts.restore(state)
        for i, side in enumerate(self.charts.sides):
            self._waiting[i] = unpack(state.waiting[i], -1, len(side.side.names))
