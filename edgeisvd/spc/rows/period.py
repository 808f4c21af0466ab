"""Estimates the sample period."""

import numpy as np
from numpy.typing import ArrayLike


def usual_period(times: ArrayLike) -> float | None:
    """Return the usual seconds from one row to the next, or None if the times do not show it."""
    steps = np.diff(np.sort(times))
    if not (moving := steps > 0).any():
        return None
    # Rows may share a coarse time stamp.
    share = moving.mean() if moving.mean() < 0.9 else 1
    period = float(f"{np.median(steps[moving]) * share:.4g}")
    return period if period < 1e9 else None
