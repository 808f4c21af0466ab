"""The fitted fault detector of one mode."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from edgeisvd._native.core import FaultDetector
from edgeisvd.spc.arrays import Floats, pack, unpack
from edgeisvd.spc.faults import tables
from edgeisvd.spc.faults.tables import STEP_ROWS, Channel, State


@dataclass(frozen=True, eq=False)
class FaultModel:
    """Its tables have one column a sensor, x first; see csrc/faults/faults.h."""

    p: int
    subgroup: int
    tuning: dict[str, float]
    channels: tuple[Channel, ...]
    sensor_settings: Floats
    loadings: Floats
    channel_settings: Floats
    steady: NDArray[np.bool_]  # whether a sensor kept its level in the history
    advice_limits: Floats  # of the trends of the mean and of the noise
    usual_score: float = 0.0  # the median score of normal operation
    scored_sides: str = "both"  # a monitor's choice, which is not stored

    @property
    def sensors(self) -> int:
        return len(self.steady)

    @property
    def usual(self) -> Floats:
        """Each feature's mean in the history."""
        return self.sensor_settings[tables.USUAL :]

    @property
    def scored(self) -> slice:
        """The sensors that count in the score."""
        ends = {"x": (0, self.p), "y": (self.p, self.sensors), "both": (0, self.sensors)}
        return slice(*ends[self.scored_sides])

    @property
    def normal_after(self) -> int | None:
        """The subgroups after which a lasting change is normal, at the latest. None is never."""
        steps = float(self.sensor_settings[tables.NORMAL_AFTER].max())
        return math.ceil(steps * STEP_ROWS / self.subgroup) if math.isfinite(steps) else None

    def watching(self, sides: str) -> Self:
        """Signal only for the sensors of "x", "y" or "both". A diagnosis still sees them all."""
        return replace(self, scored_sides=sides)

    def with_limits(self, factor: float) -> Self:
        """Multiply every limit, fitted or learned, by a factor above 0."""
        settings = self.channel_settings.copy()
        settings[:, tables.LIMIT] *= factor
        channels = tuple(
            channel._replace(learned_margin=factor * channel.learned_margin)
            for channel in self.channels
        )
        usual_score = self.usual_score / factor
        return replace(self, channels=channels, channel_settings=settings, usual_score=usual_score)

    def detector(self, subgroup: int) -> tuple[FaultDetector, State]:
        """Return a detector that has seen no rows, and views of its state."""
        compiled = FaultDetector(
            self.p, self.sensors - self.p, subgroup, self.tuning,
            np.array(self.channels, np.float64), self.sensor_settings, self.loadings,
            self.channel_settings, self.advice_limits, self.scored.start, self.scored.stop,
        )  # fmt: skip
        state = State.of(compiled.state, self.sensors)
        usual, wanders = self.usual, ~self.steady
        state.features[:], state.trends[:] = np.nan, usual
        settling = np.where(wanders, -self.tuning["settling_steps"], 0)
        for channel, watch in zip(self.channels, state.watch, strict=True):
            watch[tables.AVERAGE] = watch[tables.BASELINE] = usual[channel.feature]
            if channel.restarts or channel.feature >= tables.NOISE:
                # How a wandering sensor behaves today, only its first readings can tell.
                watch[tables.WEIGHT], watch[tables.AGE] = channel.restarts or wanders, settling
        return compiled, state

    def stored(self) -> dict[str, Any]:
        return {
            "subgroup": self.subgroup,
            "tuning": self.tuning,
            "channels": pack(np.array(self.channels, np.float64)),
            "sensor_settings": pack(self.sensor_settings),
            "loadings": pack(self.loadings),
            "channel_settings": pack(self.channel_settings),
            "steady": pack(self.steady.astype(np.float32)),
            "advice_limits": pack(self.advice_limits),
            "usual_score": self.usual_score,
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any], p: int, q: int) -> Self:
        sensors = p + q
        channels = unpack(stored["channels"], -1, len(Channel._fields))
        if not np.isfinite(channels).all():
            raise ValueError("its fault detector's channels are not finite")
        model = cls(
            p,
            int(stored["subgroup"]),
            {name: float(value) for name, value in dict(stored["tuning"]).items()},
            tuple(
                Channel._make([int(feature), *numbers, bool(restarts)])
                for feature, *numbers, restarts in channels.tolist()
            ),
            unpack(stored["sensor_settings"], tables.SENSOR_SETTINGS, sensors),
            unpack(stored["loadings"], -1, sensors),
            unpack(stored["channel_settings"], len(channels), tables.CHANNEL_SETTINGS, sensors),
            unpack(stored["steady"], sensors) > 0,
            unpack(stored["advice_limits"], 2, sensors),
            float(stored["usual_score"]),
        )
        model._check()
        return model

    def _check(self) -> None:
        numbers = np.delete(self.sensor_settings, tables.NORMAL_AFTER, axis=0)
        finite = numbers, self.loadings, self.usual_score
        if not all(np.isfinite(part).all() for part in finite):
            raise ValueError("its fault detector's settings are not finite")
        limits = (
            self.channel_settings[:, tables.LIMIT],
            self.sensor_settings[[tables.PER_SD, tables.NORMAL_AFTER]],
        )
        if (
            not self.channels
            or self.subgroup < 1
            or not 1 <= self.tuning.get("estimate_rounds", 0) <= 100
            or not all(c.block_steps >= 1 and c.most_learned >= 1 for c in self.channels)
            or not all((part > 0).all() for part in limits)
            or not all((part >= 0).all() for part in (self.channel_settings, self.advice_limits))
            or not all(value >= 0 for value in self.tuning.values())
            or not 0 < self.tuning.get("clear_share", 0) <= 1
            or not all(0 < c.rate <= 1 and 0 <= c.baseline_rate <= 1 for c in self.channels)
        ):
            raise ValueError("its fault detector's limits or rates are out of range")
        self.detector(self.subgroup)
