"""A further chart for wide sides, which watches only the few directions in which they mostly move.

A map of 300 sites varies mostly in level, slope and bowl. The whitening makes these no larger than
the noise of any one site, so a link between them is lost among 300 directions of noise. Among a
handful of directions it stands out. The ordinary charts still watch all the others.
"""

import math
from dataclasses import replace

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.fit.parameters import COMPONENTS
from edgeisvd.spc.fit.request import Request
from edgeisvd.spc.robust import parameters
from edgeisvd.spc.robust.fit.finishing import FinishedSide, finish, whitened
from edgeisvd.spc.robust.fit.scale_fitting import ScaleFit
from edgeisvd.spc.robust.fit.tuning import Tuning
from edgeisvd.spc.robust.fit.whitening import balancing_maps
from edgeisvd.spc.robust.time_scales import LinearMap, TimeScale, TimeScaleSide

LEFT_OVER = 1e-4  # the gain of all other directions; the scorer divides by it, so it cannot be 0


def main_basis(side: TimeScaleSide) -> Floats | None:
    """Return a wide side's main directions as rows, if it has a few."""
    sensors, whitening = int(side.watched.sum()), side.whitening
    main = (whitening.rest / whitening.gains) ** 2 > parameters.MAIN_VARIANCE
    if sensors > COMPONENTS and 0 < main.sum() <= parameters.MOST_MAIN_SHARE * sensors:
        return np.asarray(whitening.basis[main])
    return None


class MainDirectionsFit(ScaleFit):
    """Fits a second time scale of single rows. It takes the first one's conditioning as it is."""

    def __init__(
        self, time_scale: TimeScale, raw: list[Floats], tuning: Tuning, request: Request
    ) -> None:
        super().__init__(1, raw, [], tuning, request)
        self._bases = [main_basis(time_scale.x), main_basis(time_scale.y)]
        self._narrowed = [*map(self._narrow, (time_scale.x, time_scale.y), self._bases)]

    def _narrow(self, side: TimeScaleSide, basis: Floats | None) -> TimeScaleSide:
        if basis is None:
            return replace(side, balancing=LinearMap.identity(len(side.watched)), output_factor=1.0)
        # The cap on a row's length is set for all the sensors. This makes it that of a narrow side.
        count, sensors = len(basis), int(side.watched.sum())
        gain = max(side.cap, 1) * math.sqrt(sensors / count) / self._tuning.cap_for(count)
        return replace(
            side,
            balancing=LinearMap(basis, np.full(count, gain), LEFT_OVER),
            output_factor=1.0,
            chance_excess=parameters.chance_excess(count),
        )

    def _sides(self, left_out: range) -> list[FinishedSide]:
        sides = self._narrowed if self._tuning.steady else self._balanced(left_out)
        return self._of_each(finish, sides, left_out, self._bases)

    def _balanced(self, left_out: range) -> list[TimeScaleSide]:
        rows = [rows for rows, _ in self._of_each(whitened, self._narrowed, left_out, self._bases)]
        watched = [
            side.watched if basis is None else np.ones(len(basis), np.bool_)
            for side, basis in zip(self._narrowed, self._bases, strict=True)
        ]
        sides = []
        for side, basis, found in zip(
            self._narrowed, self._bases, balancing_maps(rows, watched), strict=True
        ):
            if basis is None:
                side = replace(side, balancing=found)
            elif len(found.basis):
                gains = found.gains * side.balancing.gains[0]
                side = replace(side, balancing=LinearMap(found.basis @ basis, gains, LEFT_OVER))
            sides.append(side)
        return sides
