"""Finds which alarms of a site's monitors tell of the same incident."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

from msgspec import Struct

from edgeisvd.engine.messages import AlarmState, FaultState
from edgeisvd.engine.monitor import LiveMonitor
from edgeisvd.report.alarm_view import heaviest

# Each start is an estimate, and a cause needs some time to reach the next subsystem.
START_SLACK = 25  # rows, on either side of the time from an alarm's start to its raising
TIMED_POINTS = 21  # whose median step gives the time of a row


class SiteIncident(Struct):
    """Active alarms with a common cause. Each is a monitor's name and "link" or "fault"."""

    since: float
    alarms: list[tuple[str, str]]
    sensors: dict[str, list[str]]  # by subsystem, as the config labels them


class _ActiveAlarm(NamedTuple):
    """`sensors` has each one's label, by its subsystem and name."""

    monitor: str
    kind: str
    since: float
    earliest: float
    latest: float
    sensors: dict[tuple[str, str], str]


def site_incidents(monitors: Iterable[LiveMonitor]) -> list[SiteIncident]:
    """Return the oldest first. Every active alarm is in exactly one."""
    monitors = [*monitors]
    pairs = {frozenset(monitor.intake.sides) for monitor in monitors}
    alarms = [alarm for monitor in monitors for alarm in _active_alarms(monitor)]
    left, incidents = sorted(alarms, key=lambda alarm: alarm.since), []
    while left:
        members = [left.pop(0)]
        for member in members:  # which grows, until no alarm that is left belongs to it
            joins = [_belong_together(member, alarm, pairs) for alarm in left]
            members += [alarm for alarm, joined in zip(left, joins, strict=True) if joined]
            left = [alarm for alarm, joined in zip(left, joins, strict=True) if not joined]
        incidents.append(_incident(sorted(members, key=lambda alarm: alarm.since)))
    return incidents


def _belong_together(a: _ActiveAlarm, b: _ActiveAlarm, pairs: set[frozenset[str]]) -> bool:
    if a.monitor == b.monitor:  # as on the monitor's own page
        return True
    if a.earliest > b.latest or b.earliest > a.latest:
        return False
    if not a.sensors.keys().isdisjoint(b.sensors):
        return True
    # The faults of a pair's two sides may be reported by two other monitors.
    subsystems = frozenset(subsystem for subsystem, _ in (*a.sensors, *b.sensors))
    return a.kind == b.kind == "fault" and subsystems in pairs


def _incident(alarms: list[_ActiveAlarm]) -> SiteIncident:
    labels = {sensor: label for alarm in alarms for sensor, label in alarm.sensors.items()}
    sensors: dict[str, list[str]] = {}
    for (subsystem, _), label in labels.items():
        sensors.setdefault(subsystem, []).append(label)
    return SiteIncident(alarms[0].since, [(alarm.monitor, alarm.kind) for alarm in alarms], sensors)


def _active_alarms(monitor: LiveMonitor) -> Iterator[_ActiveAlarm]:
    for alarm in monitor.alarms.values():
        if not (alarm.active and alarm.raised):
            continue
        raised, slack = alarm.raised.time, START_SLACK * _seconds_of_a_row(monitor)
        since, sensors = alarm.raised.since or raised, {}
        for side, name in _named_sensors(monitor.alarm_state(alarm)):
            label = monitor.config.subsystems[side].labels.get(name, name)
            sensors[monitor.intake.sides[side], name] = label
        yield _ActiveAlarm(monitor.name, alarm.kind, since, since - slack, raised + slack, sensors)


def _named_sensors(state: AlarmState) -> list[tuple[int, str]]:
    if isinstance(state, FaultState):
        return [("xy".index(sensor.side), sensor.name) for sensor in state.sensors]
    patterns = enumerate((state.x, state.y))
    return [(side, sensor.name) for side, pattern in patterns for sensor in heaviest(pattern)]


def _seconds_of_a_row(monitor: LiveMonitor) -> float:
    if not (scorer := monitor.scorer):
        return 0.0
    times = [point.time for point in scorer.points(TIMED_POINTS)]
    steps = sorted(later - earlier for earlier, later in pairwise(times))
    return scorer.model.period or (steps[len(steps) // 2] / scorer.model.subgroup if steps else 0.0)
