"""The rows of the detector's tables, as csrc/faults/faults.h lays them out and explains them."""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple, Self

from numpy.typing import NDArray

STEP_ROWS = 5

# Features. Adding RESIDUAL to one gives the same feature of the residual.
MEAN, NOISE, SWING, FEATURES, RESIDUAL = 0, 2, 4, 6, 1
# A sensor's settings. USUAL has a row for each feature.
CENTRE, PER_SD, GAIN, PARTNER, NORMAL_AFTER, USUAL = range(6)
SENSOR_SETTINGS = USUAL + FEATURES
# A channel's settings.
LIMIT, LARGE, CHANNEL_SETTINGS = range(3)
# The totals.
ROWS, STEPS, HOLDING, SCORE, FIRST_SIGNAL, LAST_SIGNAL = range(6)
TOP_SCORE, TOP_CHANNEL, TOP_SENSOR, TOP_DEVIATION, TOTALS = range(6, 11)
# A channel's state.
AVERAGE, BASELINE, WEIGHT, DEVIATION, PEAK, THIS_BLOCK, LAST_BLOCK = range(7)
AGE, SIZE, EARLIER, RECALL, WATCH = range(7, 12)


class Channel(NamedTuple):
    """What all the sensors of one channel share."""

    feature: int
    rate: float
    baseline_rate: float
    block_steps: float
    learned_margin: float
    most_learned: float
    restarts: bool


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
        table = block[TOTALS:].reshape(-1, sensors)
        edges = accumulate([0, 2 * STEP_ROWS, FEATURES, FEATURES, 2, 1, len(table)])
        rows, features, trends, gaps, filled, watch = (table[a:b] for a, b in pairwise(edges))
        watch = watch.reshape(-1, WATCH, sensors)
        return cls(block[:TOTALS], rows, features, trends, gaps, filled, watch)
