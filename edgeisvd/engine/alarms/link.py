"""The link alarm: the two sides have begun to move together, or have stopped doing so."""

from collections.abc import Callable

from edgeisvd.engine.alarms.alarm import Alarm
from edgeisvd.engine.messages import NO_FINDING, AlarmState, Cause, Event, SensorWeight
from edgeisvd.engine.scorer import Point, Scorer
from edgeisvd.spc.diagnosis.link import Diagnosis, carriers, sentence
from edgeisvd.spc.interface import settling_subgroups, usual_score

BECAME_NORMAL = "The link goes on, but has lasted so long that it now counts as normal"
LEAST_WEIGHT, MOST_SENSORS = 0.15, 8  # of each side's pattern in an event


def as_cause(found: Diagnosis, scorer: Scorer, when: Callable[[float], str]) -> Cause:
    """Return the newest score's diagnosis as a sentence and as fields."""
    since = scorer.time_of(found.start)
    x, y = (
        [
            SensorWeight(sensor.name, round(sensor.weight, 3))
            for sensor in carriers(side, LEAST_WEIGHT, MOST_SENSORS)
        ]
        for side in (found.x, found.y)
    )
    return Cause(
        sentence(found, when(since), scorer.model.period),
        x=x,
        y=y,
        strength=float(f"{found.strength:.3g}"),
        since=since,
        scale=found.scale,
        leader=found.leader,
        delay=found.delay,
        mode=found.mode,
    )


class LinkAlarm(Alarm):
    """See `Alarm`."""

    kind, topic = "link", "alarm"
    event_type, state_type = Event, AlarmState
    unknown_cause = Cause("The score was above the limit", **NO_FINDING.finding_fields())

    def score_of(self, point: Point) -> float:
        return point.score

    def _usual_score(self, scorer: Scorer, mode: str) -> float:
        return usual_score(scorer.model, mode)

    def _has_settled(self, scorer: Scorer, mode: str) -> bool:
        span = (self._cause or self.unknown_cause).scale or 1
        return scorer.driver.stream(mode).count > settling_subgroups(scorer.model, mode, span)

    def _diagnose(self, scorer: Scorer) -> Cause:
        return as_cause(scorer.driver.diagnose(), scorer, self._when)

    def _why_it_counts_as_normal(self, scorer: Scorer) -> str | None:
        return BECAME_NORMAL if scorer.driver.link_became_normal() else None

    def forget_evidence(self, scorer: Scorer) -> None:
        scorer.clear_chart()
