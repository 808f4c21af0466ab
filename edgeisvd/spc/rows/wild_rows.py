"""Keeps wild readings, such as the 65535 that a PLC writes when its bus drops, from the detectors.

A reading is wild if it is far both from its sensor's mean and from the sensor's last reading. The
first two in a row count as missing. From the third on the sensor is believed, because a real fault
can be that large. If several readings of a row are wild, the side's whole row counts as missing.
"""

from typing import NamedTuple

import numpy as np

from edgeisvd._native.core import WildGuard
from edgeisvd.spc.conditioning import MEAN, PER_SD, Side

# In standard deviations of the history. The strongest links and most faults stay within it.
WILD_DISTANCE = 30
MOST_WILD_ROWS = 2  # a bus that drops and comes back; each one more would delay a large fault
CALM_ROWS = 10  # a sensor that jumps about is believed until it has been calm for so long


class WildReading(NamedTuple):
    """A reading that was left out, to name in a message."""

    name: str
    value: float


def guard_for(side: Side) -> WildGuard:
    """The classic chart takes no missing readings, and so no reading is wild to it."""
    per_sd = side.settings[PER_SD] * (side.tuning is not None)
    reach = np.divide(WILD_DISTANCE, per_sd, out=np.full(len(per_sd), np.inf), where=per_sd > 0)
    return WildGuard(side.settings[MEAN], reach, MOST_WILD_ROWS, CALM_ROWS)
