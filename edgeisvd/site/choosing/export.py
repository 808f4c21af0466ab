"""A whole export, with its columns graded."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from edgeisvd.site.choosing.grading import LEFT_OUT, TEXT, grade_columns
from edgeisvd.site.site_table import pair_layout
from edgeisvd.spc.arrays import Floats
from edgeisvd.tables import Table
from edgeisvd.tables.incidents import Incident


class Export:
    """`columns` hold numbers, or the table's codes for texts. `normal` rows are in no incident."""

    def __init__(self, table: Table, incidents: Sequence[Incident], period: float | None) -> None:
        self.table, self.incidents, self.period = table, incidents, period
        # Column by column, as everything reads them, and only once, as they are most of the memory.
        numbers, start = table.groups[0], 0
        self._rows = np.empty((table.rows, 2 + len(numbers) + len(table.tags)), order="F")
        for block in table.blocks():
            self._rows[start : start + len(block)] = block
            start += len(block)
        self.times = self._rows[:, 0].copy()
        self.normal: NDArray[np.bool_] = np.ones(table.rows, np.bool_)
        for incident in incidents:
            self.normal &= (self.times < incident.start) | (self.times > incident.end)
        self._in_incidents = self._rows[~self.normal]
        self._rows[~self.normal] = np.nan
        self.columns = dict(zip([*numbers, *table.tags], self._rows[:, 2:].T, strict=True))
        grades = grade_columns({name: self.columns[name] for name in numbers}, self.normal)
        grades |= dict.fromkeys(table.tags, TEXT)
        self.grades = {name: grades[name] for name in table.header if name in grades} | grades

    def pair_table(self, x: Sequence[str], y: Sequence[str], tags: Sequence[str]) -> Table:
        """With the incidents' rows, and without a pass over the other columns."""
        table, columns = pair_layout(self.table, (0, x), (0, y), tags)
        rows = self._rows[:, columns]
        rows[~self.normal] = self._in_incidents[:, columns]
        table.append(rows)
        return table

    @property
    def sensors(self) -> list[str]:
        return [name for name, grade in self.grades.items() if grade.grade != LEFT_OUT]

    @cached_property
    def states(self) -> dict[str, Floats]:
        """The columns that hold one value after another, each kept until the next comes."""
        held = {}
        for name in (name for name, grade in self.grades.items() if grade.is_state):
            column = self.columns[name]
            last = np.maximum.accumulate(np.where(np.isnan(column), 0, np.arange(len(column))))
            held[name] = column[last]
        return held
