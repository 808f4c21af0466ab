"""Turns the arrays of a message that are declared as frames into their features."""

import math
from typing import Any

from edgeisvd.errors import InputError
from edgeisvd.features.frames import as_floats
from edgeisvd.ingest.dialects import Subsystem
from edgeisvd.ingest.sample import BadMessage, Notes
from edgeisvd.spc.rows.missing import MissingValues


class FrameReader:
    """`problem` is that of the last frame that could not be used, for the caller to take."""

    def __init__(self, subsystem: Subsystem, notes: Notes) -> None:
        self.features, self._notes = subsystem.features, notes
        self._missing = MissingValues(subsystem.missing)
        self.problem: BadMessage | None = None
        self._names = {name: feature.names(name) for name, feature in self.features.items()}

    def readings(self, name: str, frame: Any) -> dict[str, float]:
        """The features of a frame that is missing or wrong are missing."""
        feature, names = self.features[name], self._names[name]
        try:
            values = as_floats(frame, f"the values of {name!r}")
        except InputError as error:
            self._refuse(BadMessage(str(error)))
        else:
            if values.size == feature.size:
                made = feature(self._missing.from_array(values.ravel()))
                return dict(zip(names, made.tolist(), strict=True))
            if values.ndim or not math.isnan(self._missing.from_array(values)):
                text = f"{name!r} has {values.size} values, where {feature.size} are declared"
                self._refuse(BadMessage(text, "wrong_length"))
        return dict.fromkeys(names, math.nan)

    def _refuse(self, problem: BadMessage) -> None:
        self._notes.counts[problem.cause] += 1
        self.problem = problem

    def replace_in(self, values: dict[str, Any]) -> dict[str, Any]:
        readings: dict[str, Any] = {}
        for name, value in values.items():
            if name in self.features:
                readings |= self.readings(name, value)
            else:
                readings[name] = value
        return readings
