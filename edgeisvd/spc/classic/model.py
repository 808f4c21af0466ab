"""A link chart with a single view: the rows as they come, in step."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from edgeisvd.spc.arrays import Floats, Sigma0, number_in, pack, unpack
from edgeisvd.spc.classic.scorer import SingleViewCharts
from edgeisvd.spc.conditioning import RunningSide, Side


@dataclass(frozen=True, eq=False)
class SingleViewModel:
    """A `LinkModel`. Its sides say whether the readings are only standardised, or conditioned."""

    sides: tuple[Side, Side]
    lams: tuple[float, ...]
    limits: tuple[float, ...]
    sigma0: Sigma0

    follow = False
    spans = (1,)

    @property
    def patterns(self) -> int:
        return self.sigma0[1].size

    def scorer(self, subgroup: int, rank: int) -> SingleViewCharts:
        return SingleViewCharts(self.sides, self.lams, self.limits, self.sigma0, subgroup, rank)

    def with_limits(self, factor: float) -> Self:
        return replace(self, limits=tuple(factor * limit for limit in self.limits))

    def settling_subgroups(self, span: int) -> int:
        return math.ceil(1 / min(self.lams))

    def along_pattern(self, side: int, span: int, rows: Floats, weights: Floats) -> Floats:
        values = RunningSide(self.sides[side]).apply(rows)[0]
        return np.asarray(np.clip(values, -1e30, 1e30) @ weights)

    def stored(self) -> dict[str, Any]:
        x, y = (side.stored() for side in self.sides)
        sigma0 = [pack(part) for part in self.sigma0]
        return {"x": x, "y": y, "lams": self.lams, "limits": self.limits, "sigma0": sigma0}

    @classmethod
    def from_stored(
        cls, stored: dict[str, Any], x_names: tuple[str, ...], y_names: tuple[str, ...]
    ) -> Self:
        u0, w, v0 = stored["sigma0"]
        model = cls(
            (Side.from_stored(stored["x"], x_names), Side.from_stored(stored["y"], y_names)),
            tuple(number_in("lam", lam, 0, 1) for lam in stored["lams"]),
            tuple(number_in("limit", limit, 0) for limit in stored["limits"]),
            (unpack(u0, len(x_names), -1), unpack(w, -1), unpack(v0, len(y_names), -1)),
        )
        if not all(np.isfinite(part).all() for part in model.sigma0):
            raise ValueError("its normal links are not finite")
        return model
