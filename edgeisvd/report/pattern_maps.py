"""Draws an alarm's pattern on the sites of the maps that carry it."""

import math
from collections.abc import Iterator

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from edgeisvd.engine.evidence.evidence import READINGS, Evidence
from edgeisvd.features import Surface
from edgeisvd.spc.diagnosis.explaining import TRACE_SHARE

MOST_SITES, MOST_ARROWS = 1000, 150


class PatternMap(Struct):
    """Sites within the unit circle, each with one value or a vector. The largest has size 1."""

    side: str
    name: str
    sites: list[list[float]]
    values: list[list[float]]


def _thinned(surface: Surface, count: int) -> NDArray[np.intp]:
    most = MOST_ARROWS if surface.vector else MOST_SITES
    if not surface.shape:
        return np.sort(np.random.default_rng(0).permutation(count)[:most])
    step = math.ceil(math.sqrt(count / most))
    return np.arange(count).reshape(surface.shape)[::step, ::step].ravel()


def pattern_maps(evidence: Evidence) -> Iterator[PatternMap]:
    found, table, offset = evidence.diagnosis, evidence.table, READINGS
    for side, names, pattern, features in zip(
        evidence.sides, evidence.names, (found.x, found.y), evidence.features, strict=False
    ):
        weights = {sensor.name: sensor.weight for sensor in pattern if sensor.name in names}
        for name, surface in features.items():
            amounts = np.array([weights.get(mode, 0.0) for mode in surface.names(name)])
            heaviest = max(map(abs, weights.values()), default=1)
            if not isinstance(surface, Surface) or np.abs(amounts).max() < TRACE_SHARE * heaviest:
                continue
            # A weight is in units of its mode's spread, and the map in those of the readings.
            for place, mode in enumerate(surface.names(name)):
                if amounts[place]:
                    column = table[:, offset + names.index(mode)]
                    known = column[np.isfinite(column)]
                    amounts[place] *= (
                        np.subtract(*np.percentile(known, [75, 25])) if known.size else 0
                    )
            sites, values = surface.picture(amounts)
            shown = _thinned(surface, len(sites))
            values = values[shown] / (np.linalg.norm(values, axis=1).max() or 1)
            yield PatternMap(side, name, sites[shown].round(3).tolist(), values.round(2).tolist())
        offset += len(names)
