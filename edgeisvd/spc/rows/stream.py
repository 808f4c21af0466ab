"""One mode's detectors, and its rows that wait for a full subgroup."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from edgeisvd._native.core import Subgroups
from edgeisvd.errors import InputError
from edgeisvd.spc.arrays import Floats, pack, unpack
from edgeisvd.spc.conditioning import Advisory
from edgeisvd.spc.design import Design
from edgeisvd.spc.diagnosis.link import Diagnosis
from edgeisvd.spc.faults.diagnosis import Fault
from edgeisvd.spc.formats.snapshots import StreamSnapshot
from edgeisvd.spc.marks.fault import MarkedFaults
from edgeisvd.spc.marks.link import link_pattern, set_link_marks
from edgeisvd.spc.marks.pattern import AlarmPattern, Kind
from edgeisvd.spc.robust.scorer import RobustCharts
from edgeisvd.spc.rows.operation import stand_in_rows
from edgeisvd.spc.rows.wild_rows import WildReading, guard_for

LEAST_USABLE = 0.66  # of a side's sensors; with fewer, a subgroup is degraded


class Stream:
    """What a monitor remembers of one mode."""

    def __init__(self, design: Design, warm_up: int = 0) -> None:
        self.design, self._warm_up = design, warm_up
        self._guards = [guard_for(side) for side in design._link.sides]
        self._marks: tuple[Sequence[AlarmPattern], Sequence[AlarmPattern]] = (), ()
        self._begin()

    def _begin(self) -> None:
        design = self.design
        self.link = design._link.scorer(design.subgroup, design.rank)
        self._diagnosis: Diagnosis | None = None  # the alarm, its evidence and the marks all ask
        self._fault: Fault | None = None
        names = design.x_names, design.y_names
        self._marked = design._faults and MarkedFaults(design._faults, names, design.subgroup)
        self.faults = self._marked.scorer if self._marked else None
        detectors = [self.link.compiled, *([self.faults.compiled] if self.faults else [])]
        least = [LEAST_USABLE * design.subgroup * int(s.watched.sum()) for s in self.link.sides]
        breaks = stand_in_rows(design.lag, design.method == "robust")
        self.subgroups = Subgroups(detectors, self._guards, design.lag, breaks, least)
        # The stream may begin just after a start that it has not seen. That ramp is no fault.
        self.subgroups.warming = math.ceil(self._warm_up / design.subgroup)

    def start_over(self) -> None:
        """Forget all that the rows have shown, but not the rows that wait."""
        old = self.subgroups
        self._begin()
        self.subgroups.to_skip, self.subgroups.waiting = old.to_skip, old.waiting
        self.subgroups.wild_rows = old.wild_rows
        self.set_marks(*self._marks)

    def diagnose(self) -> Diagnosis:
        if not self._diagnosis or self._diagnosis.subgroup != self.count:
            self._diagnosis = self.link.diagnose(self.count, self.design.lag)
        return self._diagnosis

    def diagnose_fault(self) -> Fault:
        if not self.faults:
            raise InputError(
                "this model has no fault detector; a new fit by the robust method adds one"
            )
        if not self._fault or self._fault.subgroup != self.count:
            self._fault = self.faults.diagnose(self.count)
        return self._fault

    def clear_link(self) -> None:
        self._diagnosis = None
        self.link.clear()

    def clear_faults(self) -> None:
        self._fault = None
        if self.faults:
            self.faults.clear()

    def pattern(self, kind: Kind, mode: str) -> AlarmPattern | None:
        if kind == "link" and isinstance(self.link, RobustCharts):
            return link_pattern(self.link, self.diagnose(), mode)
        if kind == "fault" and self._marked:
            return self._marked.pattern(self.diagnose_fault().score, mode)
        return None

    def set_marks(self, normal: Sequence[AlarmPattern], real: Sequence[AlarmPattern]) -> None:
        def of_kind(kind: Kind) -> list[list[AlarmPattern]]:
            return [[mark for mark in marks if mark.kind == kind] for marks in (normal, real)]

        self._marks, self._fault = (normal, real), None  # they change its limits
        if isinstance(self.link, RobustCharts):
            set_link_marks(self.link, *of_kind("link"))
        if self._marked:
            self._marked.set_marks(*of_kind("fault"))

    @property
    def count(self) -> int:
        """The subgroups that the present detectors have seen."""
        return self.subgroups.count

    @property
    def wild_reading(self) -> WildReading:
        """The newest one."""
        side = self.subgroups.wild_side
        names, guard = self.design._link.sides[side].names, self._guards[side]
        return WildReading(names[guard.last_sensor], guard.last_reading)

    def advisories(self) -> list[Advisory]:
        (x, y), faults = self.link.sides, self.faults  # which, if there, tells of shifts and noise
        found = x.advisories("x", not faults) + y.advisories("y", not faults)
        if faults:
            found += faults.advisories()
        return found + self.link.common_causes()

    def refuse_unusable(self, x: Floats, y: Floats, places: NDArray[np.intp]) -> None:
        """Raise for what a classic model cannot take. `places` are the rows' own, from 0."""
        for running, raw in zip(self.link.sides, (x, y), strict=True):
            usable = np.abs(running.apply(raw)[0]) < 1e100
            if not usable.all():
                row, column = np.unravel_index(usable.argmin(), usable.shape)
                raise InputError(
                    f"{running.side.names[column]!r} is {raw[row, column]} in row "
                    f"{places[row] + 1}, and a classic model takes no missing (NaN), infinite or "
                    "overflowing value"
                )

    def snapshot(self) -> StreamSnapshot:
        waiting = [pack(rows) for rows in self.subgroups.waiting]
        state = StreamSnapshot(self.count, self.subgroups.to_skip, waiting)
        state.guards = self._guards[0].state, self._guards[1].state
        state.wild_rows = self.subgroups.wild_rows
        state.faults = self.faults.snapshot() if self.faults else []
        self.link.save_into(state)
        return state

    def restore(self, state: StreamSnapshot) -> None:
        self._diagnosis = self._fault = None
        self.link.restore(state)
        if self.faults:
            self.faults.restore(state.faults)
        self._guards[0].state, self._guards[1].state = state.guards
        self.subgroups.wild_rows = state.wild_rows
        self.subgroups.count, self.subgroups.to_skip = state.count, state.to_skip
        self.subgroups.waiting = [
            unpack(rows, -1, len(side.side.names))
            for rows, side in zip(state.waiting, self.link.sides, strict=True)
        ]
