"""Takes rows past the run condition, modes and gaps, and into the detectors of their mode.

The library, `replay` and the agent all score through this, whether a row or a block at a time.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from struct import Struct

import numpy as np

from edgeisvd.errors import InputError
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.conditioning import Advisory
from edgeisvd.spc.design import Design
from edgeisvd.spc.diagnosis.link import Diagnosis
from edgeisvd.spc.faults.diagnosis import Fault
from edgeisvd.spc.formats.snapshots import MonitorMemory
from edgeisvd.spc.marks.pattern import AlarmPattern, Kind
from edgeisvd.spc.rows.operation import NO_MODE, Gate, Operation
from edgeisvd.spc.rows.stream import Stream

# A finished subgroup: the place of its last row, whether it is degraded, and each detector's score.
SCORES = Struct("qqdd")
SCORES_TYPE = np.dtype([("place", "i8"), ("degraded", "i8"), ("link", "f8"), ("fault", "f8")])

KEPT_NUMBERS = 1000  # of each mode's subgroups, to tell where a change began
VALUES_AT_ONCE = 1 << 22  # so that Ctrl-C need not wait long

Rows = Floats | bytes  # C-ordered doubles


class Driver:
    """All that a monitor remembers of its stream. `count` is the subgroups that it has scored."""

    def __init__(self, design: Design, operation: Operation) -> None:
        self.design, self.operation, self.gate = design, operation, Gate()
        self.modes, self.count = design._by_mode, 0
        self.left_out: str | None = None  # why the last rows were, if they were
        self.since_break = 0  # of the first of the last rows, if they were not
        self.new_wild_rows = 0  # since the caller last set this to 0
        self._streams: dict[str, Stream] = {}  # by mode, each made when it is first met
        self._normal: list[AlarmPattern] = []
        self._real: list[AlarmPattern] = []
        self._numbers: dict[str, list[int]] = {}
        self._mode = NO_MODE  # of the newest score
        self._at_once = VALUES_AT_ONCE // (len(design.x_names) + len(design.y_names)) + 1

    def stream(self, mode: str) -> Stream:
        if mode not in self._streams:
            self._streams[mode] = Stream(self.modes[mode], self.operation.warm_up)
            if self._normal or self._real:
                self._mark_stream(mode)
        return self._streams[mode]

    def pattern(self, kind: Kind) -> AlarmPattern | None:
        """The pattern behind the newest score, or None if this model takes no such marks."""
        return self.newest.pattern(kind, self._mode) if self.newest else None

    def set_marks(self, normal: Sequence[AlarmPattern], real: Sequence[AlarmPattern]) -> None:
        """Replace all marks. They are no part of a snapshot."""
        self._normal, self._real = [*normal], [*real]
        for mode in self._streams:
            self._mark_stream(mode)

    def _mark_stream(self, mode: str) -> None:
        """What is normal in one mode may not be in another, but what is real is real in all."""
        normal = [mark for mark in self._normal if mark.mode == mode]
        self._streams[mode].set_marks(normal, self._real)

    def take(
        self,
        x: Rows,
        y: Rows,
        times: Sequence[float] | None,
        start: int,
        end: int,
        mode: str | None,
        most: int = 0,
    ) -> tuple[int, bytes]:
        """Take the first rows of a run, which has one mode and no gap inside; see `runs_of`.

        The rows that are taken are all left out for one reason, or all go to the detectors. With
        `most`, they end after so many subgroups, or after one that signals or is degraded.
        Return the place of the next row, and the `SCORES` of the finished subgroups. If that place
        is `start`, the row is one that a classic model cannot take: call `leave_out`.
        """
        gate, scores = self.gate, b""
        gate.begin_run(self.operation, times[start] if times else None, mode)
        if mode is None or mode not in self.modes:
            self.left_out = "stopped" if mode is None else "unknown_mode"
        elif gate.warming:
            self.left_out, end = "warming_up", min(end, start + gate.warming)
        else:
            self.left_out, self.since_break = None, gate.since_break
            subgroups = (self._streams.get(mode) or self.stream(mode)).subgroups
            wild_rows = subgroups.wild_rows
            if end - start > self._at_once:
                end = start + self._at_once
            end, scores = subgroups.take(x, y, start, end, gate.since_break, most)
            self.new_wild_rows += subgroups.wild_rows - wild_rows
            if scores:
                self.count += len(scores) // SCORES.size
                self._mode = mode
                if mode != NO_MODE:
                    self._keep_numbers(mode, len(scores) // SCORES.size)
        if end > start:
            gate.pass_rows(end - start, times[end - 1] if times else None)
        return end, scores

    def leave_out(self, time: float) -> None:
        """Pass the row that `take` would not."""
        self.left_out = "incomplete"
        self.gate.pass_rows(1, time)

    def _keep_numbers(self, mode: str, count: int) -> None:
        numbers = self._numbers.setdefault(mode, [])
        numbers += range(self.count - count + 1, self.count + 1)
        del numbers[:-KEPT_NUMBERS]

    @property
    def wild_rows(self) -> int:
        return sum(stream.subgroups.wild_rows for stream in self._streams.values())

    @property
    def newest(self) -> Stream | None:
        """The stream of the newest score, unless it has since started over."""
        stream = self._streams.get(self._mode)
        return stream if stream and stream.count else None

    def _to_explain(self) -> Stream:
        if not (stream := self.newest):
            raise InputError("there is nothing to diagnose before the first full subgroup")
        return stream

    def _number(self, stream: Stream, subgroup: int) -> int:
        """From a subgroup's number in the newest stream to its number among all modes'."""
        if self._mode == NO_MODE:
            return subgroup + self.count - stream.count
        return self._numbers[self._mode][subgroup - stream.count - 1 :][0]

    def diagnose(self) -> Diagnosis:
        stream = self._to_explain()
        found = stream.diagnose()
        start = self._number(stream, found.start)
        return replace(found, subgroup=self.count, start=start, mode=self._mode or None)

    def diagnose_fault(self) -> Fault:
        stream = self._to_explain()
        found = stream.diagnose_fault()
        start = self._number(stream, found.start)
        return replace(found, subgroup=self.count, start=start, mode=self._mode or None)

    def fault_became_normal(self) -> bool:
        stream = self.newest
        return bool(stream and stream.faults and stream.faults.became_normal())

    def link_became_normal(self) -> bool:
        stream = self.newest
        return stream is not None and stream.link.link_became_normal(stream.count)

    def normal_links_shown(self, rows: int) -> float:
        """The share of the normal links that the newest rows show; 1 if there are none."""
        if not (stream := self.newest):
            return 1.0
        x, y, (u0, w, v0) = stream.link.plain_rows(stream.count, rows)
        return float(((x @ u0) * (y @ v0)).mean(axis=0) @ w / (w @ w)) if w.any() else 1.0

    def advisories(self) -> list[Advisory]:
        stream = self.newest
        return stream.advisories() if stream else []

    def clear_link(self) -> None:
        """Forget the link's evidence, but not the sensors' levels or the normal links."""
        for stream in self._streams.values():
            stream.clear_link()

    def clear_faults(self) -> None:
        for stream in self._streams.values():
            stream.clear_faults()

    def start_over(self) -> None:
        """Forget all but the count."""
        for stream in self._streams.values():
            stream.start_over()

    def snapshot(self) -> MonitorMemory:
        return MonitorMemory(
            count=self.count,
            streams={mode: stream.snapshot() for mode, stream in self._streams.items()},
            mode=self._mode,
            numbers={mode: [*numbers] for mode, numbers in self._numbers.items()},
            gate=copy(self.gate),
        )

    def restore(self, state: MonitorMemory) -> None:
        self.count, self._mode, self.gate = state.count, state.mode, copy(state.gate)
        self._numbers = {mode: [*numbers] for mode, numbers in state.numbers.items()}
        for mode, stored in state.streams.items():
            self.stream(mode).restore(stored)
