"""(13) to (16): each channel's limits, from what the history shows of it."""

import math
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.faults import parameters, tables
from edgeisvd.spc.faults.model import FaultModel
from edgeisvd.spc.faults.tables import NOISE, STEP_ROWS
from edgeisvd.spc.fit.request import Request

Steps = NDArray[np.floating[Any]]  # the first axis counts steps; NaN is missing
Mask = NDArray[np.bool_]


def _mean(values: Steps) -> Floats:
    present = np.maximum((~np.isnan(values)).sum(axis=0), 1)
    return np.asarray(np.nansum(values, axis=0, dtype=np.float64) / present)


def _parts(values: Steps, count: int) -> list[Steps]:
    return np.array_split(values, min(count, len(values)))


def _ceiling(sizes: Steps) -> Floats:
    """A size beyond this is an event of the history, and no part of normal operation."""
    peaks = np.array([np.nan_to_num(part).max(axis=0) for part in _parts(sizes, parameters.PARTS)])
    typical = np.quantile(peaks, parameters.TYPICAL_PART, axis=0, method="lower")
    return np.asarray(parameters.MOST_OVER_TYPICAL * typical, np.float64)


def typical_mean(sizes: Steps) -> Floats:
    return _mean(np.minimum(sizes, _ceiling(sizes).astype(sizes.dtype)))


def wander_and_range(means: Steps) -> tuple[Floats, Floats]:
    """(13) The share of the variance that lies between the history's quarters, and the range."""
    ceiling = _ceiling(np.abs(means)).astype(means.dtype)
    means = np.clip(means, -ceiling, ceiling)
    means -= _mean(means)
    between = np.mean([_mean(part) ** 2 for part in _parts(means, parameters.FOLDS)], axis=0)
    wander = np.minimum(between / (_mean(means**2) + 1e-9), 1)
    return wander, np.quantile(np.abs(np.nan_to_num(means)), 0.99, axis=0).astype(np.float64)


def _with_plants(wander: Floats, watched: Mask) -> Floats:
    """Where most sensors wander, the others have only happened to keep their levels."""
    return np.maximum(wander, wander[watched].mean() if watched.any() else 0)


def is_steady(wander: Floats, watched: Mask) -> Mask:
    return _with_plants(wander, watched) < parameters.STEADY_WANDER


def advice_limits(trends: Steps, usual_noise: Floats, watched: Mask) -> Floats:
    """A sensor that was constant is shifted once it reads anything else, and is never noisy."""
    sizes = np.abs(trends)
    farthest, noisiest = np.minimum(sizes.max(axis=0), _ceiling(sizes))
    shifted = np.maximum(parameters.SHIFTED_FACTOR * farthest, parameters.LEAST_SHIFTED)
    noisy = np.maximum(parameters.NOISY_FACTOR * noisiest, parameters.LEAST_NOISY * usual_noise)
    noisy = np.maximum(noisy, usual_noise + parameters.LEAST_NOISE_CHANGE)
    return np.where(watched, [shifted, noisy], np.inf)


def _rarity_factor(rows: float, sensors: int) -> float:
    """(16) Limits grow as a normal quantile does, with the ARL and with the number of sensors."""

    def quantile(rows: float, sensors: int) -> float:
        chances = max(rows / STEP_ROWS, 1) * sensors * len(parameters.CHANNELS)
        return -NormalDist().inv_cdf(0.5 / chances)

    reference = quantile(parameters.REFERENCE_ROWS, parameters.REFERENCE_SENSORS)
    return quantile(rows, max(sensors, parameters.REFERENCE_SENSORS)) / reference


def _usual_extreme(deviations: Steps) -> Floats:
    """(14)"""
    deviations = np.minimum(deviations, _ceiling(deviations))
    rms = np.sqrt(np.mean(deviations**2, axis=0))
    extreme = np.quantile(deviations, parameters.QUANTILE, axis=0)
    return np.asarray(np.maximum(extreme, parameters.LEAST_RMS * rms))


def with_limits(
    model: FaultModel,
    deviations: Steps,
    wander: Floats,
    level_range: Floats,
    watched: Mask,
    request: Request,
) -> FaultModel:
    """`wander` and `level_range` have a row for the readings and one for the residuals."""
    rarity = _rarity_factor(request.arl0 * request.subgroup, int(watched.sum()))
    own, shared = wander[0], _with_plants(wander[0], watched)
    settings, channels = np.empty_like(model.channel_settings), []
    for number, channel in enumerate(model.channels):
        margin, extreme = (
            rarity * parameters.CHANNELS[number][-1],
            _usual_extreme(deviations[:, number]),
        )
        least = 1 + parameters.WANDER_FLOOR * own**2
        if channel.feature < NOISE:
            extreme = np.maximum(extreme, parameters.LEAST_CHANGE * least)
            extreme *= 1 + parameters.WANDER_LEVEL * shared * channel.is_level
            large = parameters.LARGE_RANGES * level_range[channel.feature]
        else:
            share = parameters.LEAST_NOISE_SHARE * model.usual[channel.feature]
            extreme = np.max([extreme, share, parameters.LEAST_NOISE_CHANGE * least], axis=0)
            large = parameters.LARGE_RANGES * extreme
            extreme *= 1 + parameters.WANDER_NOISE * shared
        settings[number, tables.LIMIT] = np.where(watched, margin * extreme, np.inf)
        settings[number, tables.LARGE] = (
            ~model.steady * large * (1 + parameters.WANDER_LARGE * own**2)
        )
        factor = parameters.LEVEL_LEARNED_FACTOR if channel.is_level else parameters.LEARNED_FACTOR
        channel = channel._replace(learned_margin=margin * factor)
        if channel.is_level and not request.follow:
            channel = channel._replace(baseline_rate=0.0)
        channels.append(channel)
    settings[:, tables.NORMAL_AFTER] = np.where(
        model.steady, parameters.STEADY_STEPS, parameters.WANDERING_STEPS
    )
    if not request.follow:
        settings[:, tables.LARGE], settings[:, tables.NORMAL_AFTER] = 0, math.inf
    return replace(model, channels=tuple(channels), channel_settings=settings)
