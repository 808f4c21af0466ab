"""The fault alarm: sensors are not where their history and the other sensors say they should be."""

import math
from collections.abc import Callable
from typing import Any, cast

from edgeisvd._text import duration
from edgeisvd.engine.alarms.alarm import Alarm
from edgeisvd.engine.messages import (
    NO_FINDING,
    FaultCause,
    FaultEvent,
    FaultState,
    Scope,
    SensorReading,
    Severity,
)
from edgeisvd.engine.scorer import Point, Scorer
from edgeisvd.spc.faults.diagnosis import Fault, sentence
from edgeisvd.spc.interface import usual_fault_score

MOST_SENSORS = 8  # in an event
ONE_STEP_LOWER: dict[Severity, Severity] = {"critical": "major", "major": "minor"}


def _rounded(value: float) -> float:
    return float(f"{value:.9g}")


def as_fault_cause(
    found: Fault, scorer: Scorer, when: Callable[[float], str], sides: tuple[str, str]
) -> FaultCause:
    """Return the newest fault score's diagnosis as a sentence and as fields."""
    since = scorer.time_of(found.start)
    sensors = [
        SensorReading(
            sensor.side,
            sensor.name,
            sensor.kind,
            _rounded(sensor.actual),
            _rounded(sensor.expected),
        )
        for sensor in found.sensors[:MOST_SENSORS]
    ]
    finding: dict[str, Any] = NO_FINDING.finding_fields() | {"since": since, "mode": found.mode}
    return FaultCause(
        sentence(found, when(since), sides), cast(Scope, found.scope), sensors, **finding
    )


class FaultAlarm(Alarm):
    """See `Alarm`."""

    kind, topic = "fault", "fault"
    event_type, state_type = FaultEvent, FaultState
    unknown_cause = FaultCause("The fault score was above the limit", **NO_FINDING.finding_fields())

    @property
    def severity(self) -> Severity:
        return self._rules.fault_severity or ONE_STEP_LOWER.get(self._rules.severity, "warning")

    def score_of(self, point: Point) -> float:
        """A mode that an earlier release has fitted has no fault score, and so no signal."""
        return 0.0 if math.isnan(point.fault_score) else point.fault_score

    def _usual_score(self, scorer: Scorer, mode: str) -> float:
        return usual_fault_score(scorer.model, mode)

    def _diagnose(self, scorer: Scorer) -> FaultCause:
        return as_fault_cause(scorer.driver.diagnose_fault(), scorer, self._when, self._sides)

    def _why_it_counts_as_normal(self, scorer: Scorer) -> str | None:
        if not (self.raised and scorer.driver.fault_became_normal()):
            return None
        rows = (scorer.driver.count - self.raised.subgroup) * scorer.model.subgroup
        period = scorer.model.period
        lasted = duration(rows * period) if period else f"{rows:,} rows"
        return f"The change goes on, but has lasted {lasted} and now counts as normal"

    def forget_evidence(self, scorer: Scorer) -> None:
        scorer.driver.clear_faults()
