"""How far a side's readings must jump to be a spike; see csrc/robust/spikes.h."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from edgeisvd.spc.arrays import Floats, number_in, pack, unpack, whole_number
from edgeisvd.spc.robust import parameters


@dataclass(frozen=True, eq=False)
class SpikeLimits:
    """The limits of equations (1) and (2) in docs/equations.md."""

    per_jump: Floats
    row_limit: float
    most_rows: int
    calm_rows: int

    @classmethod
    def of_history(cls, raw: Floats, per_sd: Floats) -> Self:
        per_jump, totals = np.zeros(raw.shape[1]), np.zeros(len(raw) - 1)
        for sensor in np.flatnonzero(per_sd):
            with np.errstate(invalid="ignore"):
                jumps = np.abs(np.diff(raw[:, sensor]))
            if not (known := np.isfinite(jumps)).any():
                continue
            usual = np.quantile(jumps[known], parameters.JUMP_QUANTILE)
            per_jump[sensor] = 1 / max(
                parameters.JUMP_MARGIN * usual, parameters.LEAST_JUMP / per_sd[sensor]
            )
            totals[known] += np.minimum(jumps[known] * per_jump[sensor], 1) ** 2
        row_limit = max(
            parameters.JUMP_MARGIN * float(np.quantile(totals, parameters.JUMP_QUANTILE)), 1
        )
        return cls(per_jump, row_limit, parameters.SPIKE_ROWS, parameters.SPIKE_CALM_ROWS)

    def stored(self) -> list[Any]:
        return [pack(self.per_jump), self.row_limit, self.most_rows, self.calm_rows]

    @classmethod
    def from_stored(cls, stored: list[Any], sensors: int) -> Self:
        per_jump, row_limit, most_rows, calm_rows = stored
        return cls(
            unpack(per_jump, sensors),
            number_in("a row's limit of jumps", row_limit, 0),
            whole_number("a spike's rows", most_rows, 1),
            whole_number("the calm rows", calm_rows, 0),
        )
