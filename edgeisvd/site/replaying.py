"""Replays a table through one monitor, by the agent's own rules, and keeps its alarms."""

import math
from dataclasses import dataclass, field

import numpy as np

from edgeisvd.config.tables import AlarmRules
from edgeisvd.engine.messages import Event, FaultEvent
from edgeisvd.engine.replay import Replay
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.model import Model
from edgeisvd.spc.rows.operation import Operation
from edgeisvd.tables import Table

TIMELINE_POINTS = 400


@dataclass(frozen=True)
class Watch:
    """A monitor, and the rows that it is to score."""

    name: str
    model: Model
    operation: Operation
    rules: AlarmRules
    table: Table


@dataclass
class PastAlarm:
    """An alarm from the time that it was raised until it cleared, or the data ended."""

    monitor: str
    kind: str
    start: float
    end: float
    sensors: list[str]
    message: str


@dataclass
class Replayed:
    """`highest` has a row for each alarm: its highest score in each equal part of the time."""

    name: str
    alarms: list[PastAlarm] = field(default_factory=list)
    highest: Floats = field(default_factory=lambda: np.full((2, TIMELINE_POINTS), np.nan))
    watched_rows: int = 0


def time_span(table: Table) -> tuple[float, float]:
    return float(next(table.blocks())[0, 0]), float(next(table.blocks(backwards=True))[0, 0])


def _sensors(event: Event) -> list[str]:
    named = event.sensors if isinstance(event, FaultEvent) else [*event.x, *event.y]
    return list(dict.fromkeys(sensor.name for sensor in named))


def replayed(watch: Watch) -> Replayed:
    replay = Replay(watch.name, watch.model, watch.operation, watch.table, watch.rules)
    result, (start, end) = Replayed(watch.name), time_span(watch.table)
    parts_a_second = TIMELINE_POINTS / (end - start or math.inf)
    standing: dict[str, PastAlarm] = {}
    for stretch in replay:
        point = stretch.point
        scores = [(stretch.times[place], link, fault) for place, _, link, fault in stretch.quiet]
        times, *of_alarms = np.array([*scores, (point.time, point.score, point.fault_score)]).T
        parts = np.clip(((times - start) * parts_a_second).astype(int), 0, TIMELINE_POINTS - 1)
        for alarm, event, highest, of_alarm in zip(
            replay.alarms.values(), stretch.events, result.highest, of_alarms, strict=False
        ):
            np.fmax.at(highest, parts, of_alarm)
            if event and event.event == "raised":
                standing[alarm.kind] = PastAlarm(
                    watch.name, alarm.kind, event.time, end, _sensors(event), event.message
                )
                result.alarms.append(standing[alarm.kind])
            elif event:
                standing.pop(alarm.kind).end = event.time
    result.watched_rows = replay.counts["subgroups"] * watch.model.subgroup
    return result
