"""Finds a signal in arrays, and gathers what shows it, as the agent does for its evidence."""

from typing import Any, NamedTuple

import numpy as np

from edgeisvd.errors import InputError
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.diagnosis.link import Diagnosis, carriers
from edgeisvd.spc.diagnosis.pattern_scores import PatternScores, pattern_scores
from edgeisvd.spc.model import Model
from edgeisvd.spc.monitor import Points
from edgeisvd.spc.rows.frames import as_rows
from edgeisvd.spc.rows.operation import NO_MODE, Gate
from edgeisvd.spc.rows.selection import Columns, as_times, modes_of, select

ROWS_AFTER = 300
MOST_TRACES, TRACE_SHARE = 3, 0.35  # for each side, and of its heaviest weight


class Explanation(NamedTuple):
    """`start`, `signal` and `end` are places of rows, from 0."""

    points: Points
    diagnosis: Diagnosis
    readings: list[tuple[str, Floats]]
    pattern: PatternScores
    start: int
    signal: int
    end: int


def explain(
    model: Model, x: Any, y: Any, row: int, running: Any, mode: Any, times: Any
) -> Explanation:
    points = model.monitor().update_many(x, y, running=running, mode=mode, times=times)
    if not (signals := points.alarm & (points.row >= row)).any():
        raise InputError(f"no score is above 1 from row {row} on")
    names, raw = (
        (model.x_names, model.y_names),
        [as_rows(x, "x", model.x_names), as_rows(y, "y", model.y_names)],
    )
    sensors = dict(zip(names[0] + names[1], [*raw[0].T, *raw[1].T], strict=True))
    modes = modes_of(model._operation, len(raw[0]), running, mode, Columns((x, y), sensors), {})
    seconds, signal = as_times(times, len(modes)), int(points.row[signals.argmax()]) - 1
    end = min(signal + 1 + ROWS_AFTER, len(modes))
    # The diagnosis is that of the highest score, which has the most evidence behind it.
    own = [signal < one <= end and modes[one - 1] == modes[signal] for one in points.row.tolist()]
    peak, monitor = int(points.row[np.argmax(points.score * own)]), model.monitor()
    monitor.update_many(
        raw[0][:peak],
        raw[1][:peak],
        running=[one is not None for one in modes[:peak]],
        mode=modes[:peak] if model.modes else None,
        times=None if seconds is None else seconds[:peak],
    )
    found = monitor.diagnose()
    chosen = select(
        Gate(), model._operation, modes[:end], None if seconds is None else seconds[:end]
    )
    weights, readings = [], []
    for ranked, own_names, rows in zip((found.x, found.y), names, raw, strict=True):
        by_name = {one.name: one.weight for one in ranked}
        weights.append(np.array([by_name[name] for name in own_names]))
        heaviest = carriers(ranked, TRACE_SHARE, MOST_TRACES)
        readings += [(one.name, rows[:, own_names.index(one.name)]) for one in heaviest]
    name, delay = found.mode or NO_MODE, -found.delay if found.leader == "y" else found.delay
    sides = [rows[:end] for rows in raw]
    pattern = pattern_scores(model, name, sides, chosen[name], weights, found.scale or 1, delay)
    start = min(int(points.row[found.start - 1]) - 1, signal)
    return Explanation(points, found, readings, pattern, start, signal, end)
