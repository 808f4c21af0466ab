"""What single sensors read, beside what they should have read: what shows a fault to the eye."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.design import Design
from edgeisvd.spc.diagnosis.pattern_scores import rows_as_scored
from edgeisvd.spc.faults.expected import expected_values
from edgeisvd.spc.rows.selection import Selected

MOST_DRAWN = 4  # sensors of one fault

Sensor = tuple[str, str]  # its side, "x" or "y", and its name


class Expectation(NamedTuple):
    """One sensor's subgroups, with the place of each one's last row.

    The mean is normal within `expected` plus or minus `band`. All are in the sensor's own units.
    """

    places: NDArray[np.intp]
    mean: Floats
    expected: Floats
    band: Floats


def sensors_to_draw(at_alarm: Sequence[Sensor], at_worst: Sequence[Sensor]) -> list[Sensor]:
    """Those that signalled first are nearest to the cause, even if others grow worse."""
    ranked = [*at_alarm[: MOST_DRAWN // 2], *at_worst, *at_alarm]
    return list(dict.fromkeys(ranked))[:MOST_DRAWN]


def expectations(
    model: Design, mode: str, raw: Sequence[Floats], chosen: Selected, sensors: Sequence[Sensor]
) -> dict[Sensor, Expectation]:
    """Run the mode's fault detector over the chosen rows. Sensors that it lacks are left out."""
    design = model._by_mode[mode]
    names, size, lag = (design.x_names, design.y_names), design.subgroup, design.lag
    count = max(len(chosen.places) - abs(lag), 0) // size * size
    if not (design._faults and count):
        return {}
    # Stored rows may begin within a subgroup, so count back from the last one.
    spare = len(chosen.places) - abs(lag) - count
    paired = [
        slice(spare + skipped, spare + skipped + count) for skipped in (max(-lag, 0), max(lag, 0))
    ]
    x, y = (
        rows[part] for rows, part in zip(rows_as_scored(design, raw, chosen), paired, strict=True)
    )
    expected, band = expected_values(design._faults, names, size, x, y)
    found = {}
    for side_name, name in sensors:
        if name in names[side := "xy".index(side_name)]:
            column = names[side].index(name)
            among_all = column + side * len(names[0])
            found[side_name, name] = Expectation(
                chosen.places[paired[side]][size - 1 :: size],
                _means((x, y)[side][:, column].reshape(-1, size)),
                expected[:, among_all],
                band[:, among_all],
            )
    return found


def _means(subgroups: Floats) -> Floats:
    """Of the readings that are there; NaN where there is none."""
    is_known = np.isfinite(subgroups)
    counts = np.where(is_known.any(axis=1), is_known.sum(axis=1), np.nan)
    return np.asarray((np.where(is_known, subgroups, 0) / counts[:, None]).sum(axis=1))
