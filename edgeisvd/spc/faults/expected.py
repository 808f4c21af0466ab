"""What each sensor should have read, for drawing beside what it did read."""

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.faults import parameters, tables
from edgeisvd.spc.faults.isolation import SD_PER_NOISE
from edgeisvd.spc.faults.model import FaultModel
from edgeisvd.spc.faults.scorer import Names
from edgeisvd.spc.faults.tables import MEAN, NOISE, RESIDUAL, STEP_ROWS, State


def expected_values(
    model: FaultModel, names: Names, subgroup: int, x: Floats, y: Floats
) -> tuple[Floats, Floats]:
    """Return each subgroup's expected mean and the half width of its band, as (subgroups, p + q).

    A new detector is run over the rows, so they should begin well before the fault. A sensor is
    expected at its baseline, or where the others predict it if only that shows its fault. A sensor
    that is not watched has NaN.
    """
    x, y = (np.ascontiguousarray(side, np.float64) for side in (x, y))
    shape = len(x) // subgroup, model.sensors
    if len(x) < STEP_ROWS:
        return np.full(shape, np.nan), np.full(shape, np.nan)
    detector, _ = model.detector(STEP_ROWS)
    numbers = np.array([i for i, channel in enumerate(model.channels) if channel.feature < NOISE])
    features = np.array([model.channels[i].feature for i in numbers])
    places = State.of(np.arange(len(detector.state)), model.sensors)
    wanted = np.vstack([
        places.features[[MEAN, MEAN + RESIDUAL]],
        places.watch[numbers, tables.BASELINE],
        places.watch[numbers, tables.AGE],
    ])  # fmt: skip
    traced = detector.trace(x, y, wanted.ravel())[1].reshape(-1, *wanted.shape)
    means, baselines, ages = np.split(traced, [2, 2 + len(numbers)], axis=1)
    limits = model.channel_settings[numbers, tables.LIMIT]
    # The channel that signalled longest, the reading's own before the residual's; then the slowest.
    signalled = (ages > 0).mean(axis=0)
    slowness = np.array([[-model.channels[i].baseline_rate] for i in numbers])
    is_own = (features == MEAN)[:, None]
    rank = (
        np.where(signalled > 0, 2 + signalled + is_own / 2, is_own - 1e-3 * limits)
        + 1e-3 * slowness
    )
    chosen, sensors = np.nan_to_num(rank, neginf=-9).argmax(axis=0), np.arange(model.sensors)
    predicted = np.where(features[chosen] == MEAN, 0, means[:, 0] - means[:, 1])
    steps = np.minimum(
        (np.arange(shape[0]) * subgroup + subgroup // 2) // STEP_ROWS, len(traced) - 1
    )
    centre, per_sd = model.sensor_settings[[tables.CENTRE, tables.PER_SD]]
    expected = centre + (predicted + baselines[:, chosen, sensors])[steps] / per_sd
    band = (
        np.maximum(
            limits[chosen, sensors],
            parameters.BAND_SDS * SD_PER_NOISE * model.usual[NOISE] / subgroup**0.5,
        )
        / per_sd
    )
    watched = np.isfinite(band)
    return np.where(watched, expected, np.nan), np.tile(
        np.where(watched, band, np.nan), (shape[0], 1)
    )
