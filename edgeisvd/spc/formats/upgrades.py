"""Converts models and stream states of earlier releases, so that no other code knows of them.

Each function changes plain values in place, and leaves those of the present format as they are.
"""

from typing import Any

import numpy as np

from edgeisvd.spc.arrays import pack, unpack
from edgeisvd.spc.conditioning import MEMORY

Stored = dict[str, Any]


def upgrade_model(stored: Stored) -> None:
    stored.setdefault("operation", {})
    stored.setdefault("features", [])
    stored.setdefault("missing", [])
    for mode in stored["modes"].values() if "modes" in stored else [stored]:
        _upgrade_mode(mode)


def _upgrade_mode(stored: Stored) -> None:
    """A robust model of format 1 is a single view of conditioned sides."""
    stored.setdefault("assessment", None)
    for side in "xy":
        if tuning := stored[side].get("tuning"):
            tuning.setdefault("deadband", 1.0)


def upgrade_memory(stored: Stored) -> None:
    """See `MonitorMemory`."""
    for stream in stored["streams"].values():
        for place, side in enumerate(stream.get("sides", [])):
            memory = unpack(side, -1)
            if len(memory) % MEMORY == 1:  # format 1 did not count the rows since a break
                stream["sides"][place] = pack(np.append(memory, 0))
