"""Fits the fault detector on one mode's history."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.faults import limits, parameters, tables
from edgeisvd.spc.faults.model import FaultModel
from edgeisvd.spc.faults.regression import Regression, fit_regression
from edgeisvd.spc.faults.tables import MEAN, NOISE, STEP_ROWS, Channel, State
from edgeisvd.spc.fit.pieces import NO_ROWS, Reals, columns_of, is_wide, row_blocks
from edgeisvd.spc.fit.request import Request


class Prediction(NamedTuple):
    """The centre of some standardised rows, and the regression of the sensors that move in them."""

    centre: Floats
    moving: NDArray[np.intp]
    regression: Regression | None


Fold = tuple[int, int, Prediction]  # a part's first step, its end, and what the other parts predict


def fit_faults(rows: Sequence[Floats], request: Request) -> FaultModel:
    """`rows` are the raw x and y, already paired for any lag, with their marks of breaks."""
    x, y = (_without_events(side) for side in rows)
    centre, sd, z = _standardised(x, y)
    watched = sd > 0
    model = _unlimited(x.shape[1], request.subgroup, centre, sd)
    model = _with_prediction(model, _prediction_from(z, NO_ROWS))
    folds = _folds(len(x) // STEP_ROWS, z)
    del z
    # The first pass shows how noisy each sensor is, and so which rows of the later ones are wild.
    _learn_noises(model, x, y)
    wander = limits.wander_of(_trace(model, x, y, "features", np.s_[:NOISE]), watched)
    _learn_noises(model, x, y)
    trends = _trace(model, x, y, "trends", [MEAN, NOISE])
    advice_limits = limits.advice_limits(trends, model.usual[NOISE], watched)
    del trends
    model = replace(model, steady=wander.steady, advice_limits=advice_limits)
    groups = np.array_split(np.arange(len(model.channels)), parameters.CHANNEL_GROUPS)
    extremes = np.vstack([_usual_extremes(model, x, y, folds, channels) for channels in groups])
    model = limits.with_fitted_limits(model, extremes, wander, watched, request)
    scores, _ = model.detector(request.subgroup)[0].trace(x, y, np.empty(0, np.intp))
    return replace(model, usual_score=float(np.median(scores[len(scores) // 2 :])))


def _without_events(side: Floats) -> Floats:
    """Return the side without the readings that lie far beyond those of most of the history."""
    side, events = np.ascontiguousarray(side, np.float64), {}
    for sensor, column in enumerate(columns_of(side)):
        present = np.flatnonzero(np.isfinite(column))
        if len(present) > 1:
            readings = column[present]
            distances = np.abs(readings - np.median(readings))
            ceiling = limits.ceiling_of(distances)
            is_lively = np.median(np.abs(np.diff(readings))) > parameters.LIVELY_SHARE * ceiling
            most = parameters.LIVELY_EVENT_CEILINGS if is_lively else parameters.EVENT_CEILINGS
            if len(rows := present[distances > most * ceiling]):
                events[sensor] = rows
    side = side.copy() if events else side
    for sensor, rows in events.items():
        side[rows, sensor] = np.nan
    return side


def _standardised(x: Floats, y: Floats) -> tuple[Floats, Floats, Reals]:
    """Return each sensor's mean and standard deviation, and a sample of standardised rows.

    Readings far beyond the others are pulled in, so that they set neither.
    """
    every = math.ceil(len(x) / parameters.MOST_REGRESSION_ROWS)
    sensors = x.shape[1] + y.shape[1]
    centre, sd = np.zeros(sensors), np.zeros(sensors)
    precision = np.float32 if is_wide(x) or is_wide(y) else np.float64
    z = np.zeros((len(x[::every]), sensors), precision, order="F")
    for i, column in enumerate(columns_of(x, y)):
        present = np.isfinite(column)
        readings = np.sort(column[present])
        if len(readings) < 2 * STEP_ROWS or readings[0] == readings[-1]:
            centre[i] = readings[len(readings) // 2] if len(readings) else 0
            continue
        tail = max(int(parameters.TAIL_SHARE * len(readings)), 2)
        low, high = readings[tail], readings[-1 - tail]
        room = parameters.TAIL_ROOM * (high - low) or math.inf
        pulled_in = np.clip(column, low - room, high + room)
        centre[i], sd[i] = pulled_in[present].mean(), pulled_in[present].std()
        if sd[i] <= 1e-13 * abs(centre[i]) or sd[i] < 1e-150:  # nothing but rounding
            sd[i] = 0
        else:
            z[:, i] = np.where(present, (pulled_in - centre[i]) / sd[i], 0)[::every]
    return centre, sd, z


def _unlimited(p: int, subgroup: int, centre: Floats, sd: Floats) -> FaultModel:
    """Return a model that never signals."""
    sensors = len(sd)
    settings = np.zeros((tables.SENSOR_SETTINGS, sensors))
    settings[tables.CENTRE], settings[tables.PER_SD] = centre, 1 / np.where(sd > 0, sd, 1)
    settings[tables.USUAL + NOISE :] = 1
    channels = tuple(
        Channel(
            plan.feature, 1 / plan.average_steps, 1 / plan.baseline_steps, plan.block_steps,
            learned_margin=0.0, most_learned=1.0, restarts=plan.kind == "change",
        )
        for plan in parameters.CHANNELS
    )  # fmt: skip
    tuning = parameters.TUNING | {
        "most_missing": float(np.sum(sd == 0) + max(parameters.MOST_MISSING * np.sum(sd > 0), 1))
    }
    return FaultModel(
        p, subgroup, tuning, channels, settings, np.zeros((0, sensors)),
        np.full((len(channels), tables.CHANNEL_SETTINGS, sensors), np.inf),
        np.zeros(sensors, np.bool_), np.zeros((2, sensors)),
    )  # fmt: skip


def _prediction_from(z: Reals, left_out: range) -> Prediction:
    """A copy of the other rows would set the peak of memory, so they are borrowed in place."""
    start, end, count = left_out.start, left_out.stop, len(z) - len(left_out)
    aside, last = z[start:end].copy("K"), z[max(end, count) :]
    for gap, filling in zip(z[start : start + len(last)].T, last.T, strict=True):
        gap[:] = filling
    rows = z[:count]
    centre, moving = rows.mean(axis=0, dtype=np.float64), np.flatnonzero(rows.any(axis=0))
    shift = centre.astype(z.dtype)
    rows -= shift
    centred = rows if len(moving) == len(centre) else rows[:, moving]
    regression = fit_regression(centred) if len(moving) > 1 else None
    rows += shift
    z[start:end] = aside
    return Prediction(centre, moving, regression)


def _folds(steps: int, z: Reals) -> list[Fold]:
    return [
        (start, end, _prediction_from(z, range(start * len(z) // steps, end * len(z) // steps)))
        for start, end in pairwise(np.linspace(0, steps, parameters.FOLDS + 1).astype(int))
    ]


def _with_prediction(model: FaultModel, prediction: Prediction) -> FaultModel:
    settings, (centre, moving, regression) = model.sensor_settings.copy(), prediction
    settings[tables.CENTRE] += centre / settings[tables.PER_SD]
    settings[tables.GAIN], settings[tables.PARTNER] = 1, np.arange(model.sensors)
    loadings = np.zeros((len(regression.loadings) if regression else 0, model.sensors))
    if regression:
        loadings[:, moving], settings[tables.GAIN, moving] = regression.loadings, regression.gain
        settings[tables.PARTNER, moving] = moving[regression.partner.astype(np.intp)]
    return replace(model, sensor_settings=settings, loadings=loadings)


def _learn_noises(model: FaultModel, x: Floats, y: Floats) -> None:
    noises = _trace(model, x, y, "features", np.s_[NOISE:])
    for usual, sizes in zip(model.usual[NOISE:], noises.swapaxes(0, 1), strict=True):
        usual[:] = np.maximum(limits.typical_mean(sizes), parameters.LEAST_NOISE)


def _trace(model: FaultModel, x: Floats, y: Floats, table: str, rows: Any) -> NDArray[np.float32]:
    """Return these rows of one of the state's tables, after each step."""
    detector, _ = model.detector(STEP_ROWS)
    places = getattr(State.of(np.arange(len(detector.state)), model.sensors), table)[rows]
    return detector.trace(x, y, places.ravel())[1].reshape(-1, *places.shape)


def _usual_extremes(
    model: FaultModel, x: Floats, y: Floats, folds: list[Fold], channels: NDArray[np.intp]
) -> Floats:
    """Return (channels, sensors). Each part of the history is judged by the others."""
    deviations = np.zeros((len(x) // STEP_ROWS, len(channels), model.sensors), np.float32)
    for start, end, prediction in folds:
        detector, _ = _with_prediction(model, prediction).detector(STEP_ROWS)
        state = State.of(np.arange(len(detector.state)), model.sensors)
        places = state.watch[channels, tables.DEVIATION].ravel()
        lead_in = np.s_[max(start - parameters.LEAD_IN_STEPS, 0) * STEP_ROWS : start * STEP_ROWS]
        detector.trace(x[lead_in], y[lead_in], np.empty(0, np.intp))
        part = deviations[start:end].reshape(-1, places.size)
        for steps in row_blocks(part):
            first = (start + steps.start) * STEP_ROWS
            rows = np.s_[first : first + len(part[steps]) * STEP_ROWS]
            part[steps] = detector.trace(x[rows], y[rows], places)[1]
    return np.array([limits.usual_extremes(of_one) for of_one in deviations.swapaxes(0, 1)])
