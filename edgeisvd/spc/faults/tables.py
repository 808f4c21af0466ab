"""The rows of the detector's tables, as csrc/faults/faults.h lays them out and explains them."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

STEP_ROWS = 5

# Features. Adding RESIDUAL to one gives the same feature of the residual.
MEAN, NOISE, SWING, FEATURES, RESIDUAL = 0, 2, 4, 6, 1
# A sensor's settings. WILD has two rows.
CENTRE, PER_SD, GAIN, PARTNER, WILD, SENSOR_SETTINGS = 0, 1, 2, 3, 4, 6
# A channel's settings.
LIMIT, LARGE, NORMAL_AFTER, CHANNEL_SETTINGS = range(4)
# The totals.
ROWS, STEPS, SCORE, FIRST_SIGNAL, LAST_SIGNAL = range(5)
TOP_SCORE, TOP_CHANNEL, TOP_SENSOR, TOP_DEVIATION, TOTALS = range(5, 10)
# A channel's state.
AVERAGE, BASELINE, WEIGHT, DEVIATION, LEARNED, THIS_BLOCK, LAST_BLOCK = range(7)
AGE, LARGEST, EARLIER, RECALL, WATCH = range(7, 12)


class Channel(NamedTuple):
    feature: int
    rate: float
    baseline_rate: float
    block_steps: float
    learned_margin: float
    is_level: bool


class State(NamedTuple):
    """Views of the detector's state. All but `totals` have one column a sensor."""

    totals: NDArray[Any]
    rows: NDArray[Any]
    features: NDArray[Any]
    trends: NDArray[Any]
    gaps: NDArray[Any]
    filled: NDArray[Any]
    watch: NDArray[Any]  # (channels, WATCH, sensors)

    @classmethod
    def of(cls, block: NDArray[Any], sensors: int) -> Self:
        edges = np.cumsum([2 * STEP_ROWS, FEATURES, FEATURES, 2, 1])
        rows, features, trends, gaps, filled, watch = np.split(
            block[TOTALS:].reshape(-1, sensors), edges
        )
        watch = watch.reshape(-1, WATCH, sensors)
        return cls(block[:TOTALS], rows, features, trends, gaps, filled, watch)
