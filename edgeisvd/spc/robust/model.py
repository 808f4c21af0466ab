"""The robust method's fitted link chart."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.conditioning import PER_SD, Side
from edgeisvd.spc.robust.running import RunningTimeScaleSide
from edgeisvd.spc.robust.scorer import RobustCharts
from edgeisvd.spc.robust.spikes import SpikeLimits
from edgeisvd.spc.robust.time_scales import TimeScale


@dataclass(frozen=True, eq=False)
class RobustModel:
    """A `LinkModel` with several time scales, the fastest first."""

    time_scales: tuple[TimeScale, ...]
    spikes: tuple[SpikeLimits, ...]  # for each side, or for none

    @classmethod
    def with_spike_limits(cls, time_scales: tuple[TimeScale, ...], history: list[Floats]) -> Self:
        """The charts' limits come from the history with its spikes, which errs toward quiet."""
        per_sds = [
            side.sensor_pass.settings[PER_SD] for side in (time_scales[0].x, time_scales[0].y)
        ]
        return cls(time_scales, tuple(map(SpikeLimits.of_history, history, per_sds)))

    @property
    def sides(self) -> tuple[Side, Side]:
        return self.time_scales[0].x.sensor_pass, self.time_scales[0].y.sensor_pass

    @property
    def lams(self) -> tuple[float, ...]:
        return self.time_scales[0].views[0].lams

    @property
    def limits(self) -> tuple[float, ...]:
        return self.time_scales[0].views[0].limits

    @property
    def patterns(self) -> int:
        return self.time_scales[0].views[0].links

    @property
    def follow(self) -> bool:
        return any(time_scale.tuning["follow_rate"] > 0 for time_scale in self.time_scales)

    @property
    def spans(self) -> tuple[int, ...]:
        return tuple(sorted({time_scale.span for time_scale in self.time_scales}))

    def scorer(self, subgroup: int, rank: int) -> RobustCharts:
        return RobustCharts(self.time_scales, subgroup, rank, spikes=self.spikes)

    def with_limits(self, factor: float) -> Self:
        time_scales = []
        for time_scale in self.time_scales:
            views = tuple(
                replace(view, limits=tuple(factor * limit for limit in view.limits))
                for view in time_scale.views
            )
            time_scales.append(replace(time_scale, views=views))
        return replace(self, time_scales=tuple(time_scales))

    def settling_subgroups(self, span: int) -> int:
        as_fast = [time_scale for time_scale in self.time_scales if time_scale.span <= span]
        return math.ceil(max(fast.span / min(fast.views[0].lams) for fast in as_fast))

    def along_pattern(self, side: int, span: int, rows: Floats, weights: Floats) -> Floats:
        # An alarm may have come from an earlier model, with a time scale that this one lacks.
        time_scale = next((ts for ts in self.time_scales if ts.span == span), self.time_scales[0])
        fitted = (time_scale.x, time_scale.y)[side]
        running = RunningTimeScaleSide(fitted)
        values, gains, _ = running.sensor_pass.apply(rows)
        assert gains is not None
        running.whitener.apply(values, gains, True)
        whitened = running.whitened_factors * fitted.whitening.apply(weights)
        return np.asarray(values @ fitted.balancing.apply(whitened))

    def stored(self) -> dict[str, Any]:
        return {
            "scales": [time_scale.stored() for time_scale in self.time_scales],
            "spikes": [limits.stored() for limits in self.spikes],
        }

    @classmethod
    def from_stored(
        cls, stored: dict[str, Any], x_names: tuple[str, ...], y_names: tuple[str, ...]
    ) -> Self:
        model = cls(
            tuple(TimeScale.from_stored(part, x_names, y_names) for part in stored["scales"]),
            tuple(map(SpikeLimits.from_stored, stored["spikes"], (len(x_names), len(y_names)))),
        )
        if not all(np.isfinite(part).all() for part in model.time_scales[0].views[0].sigma0):
            raise ValueError("its normal links are not finite")
        return model
