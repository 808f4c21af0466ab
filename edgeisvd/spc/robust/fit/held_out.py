"""Runs a time scale's charts over the history, each part with a model from the others."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.diagnosis.link import Diagnosis
from edgeisvd.spc.fit.request import Request
from edgeisvd.spc.robust import parameters
from edgeisvd.spc.robust.fit.scale_fitting import ScaleFit, ViewPlan
from edgeisvd.spc.robust.means import means_of
from edgeisvd.spc.robust.scorer import RobustCharts
from edgeisvd.spc.robust.time_scales import TimeScale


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
        steps = (len(raw[0]) - span + 1) // span // m
        plans = [
            replace(plan, links=view.links)
            for plan, view in zip(plans, time_scale.views, strict=True)
        ]
        enough = (
            steps >= parameters.FEWEST_HELD_OUT_SUBGROUPS
            and steps * m >= parameters.FEWEST_HELD_OUT_ROWS
        )
        parts = parameters.SHORT_PARTS if len(raw[0]) < parameters.SHORT_ROWS else parameters.PARTS
        self._parts = [
            (first, end, fit.fit(plans, slice(first * m, end * m)).time_scale)
            for first, end in pairwise(n * steps // parts for n in range(parts * enough + 1))
        ]
        self.trace = np.empty((0, sum(len(view.lams) for view in time_scale.views)))
        self.in_sample = np.zeros(self.trace.shape[1])
        if enough:
            whole = self._run(0, steps, time_scale)[1]
            self.in_sample = np.quantile(whole, parameters.QUANTILE, axis=0)
            self.trace = self._worst_of([self._trace(phase) for phase in parameters.PHASES[span]])

    @staticmethod
    def _worst_of(traces: list[Floats]) -> Floats:
        heights = np.quantile(traces, parameters.QUANTILE, axis=1)
        heights[0] *= parameters.CLEARLY_WORSE
        worst = heights.argmax(axis=0)
        return np.column_stack([traces[phase][:, chart] for chart, phase in enumerate(worst)])

    def _trace(self, phase: int) -> Floats:
        return np.vstack([self._run(*part, phase)[1] for part in self._parts])

    def _run(
        self, first: int, end: int, part: TimeScale, phase: int = 0
    ) -> tuple[RobustCharts, Floats, int]:
        """The charts start a memory early, so as to be settled at the first subgroup."""
        start, rows = max(first - int(1 / part.views[0].lams[0]), 0), self.subgroup * part.span
        charts = RobustCharts([replace(part, span=1)], self.subgroup, self._rank)
        x, y = (means_of(side[phase:][start * rows : end * rows], part.span) for side in self._raw)
        trace = charts.trace(x, y)
        return charts, trace[first - start :], len(trace)

    def diagnose(self, step: int) -> Diagnosis:
        """Explain the first chart's statistic at this entry of the trace."""
        first, _, part = next(part for part in reversed(self._parts) if part[0] <= step)
        view = replace(part.views[0], lams=part.views[0].lams[:1], limits=(1.0,))
        charts, _, taken = self._run(first, step + 1, replace(part, views=(view,)))
        return charts.diagnose(taken, 0)
