"""Fits one side of a time scale, up to its balancing."""

import math
from dataclasses import replace

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.conditioning import FROZEN_AFTER, PER_SD
from edgeisvd.spc.fit.pieces import NO_ROWS
from edgeisvd.spc.fit.side_fitting import FittedSide
from edgeisvd.spc.robust import parameters
from edgeisvd.spc.robust.fit.conditioning import fit_conditioning, fit_settings
from edgeisvd.spc.robust.fit.finishing import whitened_blocks
from edgeisvd.spc.robust.fit.tuning import Tuning
from edgeisvd.spc.robust.fit.whitening import whitening_maps
from edgeisvd.spc.robust.time_scales import LinearMap, TimeScaleSide

WhitenedSide = dict[range, TimeScaleSide]  # by the rows that its whitening has not seen


def fit_whitening(
    raw: Floats, conditioned: FittedSide, parts: list[range], tuning: Tuning
) -> WhitenedSide:
    """Fit on all rows, and without each of the parts. This overwrites the conditioned rows."""
    width, values = raw.shape[1], conditioned.values
    watched = conditioned.side.settings[PER_SD] > 0
    sensors = int(watched.sum())
    cap, left_out = tuning.cap_for(sensors), [NO_ROWS, *parts]
    maps = whitening_maps(values, left_out, watched, cap)
    side = TimeScaleSide(
        sensor_pass=conditioned.side,
        whitening=maps[0],
        whitened_pass=conditioned.side,
        balancing=LinearMap.identity(width),
        cap=cap,
        output_factor=1.0,
        cause=np.eye(1, width + 1)[0],
        advice_limit=math.inf,
        chance_excess=parameters.chance_excess(sensors),
    )
    # The whitened pass has a few numbers a sensor, so it is fitted only once.
    for rows, decorrelated, _ in whitened_blocks(side, raw, whole=False):
        values[rows] = decorrelated
    settings = fit_settings(values)
    settings[FROZEN_AFTER] = 1e18  # the sensor pass has seen to that
    whitened_pass = fit_conditioning(
        values, conditioned.side.names, settings, tuning.whitened_pass_for(sensors), in_place=True
    ).side
    return {
        part: replace(side, whitening=whitening, whitened_pass=whitened_pass)
        for part, whitening in zip(left_out, maps, strict=True)
    }
