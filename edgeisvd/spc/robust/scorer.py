"""The robust method's charts: every view of every time scale. The score is the highest."""

from collections.abc import Sequence

import numpy as np

from edgeisvd._native.core import SpikeFilter, TimeScales, WorkArea
from edgeisvd.spc.arrays import Floats, Sigma0, along, pack, unpack_into
from edgeisvd.spc.conditioning import COMMON_CAUSE, Advisory
from edgeisvd.spc.diagnosis.link import Diagnosis, describe, refine
from edgeisvd.spc.formats.snapshots import StreamSnapshot
from edgeisvd.spc.robust import parameters
from edgeisvd.spc.robust.following import became_normal
from edgeisvd.spc.robust.running import MEMBER, SCORE, TRIPLET, VIEW, RunningTimeScale
from edgeisvd.spc.robust.sensor_weights import sensor_weights
from edgeisvd.spc.robust.spikes import SpikeLimits
from edgeisvd.spc.robust.time_scales import TimeScale, View


class RobustCharts:
    """The `Charts` of a robust model, run by one compiled call."""

    def __init__(
        self,
        time_scales: Sequence[TimeScale],
        subgroup: int,
        rank: int,
        kernels: str = "best",
        spikes: Sequence[SpikeLimits] = (),
    ) -> None:
        self._subgroup, work = subgroup, WorkArea()
        self.time_scales = [
            RunningTimeScale(time_scale, subgroup, rank, kernels, work)
            for time_scale in time_scales
        ]
        self.sides = [side.sensor_pass for side in self.time_scales[0].sides]
        self._cause_limits = time_scales[0].x.advice_limit, time_scales[0].y.advice_limit
        charts = sum(len(view.lams) for time_scale in time_scales for view in time_scale.views)
        self._filters = [*map(SpikeFilter, spikes)]
        self.compiled = TimeScales(self.time_scales, subgroup, np.zeros(charts), self._filters)

    def trace(self, x: Floats, y: Floats, taken: int = 0) -> Floats:
        """Return every chart's own score, as (subgroups, charts). Odd rows are left out."""
        return self.compiled.trace(taken, x, y)

    def clear(self) -> None:
        for time_scale in self.time_scales:
            time_scale.highest[:] = time_scale.end_test[:] = 0
            for view in time_scale.views:
                view.chart.reset()

    def diagnose(self, taken: int, lag: int) -> Diagnosis:
        time_scale = max(self.time_scales, key=lambda running: running.highest[SCORE])
        number, member, triplet = map(int, time_scale.highest[[VIEW, MEMBER, TRIPLET]])
        running, span = time_scale.views[number], time_scale.model.span
        u, _, v = running.chart._factors(member)
        x, y = time_scale.rows_after_last_link(taken)
        evidence = (*running.view.paired(x, y), u[:, triplet], v[:, triplet])
        change = refine(*evidence, running.sigma0, self._subgroup)
        if running.is_return(change.u, change.v, change.strength):
            change = refine(*evidence, running.view.sigma0, self._subgroup)
        rows = change.subgroups * self._subgroup
        late = running.view.lag * _is_delayed(
            time_scale, running.view, x[-rows:], y[-rows:], change.u, change.v, change.strength
        )
        noise = 1 / max(rows * change.strength**2, 1)
        weights = [
            sensor_weights(side, pattern, noise)
            for side, pattern in zip(time_scale.sides, (change.u, change.v), strict=True)
        ]
        return describe(
            [side.side.names for side in self.sides],
            change._replace(u=weights[0], v=weights[1]),
            taken,
            float(time_scale.highest[SCORE]),
            span,
            lag + late * span,
        )

    def plain_rows(self, taken: int, most: int) -> tuple[Floats, Floats, Sigma0]:
        x, y = self.time_scales[0].last_rows(taken, most)
        return x, y, self.time_scales[0].views[0].view.sigma0

    def link_became_normal(self, taken: int) -> bool:
        return became_normal(self.time_scales, self._subgroup, taken)

    @property
    def excess_variances(self) -> list[float]:
        """Of each side's strongest direction, from row to row."""
        return [float(side.cause[-1]) for side in self.time_scales[0].sides]

    def common_causes(self) -> list[Advisory]:
        """A link is a common cause inside each side too, so nothing is said during a signal."""
        found: list[Advisory] = []
        if not self.compiled.has_common_cause(*self._cause_limits):
            return found
        signalling = any(running.highest[SCORE] > 1 for running in self.time_scales)
        for label, side in zip("xy", self.time_scales[0].sides, strict=True):
            excess = side.cause[-1]
            if excess <= side.side.advice_limit or signalling:
                continue
            noise = (1 + excess) / (parameters.CAUSE_ROWS * excess**2)
            sizes = np.abs(sensor_weights(side, side.cause[:-1], noise))
            heaviest = np.argsort(-sizes, kind="stable")[: parameters.MOST_NAMED]
            named = heaviest[sizes[heaviest] >= parameters.NAMED_SHARE * sizes.max()]
            if len(named) > 1:  # one sensor alone is merely noisy
                names = side.sensor_pass.side.names
                found += [Advisory(label, names[i], COMMON_CAUSE) for i in named]
        return found

    def save_into(self, state: StreamSnapshot) -> None:
        state.scales = [time_scale.snapshot() for time_scale in self.time_scales]
        state.spikes = [pack(spike_filter.state) for spike_filter in self._filters]

    def restore(self, state: StreamSnapshot) -> None:
        for time_scale, stored in zip(self.time_scales, state.scales, strict=True):
            time_scale.restore(stored)
        for spike_filter, packed in zip(self._filters, state.spikes, strict=True):
            unpack_into(spike_filter.state, packed)


def _is_delayed(
    time_scale: RunningTimeScale,
    view: View,
    x: Floats,
    y: Floats,
    u: Floats,
    v: Floats,
    strength: float,
) -> bool:
    """A slow cause shows in every view; a side leads only if the link is weaker in step."""
    if not view.lag or not len(x):
        return False
    in_step = float(np.mean((x @ u) * (y @ v))) - along(time_scale.views[0].sigma0, u, v)
    return in_step < parameters.IN_STEP_SHARE * strength
