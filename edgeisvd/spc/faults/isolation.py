"""Tells the sensors that are at fault from those whose predictions they merely spoil."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.faults import parameters, tables
from edgeisvd.spc.faults.model import FaultModel
from edgeisvd.spc.faults.tables import MEAN, NOISE, RESIDUAL, STEP_ROWS, SWING, State

SD_PER_NOISE = math.sqrt(math.pi) / 2  # of white noise, whose mean step from row to row is 1


class Symptom(NamedTuple):
    """What is wrong with one sensor, in its own units; see `FaultSensor`."""

    sensor: int
    kind: str
    actual: float
    expected: float
    band: float
    steps: float  # since it began


class Standing(NamedTuple):
    """Where every channel stands, each as (channels, sensors)."""

    signals: NDArray[np.bool_]
    deviations: Floats  # with their signs
    limits: Floats
    shares: Floats  # of the limits


def symptoms(model: FaultModel, state: State) -> list[Symptom]:
    """Return the sensors at fault, the worst first, or else the one with the highest score."""
    standing = _standing(model, state)
    worst = (standing.shares * standing.signals).max(axis=0)
    named = sorted(_at_fault(model, state, standing), key=lambda sensor: -worst[sensor])
    telling = _telling_channels(model, standing)
    return [_symptom(model, state, standing, sensor, *telling[sensor]) for sensor in named]


def _standing(model: FaultModel, state: State) -> Standing:
    watch, fitted = state.watch, model.channel_settings[:, tables.LIMIT]
    margins = np.array([[channel.learned_margin] for channel in model.channels])
    most = np.array([[channel.most_learned] for channel in model.channels])
    limits = np.clip(margins * watch[:, tables.PEAK], fitted, most * fitted)
    away = watch[:, tables.AVERAGE] - watch[:, tables.BASELINE]
    deviations, signals = np.copysign(watch[:, tables.DEVIATION], away), watch[:, tables.AGE] > 0
    if not signals[:, model.scored].any():
        channel, sensor = state.totals[[tables.TOP_CHANNEL, tables.TOP_SENSOR]].astype(int)
        signals[channel, sensor] = True
        deviations[channel, sensor] = state.totals[tables.TOP_DEVIATION]
    return Standing(signals, deviations, limits, np.abs(deviations) / limits)


def _features(model: FaultModel) -> NDArray[np.intp]:
    return np.array([channel.feature for channel in model.channels])


def _at_fault(model: FaultModel, state: State, standing: Standing) -> list[int]:
    """Sensors whose own readings signal, and as few others as explain the signalling residuals."""
    of_residual = _features(model) % 2 == RESIDUAL
    own_share = standing.shares[~of_residual].max(axis=0)
    named: list[int] = np.flatnonzero(standing.signals[~of_residual].any(axis=0)).tolist()
    shows_alone = bool(named)
    channels: list[int] = np.flatnonzero(of_residual & standing.signals.any(axis=1)).tolist()
    for number in sorted(channels, key=lambda number: -standing.shares[number].max()):
        moved = _moved(model, state, number)
        # The likeliest single cause has the largest residual for its gain, and has moved itself.
        likelihood = np.abs(moved) / np.sqrt(model.sensor_settings[tables.GAIN]) * (1 + own_share)
        while len(named) < parameters.MOST_EXPLAINING:
            suspects = standing.signals[number].copy()
            if named:
                left = _unexplained(model, state, number, moved, named) / standing.limits[number]
                left[named] = 0
                if not shows_alone and left.max() > parameters.SUSPECT_SHARE:
                    return _of_broken_relation(model, standing, of_residual)
                suspects &= left >= parameters.UNEXPLAINED_SHARE
            if not suspects.any():
                break
            tied = likelihood >= parameters.TIE_SHARE * likelihood[suspects].max()
            named += np.flatnonzero(suspects & tied).tolist()
    return named


def _of_broken_relation(
    model: FaultModel, standing: Standing, of_residual: NDArray[np.bool_]
) -> list[int]:
    """No single sensor explains the residuals. Name all that signal, and each side's worst."""
    named, shares = standing.signals.max(axis=0), standing.shares[of_residual].max(axis=0)
    for side in np.split(np.arange(model.sensors), [model.p]):
        worst = side[shares[side].argmax()]
        named[worst] |= shares[worst] > parameters.SUSPECT_SHARE
    return [int(sensor) for sensor in np.flatnonzero(named)]


def _moved(model: FaultModel, state: State, channel: int) -> Floats:
    watch, feature = state.watch[channel], model.channels[channel].feature
    if feature >= NOISE:
        return np.asarray(state.trends[feature] - watch[tables.BASELINE])
    away = watch[tables.AVERAGE] - watch[tables.BASELINE]
    # A signalling average is kept near its limit, which would hide how the residuals compare.
    if (watch[tables.DEVIATION] > np.abs(away) * (1 + 1e-9)).any():
        latest = state.features[feature] - watch[tables.BASELINE]
        away = np.where(np.isnan(latest), away, latest)
    return np.asarray(away)


def _unexplained(
    model: FaultModel, state: State, channel: int, moved: Floats, named: list[int]
) -> Floats:
    """What is left of the residuals' moves if the named sensors account for their own."""
    effects = -model.loadings.T @ model.loadings[:, named]  # of each named reading
    effects[named, np.arange(len(named))] += 1
    effects *= model.sensor_settings[tables.GAIN, :, None]
    if model.channels[channel].feature < NOISE:
        explained = effects @ np.linalg.lstsq(effects[named], moved[named], rcond=None)[0]
        # A baseline that does not signal follows its residual, so any part of this may be left.
        left = moved - np.clip(moved, np.minimum(explained, 0), np.maximum(explained, 0))
        # The baselines of the residuals of a swinging sensor were stopped at different moments.
        added = (state.trends - model.usual)[[NOISE + RESIDUAL, SWING + RESIDUAL]][:, named]
        unknown = parameters.SPOILING_ALLOWANCE * np.maximum(added.max(axis=0), 0)
        signalling = state.watch[channel, tables.AGE, named] > 0
        largest = signalling * state.watch[channel, tables.SIZE, named]
        unknown += np.maximum(largest - np.abs(moved[named]), 0)
        return np.asarray(np.abs(left) - np.abs(effects) @ unknown)
    usual = state.watch[channel, tables.BASELINE]
    added = moved * (moved + 2 * usual)  # independent noises add as squares
    sources = np.maximum(added[named], 0)
    is_certain = (state.watch[:, tables.AGE, named] > 0)[_features(model) % 2 != RESIDUAL].any(0)
    # A large swing enters the trend only bit by bit, so its latest distance counts too.
    latest = np.nan_to_num(state.features - state.trends)[MEAN + RESIDUAL, named]
    generous = parameters.SPOILING_ALLOWANCE**2 * np.maximum(sources, latest**2)
    spoilt = effects**2 @ np.where(is_certain, generous, sources)
    return np.asarray(np.sqrt(np.maximum(added - spoilt, 0) + usual**2) - usual)


def _telling_channels(model: FaultModel, standing: Standing) -> list[tuple[int, int]]:
    """For each sensor, the channel that shows most of its mean, and the one of its noise."""
    features, signals = _features(model)[:, None], standing.signals
    # The reading's own channels come before its residual's, which other faults may move.
    part = np.where((signals & (features % 2 != RESIDUAL)).any(axis=0), 0, RESIDUAL)
    rank = np.where(features % 2 == part, standing.shares + signals, -1)
    of_mean, of_noise = (
        np.where(among, rank, -2).argmax(axis=0).tolist()
        for among in (features < NOISE, features >= NOISE)
    )
    return list(zip(of_mean, of_noise, strict=True))


def _symptom(
    model: FaultModel, state: State, standing: Standing, sensor: int, of_mean: int, of_noise: int
) -> Symptom:
    of_rows = [number for number, channel in enumerate(model.channels) if channel.feature == NOISE]
    if of_rows and _has_burst_into_noise(model, state, of_rows[0], sensor):
        return _noisy_or_oscillating(model, state, standing, of_rows[0], sensor)
    if not standing.signals[of_noise, sensor] or _has_moved_one_way(model, state, of_mean, sensor):
        return _high_or_low(model, state, standing, of_mean, sensor)
    return _noisy_or_oscillating(model, state, standing, of_noise, sensor)


def _has_burst_into_noise(model: FaultModel, state: State, channel: int, sensor: int) -> bool:
    """Strong noise throws the mean about before the noise's own average has had time to rise."""
    latest, trend = state.features[NOISE, sensor], state.trends[NOISE, sensor]
    has_risen = trend > parameters.BURST_RISE * state.watch[channel, tables.BASELINE, sensor]
    distance = abs(state.features[MEAN, sensor] - state.trends[MEAN, sensor])
    return bool(has_risen and latest > max(parameters.BURST_LEAD * trend, distance))


def _added_noise_and_swing(model: FaultModel, state: State, part: int, sensor: int) -> list[float]:
    trends, usual = state.trends, model.usual
    return [trends[row, sensor] - usual[row, sensor] for row in (NOISE + part, SWING + part)]


def _has_moved_one_way(model: FaultModel, state: State, channel: int, sensor: int) -> bool:
    """A step or a ramp swings too, but its swings add up to the distance that it has gone."""
    part, baseline = model.channels[channel].feature, state.watch[channel, tables.BASELINE, sensor]
    trends = state.trends[:, sensor]
    added = max(_added_noise_and_swing(model, state, part, sensor))
    travelled = added / model.tuning["trend_rate"]
    is_fresh = abs(state.features[part, sensor] - baseline) > parameters.ONE_WAY_SHARE * travelled
    return bool(is_fresh or abs(trends[part] - baseline) > 2 * parameters.ONE_WAY_SHARE * added)


def _high_or_low(
    model: FaultModel, state: State, standing: Standing, channel: int, sensor: int
) -> Symptom:
    feature, watch = model.channels[channel].feature, state.watch[channel, :, sensor]
    latest = state.features[:, sensor]
    latest = np.where(np.isnan(latest), state.trends[:, sensor], latest)
    deviation = standing.deviations[channel, sensor]
    reading, away = latest[MEAN], latest[feature] - watch[tables.BASELINE]
    # An average lags behind a fresh step, and one step may stray back toward the baseline.
    if away * np.sign(deviation) < abs(deviation):
        reading += (deviation - away) * (feature == MEAN)
        away = deviation
    settings = model.sensor_settings[:, sensor]
    centre, per_sd = settings[tables.CENTRE], settings[tables.PER_SD]
    actual, expected = centre + reading / per_sd, centre + (reading - away) / per_sd
    band = standing.limits[channel, sensor] / per_sd
    kind = "high" if away > 0 else "low"
    return Symptom(sensor, kind, float(actual), float(expected), float(band), watch[tables.AGE])


def _noisy_or_oscillating(
    model: FaultModel, state: State, standing: Standing, channel: int, sensor: int
) -> Symptom:
    feature, watch = model.channels[channel].feature, state.watch[channel, :, sensor]
    trends, part = state.trends[:, sensor], feature % 2
    noise, swing = _added_noise_and_swing(model, state, part, sensor)
    is_white = parameters.LEAST_NOISE_SWING * noise <= swing <= parameters.MOST_NOISE_SWING * noise
    to_sd = SD_PER_NOISE / model.sensor_settings[tables.PER_SD, sensor]
    to_sd *= math.sqrt(STEP_ROWS) if feature >= SWING else 1
    usual, band = watch[tables.BASELINE], standing.limits[channel, sensor]
    now = max(usual + abs(standing.deviations[channel, sensor]), trends[feature])
    kind = "noisy" if is_white else "oscillating"
    if feature == NOISE and _has_burst_into_noise(model, state, channel, sensor):
        rows = state.rows[::2, sensor]
        steps = np.abs(np.diff(rows[np.isfinite(rows)]))
        kind, now = "noisy", max(now, steps.sum() / max(len(steps), 1))
    return Symptom(
        sensor,
        kind,
        float(now * to_sd),
        float(usual * to_sd),
        float(band * to_sd),
        watch[tables.AGE],
    )
