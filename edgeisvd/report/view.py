"""What the page shows: of a running agent, of a replay, or of one alarm."""

from collections.abc import Iterable

from msgspec import Struct

from edgeisvd.engine import health
from edgeisvd.engine.engine import Engine
from edgeisvd.engine.evidence.evidence import Evidence
from edgeisvd.engine.messages import AlarmState, Event
from edgeisvd.engine.replay import Replay
from edgeisvd.engine.scorer import Point
from edgeisvd.engine.status import Status
from edgeisvd.report.advisories import size_of
from edgeisvd.report.alarm_view import AlarmView, alarm_view

SPARKLINE_POINTS = 60
MOST_REPORTED = 1000  # alarms in one report

Rows = list[tuple[str, str]]


class MonitorLine(Struct):
    """A monitor's line of the overview."""

    name: str
    sides: tuple[str, str]
    alarm: AlarmState
    score: float | None
    recent: list[float]
    advisories: int


class MonitorView(Struct):
    """A monitor's own part of the page. A point is its subgroup, time and score.

    `alarms` are those with evidence, the oldest first, each with a number that grows with it.
    """

    name: str
    sides: tuple[str, str]
    points: list[tuple[int, float, float]]
    pauses: list[tuple[float, float, str]]
    advisories: list[tuple[str, str, str]]  # the sensor, the kind and the size
    facts: Rows
    events: list[Event]
    alarms: list[tuple[Event, int]] = []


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


def _shown(points: Iterable[Point]) -> list[tuple[int, float, float]]:
    return [(one.subgroup, one.time, round(one.score, 4)) for one in points]


def _line(
    name: str,
    sides: tuple[str, str],
    alarm: AlarmState,
    score: float | None,
    points: list[Point],
    advisories: int,
) -> MonitorLine:
    return MonitorLine(
        name, sides, alarm, score, [round(one.score, 2) for one in points], advisories
    )


def live_overview(engine: Engine, status: Status) -> PageView:
    warnings = [
        "The agent is not connected to its broker, so it sees no data." * (not status.online),
        status.storage.problem and f"Cannot write the {status.storage.problem}",
        status.config_problem
        and f"The config could not be loaded as it is: {status.config_problem}",
    ]
    lines = [
        _line(
            name,
            one.intake.sides,
            one.alarm_state(),
            status.monitors[name].score,
            one.scorer.points(SPARKLINE_POINTS) if one.scorer else [],
            len(one.advisories),
        )
        for name, one in engine.monitors.items()
    ]
    return PageView(engine.config.agent.id, True, "instant", [*filter(None, warnings)], lines)


def live_monitor(engine: Engine, name: str) -> MonitorView | None:
    if not (monitor := engine.monitors.get(name)):
        return None
    own, scorer, subsystems = monitor.status(), monitor.scorer, engine.router.status()
    facts = {"Rows paired": f"{own.paired:,}", "Waiting for a partner": f"{own.pending:,}"}
    facts |= {"Mode": own.mode} if own.mode else {}
    dropped = dict(own.dropped)
    for name, heard in zip(monitor.intake.sides, monitor.intake.heard, strict=False):
        age = f", the last usable one {max(engine.now - heard, 0):,.0f} s ago" if own.paired else ""
        facts[f"Messages from {name}"] = f"{subsystems[name].received:,}{age}"
        dropped |= {f"{cause} ({name})": n for cause, n in subsystems[name].dropped.items()}
    facts |= {f"Left out: {cause.replace('_', ' ')}": f"{n:,}" for cause, n in dropped.items()}
    return MonitorView(
        monitor.name,
        monitor.intake.sides,
        _shown(scorer.points() if scorer else []),
        list(scorer.pauses.spans) if scorer else [],
        [(advisory.name, advisory.kind, size_of(advisory)) for advisory in monitor.advisories],
        list(facts.items()),
        list(monitor.alarm.recent),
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
        facts.append(("Scores above 1", f"{counts['above']:,} of {counts['subgroups']:,}"))
        monitor = MonitorView(
            replay.name,
            replay.sides,
            _shown(replay.shown),
            scorer.pauses.spans,
            [
                (advisory.name, advisory.kind, f"{size_of(advisory)} at {replay.when(t)}".strip())
                for advisory, t in replay.advisories.items()
            ],
            facts,
            list(replay.events),
            [(one.event, 0) for one in self._alarms],
        )
        warnings = [f"The fit warned: {note}." for note in scorer.model.warnings]
        if counts["link alarms"] > MOST_REPORTED:
            warnings.append(
                f"These are the first {MOST_REPORTED:,} of {counts['link alarms']:,} alarms."
            )
        state = replay.alarm.state(health.DEGRADED if scorer.degraded else health.OK)
        line = _line(replay.name, replay.sides, state, scorer.score, [], len(replay.advisories))
        kind = replay.table.time_kind
        return PageView(title, False, kind, warnings, [line], monitor, self._alarms)


def evidence_view(evidence: Evidence) -> PageView:
    title = f"alarm {evidence.event.id} of {evidence.event.monitor}"
    return PageView(title, False, "instant", [], [], alarms=[alarm_view(evidence)])
