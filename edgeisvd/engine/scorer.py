"""Keeps what the driver's scores add up to: recent points, pauses, coverage and advisories."""

import math
from collections import Counter
from collections.abc import Sequence
from struct import Struct
from typing import NamedTuple

from edgeisvd.engine.pauses import Pauses
from edgeisvd.engine.state.snapshots import ScorerSnapshot
from edgeisvd.ingest.pairing import Pair
from edgeisvd.spc.conditioning import Advisory
from edgeisvd.spc.model import Model
from edgeisvd.spc.rows.driver import SCORES, Driver, Rows
from edgeisvd.spc.rows.operation import GAP_STEPS, NO_MODE, Operation
from edgeisvd.spc.rows.wild_rows import WildReading

KEPT_POINTS = 500
ADVICE_EVERY = 25  # rows
ADVICE_LINGERS = 100  # rows, so that a sensor at its limit does not flicker
NEW_SIZE = 0.25  # an advisory is told again when its size has changed by this share
DEGRADED_DELAY = 3  # subgroups
PAUSE_OF = {"stopped": "stopped", "unknown_mode": "not watched", "warming_up": "not watched"}

_POINT = Struct("<ddd")  # its time and scores

Quiet = Sequence[tuple[int, int, float, float]]  # the `SCORES` of subgroups that change nothing


class Point(NamedTuple):
    """One subgroup's scores. They are not `trusted` if too many readings were missing or frozen."""

    subgroup: int
    time: float
    score: float
    trusted: bool = True
    mode: str = NO_MODE
    fault_score: float = math.nan


def has_gaps(pair: Pair) -> bool:
    return math.isnan(sum(memoryview(pair.x + pair.y).cast("d")))


def _has_another_size(told: Advisory, now: Advisory) -> bool:
    is_near = math.isclose(told.size or 0, now.size or 0, rel_tol=NEW_SIZE)
    return told.direction != now.direction or not is_near


class Scorer:
    """The agent and `replay` share it."""

    def __init__(self, model: Model, operation: Operation, counts: Counter[str]) -> None:
        self.model, self.driver, self._counts = model, Driver(model, operation), counts
        self.longest_step = operation.longest_step or (model.period and GAP_STEPS * model.period)
        self.pauses = Pauses()
        self.since_break: int | None = None  # of the first row last taken; None if it was left out
        self.point_place = 0  # of the row that ended the last point
        self.degraded = False
        self.wild_reading: WildReading | None = None  # the newest, until the caller has told of it
        self.advisories: dict[Advisory, int] = {}  # with the subgroup that last showed each
        self._points = bytearray()
        self._against = self._cleared_at = 0
        self._advice_every = max(ADVICE_EVERY // model.subgroup, 1)

    def knows(self, mode: str) -> bool:
        return mode in self.driver.modes

    def interrupt(self) -> None:
        self.driver.gate.interrupt(self.driver.operation)

    def take(
        self,
        x: Rows,
        y: Rows,
        times: Sequence[float],
        start: int,
        end: int,
        mode: str | None,
        most: int = 1,
    ) -> tuple[int, Quiet, Point | None]:
        """Take the first rows of a run, for at most so many subgroups; see `Driver.take`.

        Return the place of the next row, the subgroups in which nothing happened, and then the
        one point that may be a signal, be degraded or bring an advisory.
        """
        driver, every, most = self.driver, self._advice_every, 1 if self.degraded else most
        wanted = min(most, every - driver.count % every) if most > 1 else 1
        place, packed = driver.take(x, y, times, start, end, mode, wanted)
        if place == start:
            place += 1
            driver.leave_out(times[start])
            self._judge_coverage(True)
        why = driver.left_out
        self.since_break, pause = (None, PAUSE_OF.get(why)) if why else (driver.since_break, None)
        self.pauses.see(times[start], pause, self.longest_step)
        if why:
            self._counts[why] += place - start
        scores = [*SCORES.iter_unpack(packed)] if packed else []
        while packed and place < end and len(scores) < most and self._is_uneventful(*scores[-1]):
            wanted = min(most - len(scores), every - driver.count % every)
            place, packed = driver.take(x, y, times, place, end, mode, wanted)
            scores += SCORES.iter_unpack(packed)
        if place > start + 1:
            self.pauses.see(times[place - 1], pause, None)
        if driver.new_wild_rows and mode is not None:
            self._counts["wild"] += driver.new_wild_rows
            self.wild_reading, driver.new_wild_rows = driver.stream(mode).wild_reading, 0
        if not scores or mode is None:
            return place, (), None
        self.point_place, degraded, score, fault_score = scores.pop()
        for row, _, quiet_score, quiet_fault_score in scores[-KEPT_POINTS:]:
            self._points += _POINT.pack(times[row], quiet_score, quiet_fault_score)
            self._against = 0
        point = Point(driver.count, times[self.point_place], score, not degraded, mode, fault_score)
        self._keep(point)
        return place, scores, point

    def _is_uneventful(self, _place: int, degraded: int, score: float, fault_score: float) -> bool:
        signals = score > 1 or fault_score > 1
        return not (degraded or signals or self.advisories or self.driver.advisories())

    def _keep(self, point: Point) -> None:
        self._judge_coverage(not point.trusted)
        self._points += _POINT.pack(point.time, point.score, point.fault_score)
        del self._points[: -KEPT_POINTS * _POINT.size]
        if point.subgroup % self._advice_every == 0:
            self._advise(point.subgroup)

    def _judge_coverage(self, degraded: bool) -> None:
        self._against = self._against + 1 if degraded != self.degraded else 0
        if self._against >= DEGRADED_DELAY:
            self.degraded, self._against = degraded, 0

    def _advise(self, count: int) -> None:
        oldest = count - ADVICE_LINGERS / self.model.subgroup
        present = {advisory: advisory for advisory in self.driver.advisories()}
        if not (present or self.advisories):
            return
        shown = {}
        for told, last in self.advisories.items():
            if now := present.pop(told, None):
                shown[now if _has_another_size(told, now) else told] = count
            elif last >= oldest:
                shown[told] = last
        self.advisories = shown | dict.fromkeys(present, count)

    def points(self, most: int = KEPT_POINTS) -> list[Point]:
        kept = list(_POINT.iter_unpack(self._points[-most * _POINT.size :]))
        numbered = enumerate(kept, self.driver.count - len(kept) + 1)
        return [Point(n, time, score, fault_score=fault) for n, (time, score, fault) in numbered]

    def time_of(self, subgroup: int) -> float:
        """Or of the oldest one that is kept."""
        return self.points(self.driver.count - subgroup + 1)[0].time

    @property
    def is_empty(self) -> bool:
        """Whether there is no score yet, or none since the chart was cleared."""
        return self.driver.count == self._cleared_at or not self.driver.newest

    @property
    def score(self) -> float | None:
        return None if self.is_empty else self.points(1)[0].score

    def clear_chart(self) -> None:
        self.driver.clear_link()
        self._cleared_at = self.driver.count

    def take_over(self, old: "Scorer", but_for: str) -> None:
        """Go on from the scorer of a model that differs in only this mode."""
        state = old.snapshot()
        state.driver.streams.pop(but_for, None)
        state.driver.numbers.pop(but_for, None)
        self.restore(state)
        self.interrupt()

    def snapshot(self) -> ScorerSnapshot:
        return ScorerSnapshot(
            self.driver.snapshot(),
            bytes(self._points),
            (self.degraded, self._against),
            [*self.advisories.items()],
            self._cleared_at,
            self.pauses,
        )

    def restore(self, state: ScorerSnapshot) -> None:
        self.driver.restore(state.driver)
        self.pauses, self._points = state.pauses, bytearray(state.points)
        (self.degraded, self._against), self._cleared_at = state.coverage, state.cleared_at
        self.advisories = dict(state.advisories)
