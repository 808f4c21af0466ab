"""Notices a wide file that holds the rows of several devices, which must not become one stream."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from edgeisvd._text import listing
from edgeisvd.tables.layouts.columns import bare
from edgeisvd.tables.layouts.header import is_value
from edgeisvd.tables.layouts.layout import Layout, time_text
from edgeisvd.tables.table import ReadOptions, Table

DEVICE = re.compile(r"(unit|device|machine|station|asset|host|node|tool|line|sensor)(id|no|nr)?|id")
MOST_DEVICES = 1000


def refuse_mixed_devices(
    layout: Layout, table: Table, used: Sequence[int], time: Sequence[int], options: ReadOptions
) -> None:
    names, chosen = layout.columns.names, {column for column, _ in layout.filters}
    suspects = [
        i
        for i in sorted(set(range(layout.width)) - {*used, *time, *chosen})
        if DEVICE.fullmatch(bare(names[i])) or layout.mostly(i, lambda cell: not is_value(cell))
    ]
    if not suspects:
        return
    if _shares_times(table) and (found := _telling_column(layout, suspects, time)):
        name, values = names[found[0]], found[1]
        raise layout.source.error(
            None,
            f"it has rows of several devices for the same times, told apart by {name!r} "
            f"({listing(values)}); choose one with --where '{name}={values[0]}'",
        )
    for i in suspects:
        cells = [row[i].strip() for row in layout.sample if i < len(row)]
        turns = sum(a != b for a, b in pairwise(cells))
        if 4 * len(set(cells)) <= len(cells) < 1.5 * turns and not options.where:
            problem = f"{names[i]!r} changes from row to row; if it names devices, see --where"
            options.note(str(layout.source.error(None, problem)))


def _shares_times(table: Table) -> bool:
    if table.always_rises:
        return False
    times = np.concatenate([block[:, 0].copy() for block in table.blocks()])
    return len(np.unique(times)) < 0.7 * len(times)


def _telling_column(
    layout: Layout, suspects: list[int], time: Sequence[int]
) -> tuple[int, list[str]] | None:
    """Return a column within each of whose values no time comes twice running, and the values."""
    last_times: dict[int, dict[str, str]] = {i: {} for i in suspects}
    repeats, rows = Counter[int](), 0
    for _, cells in layout.data_rows(suspects[:1], time, quietly=True):
        rows, moment = rows + 1, time_text(cells, time)
        for i, last in list(last_times.items()):
            value = cells[i].strip() if i < len(cells) else ""
            repeats[i] += last.get(value) == moment
            last[value] = moment
            if len(last) > MOST_DEVICES:
                del last_times[i]
    telling = (
        (i, list(last))
        for i, last in last_times.items()
        if 2 <= len(last) <= rows / 3 and repeats[i] <= rows / 100
    )
    return next(telling, None)
