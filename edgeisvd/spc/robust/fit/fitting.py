"""Fits the robust method's scales, and finds their limits."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.assessment import Cost
from edgeisvd.spc.conditioning import PER_SD
from edgeisvd.spc.fit.calibration import Calibration, joint_limits
from edgeisvd.spc.fit.request import Request
from edgeisvd.spc.fit.side_fitting import FittedSide, fit_conditioning, fit_settings, refuse_empty
from edgeisvd.spc.robust.fit import limits, tuning
from edgeisvd.spc.robust.fit.costs import costs_of
from edgeisvd.spc.robust.fit.held_out import HeldOut
from edgeisvd.spc.robust.fit.limits import Evidence
from edgeisvd.spc.robust.fit.scale_fitting import FittedScale, ScaleFit, ViewPlan, seen_together
from edgeisvd.spc.robust.means import means_of
from edgeisvd.spc.robust.scales import Scale
from edgeisvd.spc.robust.scorer import MultiScaleCharts
from edgeisvd.spc.rows.operation import breaks_in

# Of the false alarms. The other views find what the plain one is blind to, so they can do with few.
PLAIN_SHARE = 0.85
OTHER_EFFORT = 1 / 16
SUBGROUPS_AT_ONCE = 8


@dataclass(frozen=True, eq=False)
class RobustFit:
    """The finished scales, and what the fit's warnings and assessment are made from."""

    scales: tuple[Scale, ...]
    sides: list[FittedSide]  # the conditioned history
    costs: list[Cost]


def fit_robust(raw: list[Floats], names: list[tuple[str, ...]], request: Request) -> RobustFit:
    settings = [fit_settings(side) for side in raw]
    for label, its, its_names in zip("xy", settings, names, strict=True):
        refuse_empty(its, label, its_names)
    steady = all(map(tuning.is_steady, raw, settings))
    chosen = tuning.STEADY if steady else tuning.UNSTEADY
    spans = [span for span in tuning.SPANS if span == 1 or _has_enough_means(raw, span, request)]
    scales, sides, costs = [], [], []
    for span in spans:
        means = [means_of(side, span) for side in raw]
        if span > 1:
            settings = [fit_settings(side) for side in means]
            if not all(its[PER_SD].any() for its in settings):
                continue
        first = [
            fit_conditioning(*side, chosen.first)
            for side in zip(means, names, settings, strict=True)
        ]
        fit, plans = ScaleFit(span, means, first, chosen, request), _plans(span, request)
        fitted = fit.fit(plans)
        simulated = [_simulate(fitted, number, len(spans), request) for number in range(len(plans))]
        scale = fitted.scale
        del fitted  # a wide history's whitened rows are large
        held_out = HeldOut(fit, plans, scale, raw, request)
        lams = [lam for view in scale.views for lam in view.lams]
        evidence = [
            Evidence(limit, reference, usual, trace, lam, steady)
            for (limit, reference, usual), trace, lam in zip(
                np.vstack(simulated), held_out.trace.T, lams, strict=True
            )
        ]
        scales.append(_with_limits(scale, np.array([one.limit() for one in evidence])))
        if span == 1:
            sides, costs = first, costs_of(evidence[0], held_out)
        request.report(0.6 + 0.3 * (spans.index(span) + 1) / len(spans))
    return RobustFit(_quiet_on_history(scales, raw, request), sides, costs)


def _has_enough_means(raw: list[Floats], span: int, request: Request) -> bool:
    """A break costs two means, so short runs leave a slow scale nothing."""
    means = len(raw[0]) // span
    lost = 2 * int(min(breaks_in(side).sum() for side in raw))
    return means - lost >= max(tuning.FEWEST_MEANS, 10 * request.subgroup, lost)


def _plans(span: int, request: Request) -> list[ViewPlan]:
    if span > 1:
        return [ViewPlan(lag, (tuning.SLOW_LAM,)) for lag in (0, 1, -1)]
    delayed = [ViewPlan(lag, (tuning.DELAYED_LAM,)) for lag in (1, -1)]
    return [ViewPlan(0, request.lams, request.patterns, request.patterns is not None), *delayed]


def _simulate(fitted: FittedScale, number: int, scales: int, request: Request) -> Floats:
    """Return for each chart of a view the first three fields of its `Evidence`."""
    view, span = fitted.scale.views[number], fitted.scale.span
    plain = span == 1 and number == 0
    share = PLAIN_SHARE if plain else (1 - PLAIN_SHARE) / (3 * scales - 1)
    arl, reference = (one / share / span for one in (request.arl0, limits.REFERENCE_ARL))
    traces = Calibration(
        *seen_together(view, fitted.x, fitted.y),
        *fitted.seen[number],
        view.lams,
        request,
        1 if plain else OTHER_EFFORT,
        0.6 * plain,
    ).robust_runs(arl)
    usual = np.quantile(traces[:, ::5], limits.QUANTILE, axis=(0, 1))
    return np.column_stack([joint_limits(traces, arl), joint_limits(traces, reference), usual])


def _with_limits(scale: Scale, factors: Floats) -> Scale:
    """Multiply the scale's limits, which are listed view by view."""
    edges = np.cumsum([0, *(len(view.lams) for view in scale.views)])
    views = [
        replace(view, limits=tuple((factors[a:b] * view.limits).tolist()))
        for view, (a, b) in zip(scale.views, pairwise(edges), strict=True)
    ]
    return replace(scale, views=tuple(views))


def _quiet_on_history(
    scales: list[Scale], raw: list[Floats], request: Request
) -> tuple[Scale, ...]:
    """Run the finished scales over the history, for the last word on limits and advisories."""
    m, scores, excesses = request.subgroup, [], []
    charts = MultiScaleCharts(scales, m, request.rank)
    for taken in range(0, len(raw[0]) // m, SUBGROUPS_AT_ONCE):
        rows = slice(taken * m, (taken + SUBGROUPS_AT_ONCE) * m)
        scores.append(charts.trace(raw[0][rows], raw[1][rows], taken))
        excesses.append(charts.excess_variances)
    x, y = (
        replace(side, advice_limit=limits.advice_limit(excess, side.chance_excess))
        for side, excess in zip((scales[0].x, scales[0].y), np.transpose(excesses), strict=True)
    )
    scales = [replace(scales[0], x=x, y=y), *scales[1:]]
    factors = limits.quieting_factors(np.vstack(scores), request.arl0)
    edges = np.cumsum([sum(len(view.lams) for view in scale.views) for scale in scales])
    return tuple(map(_with_limits, scales, np.split(factors, edges)))
