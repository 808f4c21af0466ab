"""Finds the stretches of a history, and their sensors, that raise the plain view's limit most."""

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.assessment import Cost
from edgeisvd.spc.diagnosis.link import carriers
from edgeisvd.spc.robust import parameters
from edgeisvd.spc.robust.fit.held_out import HeldOut
from edgeisvd.spc.robust.fit.limits import LimitBasis


def costs_of(basis: LimitBasis, held_out: HeldOut, numbers: NDArray[np.int_]) -> list[Cost]:
    """`numbers` are those of the rows that `held_out` was run on, from 1."""
    trace, m = basis.held_out, held_out.subgroup
    if not len(trace):
        return []

    def limit(kept: Floats) -> float:
        return max(basis.limit(kept), float(np.quantile(kept, 1 - parameters.MOST_ABOVE)))

    def cost(rows: tuple[int, int] | None, peak: int, share: float) -> Cost:
        diagnosis = held_out.diagnose(peak)
        x, y = (
            tuple(
                sensor.name
                for sensor in carriers(side, parameters.COST_SHARE, parameters.MOST_COST_SENSORS)
            )
            for side in (diagnosis.x, diagnosis.y)
        )
        return Cost(rows, x, y, float(share))

    costs, kept = [], np.ones(len(trace), np.bool_)
    for _ in range(parameters.MOST_STRETCHES):
        peak = int(np.where(kept, trace, 0).argmax())
        usual = np.flatnonzero(trace <= max(basis.usual, float(np.median(trace))))
        first, end = (
            usual[usual < peak].max(initial=-1) + 1,
            usual[usual > peak].min(initial=len(trace)),
        )
        without = kept.copy()
        without[first:end] = False
        share = limit(trace[kept]) / limit(trace[without]) - 1 if without.any() else 0
        if share < parameters.LEAST_COST:
            break
        # The statistic lags behind the rows, and takes some time to fall again.
        start = max(int(first) - int(parameters.STRETCH_LEAD / basis.lam), 0)
        last = (peak + int(end) + 1) // 2 * m - 1
        costs.append(cost((int(numbers[start * m]), int(numbers[last])), peak, share))
        kept = without
    recurring = limit(trace[kept]) / limit(np.minimum(trace, basis.usual)) - 1
    if recurring >= parameters.LEAST_RECURRING_COST:
        peak = int(np.where(kept, trace, 0).argmax())
        costs.append(cost(None, peak, recurring))
    return sorted(costs, key=lambda found: -found.share)
