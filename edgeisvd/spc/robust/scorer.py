"""The robust method's charts: every view of every time scale. The score is the highest."""

from collections.abc import Sequence

import numpy as np

from edgeisvd._native.core import Scales, WorkArea
from edgeisvd.spc.arrays import Floats, Sigma0, along
from edgeisvd.spc.conditioning import COMMON_CAUSE, Advisory
from edgeisvd.spc.diagnosis.link import Diagnosis, describe, refine
from edgeisvd.spc.formats.snapshots import StreamSnapshot
from edgeisvd.spc.robust.following import became_normal
from edgeisvd.spc.robust.running import MEMBER, SCORE, TRIPLET, VIEW, RunningScale
from edgeisvd.spc.robust.sensor_weights import sensor_weights
from edgeisvd.spc.robust.time_scales import Scale, View

CAUSE_SHARE, MOST_CAUSE_SENSORS = 0.5, 12  # of the heaviest sensor's weight, to be named with it
CAUSE_ROWS = 120  # about what the strongest direction is estimated from


class MultiScaleCharts:
    """The `Charts` of a robust model, run by one compiled call."""

    def __init__(
        self, scales: Sequence[Scale], subgroup: int, rank: int, kernels: str = "best"
    ) -> None:
        self._subgroup, work = subgroup, WorkArea()
        self._scales = [RunningScale(scale, subgroup, rank, kernels, work) for scale in scales]
        self.sides = [side.first for side in self._scales[0].sides]
        charts = sum(len(view.lams) for scale in scales for view in scale.views)
        self.compiled = Scales(self._scales, subgroup, np.zeros(charts))

    def trace(self, x: Floats, y: Floats, taken: int = 0) -> Floats:
        """Return every chart's own score, as (subgroups, charts). Odd rows are left out."""
        return self.compiled.trace(taken, x, y)

    def clear(self) -> None:
        for scale in self._scales:
            scale.verdict[:] = 0
            for view in scale.views:
                view.chart.reset()

    def diagnose(self, taken: int, lag: int) -> Diagnosis:
        scale = max(self._scales, key=lambda one: one.verdict[SCORE])
        number, member, triplet = map(int, scale.verdict[[VIEW, MEMBER, TRIPLET]])
        running, span = scale.views[number], scale.scale.span
        u, _, v = running.chart._factors(member)
        x, y = scale.last_rows(taken)
        change = refine(
            *running.view.paired(x, y), u[:, triplet], v[:, triplet], running.sigma0, self._subgroup
        )
        rows = change.subgroups * self._subgroup
        late = running.view.lag * _is_delayed(
            scale, running.view, x[-rows:], y[-rows:], change.u, change.v, change.strength
        )
        noise = 1 / max(rows * change.strength**2, 1)
        weights = [
            sensor_weights(side, pattern, noise)
            for side, pattern in zip(scale.sides, (change.u, change.v), strict=True)
        ]
        return describe(
            [side.side.names for side in self.sides],
            change._replace(u=weights[0], v=weights[1]),
            taken,
            float(scale.verdict[SCORE]),
            span,
            lag + late * span,
        )

    def plain_rows(self, taken: int, most: int) -> tuple[Floats, Floats, Sigma0]:
        x, y = self._scales[0].last_rows(taken, most)
        return x, y, self._scales[0].views[0].view.sigma0

    def link_became_normal(self, taken: int) -> bool:
        return became_normal(self._scales, self._subgroup, taken)

    @property
    def excess_variances(self) -> list[float]:
        """Of each side's strongest direction, from row to row."""
        return [float(side.cause[-1]) for side in self._scales[0].sides]

    def common_causes(self) -> list[Advisory]:
        """A link is a common cause inside each side too, so nothing is said during a signal."""
        found: list[Advisory] = []
        for label, side in zip("xy", self._scales[0].sides, strict=True):
            excess = side.cause[-1]
            if excess <= side.side.advice_limit or any(s.verdict[SCORE] > 1 for s in self._scales):
                continue
            noise = (1 + excess) / (CAUSE_ROWS * excess**2)
            sizes = np.abs(sensor_weights(side, side.cause[:-1], noise))
            heaviest = np.argsort(-sizes, kind="stable")[:MOST_CAUSE_SENSORS]
            named = heaviest[sizes[heaviest] >= CAUSE_SHARE * sizes.max()]
            if len(named) > 1:  # one sensor alone is merely noisy
                found += [Advisory(label, side.first.side.names[i], COMMON_CAUSE) for i in named]
        return found

    def save_into(self, state: StreamSnapshot) -> None:
        state.scales = [scale.snapshot() for scale in self._scales]

    def restore(self, state: StreamSnapshot) -> None:
        for scale, stored in zip(self._scales, state.scales, strict=True):
            scale.restore(stored)


def _is_delayed(
    scale: RunningScale, view: View, x: Floats, y: Floats, u: Floats, v: Floats, strength: float
) -> bool:
    """A slow cause shows in every view; a side leads only if the link is weaker in step."""
    if not view.lag or not len(x):
        return False
    in_step = float(np.mean((x @ u) * (y @ v))) - along(scale.views[0].sigma0, u, v)
    return in_step < 0.55 * strength
