"""Runs a time scale's charts over the history, each part with a model from the others."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.diagnosis.link import Diagnosis
from edgeisvd.spc.fit.pieces import side_by_side
from edgeisvd.spc.fit.request import Request
from edgeisvd.spc.robust import parameters
from edgeisvd.spc.robust.fit.conditioning import means_in_pieces
from edgeisvd.spc.robust.fit.scale_fitting import ScaleFit, ViewPlan
from edgeisvd.spc.robust.scorer import RobustCharts
from edgeisvd.spc.robust.time_scales import TimeScale


def held_out_parts(rows: int, span: int, subgroup: int) -> list[range]:
    """Return the means of each part, in whole subgroups. A very short history has no parts."""
    steps = (rows - span + 1) // span // subgroup
    if (
        steps < parameters.FEWEST_HELD_OUT_SUBGROUPS
        or steps * subgroup < parameters.FEWEST_HELD_OUT_ROWS
    ):
        return []
    parts = parameters.SHORT_PARTS if rows < parameters.SHORT_ROWS else parameters.PARTS
    return [
        range(*edges) for edges in pairwise(n * steps // parts * subgroup for n in range(parts + 1))
    ]


class HeldOut:
    """`trace` holds the statistics, as (subgroups, charts). A very short history gives none.
    `in_sample` is each chart's quantile with the model of the whole history.

    On a plant with a cycle, a slow time scale's links depend on the row at which its means begin.
    A monitor may start at any row, so each chart's trace is that of its worst phase.
    """

    def __init__(
        self,
        fit: ScaleFit,
        plans: list[ViewPlan],
        time_scale: TimeScale,
        raw: list[Floats],
        request: Request,
    ) -> None:
        self.subgroup, self._rank, self._raw = request.subgroup, request.rank, raw
        m, span = request.subgroup, time_scale.span
        plans = [
            replace(plan, links=view.links)
            for plan, view in zip(plans, time_scale.views, strict=True)
        ]
        self._parts = [
            (part.start // m, part.stop // m, fit.fit(plans, part).time_scale)
            for part in held_out_parts(len(raw[0]), span, m)
        ]
        self.trace = np.empty((0, sum(len(view.lams) for view in time_scale.views)))
        self.in_sample = np.zeros(self.trace.shape[1])
        if self._parts:
            phases = parameters.PHASES[span]
            runs = [(0, self._parts[-1][1], time_scale, 0)]
            runs += [(*part, phase) for phase in phases for part in self._parts]
            whole, *traces = side_by_side(
                [partial(self._trace, *run) for run in runs], request.helper
            )
            self.in_sample = np.quantile(whole, parameters.QUANTILE, axis=0)
            self.trace = self._worst_of(np.split(np.vstack(traces), len(phases)))

    @staticmethod
    def _worst_of(traces: list[Floats]) -> Floats:
        heights = np.quantile(traces, parameters.QUANTILE, axis=1)
        heights[0] *= parameters.CLEARLY_WORSE
        worst = heights.argmax(axis=0)
        return np.column_stack([traces[phase][:, chart] for chart, phase in enumerate(worst)])

    def _trace(self, first: int, end: int, part: TimeScale, phase: int) -> Floats:
        return self._run(first, end, part, phase)[1]

    def _run(
        self, first: int, end: int, part: TimeScale, phase: int = 0
    ) -> tuple[RobustCharts, Floats, int]:
        """The charts start a memory early, so as to be settled at the first subgroup."""
        start, rows = max(first - int(1 / part.views[0].lams[0]), 0), self.subgroup * part.span
        charts = RobustCharts([replace(part, span=1)], self.subgroup, self._rank)
        x, y = (
            means_in_pieces(side[phase:][start * rows : end * rows], part.span)
            for side in self._raw
        )
        trace = charts.trace(x, y)
        return charts, trace[first - start :], len(trace)

    def diagnose(self, step: int) -> Diagnosis:
        """Explain the first chart's statistic at this entry of the trace."""
        first, _, part = next(part for part in reversed(self._parts) if part[0] <= step)
        view = replace(part.views[0], lams=part.views[0].lams[:1], limits=(1.0,))
        charts, _, taken = self._run(first, step + 1, replace(part, views=(view,)))
        return charts.diagnose(taken, 0)
