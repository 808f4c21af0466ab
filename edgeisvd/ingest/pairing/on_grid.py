"""Pairs on a time grid, as far as both sides have reported."""

import math
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from edgeisvd.ingest.grid import ROUNDING, STEPS_HELD, Grid
from edgeisvd.ingest.pairing.base import (
    CLOCK_RESET,
    Pair,
    Pairer,
    Pairing,
    Recent,
    content_mark,
    pack_time,
)
from edgeisvd.ingest.pairing.snapshots import GridSnapshot, PairerSnapshot
from edgeisvd.ingest.sample import Sample


@lru_cache(1024)
def _text_of(positions: tuple[int, ...]) -> bytes:
    return repr([*positions]).encode()


@dataclass(slots=True)
class Clock:
    """How far a side has reported. A leap is believed only when a second sample bears it out."""

    time: float = -math.inf
    heard: float = 0.0
    leap: float | None = None
    late_run: int = 0  # samples in a row that came after their step

    def see(self, time: float, now: float, longest_step: float) -> None:
        self.heard = now
        if abs(time - self.time) <= longest_step or self.time == -math.inf:
            self.time, self.leap = max(self.time, time), None
        elif self.leap is None or self.leap == time:
            self.leap = time
        else:
            near = abs(time - self.leap) <= longest_step
            self.time = max(time, self.leap) if near else min(time, self.leap)
            self.leap = None if near else time


class GridPairer(Pairer):
    """For sensors with different rates, or that report on change."""

    def __init__(
        self, rules: Pairing, names: Sequence[Sequence[str]], counts: Counter[str]
    ) -> None:
        super().__init__(rules, names, counts)
        self._clocks = [Clock(), Clock()]
        self._grid = Grid([len(side) for side in names], rules.interval, rules.max_age)

    def add(self, side: int, sample: Sample, now: float) -> list[Pair] | None:
        if (readings := self._readings(side, sample)) is None:
            return None
        grid, clock, stamp = self._grid, self._clocks[side], pack_time(sample.time)
        mark = content_mark(stamp, _text_of(tuple(readings)))
        content = content_mark(mark, array("d", readings.values()).tobytes())
        if mark in self._seen[side] and (
            sample.time == clock.time or self._is_repeat(side, mark, content)
        ):
            self._drop("duplicate")
            return None
        self._seen[side].add(mark)
        self._contents[side].add(content)
        reach = (grid.max_age or STEPS_HELD * grid.interval) + grid.interval
        clock.see(sample.time, now, reach)
        newest = max(side_clock.time for side_clock in self._clocks)
        behind = grid.next_step is not None and newest < grid.next_step * grid.interval - 2 * reach
        if behind or min(side_clock.late_run for side_clock in self._clocks) >= CLOCK_RESET:
            self._set_back(side, sample.time, keep_clocks=behind)
        if grid.add(side, sample.time, readings):
            self._clocks[side].late_run = 0
        else:
            self._clocks[side].late_run += 1
            self._drop("late")
        if len(grid.cells) > self.rules.max_pending:
            del grid.cells[next(iter(grid.cells))]
            self._drop("overflow")
        return self._rows_before(min(clock.time for clock in self._clocks))

    def _set_back(self, side: int, time: float, keep_clocks: bool) -> None:
        """Both sides' clocks were set back."""
        self._grid.start_over()
        self._grid.cells.clear()
        self._seen, self._contents = [Recent(), Recent()], [Recent(), Recent()]
        for number, clock in enumerate(self._clocks):
            clock.late_run = 0
            if not keep_clocks:
                clock.time, clock.leap = time if number == side else -math.inf, None

    @property
    def longest_hold(self) -> float:
        return self._grid.usual_age

    def tick(self, now: float) -> list[Pair] | None:
        # A side that reports on change is silent; time passes for it as far as the other has come.
        slow, fast = sorted(self._clocks, key=lambda clock: clock.time)
        before = self._grid.next_step
        pairs = self._rows_before(min(fast.time, slow.time + now - slow.heard - self.rules.settle))
        return None if self._grid.next_step == before else pairs

    def finish(self) -> list[Pair]:
        newest = max(clock.time for clock in self._clocks)
        return self._rows_before(newest + 4 * ROUNDING)

    def _rows_before(self, time: float) -> list[Pair]:
        pairs, (x, y) = [], self._rows
        for moment, sides in self._grid.rows_before(time):
            if sides:
                pairs.append(Pair(moment, x.pack(*sides[0]), y.pack(*sides[1])))
            else:
                self._drop("no_fresh_reading")
        return pairs

    @property
    def pending(self) -> int:
        return len(self._grid.cells)

    def snapshot(self) -> GridSnapshot:
        grid, clocks = self._grid, [(clock.time, clock.heard, clock.leap) for clock in self._clocks]
        cells = [(step, [*cell.items()]) for step, cell in grid.cells.items()]
        return GridSnapshot(
            self._marks(),
            clocks,
            cells,
            grid.held,
            grid.next_step,
            grid.steps,
            [clock.late_run for clock in self._clocks],
        )

    def restore(self, state: PairerSnapshot) -> None:
        assert isinstance(state, GridSnapshot)
        self._restore_marks(state.seen)
        self._clocks = [
            Clock(*clock, late) for clock, late in zip(state.clocks, state.late_runs, strict=True)
        ]
        self._grid.steps = state.steps
        self._grid.cells = {step: dict(cell) for step, cell in state.cells}
        self._grid.held, self._grid.next_step = state.held, state.next
