"""Tells a steady plant from an unsteady one, and gathers the constants for each."""

import math
from dataclasses import dataclass

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.conditioning import AR1, AR2, MEAN, PER_RESIDUAL_SD, PER_SD
from edgeisvd.spc.fit.runs import to_recursive_residuals
from edgeisvd.spc.fit.side_fitting import COLUMNS_AT_ONCE
from edgeisvd.spc.robust import parameters
from edgeisvd.spc.rows.operation import breaks_in

LAMS = parameters.LAMS


@dataclass(frozen=True)
class Tuning:
    """The constants that depend on the kind of plant. See parameters.py."""

    steady: bool
    sensor_pass: dict[str, float]
    whitened_pass: dict[str, float]
    cap: float
    discount_power: float

    def cap_for(self, sensors: int) -> float:
        return min(self.cap, parameters.widest_cap(sensors))

    def whitened_pass_for(self, sensors: int) -> dict[str, float]:
        return self.whitened_pass | {
            "side_rate": parameters.side_rate(sensors),
            "side_allowance": parameters.side_allowance(sensors),
        }


STEADY = Tuning(
    steady=True,
    sensor_pass=parameters.STEADY_SENSOR_PASS,
    whitened_pass=parameters.STEADY_WHITENED_PASS,
    cap=parameters.STEADY_CAP,
    discount_power=parameters.STEADY_DISCOUNT_POWER,
)
UNSTEADY = Tuning(
    steady=False,
    sensor_pass=parameters.UNSTEADY_SENSOR_PASS,
    whitened_pass=parameters.UNSTEADY_WHITENED_PASS,
    cap=parameters.UNSTEADY_CAP,
    discount_power=parameters.UNSTEADY_DISCOUNT_POWER,
)


def is_steady(raw: Floats, settings: Floats) -> bool:
    """A short history is believed only if its sensors have no memory either, as few plants' do."""
    memory = np.hypot(settings[AR1], settings[AR2])[settings[PER_SD] > 0]
    if len(raw) < parameters.CONVINCING_ROWS and np.mean(memory**2) > parameters.most_memory(
        len(raw)
    ):
        return False
    return unsteadiness(raw, settings) < 1


def unsteadiness(raw: Floats, settings: Floats) -> float:
    """Return how unlike chance the sensors' level or noise varies by block; above 1 is clear."""
    blocks = (len(raw) - 2) // parameters.BLOCK_ROWS
    if blocks < parameters.FEWEST_BLOCKS:
        return 0.0
    columns = np.flatnonzero(settings[PER_SD])
    columns = columns[:: -(-len(columns) // COLUMNS_AT_ONCE)]
    chosen = settings[:, columns]
    scaled = raw[: blocks * parameters.BLOCK_ROWS + 2, columns]
    scaled = (np.where(np.isfinite(scaled), scaled, np.nan) - chosen[MEAN]) * chosen[PER_SD]
    residuals = scaled[2:] - chosen[AR1] * scaled[1:-1] - chosen[AR2] * scaled[:-2]
    to_recursive_residuals(residuals, breaks_in(raw)[2 : len(scaled)])
    residuals = np.clip(
        residuals * chosen[PER_RESIDUAL_SD], -parameters.BLOCK_CLIP, parameters.BLOCK_CLIP
    )
    allowed = parameters.BLOCK_TOLERANCE + parameters.block_chance(blocks, len(columns))
    return max(_block_effect(residuals), _block_effect(np.abs(residuals))) / allowed


def _block_effect(values: Floats) -> float:
    """The root mean square, over sensors, of the log of their blocks' variance over chance's.

    A cycle makes the blocks more alike than chance would, which is no steadier.
    """
    count = np.maximum(np.isfinite(values).sum(axis=0), 1)
    values = np.nan_to_num(values - np.nansum(values, axis=0) / count)
    sums = values.reshape(-1, parameters.BLOCK_ROWS, values.shape[1]).sum(axis=1)
    between = (sums**2).sum(axis=0) * len(sums) / (len(sums) - 1)
    return math.sqrt(np.mean(np.log((between + 1e-9) / ((values**2).sum(axis=0) + 1e-9)) ** 2))
