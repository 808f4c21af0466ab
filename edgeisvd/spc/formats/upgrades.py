"""Converts models and stream states of earlier releases, so that no other code knows of them.

Each function changes plain values in place, and leaves those of the present format as they are.
"""

import math
from typing import Any

import numpy as np

from edgeisvd.spc.arrays import pack, unpack
from edgeisvd.spc.conditioning import MEMORY

Stored = dict[str, Any]

# The constants that the releases had compiled in. These never change with robust/parameters.py.
RELEASED_PASS = {
    "deadband": 1.0,
    "largest_square": 25.0,
    "gain_ramp": 0.11,
    "restart_slowing": 0.6,
    "settled_rate_factor": 4.0,
    "restart_calming": 0.75,
    "largest_offset_step": 10.0,
}
RELEASED_TIME_SCALE = {
    "follow_every": 16,
    "return_allowance": 1.4,
    "end_evidence": math.inf,  # no signal is ended early, so the rest are never used
} | dict.fromkeys(
    ["longest_pause", "least_rise", "most_correlation", "end_prior", "end_memory"], 0.0
)


def upgrade_model(stored: Stored) -> None:
    stored.setdefault("operation", {})
    stored.setdefault("features", [])
    stored.setdefault("missing", [])
    for mode in stored["modes"].values() if "modes" in stored else [stored]:
        _upgrade_mode(mode)


def _upgrade_mode(stored: Stored) -> None:
    """A robust model of format 1 is a single view of conditioned sides."""
    stored.setdefault("assessment", None)
    stored.setdefault("faults", None)
    stored.setdefault("spikes", [])
    passes = [stored[side] for side in "xy"]
    for time_scale in stored.get("scales", []):
        time_scale["tuning"] = RELEASED_TIME_SCALE | time_scale["tuning"]
        passes += [time_scale[side][name] for side in "xy" for name in ("first", "again")]
    for conditioning in passes:
        if conditioning.get("tuning"):
            conditioning["tuning"] = RELEASED_PASS | conditioning["tuning"]


def upgrade_memory(stored: Stored) -> None:
    """See `MonitorMemory`."""
    for stream in stored["streams"].values():
        for place, side in enumerate(stream.get("sides", [])):
            memory = unpack(side, -1)
            if len(memory) % MEMORY == 1:  # format 1 did not count the rows since a break
                stream["sides"][place] = pack(np.append(memory, 0))
