"""Scores a stream of rows against a model, in fixed memory."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from edgeisvd.errors import InputError
from edgeisvd.spc.arrays import Floats, as_rows, one_row, pack, same_length, unpack
from edgeisvd.spc.conditioning import Advisory, RunningSide
from edgeisvd.spc.design import Design
from edgeisvd.spc.diagnosis import Diagnosis
from edgeisvd.spc.multiscale import MultiScaleCharts
from edgeisvd.spc.single_view import SingleViewCharts
from edgeisvd.spc.snapshots import StreamSnapshot

LEAST_USABLE = 0.66  # of a side's sensors; with fewer, a subgroup is degraded
VALUES_AT_ONCE = 1 << 18


@dataclass(frozen=True, slots=True, eq=False)
class Points:
    """One entry for each finished subgroup. `subgroup` counts from 1.

    `score` is the statistic over its limit. `degraded` marks subgroups in which more than a third
    of a side's readings were missing or frozen, so that a low score proves little.
    """

    subgroup: NDArray[np.int64]
    score: Floats
    degraded: NDArray[np.bool_]

    @property
    def alarm(self) -> NDArray[np.bool_]:
        """Where the score is above 1."""
        return self.score > 1

    def __len__(self) -> int:
        return len(self.score)


class Charts(Protocol):
    """What lies between whole subgroups and their scores. `taken` subgroups came before."""

    sides: list[RunningSide]

    def score(self, x: Floats, y: Floats, taken: int) -> list[list[float]]:
        """Return the subgroups' scores, and how many readings of x and of y each could use."""

    def clear(self) -> None:
        """Forget the evidence, but not the sensors' levels or the normal links."""

    def diagnose(self, taken: int, lag: int) -> Diagnosis: ...
    def link_became_normal(self, taken: int) -> bool: ...
    def common_causes(self) -> list[Advisory]: ...
    def save_into(self, state: StreamSnapshot) -> None: ...
    def restore(self, state: StreamSnapshot) -> None: ...


class Monitor:
    """Watches one stream. Made by `model.monitor()`.

    How the rows are split among calls changes no score. An alarm resets nothing.

    >>> from edgeisvd import fit
    >>> from edgeisvd.sim import Process
    >>> plant = Process(6, 6, touched=1, seed=3)
    >>> monitor = fit(*plant.sample(2000), arl0=200).monitor()
    >>> len(monitor.update_many(*plant.sample(203, link=3.0)))
    40
    >>> monitor.diagnose().x[0].name == f"x{abs(plant.u).argmax() + 1}"
    True
    """

    def __init__(self, model: Design) -> None:
        self._design = model
        self.reset()

    def reset(self) -> None:
        """Forget the stream."""
        design = self._design
        p, q, m = len(design.x_names), len(design.y_names), design.subgroup
        self._charts: Charts = (
            MultiScaleCharts(design._scales, m, design.rank)
            if design._scales
            else SingleViewCharts(design)
        )
        self._least_usable = [
            LEAST_USABLE * m * int(side.watched.sum()) for side in self._charts.sides
        ]
        self._waiting = [np.empty((0, p)), np.empty((0, q))]
        self._to_skip = abs(design.lag)  # the trailing side's first rows have no partner
        self._chunk = max(VALUES_AT_ONCE // ((p + q) * m), 1) * m
        self._count = 0

    def update(self, x: Any, y: Any) -> Points:
        """Take one row of each side. The result is empty until a subgroup is full."""
        return self.update_many(one_row(x, "x"), one_row(y, "y"))

    def update_many(self, x: Any, y: Any) -> Points:
        """Take any number of rows; those left over wait for the next call.

        Data frames are matched by column name. NaN is a missing reading for a robust model.
        Input that cannot be used raises `ValueError` and changes nothing.
        """
        x, y = as_rows(x, "x", self._design.x_names), as_rows(y, "y", self._design.y_names)
        same_length(x, y)
        first = self._count + 1
        scores, degraded = self._take(x, y)
        return Points(
            np.arange(first, self._count + 1, dtype=np.int64),
            np.array(scores, dtype=np.float64),
            np.array(degraded, dtype=np.bool_),
        )

    def diagnose(self) -> Diagnosis:
        """Explain the newest score."""
        if not self._count:
            raise InputError("there is nothing to diagnose before the first full subgroup")
        return self._charts.diagnose(self._count, self._design.lag)

    def link_became_normal(self) -> bool:
        """Whether the link behind the last signal goes on, and the normal links have followed it.

        Ask when the score has fallen below 1: False means that the link itself has ended.
        """
        return self._charts.link_became_normal(self._count)

    def advisories(self) -> list[Advisory]:
        """List the sensors that are unlike their history now. A classic model has none."""
        if not self._count:
            return []
        x, y = self._charts.sides
        return x.advisories("x") + y.advisories("y") + self._charts.common_causes()

    def _take(self, x: Floats, y: Floats) -> tuple[list[float], list[bool]]:
        design, rows = self._design, [x, y]
        classic = design._x.tuning is None
        if classic:
            self._refuse_unusable(x, y)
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
            new, *usable = self._charts.score(x[start:end], y[start:end], self._count)
            scores += new
            degraded += [a < least_x or b < least_y for a, b in zip(*usable, strict=True)]
            self._count += len(new)
        self._waiting = [x[ready:].copy(), y[ready:].copy()]
        return scores, degraded

    def _refuse_unusable(self, x: Floats, y: Floats) -> None:
        for running, raw in zip(self._charts.sides, (x, y), strict=True):
            usable = np.abs(running.apply(raw)[0]) < 1e100
            if not usable.all():
                row, column = np.unravel_index(usable.argmin(), usable.shape)
                raise InputError(
                    f"{running.side.names[column]!r} is {raw[row, column]} in row {row + 1}, and "
                    "a classic model takes no missing (NaN), infinite or overflowing value"
                )

    def _snapshot(self) -> StreamSnapshot:
        state = StreamSnapshot(self._count, self._to_skip, [pack(rows) for rows in self._waiting])
        self._charts.save_into(state)
        return state

    def _restore(self, state: StreamSnapshot) -> None:
        self._count, self._to_skip = state.count, state.to_skip
        self._charts.restore(state)
        for i, side in enumerate(self._charts.sides):
            self._waiting[i] = unpack(state.waiting[i], -1, len(side.side.names))
