"""A side's readings on their way to the chart: standardised (classic) or conditioned (robust)."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from edgeisvd._native.core import Conditioner
from edgeisvd.spc.arrays import Floats, pack, unpack
from edgeisvd.spc.formats.pickles import unpickled_by_init
from edgeisvd.spc.robust import parameters

# The rows of the tables in csrc/robust/condition.h.
MEAN, PER_SD, AR1, AR2, PER_RESIDUAL_SD, USUAL_SPREAD, FROZEN_AFTER, SETTINGS = range(8)
LAG1, LAG2, LEVEL, LEVEL_RATE, SLOW, FAST, GAP, LAST, REPEATS, OFFSET = range(10)
LAST_RESIDUAL, ROUGHNESS, MEMORY = range(10, 13)

COMMON_CAUSE = "in a new common cause"


@unpickled_by_init
@dataclass(frozen=True, slots=True)
class Advisory:
    """One sensor is unlike its history: "shifted", "noisy", "frozen" or "missing".

    The sensors of one side that have begun to move together are each "in a new common cause".

    size: for "shifted", how far the sensor is from its usual level, in its own units; for "noisy",
        how many times its usual noise it has. Otherwise None.
    direction: for "shifted", "high" or "low". Otherwise None.
    """

    side: str
    name: str
    kind: str
    size: float | None = field(default=None, compare=False)
    direction: str | None = field(default=None, compare=False)


@dataclass(frozen=True, eq=False)
class Side:
    """What a model knows of one subsystem. `tuning` is None for the classic method."""

    names: tuple[str, ...]
    settings: Floats
    tuning: dict[str, float] | None
    advice_limits: Floats  # of |offset| and of roughness, for each sensor

    def stored(self) -> dict[str, Any]:
        return {
            "settings": pack(self.settings),
            "tuning": self.tuning,
            "advice_limits": pack(self.advice_limits),
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any], names: tuple[str, ...]) -> Self:
        settings = unpack(stored["settings"], SETTINGS, len(names))
        return cls(
            names, settings, stored["tuning"], unpack(stored["advice_limits"], 2, len(names))
        )


class RunningSide:
    """A side's conditioning, with its memory of the stream."""

    def __init__(self, side: Side, kernels: str = "best") -> None:
        self.side = side
        self.state = np.zeros(MEMORY * len(side.names) + 2)
        memory = self.memory
        memory[SLOW] = memory[FAST] = memory[ROUGHNESS] = self.state[-2] = 1
        memory[LAST] = side.settings[MEAN]
        self.compiled: Conditioner | None = None
        if side.tuning is not None:
            # A stream starts as after a long gap, unless no gap counts as long.
            memory[GAP] = gap if math.isfinite(gap := side.tuning["longest_gap"]) else 0
            self.compiled = Conditioner(
                side.tuning, side.settings, side.advice_limits, self.state, kernels
            )

    @property
    def memory(self) -> Floats:
        return self.state[:-2].reshape(MEMORY, -1)

    @property
    def watched(self) -> NDArray[np.bool_]:
        return np.asarray(self.side.settings[PER_SD] > 0)

    def apply(self, raw: Floats) -> tuple[Floats, Floats | None, Floats | None]:
        """Return the values for the chart, their gains, and each row's count of usable sensors."""
        if self.compiled is not None:
            return self.compiled.apply(raw)
        with np.errstate(over="ignore", invalid="ignore"):
            return (raw - self.side.settings[MEAN]) * self.side.settings[PER_SD], None, None

    def advisories(self, label: str, with_levels: bool = True) -> list[Advisory]:
        """Unless `with_levels`, only a sensor that was always constant is shifted or noisy."""
        if not (self.compiled and self.compiled.may_need_advice(with_levels) and self.side.tuning):
            return []
        memory, settings, watched = self.memory, self.side.settings, self.watched
        frozen = memory[REPEATS] >= np.maximum(
            settings[FROZEN_AFTER], parameters.FROZEN_ADVICE_ROWS
        )
        idle = memory[GAP] > self.side.tuning["longest_gap"]
        shifted = with_levels & (np.abs(memory[OFFSET]) > self.side.advice_limits[0])
        noisy = with_levels & (memory[ROUGHNESS] > self.side.advice_limits[1])
        # A sensor that was constant in the history is unusual as soon as it reads anything else.
        unusual = np.where(watched, frozen | idle | shifted | noisy, memory[LAST] != settings[MEAN])
        found = []
        for i in np.flatnonzero(unusual):
            if not watched[i]:
                kinds = ["shifted"]
            elif frozen[i]:
                kinds = ["frozen"]
            elif idle[i]:
                kinds = ["missing"] if memory[REPEATS, i] < settings[FROZEN_AFTER, i] else []
            else:
                kinds = ["shifted"] * int(shifted[i]) + ["noisy"] * int(noisy[i])
            found += [self._advisory(label, int(i), kind) for kind in kinds]
        return found

    def _advisory(self, label: str, sensor: int, kind: str) -> Advisory:
        name, memory = self.side.names[sensor], self.memory[:, sensor]
        if kind == "noisy":
            return Advisory(label, name, kind, float(np.sqrt(memory[ROUGHNESS])))
        if kind != "shifted":
            return Advisory(label, name, kind)
        mean, per_sd = self.side.settings[[MEAN, PER_SD], sensor]
        shift = float(memory[OFFSET] / per_sd if per_sd else memory[LAST] - mean)
        return Advisory(label, name, kind, abs(shift), "high" if shift > 0 else "low")
