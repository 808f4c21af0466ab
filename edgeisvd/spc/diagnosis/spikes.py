"""Finds the readings that a trend leaves off its axis, because they would flatten all the rest."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.rows.wild_rows import MOST_WILD_ROWS

# Beyond the range of the readings' running median, in widths of that range. For plain noise this
# is some twelve standard deviations.
SPIKE_DISTANCE = 3


def spikes_in(readings: Floats) -> NDArray[np.bool_]:
    """Mark the readings that are far from all others, and as short-lived as wild ones are."""
    known, window = readings[np.isfinite(readings)], 2 * MOST_WILD_ROWS + 1
    if len(known) < window:
        return np.zeros(len(readings), np.bool_)
    lasting = np.sort(sliding_window_view(known, window))[:, MOST_WILD_ROWS]
    low, high = float(lasting.min()), float(lasting.max())
    reach = SPIKE_DISTANCE * (high - low) or np.inf  # a constant sensor has nothing else to show
    return (readings < low - reach) | (readings > high + reach)
