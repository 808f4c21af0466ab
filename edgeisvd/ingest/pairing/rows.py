"""Gathers a side's row from the several messages that may carry its sensors."""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from operator import itemgetter
from struct import Struct
from typing import Any

from edgeisvd.ingest.pairing.base import Pair, Pairer, Pairing
from edgeisvd.ingest.pairing.snapshots import KeySnapshot, OpenRows, TimeSnapshot
from edgeisvd.ingest.sample import Sample

MOST_OPEN_ROWS = 1000


@dataclass(slots=True)
class OpenRow:
    """A row that still lacks some of its sensors."""

    time: float
    touched: float
    readings: dict[int, float]


class RowPacker:
    """Packs a sample that has all of a side's sensors, once for all the monitors that need them."""

    def __init__(self, names: tuple[str, ...]) -> None:
        # The first name is asked for twice, so that even one sensor gives a tuple.
        self._pick, self._pack = itemgetter(*names, names[0]), Struct(f"<{len(names)}d").pack
        self._last: tuple[object, bytes | None] = None, None

    def whole_row(self, values: dict[str, float]) -> bytes | None:
        """Return None if a sensor is absent, or the first one has no reading."""
        last_values, row = self._last
        if values is not last_values:
            try:
                readings = self._pick(values)
            except KeyError:
                row = None
            else:
                row = self._pack(*readings[:-1]) if readings[0] == readings[0] else None
            self._last = values, row
        return row


packer_for = lru_cache(4096)(RowPacker)


class RowPairer(Pairer):
    """A row closes when it is whole, when a later one is, or after `settle` seconds."""

    def __init__(
        self, rules: Pairing, names: Sequence[Sequence[str]], counts: Counter[str]
    ) -> None:
        super().__init__(rules, names, counts)
        self._by_key = rules.by == "key"
        self._open: list[dict[Any, OpenRow]] = [{}, {}]
        self._packers = [packer_for(tuple(side)) for side in names]

    @abstractmethod
    def _add_row(
        self, side: int, label: Any, time: float, row: bytes, now: float
    ) -> list[Pair] | None:
        """`label` is the row's key, or its time."""

    @abstractmethod
    def _expire(self, before: float) -> bool: ...

    def add(self, side: int, sample: Sample, now: float) -> list[Pair] | None:
        time, key, values, _ = sample
        label = key if self._by_key else time
        if label is None or label == "":
            self._drop("no_key")
            return None
        packer = self._packers[side]
        if type(values) is dict and not self._open[side] and (row := packer.whole_row(values)):
            return self._add_row(side, label, time, row, now)
        if (readings := self._readings(side, sample)) is None:
            return None
        return self._add_part(side, label, time, readings, now)

    def _add_part(
        self, side: int, label: Any, time: float, readings: dict[int, float], now: float
    ) -> list[Pair] | None:
        rows = self._open[side]
        if label not in rows and not self._by_key:
            for near in islice(reversed(rows), 2):
                if abs(near - time) <= self.rules.tolerance and readings.keys().isdisjoint(
                    rows[near].readings
                ):
                    label = near
                    break
        row = rows.setdefault(label, OpenRow(time, now, {}))
        if readings.keys() <= row.readings.keys():
            self._drop("duplicate")
            return None
        row.readings |= readings
        row.touched = now
        if len(row.readings) < len(self.names[side]):
            return (
                self._close_all(side, [next(iter(rows))], now) if len(rows) > MOST_OPEN_ROWS else []
            )
        # Keys may interleave their parts; times come in order.
        done = [label] if self._by_key else sorted(other for other in rows if other <= label)
        return self._close_all(side, done, now)

    def _close_all(self, side: int, labels: list[Any], now: float) -> list[Pair]:
        pairs = []
        for label in labels:
            row = self._open[side].pop(label)
            whole = [row.readings.get(i, math.nan) for i in range(len(self.names[side]))]
            pairs += self._close(side, label, row.time, whole, now) or []
        return pairs

    def _close(
        self, side: int, label: Any, time: float, values: Sequence[float], now: float
    ) -> list[Pair] | None:
        if values[0] != values[0] and all(map(math.isnan, values)):
            self._drop("all_missing")
            return None
        return self._add_row(side, label, time, self._rows[side].pack(*values), now)

    def tick(self, now: float) -> list[Pair] | None:
        changed, pairs = self._expire(now - self.rules.max_wait), []
        for side, rows in enumerate(self._open):
            if due := [
                label for label, row in rows.items() if now - row.touched >= self.rules.settle
            ]:
                pairs += self._close_all(side, due, now)
                changed = True
        return pairs if changed else None

    def finish(self) -> list[Pair]:
        return [pair for side in (0, 1) for pair in self._close_all(side, [*self._open[side]], 0)]

    def _open_rows(self) -> OpenRows:
        return [
            [(label, row.time, row.touched, [*row.readings.items()]) for label, row in rows.items()]
            for rows in self._open
        ]

    def _restore_rows(self, state: TimeSnapshot | KeySnapshot) -> None:
        self._restore_marks(state.seen)
        self._open = [
            {label: OpenRow(time, touched, dict(parts)) for label, time, touched, parts in rows}
            for rows in state.open
        ]
