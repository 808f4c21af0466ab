"""Fits one time scale, all but its limits."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edgeisvd.spc.arrays import Floats, Sigma0, as_svd
from edgeisvd.spc.conditioning import FROZEN_AFTER, PER_SD, Side
from edgeisvd.spc.fit.patterns import estimate_sigma0, leading, no_patterns
from edgeisvd.spc.fit.request import Request
from edgeisvd.spc.fit.side_fitting import FittedSide
from edgeisvd.spc.robust import parameters
from edgeisvd.spc.robust.fit.conditioning import fit_conditioning, fit_settings
from edgeisvd.spc.robust.fit.finishing import (
    FinishedSide,
    Used,
    finish,
    leaves_blanks_out,
    whitened,
)
from edgeisvd.spc.robust.fit.tuning import Tuning
from edgeisvd.spc.robust.fit.whitening import balancing_maps, whitening_map
from edgeisvd.spc.robust.time_scales import LinearMap, TimeScale, TimeScaleSide, View


@dataclass(frozen=True)
class ViewPlan:
    """What the caller asks of a view."""

    lag: int
    lams: tuple[float, ...]
    links: int | None = None  # None to find how many are normal
    exact: bool = False  # the user has said how many, so no weaker ones are kept


@dataclass(frozen=True, eq=False)
class FittedScale:
    """A time scale with limits of 1, and what their calibration needs."""

    time_scale: TimeScale
    x: Floats  # the history, whitened
    y: Floats
    seen: list[tuple[Sigma0, Sigma0]]  # for each view, its normal links and one that may be hidden


def seen_together(view: View, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return the view's rows without those that breaks or gaps have left blank on a side.

    Links and limits must hold for a plant that never stops, too.
    """
    x, y = view.paired(x, y)
    seen = x.any(axis=1) & y.any(axis=1)
    return (x[seen], y[seen]) if leaves_blanks_out(float(seen.mean()), len(x)) else (x, y)


class ScaleFit:
    """Fits a time scale on the whole history, and again on parts of it."""

    def __init__(
        self,
        span: int,
        raw: list[Floats],
        conditioned: list[FittedSide],
        tuning: Tuning,
        request: Request,
    ) -> None:
        self._span, self._raw, self._conditioned = span, raw, conditioned
        self._tuning, self._follow = tuning, request.follow
        self._rng = np.random.default_rng([request.seed, span])
        # A few numbers a sensor, so they are fitted only once.
        self._whitened_passes: list[Side | None] = [None, None]

    def fit(self, plans: list[ViewPlan], left_out: slice | None = None) -> FittedScale:
        used: Used = slice(None)
        if left_out:
            used = np.ones(len(self._raw[0]), np.bool_)
            used[left_out] = False
        finished = self._sides(used)
        (x_side, x, *_), (y_side, y, *_) = finished
        views, seen = [], []
        for plan in plans:
            view = View(plan.lag, plan.lams, (1.0,) * len(plan.lams), no_patterns(0, 0), 0)
            links, found, hidden = self._normal_links(
                *seen_together(view, x, y), plan, bool(left_out)
            )
            u0, w, v0 = found
            sigma0 = as_svd(finished[0].as_stored(u0), w, finished[1].as_stored(v0))
            views.append(replace(view, sigma0=sigma0, links=links))
            seen.append(((u0[:, w > 0], w[w > 0], v0[:, w > 0]), hidden))
        slowest = min(lam for plan in plans for lam in plan.lams)
        tuning = {
            "follow_rate": parameters.FOLLOW_SHARE * slowest if self._follow else 0.0,
            "follow_every": parameters.FOLLOW_EVERY,
            "return_allowance": parameters.RETURN_ALLOWANCE,
            "cause_rate": parameters.CAUSE_RATE,
            "discount_power": self._tuning.discount_power,
        } | parameters.END_TEST
        return FittedScale(TimeScale(self._span, x_side, y_side, tuple(views), tuning), x, y, seen)

    @cached_property
    def whitened_sides(self) -> list[TimeScaleSide]:
        """Of the whole history, before the balancing."""
        return [self._whitening(number, slice(None)) for number in range(2)]

    def _sides(self, used: Used) -> list[FinishedSide]:
        whole = isinstance(used, slice)
        sides = self.whitened_sides if whole else [self._whitening(n, used) for n in range(2)]
        if not self._tuning.steady:
            maps = balancing_maps(
                [whitened(side, raw)[0][used] for side, raw in zip(sides, self._raw, strict=True)],
                [side.watched for side in sides],
            )
            sides = [replace(s, balancing=m) for s, m in zip(sides, maps, strict=True)]
        return [finish(side, raw, used) for side, raw in zip(sides, self._raw, strict=True)]

    def _whitening(self, number: int, used: Used) -> TimeScaleSide:
        conditioned, width = self._conditioned[number], self._raw[number].shape[1]
        watched = conditioned.side.settings[PER_SD] > 0
        sensors = int(watched.sum())
        cap = self._tuning.cap_for(sensors)
        side = TimeScaleSide(
            sensor_pass=conditioned.side,
            whitening=whitening_map(conditioned.values[used], watched, cap),
            whitened_pass=conditioned.side,
            balancing=LinearMap.identity(width),
            cap=cap,
            output_factor=1.0,
            cause=np.eye(1, width + 1)[0],
            advice_limit=math.inf,
            chance_excess=parameters.chance_excess(sensors),
        )
        if (whitened_pass := self._whitened_passes[number]) is None:
            decorrelated = whitened(side, self._raw[number], whole=False)[0]
            settings = fit_settings(decorrelated)
            settings[FROZEN_AFTER] = 1e18  # the sensor pass has seen to that
            tuning = self._tuning.whitened_pass_for(sensors)
            whitened_pass = fit_conditioning(
                decorrelated, conditioned.side.names, settings, tuning
            ).side
            self._whitened_passes[number] = whitened_pass
        return replace(side, whitened_pass=whitened_pass)

    def _normal_links(
        self, x: Floats, y: Floats, plan: ViewPlan, in_part: bool
    ) -> tuple[int, Sigma0, Sigma0]:
        """Return how many links stand out, the patterns to keep, and one that may be hidden."""
        hidden = none = no_patterns(x.shape[1], y.shape[1])
        links = min(plan.links or 0, x.shape[1], y.shape[1])
        if not in_part:
            standing, hidden = estimate_sigma0(x, y, plan.links and links, self._rng)
            links = standing[1].size
        kept = (
            links if self._tuning.steady or plan.exact else max(links, parameters.UNSTEADY_PATTERNS)
        )
        room = min(
            max(kept, links + parameters.SPARE_PATTERNS * self._follow), x.shape[1], y.shape[1]
        )
        if not room:
            return 0, none, hidden
        u0, w, v0 = leading(x, y, np.full(len(x), 1 / len(x)), none, room, self._rng)
        return links, (u0, w * (np.arange(len(w)) < kept), v0), none if kept > links else hidden
