"""Fits the robust method's time scales, and finds their limits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.assessment import Cost
from edgeisvd.spc.conditioning import PER_SD
from edgeisvd.spc.fit.calibration import Calibration, joint_limits
from edgeisvd.spc.fit.history import NarrowedSide, narrowed
from edgeisvd.spc.fit.pieces import NO_ROWS, side_by_side
from edgeisvd.spc.fit.request import Request
from edgeisvd.spc.fit.side_fitting import FittedSide, refuse_empty
from edgeisvd.spc.robust import parameters
from edgeisvd.spc.robust.fit import limits
from edgeisvd.spc.robust.fit.conditioning import fit_conditioning, fit_settings, means_in_pieces
from edgeisvd.spc.robust.fit.costs import costs_of
from edgeisvd.spc.robust.fit.held_out import HeldOut, held_out_parts
from edgeisvd.spc.robust.fit.limits import LimitBasis
from edgeisvd.spc.robust.fit.main_directions import MainDirectionsFit, main_basis
from edgeisvd.spc.robust.fit.scale_fitting import FittedScale, ScaleFit, ViewPlan, seen_together
from edgeisvd.spc.robust.fit.side_whitening import WhitenedSide, fit_whitening
from edgeisvd.spc.robust.fit.tuning import Tuning, choose_tuning
from edgeisvd.spc.robust.scorer import RobustCharts
from edgeisvd.spc.robust.time_scales import TimeScale
from edgeisvd.spc.rows.operation import BREAK, breaks_in

SUBGROUPS_AT_ONCE = 8

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class RobustFit:
    """The finished time scales, and what the fit's warnings and assessment are made from."""

    scales: tuple[TimeScale, ...]
    sides: list[NarrowedSide]
    costs: list[Cost]


def fit_robust(raw: list[Floats], names: list[tuple[str, ...]], request: Request) -> RobustFit:
    settings = side_by_side([partial(fit_settings, side) for side in raw], request.helper)
    for label, side_settings, side_names in zip("xy", settings, names, strict=True):
        refuse_empty(side_settings, label, side_names)
    chosen, settings = choose_tuning(raw, settings)
    fitter = _TimeScaleFitter(raw, names, chosen, request)
    time_scales, sides, costs = fitter.single_rows(settings)
    for number, span in enumerate(fitter.slow_spans):
        request.report(0.6 + 0.3 * (number + 1) / (len(fitter.slow_spans) + 1))
        time_scales += fitter.means(span)
    request.report(0.9)
    return RobustFit(_quiet_on_history(time_scales, raw, request), sides, costs)


class Budget(NamedTuple):
    """A view's shares of the false alarms, of the simulation's effort and of the progress bar."""

    alarms: float
    effort: float
    progress: float = 0


class _TimeScaleFitter:
    """Fits each time scale of one history, with its limits."""

    def __init__(
        self, raw: list[Floats], names: list[tuple[str, ...]], tuning: Tuning, request: Request
    ) -> None:
        self._raw, self._names, self._tuning, self._request = raw, names, tuning, request
        self.slow_spans = [s for s in parameters.SPANS[1:] if _has_enough_means(raw, s, request)]
        other_views = 2 + 3 * len(self.slow_spans)
        self._other = Budget((1 - parameters.PLAIN_SHARE) / other_views, parameters.OTHER_EFFORT)

    def single_rows(
        self, settings: list[Floats]
    ) -> tuple[list[TimeScale], list[NarrowedSide], list[Cost]]:
        """Return the fastest time scale, another for any main directions, and the costs."""
        request, (rows, places) = self._request, _thinned(self._raw, 1)
        parts = held_out_parts(len(rows[0]), 1, request.subgroup)

        def fit_side(number: int) -> tuple[NarrowedSide, WhitenedSide]:
            side = self._conditioned(number, self._raw[number], settings[number])
            narrow, side = narrowed(side), replace(side, values=side.values[places])
            return narrow, fit_whitening(rows[number], side, parts, self._tuning)

        sides, whitened = zip(*self._of_each_side(fit_side), strict=True)
        fit = ScaleFit(1, rows, [*whitened], self._tuning, request)
        has_main = any(main_basis(side[NO_ROWS]) is not None for side in whitened)
        main = Budget(parameters.PLAIN_SHARE / 2 * has_main, parameters.MAIN_EFFORT * has_main)
        plain = Budget(parameters.PLAIN_SHARE - main.alarms, 1 - main.effort, 0.6)
        in_step = ViewPlan(0, request.lams, request.patterns, request.patterns is not None)
        delayed = [ViewPlan(lag, (parameters.DELAYED_LAM,)) for lag in (1, -1)]
        fastest, basis, held_out = self._with_limits(fit, rows, [in_step, *delayed], plain)
        costs = costs_of(basis, held_out, np.arange(1, len(self._raw[0]) + 1)[places])
        if not has_main:
            return [fastest], [*sides], costs
        fit = MainDirectionsFit(fastest, rows, self._tuning, request)
        return [fastest, self._with_limits(fit, rows, [in_step], main)[0]], [*sides], costs

    def means(self, span: int) -> list[TimeScale]:
        """Return a slow time scale, or none if a side's means never change."""
        rows, _ = _thinned(self._raw, span)
        parts = held_out_parts(len(rows[0]), span, self._request.subgroup)
        means = self._of_each_side(lambda number: means_in_pieces(rows[number], span))
        settings = self._of_each_side(lambda number: self._tuning.settings_for(means[number]))
        if not all(side[PER_SD].any() for side in settings):
            return []

        def fit_side(number: int) -> WhitenedSide:
            side = self._conditioned(number, means[number], settings[number])
            return fit_whitening(means[number], side, parts, self._tuning)

        fit = ScaleFit(span, means, self._of_each_side(fit_side), self._tuning, self._request)
        plans = [ViewPlan(lag, (parameters.SLOW_LAM,)) for lag in (0, 1, -1)]
        return [self._with_limits(fit, rows, plans, self._other)[0]]

    def _of_each_side(self, work: Callable[[int], T]) -> list[T]:
        return side_by_side([partial(work, 0), partial(work, 1)], self._request.helper)

    def _conditioned(self, number: int, rows: Floats, settings: Floats) -> FittedSide:
        return fit_conditioning(rows, self._names[number], settings, self._tuning.sensor_pass)

    def _with_limits(
        self, fit: ScaleFit, rows: list[Floats], plans: list[ViewPlan], first_budget: Budget
    ) -> tuple[TimeScale, LimitBasis, HeldOut]:
        """Also return what the first chart's limit rests on."""
        fitted, steady = fit.fit(plans), self._tuning.steady
        simulated = [
            _simulate(fitted, view, self._other if view else first_budget, steady, self._request)
            for view in range(len(plans))
        ]
        time_scale = fitted.time_scale
        del fitted  # a wide history's whitened rows are large
        held_out = HeldOut(fit, plans, time_scale, rows, self._request)
        lams = [lam for plan in plans for lam in plan.lams]
        bases = [
            LimitBasis(limit, reference, usual, liveliness, trace, in_sample, lam, steady)
            for (limit, reference, usual, liveliness), trace, in_sample, lam in zip(
                np.vstack(simulated), held_out.trace.T, held_out.in_sample, lams, strict=True
            )
        ]
        found = np.array([basis.limit() for basis in bases])
        return _times_limits(time_scale, found), bases[0], held_out


def _thinned(raw: list[Floats], span: int) -> tuple[list[Floats], NDArray[np.intp] | slice]:
    """Return evenly spread stretches of a long history, and the places of their rows in it."""
    if len(raw[0]) <= parameters.MOST_MEANS * span:
        return raw, slice(None)
    length = parameters.MOST_MEANS // parameters.STRETCHES * span
    starts = np.linspace(0, len(raw[0]) - length, parameters.STRETCHES).astype(np.intp)
    places = (starts[:, None] // span * span + np.arange(length)).ravel()
    rows = [side[places] for side in raw]
    for side in rows:
        side[length::length] = BREAK
    return rows, places


def _has_enough_means(raw: list[Floats], span: int, request: Request) -> bool:
    """A break costs two means, so short runs leave a slow time scale nothing."""
    means = len(raw[0]) // span
    lost = 2 * int(min(breaks_in(side).sum() for side in raw))
    return means - lost >= max(
        parameters.FEWEST_MEANS, parameters.FEWEST_SLOW_SUBGROUPS * request.subgroup, lost
    )


def _simulate(
    fitted: FittedScale, number: int, budget: Budget, steady: bool, request: Request
) -> Floats:
    """Return for each chart of a view the first four fields of its `LimitBasis`."""
    view, span = fitted.time_scale.views[number], fitted.time_scale.span
    arl, reference = (
        asked / budget.alarms / span for asked in (request.arl0, parameters.REFERENCE_ARL)
    )
    x, y = seen_together(view, fitted.x, fitted.y)
    request = replace(request, rank=min(request.rank, x.shape[1], y.shape[1]))
    effort = budget.effort * (parameters.STEADY_EFFORT if steady else parameters.UNSTEADY_EFFORT)
    normal_links = fitted.seen[number]
    calibration = Calibration(x, y, *normal_links, view.lams, request, effort, budget.progress)
    traces = calibration.robust_runs(arl)
    usual = np.quantile(traces[:, ::5], parameters.QUANTILE, axis=(0, 1))
    error = usual * parameters.resampling_error(len(x))
    asked, at_reference = (
        limits.allowing_for(error, joint_limits(traces, length), usual)
        for length in (arl, reference)
    )
    liveliness = limits.liveliness_of(x, y, request.subgroup / min(view.lams))
    return np.column_stack([asked, at_reference, usual, np.full(len(usual), liveliness)])


def _times_limits(time_scale: TimeScale, factors: Floats) -> TimeScale:
    """Multiply the time scale's limits, which are listed view by view."""
    edges = np.cumsum([0, *(len(view.lams) for view in time_scale.views)])
    views = [
        replace(view, limits=tuple((factors[a:b] * view.limits).tolist()))
        for view, (a, b) in zip(time_scale.views, pairwise(edges), strict=True)
    ]
    return replace(time_scale, views=tuple(views))


def _quiet_on_history(
    time_scales: list[TimeScale], raw: list[Floats], request: Request
) -> tuple[TimeScale, ...]:
    """Run the finished time scales over the history, for the last word on limits and advisories."""
    m, scores, excesses = request.subgroup, [], []
    charts = RobustCharts(time_scales, m, request.rank)
    for taken in range(0, len(raw[0]) // m, SUBGROUPS_AT_ONCE):
        rows = slice(taken * m, (taken + SUBGROUPS_AT_ONCE) * m)
        scores.append(charts.trace(raw[0][rows], raw[1][rows], taken))
        excesses.append(charts.excess_variances)
    x, y = (
        replace(side, advice_limit=limits.advice_limit(excess, side.chance_excess))
        for side, excess in zip(
            (time_scales[0].x, time_scales[0].y), np.transpose(excesses), strict=True
        )
    )
    time_scales = [replace(time_scales[0], x=x, y=y), *time_scales[1:]]
    factors = limits.quieting_factors(np.vstack(scores), request.arl0)
    edges = np.cumsum(
        [sum(len(view.lams) for view in time_scale.views) for time_scale in time_scales]
    )
    return tuple(map(_times_limits, time_scales, np.split(factors, edges)))
