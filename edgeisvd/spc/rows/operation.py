"""Stops, modes and gaps: which rows count, and where the stream breaks off and starts again."""

import struct
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.rows.run_condition import RunCondition

MOST_MODES = 32
NO_MODE = ""  # the one mode of a model without modes
GAP_STEPS = 5  # a step of more than so many usual ones is a gap

# A row of this NaN stands in for the first row after a break; see csrc/robust/condition.h.
BREAK = np.frombuffer(struct.pack("Q", 0x7FF8_0000_B4EA_C000))[0]
LONG_AGO = 2**30


def breaks_in(rows: Floats) -> NDArray[np.bool_]:
    return np.asarray(rows[:, 0].view(np.uint64) == BREAK.view(np.uint64))


class Operation(Struct, frozen=True):
    """What tells a plant's stops, modes and gaps.

    warm_up: rows that are left out after each of them.
    longest_step: seconds between two rows, beyond which they have a gap between them.
    """

    run_when: str | None = None
    mode_by: str | None = None
    warm_up: int = 0
    longest_step: float | None = None

    @property
    def condition(self) -> RunCondition | None:
        return None if self.run_when is None else RunCondition(self.run_when)

    @property
    def tags(self) -> list[str]:
        condition = self.condition
        names = [*(condition.tags if condition else []), *filter(None, [self.mode_by])]
        return list(dict.fromkeys(names))


class Gate(Struct):
    """Follows a stream run by run. A fit and the driver both choose their rows by it."""

    time: float | None = None
    mode: str | None = None
    warming: int = 0  # rows still to leave out
    since_break: int = LONG_AGO  # rows that have counted

    def interrupt(self, operation: Operation) -> None:
        self.warming, self.since_break = operation.warm_up, 0

    def begin_run(self, operation: Operation, time: float | None, mode: str | None) -> None:
        """Notice a break before this row. `mode` is None if the plant is stopped or has none."""
        last, longest = self.time, operation.longest_step
        gap = longest and time is not None and last is not None and abs(time - last) > longest
        if gap or mode is None or (mode != self.mode and self.mode is not None):
            self.interrupt(operation)
        self.mode = mode

    def pass_rows(self, rows: int, last_time: float | None) -> None:
        self.time = last_time
        if self.mode is None:
            return
        if self.warming:
            rows, self.warming = max(rows - self.warming, 0), max(self.warming - rows, 0)
        if self.since_break < LONG_AGO:
            self.since_break = min(self.since_break + rows, LONG_AGO)


def runs_of(
    modes: Sequence[str | None], times: Floats | None, longest_step: float | None
) -> list[tuple[int, int, str | None]]:
    """Cut rows where the mode changes or the time has a gap. Return each start, end and mode."""
    if not modes:
        return []
    cuts = np.zeros(len(modes) - 1, np.bool_)
    if modes.count(modes[0]) < len(modes):
        names = np.array(modes, dtype=object)
        cuts |= names[1:] != names[:-1]
    if times is not None and longest_step:
        cuts |= np.abs(np.diff(times)) > longest_step
    edges = [0, *(np.flatnonzero(cuts) + 1).tolist(), len(modes)]
    return [(start, end, modes[start]) for start, end in pairwise(edges)]


def stand_in_rows(lag: int, marks_breaks: bool) -> tuple[int, int]:
    """For x and y, how many rows after a break give way to `BREAK`.

    The trailing side's first rows would be paired with rows from before the break. The classic
    chart keeps no memory of the rows, and so needs no marks.
    """
    return (1 + max(-lag, 0), 1 + max(lag, 0)) if marks_breaks else (0, 0)


def longest_step_of(times: Floats) -> float | None:
    """Pauses that come every few rows, as between small lots, are the plant's usual way."""
    steps = np.abs(np.diff(times))
    if not (steps := steps[steps > 0]).size:
        return None
    return float(f"{max(GAP_STEPS * np.median(steps), 2 * np.quantile(steps, 0.9)):.4g}")
