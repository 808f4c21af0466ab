"""Each side's score along a diagnosis' pattern, row by row: what shows a link to the eye."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.design import Design
from edgeisvd.spc.robust.means import means_of
from edgeisvd.spc.rows.selection import Selected
from edgeisvd.spc.rows.wild_rows import guard_for

FEWEST_POINTS = 5  # for a correlation


class PatternScores(NamedTuple):
    """One entry for each row, or each mean of a slow scale, with the place of its last row."""

    places: NDArray[np.intp]
    x: Floats
    y: Floats

    def split(self, start: int) -> tuple["PatternScores", "PatternScores"]:
        """Return those before the row at this place, and those from it on."""
        before, after = (
            PatternScores(self.places[part], self.x[part], self.y[part])
            for part in (self.places < start, self.places >= start)
        )
        return before, after

    @property
    def correlation(self) -> float | None:
        if len(self.x) < FEWEST_POINTS or not (np.ptp(self.x) and np.ptp(self.y)):
            return None
        return float(np.corrcoef(self.x, self.y)[0, 1])


def rows_as_scored(design: Design, raw: Sequence[Floats], chosen: Selected) -> list[Floats]:
    """Return the chosen rows of x and y, with their breaks marked and without wild readings."""
    sides = chosen.rows_of(raw[0], raw[1], design.lag, design.method == "robust")
    guards = [guard_for(side) for side in design._link.sides]
    return [guard.apply(rows) for guard, rows in zip(guards, sides, strict=True)]


def pattern_scores(
    model: Design,
    mode: str,
    raw: Sequence[Floats],
    chosen: Selected,
    weights: Sequence[Floats],
    span: int,
    delay: int,
) -> PatternScores:
    """The readings are conditioned as for the chart. y trails x by `delay` rows."""
    design = model._by_mode[mode]
    x, y = rows_as_scored(design, raw, chosen)
    count = max(len(x) - abs(delay), 0) // span * span
    if not count:
        return PatternScores(np.zeros(0, np.intp), np.zeros(0), np.zeros(0))
    sides = x[max(-delay, 0) :][:count], y[max(delay, 0) :][:count]
    scores = [
        design._link.along_pattern(side, span, means_of(rows, span), weights[side])
        for side, rows in enumerate(sides)
    ]
    seen = np.all([np.isfinite(side) & (side != 0) for side in scores], axis=0)
    places = chosen.places[abs(delay) :][span - 1 : count : span][seen]
    x, y = (side[seen] / (side[seen].std() or 1) if seen.any() else side[seen] for side in scores)
    return PatternScores(places, x, y)
