"""What the page shows, of a running agent or of a replay."""

from collections.abc import Iterable

from msgspec import Struct
from msgspec.structs import replace

from edgeisvd.engine import health
from edgeisvd.engine.alarm import diagnose
from edgeisvd.engine.engine import Engine
from edgeisvd.engine.messages import AlarmState, Event, Finding
from edgeisvd.engine.monitor import LiveMonitor
from edgeisvd.engine.replay import Replay
from edgeisvd.engine.scorer import Point
from edgeisvd.engine.status import Status

SHOWN_POINTS = 20_000  # among all monitors of an agent

Rows = list[tuple[str, str]]


class MonitorView(Struct):
    """One monitor's part of the page. A point is its subgroup, time and score."""

    name: str
    sides: tuple[str, str]
    alarm: AlarmState
    points: list[tuple[int, float, float]]
    advisories: Rows
    facts: Rows
    events: list[Event]


class PageView(Struct):
    """All that page.js draws. `times` is a table's `time_kind`."""

    title: str
    live: bool
    times: str | None
    warnings: list[str]
    monitors: list[MonitorView]


def _shown(points: Iterable[Point]) -> list[tuple[int, float, float]]:
    return [(one.subgroup, one.time, round(one.score, 4)) for one in points]


def _with_finding(alarm: AlarmState, finding: Finding | None) -> AlarmState:
    return replace(alarm, **finding.finding_fields()) if finding else alarm


def live_view(engine: Engine, status: Status) -> PageView:
    warnings = [
        "The agent is not connected to its broker, so it sees no data." * (not status.online),
        status.storage.problem and f"Cannot write the {status.storage.problem}",
        status.config_problem and f"The new config was refused: {status.config_problem}",
    ]
    points = min(max(SHOWN_POINTS // len(engine.monitors), 50), 500)
    monitors = [_live_monitor(one, status, engine.now, points) for one in engine.monitors.values()]
    return PageView(engine.config.agent.id, True, "instant", [*filter(None, warnings)], monitors)


def _live_monitor(monitor: LiveMonitor, status: Status, now: float, points: int) -> MonitorView:
    own, settings, scorer = status.monitors[monitor.name], monitor.config.settings, monitor.scorer
    facts = {"Rows paired": f"{own.paired:,}", "Waiting for a partner": f"{own.pending:,}"}
    dropped = dict(own.dropped)
    for name, heard in zip((settings.x, settings.y), monitor.intake.heard, strict=False):
        side = status.subsystems[name]
        age = f", the last usable one {max(now - heard, 0):,.0f} s ago" if own.paired else ""
        facts[f"Messages from {name}"] = f"{side.received:,}{age}"
        dropped |= {f"{cause} ({name})": count for cause, count in side.dropped.items()}
    facts |= {f"Dropped: {cause.replace('_', ' ')}": f"{n:,}" for cause, n in dropped.items()}
    # The pattern grows clearer for as long as it lasts.
    signalling = own.active and (own.score or 0) > 1
    return MonitorView(
        monitor.name,
        (settings.x, settings.y),
        _with_finding(monitor.alarm_state(), diagnose(scorer) if scorer and signalling else None),
        _shown(scorer.points(points) if scorer else []),
        [(one.name, one.kind) for one in monitor.advisories],
        list(facts.items()),
        list(monitor.alarm.recent),
    )


def replay_view(replay: Replay, title: str) -> PageView:
    model, counts = replay.scorer.model, replay.counts
    lines = [line.split(":", 1) for line in model.summary().splitlines()]
    facts = [(label, text.strip()) for label, text in lines if label != "Warning"]
    facts.append(("Scores above 1", f"{counts['above']:,} of {counts['subgroups']:,}"))
    alarm = replay.alarm.state(health.DEGRADED if replay.scorer.degraded else health.OK)
    monitor = MonitorView(
        replay.name,
        ("x", "y"),
        _with_finding(alarm, replay.last_raised),
        _shown(replay.shown),
        [(a.name, f"{a.kind}, first at {replay.when(t)}") for a, t in replay.advisories.items()],
        facts,
        list(replay.events),
    )
    warnings = [f"The fit warned: {note}." for note in model.warnings]
    return PageView(title, False, replay.table.time_kind, warnings, [monitor])
