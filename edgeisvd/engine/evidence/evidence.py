"""The evidence for one alarm. A change here is a new format of its file."""

import numpy as np
from msgspec import Struct

from edgeisvd._values import TagValue
from edgeisvd.engine.messages import Cause, Event, FaultCause, FaultEvent
from edgeisvd.features.definitions import Features
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.diagnosis.expectations import Expectation, Sensor
from edgeisvd.spc.diagnosis.pattern_scores import PatternScores
from edgeisvd.tables.table import TEXT_CODE

# A row's columns. x's readings, y's and the tags follow them.
TIME, SCORE, MODE, SINCE_BREAK, FAULT_SCORE, READINGS = range(6)


class Evidence(Struct, kw_only=True):
    """The raw rows around a raised alarm, with their scores and the sharpened diagnosis.

    A row has scores if it ends a subgroup, and a count since its break if it was scored at all.
    """

    event: Event
    alongside: Event | None = None  # raised the monitor's other alarm, which stood at the same time
    sides: tuple[str, str]
    names: list[list[str]]
    tags: list[str]
    texts: list[str]  # that the codes of modes and tags stand for
    rows: bytes
    start_row: int  # the places of the estimated start and of the alarm
    alarm_row: int
    diagnosis: Cause
    longest_step: float | None
    complete: bool  # or more rows are still to come
    features: list[Features] = []  # x's and y's, as are the next two
    labels: list[dict[str, str]] = []
    units: list[dict[str, str]] = []

    @property
    def table(self) -> Floats:
        width = READINGS + sum(map(len, self.names)) + len(self.tags)
        return np.frombuffer(self.rows, "<f8").reshape(-1, width)

    def readings(self, side: int, name: str) -> Floats:
        return self.table[:, READINGS + side * len(self.names[0]) + self.names[side].index(name)]

    def tag_value(self, code: float) -> TagValue:
        return self.texts[round(code / TEXT_CODE) - 1] if code >= TEXT_CODE else code


class LinkEvidence(Evidence, kw_only=True, tag="link"):
    """That of a link alarm."""

    alongside: FaultEvent | None = None
    pattern: bytes  # rows of a place, x's pattern score and y's

    @property
    def pattern_scores(self) -> PatternScores:
        places, x, y = np.frombuffer(self.pattern, "<f8").reshape(-1, 3).T
        return PatternScores(places.astype(np.intp), x, y)


class FaultEvidence(Evidence, kw_only=True, tag="fault"):
    """That of a fault alarm."""

    event: FaultEvent
    diagnosis: FaultCause
    expected: list[tuple[Sensor, bytes]]  # rows of an `Expectation`'s fields, for the worst sensors

    @property
    def expectations(self) -> dict[Sensor, Expectation]:
        found = {}
        for sensor, content in self.expected:
            places, *values = np.frombuffer(content, "<f8").reshape(-1, 4).T
            found[sensor] = Expectation(places.astype(np.intp), *values)
        return found
