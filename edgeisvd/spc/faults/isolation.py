"""Tells the sensors that are at fault from those whose predictions they merely spoil."""

import math
from typing import NamedTuple

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.faults import tables
from edgeisvd.spc.faults.model import FaultModel
from edgeisvd.spc.faults.tables import MEAN, NOISE, RESIDUAL, STEP_ROWS, SWING, State

MOST_EXPLAINING = 32  # sensors whose effect on the others is worked out
# A residual that moved at least this share of what named sensors cannot explain is named too.
UNEXPLAINED_SHARE = 0.7
SD_PER_NOISE = math.sqrt(math.pi) / 2  # of white noise, whose mean step from row to row is 1
# White noise swings from step to step by 0.45 of its noise. Far from that, it is an oscillation.
NOISE_SWINGS = (0.2, 1.0)


class Finding(NamedTuple):
    sensor: int
    kind: str
    actual: float
    expected: float
    band: float
    steps: float  # since it began


def limits_now(model: FaultModel, state: State) -> Floats:
    """(9), as (channels, sensors)."""
    margins = np.array([[channel.learned_margin] for channel in model.channels])
    fitted = model.channel_settings[:, tables.LIMIT]
    return np.asarray(np.maximum(fitted, margins * state.watch[:, tables.LEARNED]))


def findings(model: FaultModel, state: State) -> list[Finding]:
    """Return the sensors at fault, the worst first, or else the one with the highest score."""
    watch, limits = state.watch, limits_now(model, state)
    signed = np.copysign(
        watch[:, tables.DEVIATION], watch[:, tables.AVERAGE] - watch[:, tables.BASELINE]
    )
    signals = watch[:, tables.AGE] > 0
    if not signals.any():
        channel, sensor = state.totals[[tables.TOP_CHANNEL, tables.TOP_SENSOR]].astype(int)
        signals[channel, sensor] = True
        signed[channel, sensor] = state.totals[tables.TOP_DEVIATION]
    sizes = np.abs(signed) / limits
    named = _at_fault(model, state, signals, sizes)
    worst_first = sorted(named, key=lambda i: -(sizes[:, i] * signals[:, i]).max())
    return [
        _finding(
            model, state, i, np.where(signals[:, i], sizes[:, i], -1), signed[:, i], limits[:, i]
        )
        for i in worst_first
    ]


def _at_fault(model: FaultModel, state: State, signals: np.ndarray, sizes: Floats) -> list[int]:
    features = np.array([channel.feature for channel in model.channels])
    of_residual = features % 2 == RESIDUAL
    own_size = sizes[~of_residual].max(axis=0)
    named = sorted(np.flatnonzero(signals[~of_residual].any(axis=0)), key=lambda i: -own_size[i])
    loadings, gain = model.loadings, model.sensor_settings[tables.GAIN]

    def effect(sensors: list[int]) -> Floats:
        """How far every residual moves with each of these readings."""
        columns = -loadings.T @ loadings[:, sensors]
        columns[sensors, np.arange(len(sensors))] += 1
        return np.asarray(gain[:, None] * columns)

    for number in np.flatnonzero(of_residual & signals.any(axis=1)):
        watch, feature = state.watch[number], features[number]
        moved = _moved(state, number, feature)
        suspects = signals[number].copy()
        while len(named) < MOST_EXPLAINING:
            suspects[named] = False
            effects = effect(named)
            if feature < NOISE:
                left = np.abs(moved - effects @ np.linalg.lstsq(effects[named], moved[named])[0])
            else:
                added = moved * (moved + 2 * watch[tables.BASELINE])  # to the square of the noise
                spoilt = 2 * effects**2 @ np.maximum(added[named], 0)
                left = np.sqrt(np.maximum(added - spoilt, 0) + watch[tables.BASELINE] ** 2)
                left -= watch[tables.BASELINE]
            left = left * suspects / model.channel_settings[number, tables.LIMIT]
            if not suspects.any() or (named and left.max() < UNEXPLAINED_SHARE):
                break
            # The likeliest single cause has the largest residual for its gain.
            likelihood = np.abs(moved) / np.sqrt(gain) * (1 + own_size / 4)
            unexplained = suspects & (left >= min(left.max(), UNEXPLAINED_SHARE))
            named.append(int(np.argmax(np.where(unexplained, likelihood, -1))))
    return [int(i) for i in named]


def _moved(state: State, channel: int, feature: int) -> Floats:
    watch = state.watch[channel]
    away = watch[tables.AVERAGE] - watch[tables.BASELINE]
    # A signalling average is kept near its limit, which would hide how the residuals compare.
    latest = np.nan_to_num(state.features[feature] - watch[tables.BASELINE])
    is_far = (watch[tables.DEVIATION] > np.abs(away) * (1 + 1e-9)).any()
    return np.asarray(latest if is_far else away)


def _finding(
    model: FaultModel, state: State, sensor: int, sizes: Floats, signed: Floats, limits: Floats
) -> Finding:
    """`sizes` are the sensor's deviations over their limits, and -1 where there is no signal."""
    features = np.array([channel.feature for channel in model.channels])
    centre, per_sd = model.sensor_settings[[tables.CENTRE, tables.PER_SD], sensor]
    watch, trends = state.watch[:, :, sensor], state.trends[:, sensor]
    latest = np.where(np.isnan(state.features[:, sensor]), trends, state.features[:, sensor])
    # The reading's own channels come before its residual's, which other faults may have moved.
    rank = np.where(sizes < 0, -1, 1 - 1 / (2 + sizes) + (features % 2 != RESIDUAL))
    level = int(np.argmax(np.where(features < NOISE, rank, -2)))
    noise = int(np.argmax(np.where(features >= NOISE, rank, -2)))
    part = features[noise] % 2
    added_noise, added_swing = (trends - model.usual[:, sensor])[[NOISE + part, SWING + part]]
    offset = trends[features[level]] - watch[level, tables.BASELINE]
    # A step is one large swing too, but then the mean moves as much as it swings.
    is_level = sizes[level] >= 0 and (
        sizes[noise] < 0 or abs(offset) > 0.7 * max(added_swing, added_noise)
    )
    chosen = level if is_level else noise
    steps = max(watch[chosen, tables.AGE], 1)
    band = float(limits[chosen] / per_sd)
    if is_level:
        away = latest[features[level]] - watch[level, tables.BASELINE]
        reading = latest[MEAN]
        if away * np.sign(signed[level]) < abs(signed[level]):
            if features[level] == MEAN:
                reading += signed[level] - away
            away = signed[level]
        actual, expected = (centre + value / per_sd for value in (reading, reading - away))
        kind = "high" if away > 0 else "low"
        return Finding(sensor, kind, float(actual), float(expected), band, steps)
    low, high = (share * added_noise for share in NOISE_SWINGS)
    kind = "noisy" if low <= added_swing <= high else "oscillating"
    to_sd = SD_PER_NOISE * (math.sqrt(STEP_ROWS) if features[noise] >= SWING else 1) / per_sd
    usual = watch[noise, tables.BASELINE]
    now = max(usual + signed[noise], trends[features[noise]])
    return Finding(
        sensor, kind, float(now * to_sd), float(usual * to_sd), float(limits[noise] * to_sd), steps
    )
