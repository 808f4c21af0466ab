"""Compares the alarms of a replay with the incidents that the user knows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from edgeisvd._text import duration
from edgeisvd.site.parameters import GRACE_ROWS
from edgeisvd.site.replaying import PastAlarm, Replayed, time_span
from edgeisvd.tables import Table
from edgeisvd.tables.incidents import Incident


class JudgedTime(NamedTuple):
    """The stretch of a table's time that is judged, and how to word times in it."""

    table: Table
    start: float
    end: float
    period: float | None  # seconds from one row to the next, if known

    @classmethod
    def of(cls, table: Table, period: float | None) -> "JudgedTime":
        return cls(table, *time_span(table), table.period or period)

    @property
    def step(self) -> float:
        """From one row to the next. A table without times counts its rows."""
        return (self.table.time_kind and self.period) or 1.0

    def text(self, time: float) -> str:
        return self.table.time_text(time) or f"{time:.0f}"

    def seconds(self, length: float) -> float:
        """Rows, if neither the table nor the model tells how long they are."""
        return length if self.table.time_kind else length * (self.period or 1)

    def length_text(self, length: float) -> str:
        is_timed = self.table.time_kind or self.period
        return duration(self.seconds(length)) if is_timed else f"{length:,.0f} rows"


class IncidentOutcome(NamedTuple):
    """An incident with the alarms that it explains, the earliest first. None means missed."""

    incident: Incident
    alarms: list[PastAlarm]

    @property
    def delay(self) -> float:
        """Negative if the alarm came before the incident's start."""
        return self.alarms[0].start - self.incident.start


@dataclass(frozen=True)
class Backtest:
    """Incidents that lie outside the data are in `outside`, and do not count."""

    clock: JudgedTime
    replays: list[Replayed]
    outcomes: list[IncidentOutcome]
    unexplained: list[PastAlarm]
    outside: list[Incident]

    @property
    def found(self) -> int:
        return sum(bool(outcome.alarms) for outcome in self.outcomes)

    def is_no_worse_than(self, other: "Backtest") -> bool:
        return self.found >= other.found and len(self.unexplained) <= len(other.unexplained)

    def sentence(self) -> str:
        count, known, clock = len(self.unexplained), len(self.outcomes), self.clock
        alarms = f"{count:,} unexplained alarm{'s' * (count != 1)}"
        alarms += f" in {clock.length_text(clock.end - clock.start + clock.step)}"
        if not known:
            return alarms
        return f"{self.found:,} of {known:,} incident{'s' * (known != 1)} found; {alarms}"


def judge(replays: list[Replayed], incidents: Sequence[Incident], clock: JudgedTime) -> Backtest:
    """An alarm before the clock's start can find an incident, but is never unexplained."""
    alarms = sorted((alarm for run in replays for alarm in run.alarms), key=lambda a: a.start)
    (start, end), grace = time_span(clock.table), GRACE_ROWS * clock.step
    outcomes, outside, explained = [], [], set[int]()
    for incident in sorted(incidents):
        if incident.end < start or incident.start > end:
            outside.append(incident)
            continue
        during = [a for a in alarms if incident.start <= a.start <= incident.end + grace]
        early = [a for a in alarms if id(a) not in explained and _warns_of(a, incident, grace)]
        outcomes.append(IncidentOutcome(incident, early + during))
        explained.update(map(id, early + during))
    unexplained = [a for a in alarms if id(a) not in explained and a.start >= clock.start]
    return Backtest(clock, replays, outcomes, unexplained, outside)


def _warns_of(alarm: PastAlarm, incident: Incident, grace: float) -> bool:
    """People note an incident late. But an alarm that has stood for long has found nothing."""
    longest_lead = max(incident.end - incident.start, grace)
    return incident.start - longest_lead <= alarm.start < incident.start <= alarm.end
