"""The robust method's constants, for a steady plant and for an unsteady one.

A model stores its own copy of those that a monitor needs, so changing them breaks no model.
Nearly every real plant is unsteady: its sensors' noise comes and goes. It needs quick adaptation
and a firm cap. On a steady plant these would only cost sensitivity.
"""

import math
from dataclasses import dataclass

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.conditioning import AR1, AR2, MEAN, PER_RESIDUAL_SD, PER_SD
from edgeisvd.spc.fit.runs import to_recursive_residuals
from edgeisvd.spc.fit.side_fitting import COLUMNS_AT_ONCE
from edgeisvd.spc.rows.operation import breaks_in

SPANS = (1, 4, 16)
FEWEST_MEANS = 300  # that the history must give a slow scale
LAMS = (0.012, 0.035, 0.1)
DELAYED_LAM, SLOW_LAM = 0.012, 0.035
FOLLOW_SHARE = 0.17  # of a scale's smallest lambda; above 0.25 the following would overshoot
CAUSE_RATE = 0.008
BLOCK_ROWS, FEWEST_BLOCKS = 50, 6
CONVINCING_ROWS = 1800  # fewer can pass for steady by luck


@dataclass(frozen=True)
class Tuning:
    """`first` and `again` are explained in condition.h, the rest in whiten.h and scale.h."""

    steady: bool
    first: dict[str, float]
    again: dict[str, float]
    cap: float
    discount_power: float

    def cap_for(self, sensors: int) -> float:
        """A wide side's chart has no room for a rise in its noise, and loses little by a cap."""
        return min(self.cap, 0.82 + 8 / sensors)

    def again_for(self, sensors: int) -> dict[str, float]:
        """A wide side's mean square is known sooner. An allowance below 1 holds it level."""
        return self.again | {
            "side_rate": max(min(sensors / 100, 0.5), 1 - 250 / sensors, 0.012),
            "side_allowance": min(1.04, 0.85 + 1.9 / sensors),
        }


# Scaling a sensor before the whitening would upset it, so the first pass leaves much alone.
_FIRST = {"fast_rate": 0.2, "longest_gap": 20.0, "side_rate": 0.0, "side_allowance": math.inf}
_AGAIN = {"fast_rate": 0.2, "longest_gap": math.inf, "least_variance": 1.0, "deadband": 1.25}
_GENTLE = {"slow_rate": 0.012, "fast_allowance": 3.0}
_QUICK = {"slow_rate": 0.03, "fast_allowance": 1.5}
STEADY = Tuning(
    steady=True,
    first=_FIRST | _GENTLE | {"level_rate": 0.04, "least_variance": 0.1, "deadband": 4.0},
    again=_AGAIN | _GENTLE | {"level_rate": 0.002},
    cap=1.4,
    discount_power=0.5,
)
UNSTEADY = Tuning(
    steady=False,
    first=_FIRST | _QUICK | {"level_rate": 0.15, "least_variance": 0.02, "deadband": 1.25},
    again=_AGAIN | _QUICK | {"level_rate": 0.04},
    cap=0.8,
    discount_power=0.3,
)


def chance_excess(sensors: int) -> float:
    """What the strongest direction's variance exceeds 1 by in pure noise, at the most."""
    return math.sqrt(2 * sensors * CAUSE_RATE) + 1.2 * sensors * CAUSE_RATE


def is_steady(raw: Floats, settings: Floats) -> bool:
    """A short history is believed only if its sensors have no memory either, as few plants' do."""
    memory = np.hypot(settings[AR1], settings[AR2])[settings[PER_SD] > 0]
    if len(raw) < CONVINCING_ROWS and np.mean(memory**2) > 0.01 + 6 / len(raw):
        return False
    return unsteadiness(raw, settings) < 1


def unsteadiness(raw: Floats, settings: Floats) -> float:
    """Return how unlike chance the sensors' level or noise varies by block; above 1 is clear."""
    blocks = (len(raw) - 2) // BLOCK_ROWS
    if blocks < FEWEST_BLOCKS:
        return 0.0
    columns = np.flatnonzero(settings[PER_SD])
    columns = columns[:: -(-len(columns) // COLUMNS_AT_ONCE)]
    its = settings[:, columns]
    scaled = raw[: blocks * BLOCK_ROWS + 2, columns]
    scaled = (np.where(np.isfinite(scaled), scaled, np.nan) - its[MEAN]) * its[PER_SD]
    residuals = scaled[2:] - its[AR1] * scaled[1:-1] - its[AR2] * scaled[:-2]
    to_recursive_residuals(residuals, breaks_in(raw)[2 : len(scaled)])
    residuals = np.clip(residuals * its[PER_RESIDUAL_SD], -3, 3)
    chance = math.sqrt(2 / (blocks - 1)) * (1.15 + 2.5 / math.sqrt(len(columns)))
    return max(_block_effect(one) for one in (residuals, np.abs(residuals))) / (0.1 + chance)


def _block_effect(values: Floats) -> float:
    """The root mean square, over sensors, of the log of their blocks' variance over chance's.

    A cycle makes the blocks more alike than chance would, which is no steadier.
    """
    count = np.maximum(np.isfinite(values).sum(axis=0), 1)
    values = np.nan_to_num(values - np.nansum(values, axis=0) / count)
    sums = values.reshape(-1, BLOCK_ROWS, values.shape[1]).sum(axis=1)
    between = (sums**2).sum(axis=0) * len(sums) / (len(sums) - 1)
    return math.sqrt(np.mean(np.log((between + 1e-9) / ((values**2).sum(axis=0) + 1e-9)) ** 2))
