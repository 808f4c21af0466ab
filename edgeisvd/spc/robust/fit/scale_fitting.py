"""Fits one time scale, all but its limits."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats, Sigma0, as_svd
from edgeisvd.spc.conditioning import FROZEN_AFTER, PER_SD, Side
from edgeisvd.spc.fit.history import main_directions
from edgeisvd.spc.fit.patterns import estimate_sigma0, leading, no_patterns
from edgeisvd.spc.fit.request import Request
from edgeisvd.spc.fit.side_fitting import FittedSide
from edgeisvd.spc.robust import parameters
from edgeisvd.spc.robust.fit.conditioning import fit_conditioning, fit_settings
from edgeisvd.spc.robust.fit.tuning import Tuning
from edgeisvd.spc.robust.fit.whitening import balancing_maps, whitening_map
from edgeisvd.spc.robust.running import RunningTimeScaleSide
from edgeisvd.spc.robust.time_scales import LinearMap, TimeScale, TimeScaleSide, View

ROWS_AT_ONCE = 256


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
    return (x[seen], y[seen]) if _leaves_blanks_out(float(seen.mean()), len(x)) else (x, y)


def _leaves_blanks_out(share_seen: float, rows: int) -> bool:
    """A few are not worth a copy of the history."""
    many = share_seen < parameters.MOSTLY_SEEN - parameters.STARTING_BLANKS / rows
    return many and share_seen * rows >= parameters.FEWEST_SEEN


def _whitened(side: TimeScaleSide, raw: Floats, whole: bool = True) -> tuple[Floats, Floats]:
    """Return the rows after the compiled whitening, and their mean gain."""
    running, result, gain = RunningTimeScaleSide(side), np.empty_like(raw), np.zeros(raw.shape[1])
    for start in range(0, len(raw), ROWS_AT_ONCE):
        values, gains, _ = running.sensor_pass.apply(raw[start : start + ROWS_AT_ONCE])
        assert gains is not None
        running.whitener.apply(values, gains, whole)
        result[start : start + ROWS_AT_ONCE] = values
        gain += gains.sum(axis=0)
    return result, np.maximum(gain / len(raw), 1e-3)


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
        used: NDArray[np.bool_] | slice = slice(None)
        if left_out:
            used = np.ones(len(self._raw[0]), np.bool_)
            used[left_out] = False
        sides = [self._whitening(number, used) for number in range(2)]
        if not self._tuning.steady:
            maps = balancing_maps(
                [_whitened(side, raw)[0][used] for side, raw in zip(sides, self._raw, strict=True)],
                [side.watched for side in sides],
            )
            sides = [replace(s, balancing=m) for s, m in zip(sides, maps, strict=True)]
        (x_side, x, x_gain), (y_side, y, y_gain) = (
            _finished(side, raw, used) for side, raw in zip(sides, self._raw, strict=True)
        )
        views, seen = [], []
        for plan in plans:
            view = View(plan.lag, plan.lams, (1.0,) * len(plan.lams), no_patterns(0, 0), 0)
            links, found, hidden = self._normal_links(
                *seen_together(view, x, y), plan, bool(left_out)
            )
            u0, w, v0 = found
            sigma0 = as_svd(_at_full_gain(x_side, u0, x_gain), w, _at_full_gain(y_side, v0, y_gain))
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

    def _whitening(self, number: int, used: NDArray[np.bool_] | slice) -> TimeScaleSide:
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
            decorrelated = _whitened(side, self._raw[number], whole=False)[0]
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
        links = plan.links or 0
        if not in_part:
            standing, hidden = estimate_sigma0(x, y, plan.links, self._rng)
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


def _finished(
    side: TimeScaleSide, raw: Floats, used: NDArray[np.bool_] | slice
) -> tuple[TimeScaleSide, Floats, Floats]:
    """Give the side unit variance and its strongest direction. Return it, its rows and gain."""
    values, gain = _whitened(side, raw)
    values = values[used]
    usable = len(values) * max(
        float(np.minimum(gain / parameters.FULL_GAIN, 1)[side.watched].sum()), 1
    )
    factor = 1 / math.sqrt(float(np.vdot(values, values)) / usable or 1)
    values *= factor
    if _leaves_blanks_out(share_seen := float(values.any(axis=1).mean()), len(values)):
        gain = gain / share_seen
    basis = main_directions(values, side.watched)
    narrow = values @ basis
    variances, vectors = np.linalg.eigh(narrow.T @ narrow / len(values))
    cause = np.append(basis @ vectors[:, -1], max(variances[-1] - 1, side.chance_excess))
    return replace(side, output_factor=factor, cause=cause), values, gain


def _at_full_gain(side: TimeScaleSide, patterns: Floats, gain: Floats) -> Floats:
    """The history's gaps made its links look weaker than they are."""
    return side.balancing.apply(side.balancing.apply(patterns.T, -1) / gain).T
