"""Fits the robust method's time scales, and finds their limits."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.assessment import Cost
from edgeisvd.spc.conditioning import PER_SD
from edgeisvd.spc.fit.calibration import Calibration, joint_limits
from edgeisvd.spc.fit.request import Request
from edgeisvd.spc.fit.side_fitting import FittedSide, refuse_empty
from edgeisvd.spc.robust import parameters
from edgeisvd.spc.robust.fit import limits, tuning
from edgeisvd.spc.robust.fit.conditioning import fit_conditioning, fit_settings
from edgeisvd.spc.robust.fit.costs import costs_of
from edgeisvd.spc.robust.fit.held_out import HeldOut
from edgeisvd.spc.robust.fit.limits import LimitBasis
from edgeisvd.spc.robust.fit.scale_fitting import FittedScale, ScaleFit, ViewPlan, seen_together
from edgeisvd.spc.robust.means import means_of
from edgeisvd.spc.robust.scorer import RobustCharts
from edgeisvd.spc.robust.time_scales import TimeScale
from edgeisvd.spc.rows.operation import breaks_in

SUBGROUPS_AT_ONCE = 8


@dataclass(frozen=True, eq=False)
class RobustFit:
    """The finished time scales, and what the fit's warnings and assessment are made from."""

    scales: tuple[TimeScale, ...]
    sides: list[FittedSide]  # the conditioned history
    costs: list[Cost]


def fit_robust(raw: list[Floats], names: list[tuple[str, ...]], request: Request) -> RobustFit:
    settings = [fit_settings(side) for side in raw]
    for label, side_settings, side_names in zip("xy", settings, names, strict=True):
        refuse_empty(side_settings, label, side_names)
    steady = all(map(tuning.is_steady, raw, settings))
    chosen = tuning.STEADY if steady else tuning.UNSTEADY
    spans = [
        span for span in parameters.SPANS if span == 1 or _has_enough_means(raw, span, request)
    ]
    time_scales, sides, costs = [], [], []
    for span in spans:
        means = [means_of(side, span) for side in raw]
        if span > 1:
            settings = [fit_settings(side) for side in means]
            if not all(side[PER_SD].any() for side in settings):
                continue
        conditioned = [
            fit_conditioning(*side, chosen.sensor_pass)
            for side in zip(means, names, settings, strict=True)
        ]
        fit, plans = ScaleFit(span, means, conditioned, chosen, request), _plans(span, request)
        fitted = fit.fit(plans)
        simulated = [_simulate(fitted, number, len(spans), request) for number in range(len(plans))]
        time_scale = fitted.time_scale
        del fitted  # a wide history's whitened rows are large
        held_out = HeldOut(fit, plans, time_scale, raw, request)
        lams = [lam for view in time_scale.views for lam in view.lams]
        bases = [
            LimitBasis(limit, reference, usual, trace, lam, steady)
            for (limit, reference, usual), trace, lam in zip(
                np.vstack(simulated), held_out.trace.T, lams, strict=True
            )
        ]
        time_scales.append(_with_limits(time_scale, np.array([basis.limit() for basis in bases])))
        if span == 1:
            sides, costs = conditioned, costs_of(bases[0], held_out)
        request.report(0.6 + 0.3 * (spans.index(span) + 1) / len(spans))
    return RobustFit(_quiet_on_history(time_scales, raw, request), sides, costs)


def _has_enough_means(raw: list[Floats], span: int, request: Request) -> bool:
    """A break costs two means, so short runs leave a slow time scale nothing."""
    means = len(raw[0]) // span
    lost = 2 * int(min(breaks_in(side).sum() for side in raw))
    return means - lost >= max(
        parameters.FEWEST_MEANS, parameters.FEWEST_SLOW_SUBGROUPS * request.subgroup, lost
    )


def _plans(span: int, request: Request) -> list[ViewPlan]:
    if span > 1:
        return [ViewPlan(lag, (parameters.SLOW_LAM,)) for lag in (0, 1, -1)]
    delayed = [ViewPlan(lag, (parameters.DELAYED_LAM,)) for lag in (1, -1)]
    return [ViewPlan(0, request.lams, request.patterns, request.patterns is not None), *delayed]


def _simulate(fitted: FittedScale, number: int, time_scales: int, request: Request) -> Floats:
    """Return for each chart of a view the first three fields of its `LimitBasis`."""
    view, span = fitted.time_scale.views[number], fitted.time_scale.span
    plain = span == 1 and number == 0
    share = (
        parameters.PLAIN_SHARE if plain else (1 - parameters.PLAIN_SHARE) / (3 * time_scales - 1)
    )
    arl, reference = (asked / share / span for asked in (request.arl0, parameters.REFERENCE_ARL))
    traces = Calibration(
        *seen_together(view, fitted.x, fitted.y),
        *fitted.seen[number],
        view.lams,
        request,
        1 if plain else parameters.OTHER_EFFORT,
        0.6 * plain,
    ).robust_runs(arl)
    usual = np.quantile(traces[:, ::5], parameters.QUANTILE, axis=(0, 1))
    return np.column_stack([joint_limits(traces, arl), joint_limits(traces, reference), usual])


def _with_limits(time_scale: TimeScale, factors: Floats) -> TimeScale:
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
    return tuple(map(_with_limits, time_scales, np.split(factors, edges)))
