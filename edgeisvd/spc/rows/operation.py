"""Stops, modes and gaps: which rows count, and where the stream breaks off and starts again."""

import struct

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.rows.run_condition import RunCondition

MOST_MODES = 32
NO_MODE = ""  # the one mode of a model without modes
GAP_STEPS = 5  # a step of more than so many usual ones is a gap

# A row of this NaN stands in for the first row after a break; see csrc/robust/condition.h.
BREAK_BYTES = struct.pack("<Q", 0x7FF8_0000_B4EA_C000)
BREAK = np.frombuffer(BREAK_BYTES)[0]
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
    """Follows a stream row by row. A fit, the library and the agent all choose their rows by it."""

    time: float | None = None
    mode: str | None = None
    warming: int = 0  # rows still to leave out
    since_break: int = LONG_AGO  # rows that have counted

    def interrupt(self, operation: Operation) -> None:
        self.warming, self.since_break = operation.warm_up, 0

    def admit(self, operation: Operation, time: float | None, mode: str | None) -> int | None:
        """Return how many rows have counted since the last break, or None if this one does not.

        `mode` is None for a row in which the plant is not running, or its mode is not known.
        """
        last, longest = self.time, operation.longest_step
        gap = longest and time is not None and last is not None and abs(time - last) > longest
        if gap or mode is None or (mode != self.mode and self.mode is not None):
            self.interrupt(operation)
        self.time, self.mode = time, mode
        if mode is None:
            return None
        if self.warming:
            self.warming -= 1
            return None
        before, self.since_break = self.since_break, min(self.since_break + 1, LONG_AGO)
        return before


def stand_in_rows(lag: int) -> tuple[int, int]:
    """For x and y, how many rows after a break give way to `BREAK`.

    The trailing side's first rows would be paired with rows from before the break.
    """
    return 1 + max(-lag, 0), 1 + max(lag, 0)


def longest_step_of(times: Floats) -> float | None:
    """Pauses that come every few rows, as between small lots, are the plant's usual way."""
    steps = np.abs(np.diff(times))
    if not (steps := steps[steps > 0]).size:
        return None
    return float(f"{max(GAP_STEPS * np.median(steps), 2 * np.quantile(steps, 0.9)):.4g}")
