"""Marks on the link alarm: equation (24) of docs/equations.md.

The charts cannot tell a strong link from a much stronger one, because the conditioning scales
both down. So a mark's size is the variance of its sensors, which the conditioning follows.
"""

from collections.abc import Sequence

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.conditioning import FAST, PER_RESIDUAL_SD, PER_SD, SLOW, Side
from edgeisvd.spc.diagnosis.link import Diagnosis, carriers
from edgeisvd.spc.marks import parameters
from edgeisvd.spc.marks.pattern import AlarmPattern, SensorPart
from edgeisvd.spc.robust.scorer import RobustCharts
from edgeisvd.spc.robust.time_scales import TimeScale, TimeScaleSide


def link_pattern(scorer: RobustCharts, found: Diagnosis, mode: str) -> AlarmPattern:
    running = scorer.time_scales[_place_of(scorer, found.scale or 1)]
    parts, variances = [], []
    for label, side, weights in zip("xy", running.sides, (found.x, found.y), strict=True):
        conditioning = side.sensor_pass.side
        per_noise, places = _per_noise(conditioning), _places(conditioning)
        shares = np.zeros(len(per_noise))
        for sensor in carriers(weights, parameters.LEAST_WEIGHT, len(weights)):
            if per_noise[i := places[sensor.name]]:
                size, shares[i] = float(sensor.weight / per_noise[i]), sensor.weight**2
                parts.append(SensorPart(label, sensor.name, size, sensor.weight))
        shares /= shares.sum() or 1
        # The running variance lags behind a link that has only just begun.
        implied = 1 + found.strength * shares @ shares
        slow, fast = side.sensor_pass.memory[[SLOW, FAST]] @ shares
        variances.append(max(fast if fast > parameters.SUDDEN_RISE * slow else slow, implied))
    variance = float(np.mean(variances))
    return AlarmPattern("link", mode, found.score, tuple(parts), running.model.span, variance)


def set_link_marks(
    scorer: RobustCharts, normal: Sequence[AlarmPattern], real: Sequence[AlarmPattern]
) -> None:
    marks, models = [*normal, *real], [running.model for running in scorer.time_scales]
    places = [_place_of(scorer, mark.span) for mark in marks]
    gauges = [_gauge(mark, models[place]) for mark, place in zip(marks, places, strict=True)]
    patterns = [
        [np.r_[_whitened(mark, "x", model.x), _whitened(mark, "y", model.y)] for mark in marks]
        for model in models
    ]
    scorer.compiled.set_marks(
        np.array(patterns),
        np.array(gauges[: len(normal)]),
        np.array(places[: len(normal)], np.float64),
        parameters.FULL_LIKENESS,
    )


def _place_of(scorer: RobustCharts, span: int) -> int:
    """A mark may come from an earlier model, with a time scale that this one lacks."""
    spans = [running.model.span for running in scorer.time_scales]
    return spans.index(span if span in spans else max(s for s in spans if s < span))


def _per_noise(side: Side) -> Floats:
    return np.asarray(side.settings[PER_SD] * side.settings[PER_RESIDUAL_SD])


def _places(side: Side) -> dict[str, int]:
    return {name: place for place, name in enumerate(side.names)}


def _unit(vector: Floats) -> Floats:
    return vector / (float(np.linalg.norm(vector)) or 1)


def _weights(mark: AlarmPattern, label: str, side: TimeScaleSide) -> Floats:
    places, sizes = _places(side.sensor_pass), np.zeros(len(side.sensor_pass.names))
    for part in mark.parts:
        if part.side == label and part.name in places:
            sizes[places[part.name]] = part.size
    return _unit(sizes * _per_noise(side.sensor_pass))


def _whitened(mark: AlarmPattern, label: str, side: TimeScaleSide) -> Floats:
    whitened = side.whitening.apply(_weights(mark, label, side)) * _per_noise(side.whitened_pass)
    return _unit(side.balancing.apply(whitened))


def _gauge(mark: AlarmPattern, model: TimeScale) -> Floats:
    """Weights for the sensors' running variances, whose sum is 1 at the largest normal size."""
    allowed = 1 + parameters.LINK_MARGIN * max(mark.variance - 1, 0) + parameters.LINK_ROOM
    weights = np.hstack([_weights(mark, "x", model.x), _weights(mark, "y", model.y)])
    return np.asarray(weights**2 / 2 / allowed)
