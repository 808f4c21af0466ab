"""From pairs of rows to points of the chart. The agent and `replay` share it."""

import math
from collections import Counter
from itertools import starmap
from struct import Struct
from typing import NamedTuple

from edgeisvd.engine.pauses import Pauses
from edgeisvd.engine.state.snapshots import ScorerSnapshot
from edgeisvd.ingest.pairing import Pair
from edgeisvd.spc.conditioning import Advisory
from edgeisvd.spc.interface import SubgroupMonitor
from edgeisvd.spc.model import Model
from edgeisvd.spc.rows.operation import (
    BREAK_BYTES,
    GAP_STEPS,
    LONG_AGO,
    NO_MODE,
    Gate,
    Operation,
    stand_in_rows,
)

KEPT_POINTS = 500
ADVICE_EVERY = 25  # rows
ADVICE_LINGERS = 100  # rows, so that a sensor at its limit does not flicker
DEGRADED_DELAY = 3  # subgroups

_POINT = Struct("<dd")


class Point(NamedTuple):
    """One score. It is not `trusted` if too many of its readings were missing or frozen."""

    subgroup: int
    time: float
    score: float
    trusted: bool = True
    mode: str = NO_MODE


def has_gaps(pair: Pair) -> bool:
    return math.isnan(sum(memoryview(pair.x + pair.y).cast("d")))


class Scorer:
    """Gathers rows into subgroups, and keeps the recent scores and the advisories."""

    def __init__(self, model: Model, operation: Operation, counts: Counter[str]) -> None:
        self.gate, self.operation = Gate(), operation
        self.longest_step = operation.longest_step or (model.period and GAP_STEPS * model.period)
        self.pauses = Pauses()
        self.since_break: int | None = None  # of the last row; None if it was left out
        self._modes = set(model.modes or [NO_MODE])
        self.model, self.monitor, self._counts = model, SubgroupMonitor(model), counts
        self.degraded = False
        self.advisories: dict[Advisory, int] = {}  # with the subgroup that last showed each
        self._pairs: dict[str, list[Pair]] = {}
        self._points = bytearray()
        self._against = self._cleared_at = 0
        self._needs_all = model.method == "classic"
        self._stand_ins = (0, 0) if self._needs_all else stand_in_rows(model.lag)
        self._after_break = max(self._stand_ins)
        self._advice_every = max(ADVICE_EVERY // model.subgroup, 1)

    def knows(self, mode: str) -> bool:
        return mode in self._modes

    def interrupt(self) -> None:
        self.gate.interrupt(self.operation)

    def add(self, pair: Pair, mode: str | None) -> Point | None:
        """`mode` is None while the plant is stopped."""
        self.since_break = None
        since_break = self.gate.admit(self.operation, pair.time, mode)
        if mode is None or mode not in self._modes or since_break is None:
            known = "warming_up" if mode in self._modes else "unknown_mode"
            self._counts["stopped" if mode is None else known] += 1
            self.pauses.see(
                pair.time, "stopped" if mode is None else "not watched", self.longest_step
            )
            return None
        self.pauses.see(pair.time, None, self.longest_step)
        if self._needs_all and has_gaps(pair):
            self._counts["incomplete"] += 1
            self._judge_coverage(True)
            return None
        self.since_break = since_break
        if since_break < self._after_break:
            x, y = (
                BREAK_BYTES * (len(row) // 8) if since_break < count else row
                for row, count in zip((pair.x, pair.y), self._stand_ins, strict=True)
            )
            pair = Pair(pair.time, x, y)
        pairs = self._pairs.setdefault(mode, [])
        pairs.append(pair)
        if len(pairs) < self.model.subgroup or len(pairs) < self.monitor.rows_needed(mode):
            return None
        del self._pairs[mode]
        _, x_rows, y_rows, _ = zip(*pairs, strict=True)
        if not (scored := self.monitor.score(mode, b"".join(x_rows), b"".join(y_rows))):
            self._counts["incomplete"] += len(pairs)
            return None
        return self._point(pair.time, *scored, mode)

    def is_steady(self, mode: str | None) -> bool:
        """Whether the next row starts a subgroup, is not left out, and follows no break."""
        gate = self.gate
        return (
            mode is not None
            and mode == gate.mode
            and mode in self._modes
            and mode not in self._pairs
            and not gate.warming
            and gate.since_break >= self._after_break
            and self.monitor.rows_needed(mode) == self.model.subgroup
        )

    def add_subgroups(
        self, times: list[float], x: bytes, y: bytes, row: int, most: int, mode: str
    ) -> tuple[list[tuple[float, float]], Point] | None:
        """As `add` from this row on, if it `is_steady` and no gap lies before or among the rows.

        Return the times and scores of quiet subgroups, and then one point that may be a signal,
        be degraded or bring an advisory.
        """
        m, every, monitor, gate = self.model.subgroup, self._advice_every, self.monitor, self.gate
        scores, degraded, most = list[float](), False, 1 if self.degraded else most
        while (wanted := min(most - len(scores), every - monitor.subgroups % every)) > 0:
            more, degraded = monitor.score_while_quiet(mode, x, y, row + m * len(scores), wanted)
            scores += more
            if len(more) < wanted or degraded or more[-1] > 1:
                break
            if self.advisories or monitor.advisories():
                break
        if not scores:
            return None
        *quiet, last = zip(times[row + m - 1 : row + m * len(scores) : m], scores, strict=True)
        gate.since_break = min(gate.since_break + m * len(scores), LONG_AGO)
        gate.time = self.pauses.last_time = last[0]
        if quiet:
            self._points += b"".join(starmap(_POINT.pack, quiet[-KEPT_POINTS:]))
            self._against = 0
        return quiet, self._point(*last, degraded, mode)

    def _point(self, time: float, score: float, degraded: bool, mode: str) -> Point:
        count = self.monitor.subgroups
        self._judge_coverage(degraded)
        self._points += _POINT.pack(time, score)
        del self._points[: -KEPT_POINTS * _POINT.size]
        if count % self._advice_every == 0:
            self._advise(count)
        return Point(count, time, score, not degraded, mode)

    def _judge_coverage(self, degraded: bool) -> None:
        self._against = self._against + 1 if degraded != self.degraded else 0
        if self._against >= DEGRADED_DELAY:
            self.degraded, self._against = degraded, 0

    def _advise(self, count: int) -> None:
        oldest = count - ADVICE_LINGERS / self.model.subgroup
        if shown := self.advisories | dict.fromkeys(self.monitor.advisories(), count):
            self.advisories = {one: last for one, last in shown.items() if last >= oldest}

    def points(self, most: int = KEPT_POINTS) -> list[Point]:
        kept = list(_POINT.iter_unpack(self._points[-most * _POINT.size :]))
        first = self.monitor.subgroups - len(kept) + 1
        return [Point(number, *point) for number, point in enumerate(kept, first)]

    @property
    def is_empty(self) -> bool:
        """Whether there is no score yet, or none since the chart was cleared."""
        return self.monitor.subgroups == self._cleared_at or not self.monitor.can_diagnose

    @property
    def score(self) -> float | None:
        return None if self.is_empty else self.points(1)[0].score

    def clear_chart(self) -> None:
        self.monitor.clear_chart()
        self._cleared_at = self.monitor.subgroups

    def take_over(self, old: "Scorer", but_for: str) -> None:
        """Go on from the scorer of a model that differs in only this mode."""
        state = old.snapshot()
        for by_mode in (state.monitor.streams, state.monitor.numbers, state.pairs):
            by_mode.pop(but_for, None)
        self.restore(state)
        self.interrupt()

    def snapshot(self) -> ScorerSnapshot:
        return ScorerSnapshot(
            self.monitor.snapshot(),
            self._pairs,
            bytes(self._points),
            (self.degraded, self._against),
            [(one.side, one.name, one.kind, last) for one, last in self.advisories.items()],
            self._cleared_at,
            self.gate,
            self.pauses,
        )

    def restore(self, state: ScorerSnapshot) -> None:
        self.monitor.restore(state.monitor)
        self.gate, self.pauses = state.gate, state.pauses
        self._pairs, self._points = state.pairs, bytearray(state.points)
        (self.degraded, self._against), self._cleared_at = state.coverage, state.cleared_at
        self.advisories = {Advisory(*one[:3]): one[3] for one in state.advisories}
