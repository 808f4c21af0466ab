"""(13) to (16): each channel's limits, from what the history shows of it."""

import math
from dataclasses import replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.faults import parameters, tables
from edgeisvd.spc.faults.model import FaultModel
from edgeisvd.spc.faults.tables import STEP_ROWS
from edgeisvd.spc.fit.request import Request

Steps = NDArray[np.floating[Any]]  # the first axis counts steps; NaN is missing
Mask = NDArray[np.bool_]


class Wander(NamedTuple):
    """(13) How far the levels moved in the history."""

    own: Floats  # w of each sensor
    plant: float  # their mean
    ranges: Floats  # of the means of the readings, and of the residuals

    @property
    def shared(self) -> Floats:
        """Where most sensors wander, the others have only happened to keep their levels."""
        return np.maximum(self.own, self.plant)

    @property
    def steady(self) -> Mask:
        return self.shared <= parameters.STEADY_WANDER


def _mean(values: Steps) -> Floats:
    present = np.maximum((~np.isnan(values)).sum(axis=0), 1)
    return np.asarray(np.nansum(values, axis=0, dtype=np.float64) / present)


def _parts(values: Steps, count: int) -> list[Steps]:
    return np.array_split(values, min(count, len(values)))


def ceiling_of(sizes: Steps) -> Steps:
    """A size beyond this is an event of the history, and no part of normal operation."""
    peaks = np.array([np.fmax.reduce(part) for part in _parts(sizes, parameters.PARTS)])
    # Parts in which a sensor had no readings say nothing of it. They sort last.
    known = np.maximum((peaks > 0).sum(axis=0, keepdims=True) - 1, 0)
    peaks = np.sort(np.where(peaks > 0, peaks, np.nan), axis=0)
    typical = np.take_along_axis(peaks, (parameters.TYPICAL_PART * known).astype(np.intp), axis=0)
    return np.asarray(parameters.MOST_OVER_TYPICAL * np.nan_to_num(typical[0]))


def typical_mean(sizes: Steps) -> Floats:
    return _mean(np.minimum(sizes, ceiling_of(sizes)))


def wander_of(means: Steps, watched: Mask) -> Wander:
    """`means` are those of the readings and of the residuals, as (steps, 2, sensors)."""
    readings, residuals = (
        of_one - _mean(of_one).astype(means.dtype) for of_one in means.swapaxes(0, 1)
    )
    quarters = [_mean(part) for part in _parts(readings, parameters.FOLDS)]
    own = np.minimum(np.mean(np.square(quarters), axis=0), 1)
    sizes = (
        np.abs(np.nan_to_num(of_one, copy=False), out=of_one) for of_one in (readings, residuals)
    )
    ranges = np.array([np.quantile(size, 0.99, axis=0) for size in sizes], np.float64)
    return Wander(own, float(own[watched].mean()) if watched.any() else 0.0, ranges)


def advice_limits(trends: Steps, usual_noise: Floats, watched: Mask) -> Floats:
    """`trends` are those of the mean and of the noise, as (steps, 2, sensors)."""
    sizes = np.abs(trends)
    farthest, noisiest = np.minimum(sizes.max(axis=0), ceiling_of(sizes))
    shifted = np.maximum(parameters.SHIFTED_FACTOR * farthest, parameters.LEAST_SHIFTED)
    noisy = np.maximum(parameters.NOISY_FACTOR * noisiest, parameters.LEAST_NOISY * usual_noise)
    noisy = np.maximum(noisy, usual_noise + parameters.LEAST_EXTREMES["noise"])
    return np.where(watched, [shifted, noisy], np.inf)


def usual_extremes(deviations: Steps) -> Floats:
    """(14) `deviations` are 0 where a feature was missing."""
    deviations = np.minimum(deviations, ceiling_of(deviations))
    rms = np.sqrt(np.mean(deviations**2, axis=0, dtype=np.float64))
    extreme = np.quantile(deviations, parameters.QUANTILE, axis=0)
    return np.asarray(np.maximum(extreme, parameters.LEAST_RMS * rms))


def _rarity_factor(rows: float, sensors: int) -> float:
    """(16) Limits grow as a normal quantile does, with the ARL and with the number of sensors."""

    def quantile(rows: float, sensors: int) -> float:
        chances = max(rows / STEP_ROWS, 1) * sensors * len(parameters.CHANNELS)
        return -NormalDist().inv_cdf(0.5 / chances)

    reference = quantile(parameters.REFERENCE_ROWS, parameters.REFERENCE_SENSORS)
    return quantile(rows, max(sensors, parameters.REFERENCE_SENSORS)) / reference


def with_fitted_limits(
    model: FaultModel, extremes: Floats, wander: Wander, watched: Mask, request: Request
) -> FaultModel:
    """(15) `extremes` has a row for each channel."""
    rarity = _rarity_factor(request.arl0 * request.subgroup, int(watched.sum()))
    settings, channels = np.empty_like(model.channel_settings), []
    for number, (plan, channel) in enumerate(zip(parameters.CHANNELS, model.channels, strict=True)):
        margin = rarity * parameters.MARGINS[plan.kind]
        most_learned = 1 + parameters.LEARNING_FACTOR * wander.plant
        extreme = np.maximum(extremes[number], parameters.LEAST_EXTREMES[plan.kind])
        if plan.kind == "noise":
            least = parameters.LEAST_NOISE_SHARES[plan.feature] * model.usual[plan.feature]
            extreme = np.maximum(extreme, least)
            usual_range, allowance = extreme, 1 + parameters.NOISE_WANDER_FACTOR * wander.shared
        else:
            usual_range = wander.ranges[plan.feature]
            allowance = 1 + parameters.WANDER_FACTOR * wander.own**2
        if plan.kind == "level":
            allowance *= 1 + parameters.LEVEL_WANDER_FACTOR * wander.shared**2
            most_learned = min(most_learned, parameters.MOST_LEVEL_LEARNED)
        settings[number, tables.LIMIT] = np.where(watched, margin * allowance * extreme, np.inf)
        settings[number, tables.LARGE] = parameters.LARGE_FACTOR * wander.own * usual_range
        channels.append(channel._replace(learned_margin=margin, most_learned=most_learned))
    sensor_settings = model.sensor_settings.copy()
    shortening = (
        parameters.STEADY_WANDER / np.maximum(wander.shared, parameters.STEADY_WANDER)
    ) ** 2
    sensor_settings[tables.NORMAL_AFTER] = np.maximum(
        np.ceil(parameters.LONGEST_STEPS * shortening), parameters.SHORTEST_STEPS
    )
    model = replace(
        model, channels=tuple(channels), sensor_settings=sensor_settings, channel_settings=settings
    )
    return model if request.follow else _never_accepting(model)


def _never_accepting(model: FaultModel) -> FaultModel:
    settings = model.sensor_settings.copy()
    settings[tables.NORMAL_AFTER] = math.inf
    channels = tuple(
        channel if channel.restarts else channel._replace(baseline_rate=0.0)
        for channel in model.channels
    )
    tuning = model.tuning | {"brief_steps": math.inf}
    return replace(model, tuning=tuning, channels=channels, sensor_settings=settings)
