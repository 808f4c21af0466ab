"""Finds a signal in arrays, and gathers what shows it, as the agent does for its evidence."""

from typing import Any, NamedTuple

import numpy as np

from edgeisvd.errors import InputError
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.diagnosis.expectations import Expectation, Sensor, expectations, sensors_to_draw
from edgeisvd.spc.diagnosis.link import Diagnosis, carriers
from edgeisvd.spc.diagnosis.pattern_scores import PatternScores, pattern_scores
from edgeisvd.spc.faults.diagnosis import Fault
from edgeisvd.spc.model import Model
from edgeisvd.spc.monitor import Monitor
from edgeisvd.spc.rows.frames import as_rows
from edgeisvd.spc.rows.operation import NO_MODE, Gate
from edgeisvd.spc.rows.selection import Columns, Selected, as_times, modes_of, select

ROWS_AFTER = 300
MOST_TRACES, TRACE_SHARE = 3, 0.35  # for each side, and of its heaviest weight


class SignalRows(NamedTuple):
    """Places of rows, from 0: the estimated start, the signal, and the end of what is shown."""

    start: int
    signal: int
    end: int


class LinkExplanation(NamedTuple):
    """What shows a link."""

    rows: SignalRows
    diagnosis: Diagnosis
    sensors: list[Sensor]
    pattern: PatternScores


class FaultExplanation(NamedTuple):
    """What shows a fault."""

    rows: SignalRows
    diagnosis: Fault
    expectations: dict[Sensor, Expectation]


class ScoredArrays:
    """Rows with their scores. The arguments are those of `Monitor.update_many`."""

    def __init__(self, model: Model, x: Any, y: Any, running: Any, mode: Any, times: Any) -> None:
        self.points = model.monitor().update_many(x, y, running=running, mode=mode, times=times)
        self._model, self._names = model, (model.x_names, model.y_names)
        self._raw = [as_rows(x, "x", model.x_names), as_rows(y, "y", model.y_names)]
        readings = [*self._raw[0].T, *self._raw[1].T]
        columns = Columns((x, y), dict(zip(model.x_names + model.y_names, readings, strict=True)))
        self._modes = modes_of(model._operation, len(self._raw[0]), running, mode, columns, {})
        self._times = as_times(times, len(self._modes))

    def readings(self, sensor: Sensor) -> Floats:
        side = "xy".index(sensor[0])
        return self._raw[side][:, self._names[side].index(sensor[1])]

    def explain(self, row: int, kind: str | None) -> LinkExplanation | FaultExplanation:
        """Explain the first signal of this kind from `row` on. By default, prefer a link."""
        if kind not in (None, "link", "fault"):
            raise InputError(f'kind must be "link" or "fault", not {kind!r}')
        points = self.points
        for name, scores, explain in (
            ("link", points.score, self._explain_link),
            ("fault", points.fault_score, self._explain_fault),
        ):
            if kind in (None, name) and (signals := (scores > 1) & (points.row >= row)).any():
                signal = int(points.row[signals.argmax()]) - 1
                return explain(signal, min(signal + 1 + ROWS_AFTER, len(self._modes)))
        if kind == "fault" and np.isnan(points.fault_score).all() and len(points):
            raise InputError("this model has no fault detector; a new robust fit adds one")
        raise InputError(f"no {f'{kind} ' if kind else ''}score is above 1 from row {row} on")

    def _explain_link(self, signal: int, end: int) -> LinkExplanation:
        # The diagnosis is that of the highest score, which has the most evidence behind it.
        modes, last_rows = self._modes, self.points.row
        follows = [signal < row <= end and modes[row - 1] == modes[signal] for row in last_rows]
        found = self._monitor_after(last_rows[np.argmax(self.points.score * follows)]).diagnose()
        weights, sensors = [], []
        for side, ranked, names in zip("xy", (found.x, found.y), self._names, strict=True):
            by_name = {sensor.name: sensor.weight for sensor in ranked}
            weights.append(np.array([by_name[name] for name in names]))
            sensors += [
                (side, sensor.name) for sensor in carriers(ranked, TRACE_SHARE, MOST_TRACES)
            ]
        mode, delay = found.mode or NO_MODE, -found.delay if found.leader == "y" else found.delay
        raw, chosen = self._rows_until(end, mode)
        pattern = pattern_scores(self._model, mode, raw, chosen, weights, found.scale or 1, delay)
        return LinkExplanation(self._span(found.start, signal, end), found, sensors, pattern)

    def _explain_fault(self, signal: int, end: int) -> FaultExplanation:
        found = self._monitor_after(signal + 1).diagnose_fault()
        # Later sensors are drawn too, up to where the signal ends or another mode begins.
        modes, points = self._modes, self.points
        later = np.flatnonzero((points.row > signal) & (points.row <= end))
        same_mode = [modes[row - 1] == modes[signal] for row in points.row[later]]
        later = later[np.logical_and.accumulate((points.fault_score[later] > 1) & same_mode)]
        worst = self._monitor_after(points.row[later[points.fault_score[later].argmax()]])
        at_alarm, at_worst = (
            [(sensor.side, sensor.name) for sensor in fault.sensors]
            for fault in (found, worst.diagnose_fault())
        )
        mode, sensors = found.mode or NO_MODE, sensors_to_draw(at_alarm, at_worst)
        expected = expectations(self._model, mode, *self._rows_until(end, mode), sensors)
        return FaultExplanation(self._span(found.start, signal, end), found, expected)

    def _span(self, first_subgroup: int, signal: int, end: int) -> SignalRows:
        return SignalRows(min(int(self.points.row[first_subgroup - 1]) - 1, signal), signal, end)

    def _monitor_after(self, rows: int) -> Monitor:
        monitor, modes = self._model.monitor(), self._modes[:rows]
        monitor.update_many(
            self._raw[0][:rows],
            self._raw[1][:rows],
            running=[mode is not None for mode in modes],
            mode=modes if self._model.modes else None,
            times=None if self._times is None else self._times[:rows],
        )
        return monitor

    def _rows_until(self, end: int, mode: str) -> tuple[list[Floats], Selected]:
        times = None if self._times is None else self._times[:end]
        chosen = select(Gate(), self._model._operation, self._modes[:end], times)[mode]
        return [rows[:end] for rows in self._raw], chosen
