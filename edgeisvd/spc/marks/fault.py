"""Marks on the fault alarm. They change only the marked sensors' columns of its tables."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from edgeisvd.spc.faults import tables
from edgeisvd.spc.faults.model import FaultModel
from edgeisvd.spc.faults.scorer import FaultScorer, Names
from edgeisvd.spc.faults.tables import MEAN, NOISE, RESIDUAL, STEP_ROWS, SWING
from edgeisvd.spc.marks import parameters
from edgeisvd.spc.marks.pattern import AlarmPattern, SensorPart


class MarkedFaults:
    """A fault detector that has tables of its own while it has marks."""

    def __init__(self, fitted: FaultModel, names: Names, subgroup: int) -> None:
        self._fitted, self.scorer = fitted, FaultScorer(fitted, names, subgroup)

    def pattern(self, score: float, mode: str) -> AlarmPattern:
        model, state = self._fitted, self.scorer.state
        sizes, shares = np.zeros((2, tables.FEATURES, model.sensors))
        for channel, watch, settings in zip(
            model.channels, state.watch, self._fitted.channel_settings, strict=True
        ):
            feature, baseline = channel.feature, watch[tables.BASELINE]
            away = watch[tables.AVERAGE] - baseline
            # The average lags behind a change, and is held within a few limits of the baseline.
            newest = np.nan_to_num(state.features[feature] - baseline)
            share = watch[tables.DEVIATION] / settings[tables.LIMIT]
            size = np.where(np.abs(newest) > np.abs(away), newest, away)
            is_part = (share > parameters.LEAST_SHARE) & (np.abs(size) > np.abs(sizes[feature]))
            sizes[feature, is_part] = size[is_part]
            shares[feature, is_part] = np.copysign(share, away)[is_part]
        sizes /= model.sensor_settings[tables.PER_SD]
        parts = tuple(
            SensorPart(*self.scorer.name_of(i), float(sizes[f, i]), float(shares[f, i]), f)
            for i, f in np.argwhere(sizes.T).tolist()
        )
        return AlarmPattern("fault", mode, score, parts)

    def set_marks(self, normal: Sequence[AlarmPattern], real: Sequence[AlarmPattern]) -> None:
        model = self._fitted
        if normal or real:
            model = replace(
                model,
                sensor_settings=model.sensor_settings.copy(),
                channel_settings=model.channel_settings.copy(),
            )
        for mark in normal:
            self._allow(model, mark)
        for mark in real:
            for sensor, _ in self._known_parts(mark):
                model.sensor_settings[tables.NORMAL_AFTER, sensor] = np.inf
                model.channel_settings[:, tables.LARGE, sensor] = 0
        self.scorer.use_settings_of(model)

    def _known_parts(self, mark: AlarmPattern) -> Iterator[tuple[int, SensorPart]]:
        places = {self.scorer.name_of(place): place for place in range(self._fitted.sensors)}
        for part in mark.parts:
            if (part.side, part.name) in places and 0 <= part.feature < tables.FEATURES:
                yield places[part.side, part.name], part

    def _allow(self, model: FaultModel, mark: AlarmPattern) -> None:
        """A change shows in some channels sooner than in others, so each gets what it will see."""
        sizes = np.zeros((tables.FEATURES, model.sensors))
        for sensor, part in self._known_parts(mark):
            sizes[part.feature, sensor] = abs(part.size)
        sizes *= model.sensor_settings[tables.PER_SD]
        # What moves a reading moves its residual too, and the other way round.
        moved = np.maximum(sizes[MEAN], sizes[MEAN + RESIDUAL])
        noisy = sizes[NOISE:].max(axis=0)
        for number, channel in enumerate(model.channels):
            plain = channel.feature - channel.feature % 2
            if plain == MEAN:
                size = np.maximum(moved, noisy * np.sqrt(channel.rate))
            else:
                size = np.maximum(
                    noisy, moved * channel.rate / (1 if plain == SWING else STEP_ROWS - 1)
                )
            # The fitted limit allows for the sensor's noise, which comes on top of the change.
            fitted = self._fitted.channel_settings[number, tables.LIMIT]
            allowed = parameters.FAULT_MARGIN * size + fitted / 2
            limits = model.channel_settings[number, tables.LIMIT]
            np.maximum(limits, allowed, out=limits)
