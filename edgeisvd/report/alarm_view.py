"""What the page shows of one alarm, from its evidence."""

import math

import numpy as np
from msgspec import Struct

from edgeisvd._text import listing
from edgeisvd.engine.evidence.evidence import MODE, READINGS, SCORE, SINCE_BREAK, TIME, Evidence
from edgeisvd.engine.messages import Cause, Event, SensorWeight
from edgeisvd.engine.pauses import Pauses
from edgeisvd.report.pattern_maps import PatternMap, pattern_maps
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.diagnosis.explaining import MOST_TRACES, TRACE_SHARE
from edgeisvd.spc.diagnosis.pattern_scores import PatternScores
from edgeisvd.spc.diagnosis.spikes import spikes_in

LEAST_BEFORE = 300  # rows before the start, at the fastest time scale

Values = list[float | None]


class Trace(Struct):
    """One sensor's readings, and the places of those that its axis leaves out."""

    side: str
    name: str
    values: Values
    spikes: list[int]


class Scatter(Struct):
    """The two sides' pattern scores."""

    x: Values
    y: Values
    correlation: float | None


class AlarmView(Struct):
    """`start` and `raised` are times. The rows are in time order."""

    event: Event
    sides: tuple[str, str]
    diagnosis: Cause
    explanation: str
    complete: bool
    times: list[float]
    scores: Values
    traces: list[Trace]
    pauses: list[tuple[float, float, str]]
    start: float
    raised: float
    before: Scatter
    after: Scatter
    maps: list[PatternMap]


def _rounded(values: Floats) -> Values:
    """To a ten-thousandth of their range, which is finer than any screen."""
    known = values[np.isfinite(values) & ~spikes_in(values)]
    spread = float(np.ptp(known)) if len(known) else 0
    digits = int(np.clip(4 - np.floor(np.log10(spread)), 0, 300)) if spread else 12
    return [round(value, digits) if math.isfinite(value) else None for value in values.tolist()]


def _scatter(scores: PatternScores) -> Scatter:
    x, y = (np.round(one, 2).tolist() for one in (scores.x, scores.y))
    return Scatter(x, y, scores.correlation)


def _heaviest(pattern: list[SensorWeight]) -> list[SensorWeight]:
    top = pattern[:MOST_TRACES]
    return [one for one in top if abs(one.weight) >= TRACE_SHARE * abs(top[0].weight)]


def explanation(found: Cause) -> str:
    if not (found.x and found.y):
        return "The sensors behind this alarm are not known."
    first, *others = [*_heaviest(found.x), *_heaviest(found.y)]
    rising = [one.name for one in others if one.weight * first.weight > 0]
    falling = [one.name for one in others if one.weight * first.weight < 0]
    moves = [
        f"{listing(names)} {verb}{'s' * (len(names) == 1)}"
        for names, verb in ((rising, "rise"), (falling, "fall"))
        if names
    ]
    return (
        "A weight is a sensor's share in the change, against its usual noise: more than in normal "
        f"operation, {', and '.join(moves)} whenever {first.name} rises."
    )


def alarm_view(evidence: Evidence) -> AlarmView:
    found, whole = evidence.diagnosis, evidence.table
    lead_in = max(LEAST_BEFORE * (found.scale or 1), len(whole) - evidence.start_row)
    first = max(evidence.start_row - lead_in, 0)
    table = whole[first:][np.argsort(whole[first:, TIME], kind="stable")]
    pauses = Pauses(len(table))
    for time, mode, since_break in table[:, [TIME, MODE, SINCE_BREAK]].tolist():
        why = "stopped" if mode != mode else "not watched" if since_break != since_break else None
        pauses.see(time, why, evidence.longest_step)
    traces, column = [], READINGS
    for side, names, pattern in zip(
        evidence.sides, evidence.names, (found.x, found.y), strict=True
    ):
        for name in (one.name for one in _heaviest(pattern) if one.name in names):
            readings = table[:, column + names.index(name)]
            spikes = np.flatnonzero(spikes_in(readings)).tolist()
            traces.append(Trace(side, name, _rounded(readings), spikes))
        column += len(names)
    before, after = evidence.pattern_scores.split(evidence.start_row)
    start, raised = (
        float(whole[place, TIME]) if len(whole) else evidence.event.time
        for place in (evidence.start_row, evidence.alarm_row)
    )
    return AlarmView(
        event=evidence.event,
        sides=evidence.sides,
        diagnosis=found,
        explanation=explanation(found),
        complete=evidence.complete,
        times=table[:, TIME].tolist(),
        scores=_rounded(table[:, SCORE]),
        traces=traces,
        pauses=pauses.spans,
        start=start,
        raised=raised,
        before=_scatter(before),
        after=_scatter(after),
        maps=[*pattern_maps(evidence)],
    )
