"""Fits one time scale, all but its limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from edgeisvd.spc.arrays import Floats, Sigma0, as_svd
from edgeisvd.spc.fit.patterns import estimate_sigma0, leading, no_patterns
from edgeisvd.spc.fit.pieces import NO_ROWS, Reals, for_search, is_wide, side_by_side
from edgeisvd.spc.fit.request import Request
from edgeisvd.spc.robust import parameters
from edgeisvd.spc.robust.fit.finishing import FinishedSide, finish, leaves_blanks_out, whitened
from edgeisvd.spc.robust.fit.side_whitening import WhitenedSide
from edgeisvd.spc.robust.fit.tuning import Tuning
from edgeisvd.spc.robust.fit.whitening import balancing_maps
from edgeisvd.spc.robust.time_scales import TimeScale, TimeScaleSide, View

T = TypeVar("T")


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


def seen_together(view: View, x: Reals, y: Reals) -> tuple[Reals, Reals]:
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
        whitened_sides: list[WhitenedSide],
        tuning: Tuning,
        request: Request,
    ) -> None:
        self._span, self._raw, self._whitened = span, raw, whitened_sides
        self._tuning, self._request, self._follow = tuning, request, request.follow
        self._rng = np.random.default_rng([request.seed, span])

    def fit(self, plans: list[ViewPlan], left_out: range = NO_ROWS) -> FittedScale:
        finished = self._sides(left_out)
        (x_side, x, *_), (y_side, y, *_) = finished
        # With a narrow side the links need no search.
        searched = (for_search(x), for_search(y)) if is_wide(x) and is_wide(y) else (x, y)
        views, seen = [], []
        for plan in plans:
            view = View(plan.lag, plan.lams, (1.0,) * len(plan.lams), no_patterns(0, 0), 0)
            links, found, hidden = self._normal_links(
                *seen_together(view, *searched), plan, bool(left_out)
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

    def _sides(self, left_out: range) -> list[FinishedSide]:
        sides = [side[left_out] for side in self._whitened]
        if not self._tuning.steady:
            maps = balancing_maps(
                [rows for rows, _ in self._of_each(whitened, sides, left_out)],
                [side.watched for side in sides],
            )
            sides = [replace(s, balancing=m) for s, m in zip(sides, maps, strict=True)]
        return self._of_each(finish, sides, left_out)

    def _of_each(
        self,
        work: Callable[[TimeScaleSide, Floats, range, Floats | None], T],
        sides: list[TimeScaleSide],
        left_out: range,
        bases: Sequence[Floats | None] = (None, None),
    ) -> list[T]:
        jobs = [
            partial(work, side, raw, left_out, basis)
            for side, raw, basis in zip(sides, self._raw, bases, strict=True)
        ]
        return side_by_side(jobs, self._request.helper)

    def _normal_links(
        self, x: Reals, y: Reals, plan: ViewPlan, in_part: bool
    ) -> tuple[int, Sigma0, Sigma0]:
        """Return how many links stand out, the patterns to keep, and one that may be hidden."""
        hidden = none = no_patterns(x.shape[1], y.shape[1])
        links = min(plan.links or 0, x.shape[1], y.shape[1])
        if not in_part:
            standing, hidden = estimate_sigma0(
                x, y, plan.links and links, self._rng, self._request.helper
            )
            links = standing[1].size
        kept = (
            links if self._tuning.steady or plan.exact else max(links, parameters.UNSTEADY_PATTERNS)
        )
        room = min(
            max(kept, links + parameters.SPARE_PATTERNS * self._follow), x.shape[1], y.shape[1]
        )
        if not room:
            return 0, none, hidden
        u0, w, v0 = leading(
            x, y, np.full(len(x), 1 / len(x)), none, room, self._rng, self._request.helper
        )
        return links, (u0, w * (np.arange(len(w)) < kept), v0), none if kept > links else hidden
