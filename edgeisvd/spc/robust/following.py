"""Tells a signal that ended with its link from one whose link has become normal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edgeisvd.spc.arrays import Floats, along, as_svd
from edgeisvd.spc.robust.running import SIGNAL_AT, RunningTimeScale, RunningView

LEAST_COSINE = 0.5  # between the last signal's pattern and the link's, on either side


class FollowedLink(NamedTuple):
    """The most that a view's normal links have moved since the fit. Sizes are in limits."""

    size: float
    lately: float  # what the newest rows show of it
    u: Floats
    v: Floats


def became_normal(time_scales: Sequence[RunningTimeScale], subgroup: int, taken: int) -> bool:
    """See `Monitor.link_became_normal`. The time scales come fastest first."""
    last = max(time_scales, key=lambda running: running.highest[SIGNAL_AT])
    if not last.highest[SIGNAL_AT] or not last.model.tuning["follow_rate"]:
        return False
    if last.link_has_ended:
        return False
    for time_scale in time_scales[: time_scales.index(last) + 1]:
        link = max(
            (_followed_link(time_scale, view, subgroup, taken) for view in time_scale.views),
            key=lambda followed: followed.size,
        )
        # A slow time scale clears last, but a faster one shows first that the link has ended.
        if link.size > 1 and link.lately < 0.5:
            return False
    cosines = [
        abs(side.signal @ pattern) for side, pattern in zip(last.sides, link[2:], strict=True)
    ]
    return bool(link.size > 0.25 and link.lately > 0.75 and max(cosines) > LEAST_COSINE)


def _followed_link(
    time_scale: RunningTimeScale, running: RunningView, subgroup: int, taken: int
) -> FollowedLink:
    view = running.view
    (u1, w1, v1), (u0, w0, v0) = running.sigma0, view.sigma0
    u, sizes, v = as_svd(np.hstack([u1, u0]), np.hstack([w1, -w0]), np.hstack([v1, v0]))
    # Half of the chart's memory: the least in which a link that has ended can clear.
    x, y = view.paired(*time_scale.last_rows(taken, int(subgroup / view.lams[0] / 2) + 2))
    lately = float((x @ u[:, 0]) @ (y @ v[:, 0])) / max(len(x), 1)
    lately -= along(view.sigma0, u[:, 0], v[:, 0])
    return FollowedLink(sizes[0] / view.limits[0], lately / view.limits[0], u[:, 0], v[:, 0])
