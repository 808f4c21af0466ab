"""What the page shows: of a running agent, of a replay, or of one alarm."""

from collections.abc import Iterable, Sequence
from heapq import merge
from typing import Any

from msgspec import Struct

from edgeisvd._text import moment
from edgeisvd.engine import health
from edgeisvd.engine.alarms.fault import FaultAlarm, as_fault_cause
from edgeisvd.engine.engine import Engine
from edgeisvd.engine.evidence.evidence import Evidence
from edgeisvd.engine.messages import AlarmState, Event, FaultCause
from edgeisvd.engine.monitor import LiveMonitor
from edgeisvd.engine.replay import Replay, wrong_rate_note
from edgeisvd.engine.scorer import Point
from edgeisvd.engine.status import MonitorStatus, Status
from edgeisvd.ingest.dialects import Subsystem
from edgeisvd.report.advisories import size_of
from edgeisvd.report.alarm_view import AlarmView, Values, alarm_view, scores_shown
from edgeisvd.report.site_incidents import SiteIncident, site_incidents
from edgeisvd.spc.conditioning import Advisory

SPARKLINE_POINTS = 60
MOST_REPORTED = 1000  # alarms in one report

Rows = list[tuple[str, str]]


class MonitorLine(Struct):
    """A monitor's line of the overview. `alarm` and its scores are the link alarm's."""

    name: str
    sides: tuple[str, str]
    alarm: AlarmState
    score: float | None
    recent: list[float]
    advisories: int
    fault: AlarmState | None = None
    fault_score: float | None = None
    fault_recent: list[float] = []
    fault_now: FaultCause | None = None  # a fault can spread after its alarm was raised


class MonitorView(Struct):
    """A monitor's own part of the page. A point is its subgroup, time and link score.

    `alarms` are those with evidence, the oldest first, each with a number that grows with it.
    """

    name: str
    sides: tuple[str, str]
    points: list[tuple[int, float, float]]
    pauses: list[tuple[float, float, str]]
    advisories: list[tuple[str, str, str, str]]  # sensor, kind, size, and in a replay the time
    facts: Rows
    events: list[Event]
    alarms: list[tuple[Event, int]] = []
    fault_scores: Values = []  # of the points, if it has a fault alarm
    marks: list[dict[str, Any]] = []
    markable: list[str] = []  # the ids of the alarms that can be marked
    can_relearn: bool = False
    is_relearning: bool = False


class PageView(Struct):
    """All that the page's script draws. `times` is a table's `time_kind`.

    A live page has one monitor's view at a time, and fetches each alarm's when it is opened.
    """

    title: str
    live: bool
    times: str | None
    warnings: list[str]
    lines: list[MonitorLine]
    monitor: MonitorView | None = None
    alarms: list[AlarmView] = []
    incidents: list[SiteIncident] = []
    offer: dict[str, object] | None = None  # the commands that the page may send


def _shown(points: Iterable[Point]) -> list[tuple[int, float, float]]:
    return [(point.subgroup, point.time, round(point.score, 4)) for point in points]


def _advisory(
    advisory: Advisory, subsystems: Sequence[Subsystem], time: str = ""
) -> tuple[str, str, str, str]:
    name, unit = advisory.name, ""
    if subsystems:
        subsystem = subsystems["xy".index(advisory.side)]
        name, unit = subsystem.labels.get(name, name), subsystem.units.get(name, "")
    return name, advisory.kind, size_of(advisory, unit), time


def _live_line(monitor: LiveMonitor, status: MonitorStatus) -> MonitorLine:
    points = monitor.scorer.points(SPARKLINE_POINTS) if monitor.scorer else []
    recent, advisories = [round(point.score, 2) for point in points], len(monitor.advisories)
    line = MonitorLine(
        monitor.name, monitor.intake.sides, monitor.alarm_state(), status.score, recent, advisories
    )
    if status.fault:
        line.fault, line.fault_score = monitor.alarm_state(monitor.fault), status.fault.score
        line.fault_recent = [round(monitor.fault.score_of(point), 2) for point in points]
        if (scorer := monitor.scorer) and line.fault.active and (line.fault_score or 0) > 1:
            found = scorer.driver.diagnose_fault()
            line.fault_now = as_fault_cause(found, scorer, moment, line.sides)
    return line


def live_overview(engine: Engine, status: Status) -> PageView:
    warnings = [
        "The agent is not connected to its broker, so it sees no data." * (not status.online),
        status.storage.problem and f"Cannot write the {status.storage.problem}",
        status.config_problem
        and f"The config could not be loaded as it is: {status.config_problem}",
    ]
    lines = [
        _live_line(monitor, status.monitors[name]) for name, monitor in engine.monitors.items()
    ]
    title, incidents = engine.config.agent.id, site_incidents(engine.monitors.values())
    return PageView(title, True, "instant", [*filter(None, warnings)], lines, incidents=incidents)


def live_monitor(engine: Engine, name: str) -> MonitorView | None:
    if not (monitor := engine.monitors.get(name)):
        return None
    status, scorer, subsystems = monitor.status(), monitor.scorer, engine.router.status()
    facts = {"Rows paired": f"{status.paired:,}", "Waiting for a partner": f"{status.pending:,}"}
    facts |= {"Mode": status.mode} if status.mode else {}
    dropped = dict(status.dropped)
    for side, heard in zip(monitor.intake.sides, monitor.intake.heard, strict=False):
        age = f", the last usable one {max(engine.now - heard, 0):,.0f} s ago" * bool(status.paired)
        facts[f"Messages from {side}"] = f"{subsystems[side].received:,}{age}"
        dropped |= {f"{cause} ({side})": n for cause, n in subsystems[side].dropped.items()}
    facts |= {f"Left out: {cause.replace('_', ' ')}": f"{n:,}" for cause, n in dropped.items()}
    points = scorer.points() if scorer else []
    return MonitorView(
        monitor.name,
        monitor.intake.sides,
        _shown(points),
        list(scorer.pauses.spans) if scorer else [],
        [_advisory(advisory, monitor.config.subsystems) for advisory in monitor.advisories],
        list(facts.items()),
        list(merge(monitor.alarm.recent, monitor.fault.recent, key=lambda event: event.time)),
        fault_scores=scores_shown(point.fault_score for point in points) if status.fault else [],
        marks=[mark._asdict() for mark in monitor.marks.listed],
        markable=[*monitor.marks.alarms],
        can_relearn=scorer is not None and monitor.mode_to_relearn is not None,
        is_relearning=bool(monitor.learner.relearning),
    )


class Report:
    """Gathers a replay's alarms as they come, since their raw rows would not all fit in memory."""

    def __init__(self) -> None:
        self._alarms: list[AlarmView] = []

    def add(self, evidence: Evidence) -> None:
        if len(self._alarms) < MOST_REPORTED:
            self._alarms.append(alarm_view(evidence))

    def view(self, replay: Replay, title: str) -> PageView:
        scorer, counts = replay.scorer, replay.counts
        lines = [line.split(":", 1) for line in scorer.model.summary().splitlines()]
        facts = [(label, text.strip()) for label, text in lines if label != "Warning"]
        facts.append(("Link scores above 1", f"{counts['above']:,} of {counts['subgroups']:,}"))
        monitor = MonitorView(
            replay.name,
            replay.sides,
            _shown(replay.shown),
            scorer.pauses.spans,
            [
                _advisory(advisory, replay.subsystems, replay.when(time))
                for advisory, time in replay.advisories.items()
            ],
            facts,
            list(replay.events),
            [(alarm.event, 0) for alarm in self._alarms],
        )
        warnings = [f"The fit warned: {note}." for note in scorer.model.warnings]
        if note := wrong_rate_note(replay.table, scorer.model):
            warnings.append(f"In this file, {note}.")
        if (raised := counts["link alarms"] + counts["fault alarms"]) > MOST_REPORTED:
            warnings.append(f"These are the first {MOST_REPORTED:,} of {raised:,} alarms.")
        condition = health.DEGRADED if scorer.degraded else health.OK
        state, advisories = replay.alarm.state(condition), len(replay.advisories)
        line = MonitorLine(replay.name, replay.sides, state, scorer.score, [], advisories)
        if FaultAlarm.topic in replay.alarms:
            line.fault, line.fault_score = replay.fault.state(condition), replay.fault.score(scorer)
            monitor.fault_scores = scores_shown(point.fault_score for point in replay.shown)
        kind = replay.table.time_kind
        return PageView(title, False, kind, warnings, [line], monitor, self._alarms)


def evidence_view(evidence: Evidence) -> PageView:
    title = f"alarm {evidence.event.id} of {evidence.event.monitor}"
    return PageView(title, False, "instant", [], [], alarms=[alarm_view(evidence)])
