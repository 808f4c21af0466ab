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
from edgeisvd.spc.robust.fit import limits
from edgeisvd.spc.robust.fit.conditioning import fit_conditioning, fit_settings
from edgeisvd.spc.robust.fit.costs import costs_of
from edgeisvd.spc.robust.fit.held_out import HeldOut
from edgeisvd.spc.robust.fit.limits import LimitBasis
from edgeisvd.spc.robust.fit.main_directions import MainDirectionsFit, main_basis
from edgeisvd.spc.robust.fit.scale_fitting import FittedScale, ScaleFit, ViewPlan, seen_together
from edgeisvd.spc.robust.fit.tuning import choose_tuning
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
    chosen, settings = choose_tuning(raw, settings)
    spans = [span for span in parameters.SPANS[1:] if _has_enough_means(raw, span, request)]
    other_share = (1 - parameters.PLAIN_SHARE) / (2 + 3 * len(spans))
    in_step = ViewPlan(0, request.lams, request.patterns, request.patterns is not None)
    delayed = [ViewPlan(lag, (parameters.DELAYED_LAM,)) for lag in (1, -1)]
    slow = [ViewPlan(lag, (parameters.SLOW_LAM,)) for lag in (0, 1, -1)]

    def conditioned(rows: list[Floats], settings: list[Floats]) -> list[FittedSide]:
        return [
            fit_conditioning(*side, chosen.sensor_pass)
            for side in zip(rows, names, settings, strict=True)
        ]

    def with_limits(
        fit: ScaleFit, plans: list[ViewPlan], plain_share: float, plain_effort: float
    ) -> tuple[TimeScale, LimitBasis, HeldOut]:
        """The first view has this share of the false alarms and of the simulation's effort."""
        fitted = fit.fit(plans)
        budgets = [(plain_share, plain_effort), *[(other_share, parameters.OTHER_EFFORT)] * 2]
        simulated = [_simulate(fitted, n, *budgets[n], request) for n in range(len(plans))]
        time_scale = fitted.time_scale
        del fitted  # a wide history's whitened rows are large
        held_out = HeldOut(fit, plans, time_scale, raw, request)
        lams = [lam for plan in plans for lam in plan.lams]
        bases = [
            LimitBasis(limit, reference, usual, liveliness, trace, in_sample, lam, chosen.steady)
            for (limit, reference, usual, liveliness), trace, in_sample, lam in zip(
                np.vstack(simulated), held_out.trace.T, held_out.in_sample, lams, strict=True
            )
        ]
        return _times_limits(time_scale, np.array([b.limit() for b in bases])), bases[0], held_out

    sides = conditioned(raw, settings)
    fit = ScaleFit(1, raw, sides, chosen, request)
    has_main = any(main_basis(side) is not None for side in fit.whitened_sides)
    plain_share = parameters.PLAIN_SHARE / (1 + has_main)
    main_effort = parameters.MAIN_EFFORT * has_main
    single_rows, basis, held_out = with_limits(
        fit, [in_step, *delayed], plain_share, 1 - main_effort
    )
    time_scales, costs = [single_rows], costs_of(basis, held_out)
    if has_main:
        fit = MainDirectionsFit(single_rows, raw, chosen, request)
        time_scales.append(with_limits(fit, [in_step], plain_share, main_effort)[0])
    for number, span in enumerate(spans):
        request.report(0.6 + 0.3 * (number + 1) / (len(spans) + 1))
        means = [means_of(side, span) for side in raw]
        settings = [chosen.settings_for(side) for side in means]
        if all(side[PER_SD].any() for side in settings):
            fit = ScaleFit(span, means, conditioned(means, settings), chosen, request)
            time_scales.append(with_limits(fit, slow, other_share, parameters.OTHER_EFFORT)[0])
    request.report(0.9)
    return RobustFit(_quiet_on_history(time_scales, raw, request), sides, costs)


def _has_enough_means(raw: list[Floats], span: int, request: Request) -> bool:
    """A break costs two means, so short runs leave a slow time scale nothing."""
    means = len(raw[0]) // span
    lost = 2 * int(min(breaks_in(side).sum() for side in raw))
    return means - lost >= max(
        parameters.FEWEST_MEANS, parameters.FEWEST_SLOW_SUBGROUPS * request.subgroup, lost
    )


def _simulate(
    fitted: FittedScale, number: int, share: float, effort: float, request: Request
) -> Floats:
    """Return for each chart of a view the first four fields of its `LimitBasis`.

    The view has this share of the false alarms, and this share of the effort.
    """
    view, span = fitted.time_scale.views[number], fitted.time_scale.span
    arl, reference = (asked / share / span for asked in (request.arl0, parameters.REFERENCE_ARL))
    x, y = seen_together(view, fitted.x, fitted.y)
    request = replace(request, rank=min(request.rank, x.shape[1], y.shape[1]))
    progress = 0.6 * (effort > 0.5)  # only the longest simulation tells how far it has come
    calibration = Calibration(x, y, *fitted.seen[number], view.lams, request, effort, progress)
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
