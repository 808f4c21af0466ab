"""What the page shows of one alarm, from its evidence."""

import math
from collections.abc import Iterable

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from edgeisvd._text import listing
from edgeisvd.engine.evidence.evidence import (
    FAULT_SCORE,
    MODE,
    SCORE,
    SINCE_BREAK,
    TIME,
    Evidence,
    FaultEvidence,
    LinkEvidence,
)
from edgeisvd.engine.messages import Cause, Event, SensorWeight
from edgeisvd.engine.pauses import Pauses
from edgeisvd.report.pattern_maps import PatternMap, pattern_maps
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.diagnosis.expectations import Expectation
from edgeisvd.spc.diagnosis.explaining import MOST_TRACES, TRACE_SHARE
from edgeisvd.spc.diagnosis.pattern_scores import PatternScores
from edgeisvd.spc.diagnosis.spikes import spikes_in

LEAST_BEFORE = 300  # rows before the start, at the fastest time scale

Values = list[float | None]


class NormalBand(Struct):
    """What one sensor's subgroups should have read. `ends` are the places of their last rows."""

    ends: list[int]
    means: Values
    expected: Values
    lowest: Values
    highest: Values


class Trace(Struct):
    """One sensor's readings, and the places of those that its axis leaves out."""

    side: str
    name: str
    values: Values
    spikes: list[int]
    band: NormalBand | None = None


class Scatter(Struct):
    """The two sides' pattern scores."""

    x: Values
    y: Values
    correlation: float | None


class AlarmView(Struct):
    """`start` and `raised` are times. The rows are in time order.

    The fields from `explanation` on are a link alarm's alone.
    """

    event: Event
    alongside: Event | None
    sides: tuple[str, str]
    diagnosis: Cause
    complete: bool
    times: list[float]
    scores: Values
    fault_scores: Values
    pauses: list[tuple[float, float, str]]
    start: float
    raised: float
    labels: list[dict[str, str]]
    units: list[dict[str, str]]
    traces: list[Trace] = []
    explanation: str = ""
    before: Scatter | None = None
    after: Scatter | None = None
    maps: list[PatternMap] = []


def scores_shown(scores: Iterable[float]) -> Values:
    """Empty if there is none, as for the fault score of a model without that detector."""
    shown = [round(score, 4) if math.isfinite(score) else None for score in scores]
    return shown if any(score is not None for score in shown) else []


def _rounded(values: Floats, readings: Floats) -> Values:
    """To a ten-thousandth of the readings' range, which is finer than any screen."""
    spread = float(np.ptp(readings)) if len(readings) else 0
    digits = int(np.clip(4 - np.floor(np.log10(spread)), 0, 300)) if spread else 12
    return [round(value, digits) if math.isfinite(value) else None for value in values.tolist()]


def _trace(
    evidence: Evidence, side: int, name: str, shown: NDArray[np.intp], wanted: Expectation | None
) -> Trace:
    """`shown` has the places of the rows to draw, in time order."""
    readings = evidence.readings(side, name)[shown]
    is_spike = spikes_in(readings)
    usual, spikes = readings[np.isfinite(readings) & ~is_spike], np.flatnonzero(is_spike).tolist()
    trace = Trace(evidence.sides[side], name, _rounded(readings, usual), spikes)
    if wanted:
        ends = np.flatnonzero(np.isin(shown, wanted.places))
        subgroups = np.searchsorted(wanted.places, shown[ends])
        mean, expected, band = (values[subgroups] for values in wanted[1:])
        lines = mean, expected, expected - band, expected + band
        trace.band = NormalBand(ends.tolist(), *(_rounded(line, usual) for line in lines))
    return trace


def _scatter(scores: PatternScores) -> Scatter:
    x, y = (np.round(side, 2).tolist() for side in (scores.x, scores.y))
    return Scatter(x, y, scores.correlation)


def heaviest(pattern: list[SensorWeight]) -> list[SensorWeight]:
    top = pattern[:MOST_TRACES]
    return [sensor for sensor in top if abs(sensor.weight) >= TRACE_SHARE * abs(top[0].weight)]


def explanation(found: Cause) -> str:
    if not (found.x and found.y):
        return "The sensors behind this alarm are not known."
    leading, *others = [*heaviest(found.x), *heaviest(found.y)]
    rising = [sensor.name for sensor in others if sensor.weight * leading.weight > 0]
    falling = [sensor.name for sensor in others if sensor.weight * leading.weight < 0]
    moves = [
        f"{listing(names)} {verb}{'s' * (len(names) == 1)}"
        for names, verb in ((rising, "rise"), (falling, "fall"))
        if names
    ]
    return (
        "A weight is a sensor's share in the change, against its usual noise: more than in normal "
        f"operation, {', and '.join(moves)} whenever {leading.name} rises."
    )


def alarm_view(evidence: Evidence) -> AlarmView:
    found, whole = evidence.diagnosis, evidence.table
    lead_in = max(LEAST_BEFORE * (found.scale or 1), len(whole) - evidence.start_row)
    skipped = max(evidence.start_row - lead_in, 0)
    shown = skipped + np.argsort(whole[skipped:, TIME], kind="stable")
    table, pauses = whole[shown], Pauses(len(shown))
    for time, mode, since_break in table[:, [TIME, MODE, SINCE_BREAK]].tolist():
        why = "stopped" if mode != mode else "not watched" if since_break != since_break else None
        pauses.see(time, why, evidence.longest_step)
    start, raised = (
        float(whole[place, TIME]) if len(whole) else evidence.event.time
        for place in (evidence.start_row, evidence.alarm_row)
    )
    view = AlarmView(
        event=evidence.event,
        alongside=evidence.alongside,
        sides=evidence.sides,
        diagnosis=found,
        complete=evidence.complete,
        times=table[:, TIME].tolist(),
        scores=scores_shown(table[:, SCORE].tolist()) or [None] * len(table),
        fault_scores=scores_shown(table[:, FAULT_SCORE].tolist()),
        pauses=pauses.spans,
        start=start,
        raised=raised,
        labels=evidence.labels,
        units=evidence.units,
    )
    if isinstance(evidence, FaultEvidence):
        view.traces = [
            _trace(evidence, "xy".index(side), name, shown, expectation)
            for (side, name), expectation in evidence.expectations.items()
        ]
    elif isinstance(evidence, LinkEvidence):
        view.traces = [
            _trace(evidence, side, sensor.name, shown, None)
            for side, pattern in enumerate((found.x, found.y))
            for sensor in heaviest(pattern)
            if sensor.name in evidence.names[side]
        ]
        view.explanation, view.maps = explanation(found), [*pattern_maps(evidence)]
        view.before, view.after = map(_scatter, evidence.pattern_scores.split(evidence.start_row))
    return view
