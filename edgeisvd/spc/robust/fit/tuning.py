"""Tells whether a plant is steady, drifting or unsteady, and gathers the constants for each."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.conditioning import AR1, AR2, MEAN, PER_RESIDUAL_SD, PER_SD
from edgeisvd.spc.fit.pieces import column_blocks
from edgeisvd.spc.fit.runs import to_recursive_residuals
from edgeisvd.spc.robust import parameters
from edgeisvd.spc.robust.fit.conditioning import fit_settings, settings_for_drift, without_drift
from edgeisvd.spc.rows.operation import breaks_in


@dataclass(frozen=True)
class Tuning:
    """The constants that depend on the kind of plant. See parameters.py."""

    steady: bool
    sensor_pass: dict[str, float]
    whitened_pass: dict[str, float]
    cap: float
    discount_power: float
    drifts: bool = False

    def settings_for(self, raw: Floats) -> Floats:
        settings = fit_settings(raw)
        if not self.drifts:
            return settings
        return settings_for_drift(settings, without_drift(raw, settings, self.sensor_pass))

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
DRIFTING = [
    replace(STEADY, drifts=True, sensor_pass=STEADY.sensor_pass | {"level_rate": rate})
    for rate in parameters.DRIFT_RATES
]
UNSTEADY = Tuning(
    steady=False,
    sensor_pass=parameters.UNSTEADY_SENSOR_PASS,
    whitened_pass=parameters.UNSTEADY_WHITENED_PASS,
    cap=parameters.UNSTEADY_CAP,
    discount_power=parameters.UNSTEADY_DISCOUNT_POWER,
)


def choose_tuning(raw: list[Floats], settings: list[Floats]) -> tuple[Tuning, list[Floats]]:
    """Return the kind of plant that this history shows, and each side's settings for that kind."""
    if all(map(_is_steady, raw, settings)):
        return STEADY, settings
    for tuning in DRIFTING:
        for_drift = []
        for side, plain in zip(raw, settings, strict=True):
            detrended = without_drift(side, plain, tuning.sensor_pass)
            for_drift.append(settings_for_drift(plain, detrended))
            if not _only_drifts(detrended, for_drift[-1]):
                break
        else:
            return tuning, for_drift
    return UNSTEADY, settings


def shows_unsteadiness(raw: list[Floats], settings: list[Floats]) -> bool:
    """Whether an unsteady history shows that it is, and is not merely too short to rule it out."""
    return not all(map(_has_even_blocks, raw, settings))


def _is_steady(raw: Floats, settings: Floats) -> bool:
    return _is_convincing(len(raw), settings) and _has_even_blocks(raw, settings)


def _has_even_blocks(raw: Floats, settings: Floats) -> bool:
    if len(raw) - 2 < parameters.FEWEST_BLOCKS * parameters.BLOCK_ROWS:
        return True
    columns, breaks, levels, noises = _tested_columns(settings), breaks_in(raw), [], []
    for block, readings in column_blocks(raw[:, columns]):
        own = settings[:, columns[block]]
        scaled = (np.where(np.isfinite(readings), readings, np.nan) - own[MEAN]) * own[PER_SD]
        residuals = _residuals(scaled, own)
        to_recursive_residuals(residuals, breaks[2 : len(residuals) + 2])
        residuals = residuals.clip(-parameters.BLOCK_CLIP, parameters.BLOCK_CLIP)
        levels.append(_block_effects(residuals))
        noises.append(_block_effects(np.abs(residuals)))
    return all(_is_chance(np.concatenate(effects), len(raw) - 2) for effects in (levels, noises))


def _only_drifts(detrended: Floats, settings: Floats) -> bool:
    """Whether the noise is steady, and the running level keeps up with the drift."""
    if not _is_convincing(len(detrended), settings):
        return False
    columns = _tested_columns(settings)
    residuals = _residuals(detrended[:, columns], settings[:, columns])
    if (rows := len(residuals)) < parameters.FEWEST_BLOCKS * parameters.BLOCK_ROWS:
        return False
    residuals = residuals.clip(-parameters.BLOCK_CLIP, parameters.BLOCK_CLIP)
    # A running level that has no drift to follow makes the blocks' levels more alike than chance.
    levels = np.maximum(_block_effects(residuals) - math.log(parameters.DRIFT_LEFT), 0)
    return _is_chance(levels, rows) and _is_chance(_block_effects(np.abs(residuals)), rows)


def _is_convincing(rows: int, settings: Floats) -> bool:
    """A short history is believed only if its sensors have no memory either, as few plants' do."""
    memory = np.hypot(settings[AR1], settings[AR2])[settings[PER_SD] > 0]
    return rows >= parameters.CONVINCING_ROWS or np.mean(memory**2) <= parameters.most_memory(rows)


def _tested_columns(settings: Floats) -> NDArray[np.intp]:
    columns = np.flatnonzero(settings[PER_SD])
    return columns[:: -(-len(columns) // parameters.MOST_TESTED)]


def _residuals(scaled: Floats, settings: Floats) -> Floats:
    """Return what the AR(2) leaves, in its own standard deviations, for whole blocks of rows."""
    scaled = scaled[: (len(scaled) - 2) // parameters.BLOCK_ROWS * parameters.BLOCK_ROWS + 2]
    residuals = scaled[2:] - settings[AR1] * scaled[1:-1] - settings[AR2] * scaled[:-2]
    return np.asarray(residuals * settings[PER_RESIDUAL_SD])


def _block_effects(values: Floats) -> Floats:
    """Return for each sensor the log of the variance of its blocks over what chance gives."""
    count = np.maximum(np.isfinite(values).sum(axis=0), 1)
    values = np.nan_to_num(values - np.nansum(values, axis=0) / count)
    sums = values.reshape(-1, parameters.BLOCK_ROWS, values.shape[1]).sum(axis=1)
    between = (sums**2).sum(axis=0) * len(sums) / (len(sums) - 1)
    return np.asarray(np.log((between + 1e-9) / ((values**2).sum(axis=0) + 1e-9)))


def _is_chance(effects: Floats, rows: int) -> bool:
    """Either sign counts: a cycle makes the blocks more alike than chance, which is no steadier."""
    chance = parameters.block_chance(rows // parameters.BLOCK_ROWS, len(effects))
    return math.sqrt(np.mean(effects**2)) < parameters.BLOCK_TOLERANCE + chance
