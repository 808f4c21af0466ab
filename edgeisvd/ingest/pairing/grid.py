"""Makes a row at each step of a time grid, from every sensor's last reading, if young enough."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any
from zlib import crc32

from edgeisvd.ingest.pairing.base import Pair, Pairer, Pairing, pack_time
from edgeisvd.ingest.sample import Sample

ROUNDING = 1e-6  # seconds


@dataclass(slots=True)
class Clock:
    """How far a side has reported. A leap is believed only when a second sample bears it out."""

    time: float = -math.inf
    heard: float = 0.0
    leap: float | None = None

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
    def __init__(
        self, rules: Pairing, names: Sequence[Sequence[str]], counts: Counter[str]
    ) -> None:
        super().__init__(rules, names, counts)
        self._clocks = [Clock(), Clock()]
        self._cells: dict[int, dict[tuple[int, int], tuple[float, float]]] = {}
        self._held = [[(-math.inf, math.nan)] * len(side) for side in names]
        self._next: int | None = None  # the step of the next row

    def _step_of(self, time: float) -> int:
        return math.ceil((time - ROUNDING) / self.rules.interval)

    def add(self, side: int, sample: Sample, now: float) -> list[Pair] | None:
        if (readings := self._readings(side, sample)) is None:
            return None
        time, stamp = sample.time, pack_time(sample.time)
        mark = (int.from_bytes(stamp) ^ crc32(repr([*readings]).encode())).to_bytes(8)
        if mark in self._seen[side]:
            self._drop("duplicate")
            return None
        self._seen[side].add(mark)
        reach = self.rules.max_age + self.rules.interval
        self._clocks[side].see(time, now, reach)
        newest = max(clock.time for clock in self._clocks)
        if self._next is not None and newest < self._next * self.rules.interval - 2 * reach:
            self._next = None  # both clocks were set back
            self._held = [[(-math.inf, math.nan)] * len(names) for names in self.names]

        step = self._step_of(time)
        if self._next is not None and step < self._next:
            self._drop("late")  # for its own row; later rows can still use it
            step = self._next
        cell = self._cells.setdefault(step, {})
        for position, value in readings.items():
            if cell.get((side, position), (-math.inf,))[0] <= time:
                cell[side, position] = time, value
        if len(self._cells) > self.rules.max_pending:
            del self._cells[next(iter(self._cells))]
            self._drop("overflow")
        return self._rows_before(min(clock.time for clock in self._clocks))

    def tick(self, now: float) -> list[Pair] | None:
        # A side that reports on change is silent; time passes for it as far as the other has come.
        slow, fast = sorted(self._clocks, key=lambda clock: clock.time)
        before = self._next
        pairs = self._rows_before(min(fast.time, slow.time + now - slow.heard - self.rules.settle))
        return None if self._next == before else pairs

    def finish(self) -> list[Pair]:
        newest = max(clock.time for clock in self._clocks)
        return self._rows_before(newest + 4 * ROUNDING)

    def _rows_before(self, time: float) -> list[Pair]:
        if time == -math.inf or (self._next is None and not self._cells):
            return []
        if self._next is None:
            self._next = min(self._cells)
        pairs, end = [], self._step_of(time)
        while self._next < end:
            for (side, position), update in self._cells.pop(self._next, {}).items():
                self._held[side][position] = max(self._held[side][position], update)
            moment = self._next * self.rules.interval
            oldest = moment - self.rules.max_age - ROUNDING
            x, y = ([v if t >= oldest else math.nan for t, v in held] for held in self._held)
            if all(map(math.isnan, x)) or all(map(math.isnan, y)):
                self._drop("no_fresh_reading")
                self._next = min([end, *self._cells])
            else:
                pairs.append(Pair(moment, self._rows[0].pack(*x), self._rows[1].pack(*y)))
                self._next += 1
        return pairs

    @property
    def pending(self) -> int:
        return len(self._cells)

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {
            "clocks": [astuple(clock) for clock in self._clocks],
            "cells": [[step, [*cell.items()]] for step, cell in self._cells.items()],
            "held": self._held,
            "next": self._next,
        }

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._clocks = [Clock(*clock) for clock in state["clocks"]]
        self._cells = {
            step: {(side, i): (t, v) for (side, i), (t, v) in cell} for step, cell in state["cells"]
        }
        self._held = [[(t, v) for t, v in side] for side in state["held"]]
        self._next = state["next"]
