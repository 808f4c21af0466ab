"""Tells from the tags whether the plant runs, and in which mode."""

from collections.abc import Iterator, Sequence
from struct import unpack_from
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeisvd._values import as_name
from edgeisvd.ingest.pairing import Pair
from edgeisvd.ingest.tags import Tags
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.rows.operation import NO_MODE, Operation
from edgeisvd.tables import Table

NO_ROW_HAS_BOTH = "no row has values of both x and y; if they come in separate rows, add --interval"


class Row(NamedTuple):
    """A pair, with its mode (None while the plant is stopped) and the tags that gave it."""

    pair: Pair
    mode: str | None
    tags: Tags | None = None


class OperatingState:
    """Holds each tag's last value. A tag that is also a sensor is read from the row itself."""

    def __init__(self, operation: Operation, held: Tags | None = None) -> None:
        self.tags, self.held = operation.tags, held or {}
        self._condition, self._mode_by = operation.condition, operation.mode_by
        self._in_rows: list[tuple[str, int, int]] = []

    def use_sensors(self, names: Sequence[Sequence[str]]) -> None:
        self._in_rows = [
            (tag, side, 8 * sensors.index(tag))
            for side, sensors in enumerate(names)
            for tag in self.tags
            if tag in sensors
        ]

    @property
    def has_tags_in_rows(self) -> bool:
        return bool(self._in_rows)

    def in_row(self, pair: Pair) -> Tags:
        values = (
            (tag, *unpack_from("<d", (pair.x, pair.y)[s], at)) for tag, s, at in self._in_rows
        )
        return {tag: value for tag, value in values if value == value}

    def mode_of_row(self, pair: Pair, changes: Tags) -> str | None:
        self.held |= changes | self.in_row(pair)
        return self.mode(self.held)

    def mode(self, tags: Tags) -> str | None:
        """Return None if the plant is stopped, or a tag that is needed has had no value."""
        if self._condition and not self._condition.holds(tags):
            return None
        if self._mode_by is None:
            return NO_MODE
        return as_name(tags[self._mode_by]) if self._mode_by in tags else None

    def is_stopped(self, tags: Tags) -> bool:
        if not (condition := self._condition):
            return False
        return all(tag in tags for tag in condition.tags) and not condition.holds(tags)


class TableRows(NamedTuple):
    """Rows of a table. One is `usable` if it has a value on each side, as the agent demands."""

    times: Floats
    x: Floats
    y: Floats
    usable: NDArray[np.bool_]
    modes: list[str | None]
    tags: list[Tags]


def table_blocks(table: Table, operation: Operation) -> Iterator[TableRows]:
    state = OperatingState(operation)
    state.use_sensors(table.groups)
    for block in table.blocks():
        x, y = table.split(block)
        tags = table.tag_values(block) if state.tags else [{}] * len(block)
        modes: list[str | None] = [NO_MODE] * len(block)
        if state.tags:
            modes = [
                state.mode_of_row(Pair(0, left.tobytes(), right.tobytes()), changes)
                for left, right, changes in zip(x, y, tags, strict=True)
            ]
        yield TableRows(block[:, 0], x, y, has_both_sides(x, y), modes, tags)


def has_both_sides(x: Floats, y: Floats) -> NDArray[np.bool_]:
    return np.asarray(~(np.isnan(x).all(axis=1) | np.isnan(y).all(axis=1)))
