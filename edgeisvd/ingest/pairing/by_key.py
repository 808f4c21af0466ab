"""Pairs by wafer, lot or serial number, in whatever order they come."""

from collections import Counter, OrderedDict
from collections.abc import Sequence
from typing import Any
from zlib import adler32, crc32

from edgeisvd.ingest.pairing.base import Pair, Pairing
from edgeisvd.ingest.pairing.rows import RowPairer
from edgeisvd.ingest.pairing.snapshots import KeySnapshot, PairerSnapshot


class KeyPairer(RowPairer):
    """A key may return with other readings, as a carrier does; the same ones are a repeat."""

    def __init__(
        self, rules: Pairing, names: Sequence[Sequence[str]], counts: Counter[str]
    ) -> None:
        super().__init__(rules, names, counts)
        self._waiting: list[OrderedDict[str, tuple[float, float, bytes]]] = [
            OrderedDict() for _ in names
        ]

    def _add_row(
        self, side: int, label: Any, time: float, row: bytes, now: float
    ) -> list[Pair] | None:
        content = label.encode(errors="replace") + row
        mark = (crc32(content) << 32 | adler32(content)).to_bytes(8)
        if mark in self._seen[side]:
            self._drop("duplicate")
            return None
        self._seen[side].add(mark)
        if partner := self._waiting[1 - side].pop(label, None):
            latest, _, other = partner
            return [Pair(max(time, latest), other if side else row, row if side else other, label)]
        mine = self._waiting[side]
        if mine.pop(label, None):
            self._drop("replaced")
        mine[label] = time, now, row
        if len(mine) > self.rules.max_pending:
            mine.popitem(last=False)
            self._drop("overflow")
        return []

    def _expire(self, before: float) -> bool:
        had = self.pending
        for waiting in self._waiting:
            while waiting and next(iter(waiting.values()))[1] < before:
                waiting.popitem(last=False)
                self._drop("expired")
        return self.pending < had

    @property
    def pending(self) -> int:
        return sum(map(len, self._waiting))

    def snapshot(self) -> KeySnapshot:
        waiting = [[*side.items()] for side in self._waiting]
        return KeySnapshot(self._marks(), self._open_rows(), waiting)

    def restore(self, state: PairerSnapshot) -> None:
        assert isinstance(state, KeySnapshot)
        self._restore_rows(state)
        self._waiting = [OrderedDict(side) for side in state.waiting]
