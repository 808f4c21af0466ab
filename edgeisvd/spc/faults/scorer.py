"""One mode's running fault detector."""

from collections.abc import Sequence

import numpy as np

from edgeisvd.spc.arrays import Packed, pack, unpack
from edgeisvd.spc.conditioning import Advisory
from edgeisvd.spc.faults import tables
from edgeisvd.spc.faults.diagnosis import Fault, FaultSensor
from edgeisvd.spc.faults.isolation import symptoms
from edgeisvd.spc.faults.model import FaultModel
from edgeisvd.spc.faults.tables import MEAN, NOISE, STEP_ROWS, State

Names = tuple[Sequence[str], Sequence[str]]


class FaultScorer:
    """`compiled` takes the rows; the methods tell what it has found."""

    def __init__(self, model: FaultModel, names: Names, subgroup: int) -> None:
        self.model, self._names, self._subgroup = model, names, subgroup
        self.compiled, _ = model.detector(subgroup)

    @property
    def state(self) -> State:
        return State.of(self.compiled.state, self.model.sensors)

    def name_of(self, sensor: int) -> tuple[str, str]:
        """Its side and its name."""
        x, y = self._names
        return ("x", x[sensor]) if sensor < len(x) else ("y", y[sensor - len(x)])

    def use_settings_of(self, model: FaultModel) -> None:
        """Go on with a model that differs only in the settings of its sensors and channels."""
        self.compiled.set_settings(model.sensor_settings, model.channel_settings)
        self.model = model

    def clear(self) -> None:
        """Drop every signal. A fault that is still there raises a new one."""
        totals, *_, watch = self.state
        watch[:, tables.AVERAGE] = watch[:, tables.BASELINE]
        watch[:, tables.AGE] = np.minimum(watch[:, tables.AGE], 0)
        watch[:, tables.DEVIATION] = 0
        totals[[tables.SCORE, tables.TOP_SCORE, tables.TOP_DEVIATION]] = 0
        totals[[tables.FIRST_SIGNAL, tables.LAST_SIGNAL]] = 0

    def became_normal(self) -> bool:
        """Whether the latest signal left a change behind that now counts as normal."""
        model, (totals, *_, watch) = self.model, self.state
        if not totals[tables.FIRST_SIGNAL]:
            return False
        accepted_at = totals[tables.STEPS] - model.tuning["recall_steps"] + watch[:, tables.RECALL]
        is_recent = (watch[:, tables.RECALL] > 0) & (accepted_at >= totals[tables.FIRST_SIGNAL])
        distance = np.abs(watch[:, tables.AVERAGE] - watch[:, tables.EARLIER])
        near = 2 * model.tuning["return_share"] * model.channel_settings[:, tables.LIMIT]
        return bool((is_recent & (distance > near))[:, model.scored].any())

    def advisories(self) -> list[Advisory]:
        """The sensors that are unlike their history, whether or not that has become normal."""
        model = self.model
        if not self.compiled.may_need_advice():
            return []
        level, noise = self.state.trends[[MEAN, NOISE]]
        shifted, noisy = np.abs(level) > model.advice_limits[0], noise > model.advice_limits[1]
        found = []
        for i in np.flatnonzero(shifted | noisy):
            if shifted[i]:
                size = float(abs(level[i]) / model.sensor_settings[tables.PER_SD, i])
                direction = "high" if level[i] > 0 else "low"
                found.append(Advisory(*self.name_of(int(i)), "shifted", size, direction))
            if noisy[i]:
                size = float(noise[i] / model.usual[NOISE, i])
                found.append(Advisory(*self.name_of(int(i)), "noisy", size))
        return found

    def diagnose(self, subgroups_taken: int) -> Fault:
        """Name the sensors that signal, or else the one that is nearest to its limit."""
        state = self.state
        totals, found = state.totals, symptoms(self.model, state)
        sensors = tuple(
            FaultSensor(*self.name_of(f.sensor), f.kind, f.actual, f.expected, f.band)
            for f in found
        )
        sides = {sensor.side for sensor in sensors}
        score = max(totals[tables.TOP_SCORE] * (self._subgroup > STEP_ROWS), totals[tables.SCORE])
        steps = max(f.steps for f in found)
        if score > 1:
            steps = max(steps, totals[tables.STEPS] - totals[tables.FIRST_SIGNAL] + 1)
        rows = max(int(steps * STEP_ROWS + totals[tables.ROWS]), 1)
        start = max(subgroups_taken - (rows - 1) // self._subgroup, min(subgroups_taken, 1))
        scope = "both" if len(sides) > 1 else sides.pop()
        return Fault(subgroups_taken, float(score), scope, sensors, start)

    def snapshot(self) -> list[Packed]:
        return [pack(self.compiled.state)]

    def restore(self, stored: Sequence[Packed]) -> None:
        if len(stored) != 1:
            raise ValueError("the fault detector's state has the wrong number of parts")
        block = unpack(stored[0], len(self.compiled.state))
        state = State.of(block, self.model.sensors)
        places = state.totals[[tables.ROWS, tables.TOP_CHANNEL, tables.TOP_SENSOR]]
        counts = STEP_ROWS, len(self.model.channels), self.model.sensors
        finite = state.totals, state.trends, state.gaps, state.filled, state.watch
        if not all(np.isfinite(part).all() for part in finite) or not np.all(
            (places >= 0) & (places < counts)
        ):
            raise ValueError("the fault detector's state is out of range")
        self.compiled.state[:] = block
