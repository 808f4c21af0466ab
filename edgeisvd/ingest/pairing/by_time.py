"""Pairs samples that are each other's nearest in time, within a tolerance."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from struct import pack
from typing import Any

from edgeisvd.ingest.pairing.base import CLOCK_RESET, Pair, Pairing, Recent, content_mark, pack_time
from edgeisvd.ingest.pairing.rows import RowPairer
from edgeisvd.ingest.pairing.snapshots import PairerSnapshot, TimeSnapshot, Waiting
from edgeisvd.ingest.pairing.whole_samples import WholeSample

SAME_TIME = 2e-6
NEAR_SHARE = 0.4  # of a side's spacing; its next sample cannot be nearer than that


def _nearest(waiting: list[Waiting], time: float) -> int:
    after = bisect_left(waiting, (time,))
    if after == len(waiting) or (
        after and time - waiting[after - 1].time <= waiting[after].time - time
    ):
        return after - 1
    return after


class TimePairer(RowPairer):
    """For sides that sample at about the same moments."""

    def __init__(
        self, rules: Pairing, names: Sequence[Sequence[str]], counts: Counter[str]
    ) -> None:
        super().__init__(rules, names, counts)
        self._waiting: list[list[Waiting]] = [[], []]
        self._last_time, self._last_step = [-math.inf] * 2, [0.0] * 2
        self._newest, self._late_run = [-math.inf] * 2, [0, 0]
        # Anything before the earlier of the last two pairs is late, so one wild pair harms nothing.
        self._last_pair = self._floor = -math.inf

    def _add_row(
        self, side: int, label: Any, time: float, row: bytes, now: float
    ) -> list[Pair] | None:
        content, time_was_seen = content_mark(mark := pack_time(time), row), False
        if time > self._newest[side]:
            self._newest[side] = time
        else:
            time_was_seen = mark in self._seen[side]
        # The last time comes again when the stamps are coarser than the samples.
        if time_was_seen and (
            time == self._last_time[side] or self._is_repeat(side, mark, content)
        ):
            self._drop("duplicate")
            return None
        self._seen[side].add(mark)
        self._contents[side].add(content)
        if time_was_seen or time < self._floor:
            self._late_run[side] += 1
            if self._late_run[side] <= CLOCK_RESET:
                self._drop("duplicate" if time_was_seen else "late")
                return None
            self._last_pair = self._floor = -math.inf
            if time_was_seen:
                self._seen[side], self._contents[side] = Recent(mark), Recent(content)
        self._late_run[side] = 0
        step = abs(time - self._last_time[side])
        spacing = min(step, self._last_step[side])
        self._last_time[side], self._last_step[side] = time, step if step < math.inf else 0.0

        mine, others = self._waiting[side], self._waiting[1 - side]
        if others and others[0].time == time:
            return [self._pair(time, side, row, others.pop(0).row)]
        at = bisect_left(mine, (time,))
        mine.insert(at, Waiting(time, spacing, now, row))
        pairs = []
        if others:
            # The sample before this one may have been waiting to see whether this one is nearer.
            for moment in [waiting.time for waiting in mine[max(at - 1, 0) : at + 1]]:
                pairs += self._match(side, moment)
        if len(mine) > self.rules.max_pending:
            del mine[0 if mine[0].came <= mine[-1].came else -1]
            self._drop("overflow")
        return pairs

    def _match(self, side: int, time: float, last_call: bool = False) -> list[Pair]:
        mine, others = self._waiting[side], self._waiting[1 - side]
        if not mine or not others:
            return []
        j = _nearest(others, time)
        i = _nearest(mine, others[j].time)
        gap = abs(others[j].time - time)
        if mine[i].time != time or gap > self.rules.tolerance + SAME_TIME:
            return []
        earlier, at = (mine, i) if time < others[j].time else (others, j)
        # Without a successor, the earlier one counts only if none is due any nearer.
        is_near = gap < max(SAME_TIME, NEAR_SHARE * earlier[at].spacing)
        if last_call or is_near or at + 1 < len(earlier):
            x_time = others[j].time if side else time
            return [self._pair(x_time, side, mine.pop(i).row, others.pop(j).row)]
        return []

    def _pair(self, time: float, side: int, row: bytes, other: bytes) -> Pair:
        self._floor, self._last_pair = min(time, self._last_pair), time
        for waiting in self._waiting:
            if waiting and waiting[0].time < self._floor:
                passed = bisect_left(waiting, (self._floor,))
                self.counts["unmatched"] += passed
                del waiting[:passed]
        return Pair(time, other, row) if side else Pair(time, row, other)

    def ends_at_rest(self) -> list[tuple[float, float]] | None:
        """Each side's last time and step, if nothing waits and its last sample was its newest."""
        if any(self._waiting) or any(self._open) or any(self._late_run):
            return None
        if self._newest != self._last_time or self._last_pair != self._last_time[0]:
            return None
        return [*zip(self._last_time, self._last_step, strict=True)]

    def catch_up(self, sides: list[list[WholeSample]], came: list[list[float]]) -> None:
        """Take samples that are known to pair in their order, and make no rows of them."""
        rows = min(map(len, sides))
        for time, *_ in sides[0][max(rows - 2, 0) : rows]:
            self._floor, self._last_pair = self._last_pair, time
        for side, samples in enumerate(sides):
            if rows:
                times, _, contents, *_ = zip(*samples[:rows], strict=True)
                self._seen[side].add(pack(f"<{rows}d", *times))
                self._contents[side].add(b"".join(contents))
                self._last_step[side] = times[-1] - (self._last_time[side], *times[-2:])[-2]
                self._last_time[side] = self._newest[side] = times[-1]
            for (time, row, *_), now in zip(samples[rows:], came[side][rows:], strict=True):
                self._add_row(side, time, time, row, now)

    def _expire(self, before: float) -> bool:
        had = self.pending
        for waiting in self._waiting:
            # The longest wait is at one end: the oldest sample, or one from the far future.
            for end in (0, -1):
                while waiting and waiting[end].came < before:
                    del waiting[end]
                    self._drop("expired")
        return self.pending < had

    def finish(self) -> list[Pair]:
        pairs = super().finish()
        for time in [waiting.time for waiting in self._waiting[0]]:
            pairs += self._match(0, time, last_call=True)
        return pairs

    @property
    def pending(self) -> int:
        return sum(map(len, self._waiting))

    def snapshot(self) -> TimeSnapshot:
        sides = self._last_time, self._last_step, self._newest, self._late_run
        pairs = self._last_pair, self._floor
        return TimeSnapshot(self._marks(), self._open_rows(), self._waiting, sides, pairs)

    def restore(self, state: PairerSnapshot) -> None:
        assert isinstance(state, TimeSnapshot)
        self._restore_rows(state)
        self._waiting, (self._last_pair, self._floor) = state.waiting, state.pairs
        self._last_time, self._last_step, self._newest, self._late_run = state.sides
