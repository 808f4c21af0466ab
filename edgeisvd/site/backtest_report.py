"""A backtest as CSV, and as the sections of an HTML report."""

import csv
import math
from collections.abc import Iterator, Mapping
from statistics import median
from typing import TextIO

from edgeisvd._text import as_text, listing
from edgeisvd.report.document import Markup, element, paragraph, section, table
from edgeisvd.site.backtest import Backtest, IncidentOutcome, JudgedTime
from edgeisvd.site.replaying import TIMELINE_POINTS, PastAlarm, Replayed, time_span

COLUMNS = "start end outcome kind monitor delay sensors description message other_alarms"
MOST_LISTED = 200  # unexplained alarms in a report; the CSV has all
LABEL_WIDTH, PLOT_WIDTH, LANE, GAP = 170, 830, 26, 6
TOP_SCORE = 2.0  # of a lane, so that the limit lies at half its height


def write_csv(backtest: Backtest, output: TextIO) -> None:
    lines: list[tuple[float, float, list[str]]] = []
    for outcome in backtest.outcomes:
        incident, cells = outcome.incident, ["missed", "", "", "", ""]
        message = ""
        if outcome.alarms:
            alarm, delay = outcome.alarms[0], backtest.clock.seconds(outcome.delay)
            cells, message = _cells("found", alarm, f"{delay:.15g}"), alarm.message
        texts = incident.description, message, "; ".join(_other_alarms(outcome))
        lines.append((incident.start, incident.end, [*cells, *map(as_text, texts)]))
    lines += [
        (
            alarm.start,
            alarm.end,
            [*_cells("unexplained", alarm, ""), "", as_text(alarm.message), ""],
        )
        for alarm in backtest.unexplained
    ]
    writer, text = csv.writer(output, lineterminator="\n"), backtest.clock.text
    writer.writerow(COLUMNS.split())
    writer.writerows([text(start), text(end), *cells] for start, end, cells in sorted(lines))


def _cells(outcome: str, alarm: PastAlarm, delay: str) -> list[str]:
    return [outcome, alarm.kind, as_text(alarm.monitor), delay, as_text("; ".join(alarm.sensors))]


def _other_alarms(outcome: IncidentOutcome) -> list[str]:
    return list(
        dict.fromkeys(f"{alarm.kind} alarm of {alarm.monitor}" for alarm in outcome.alarms)
    )[1:]


def backtest_sections(backtest: Backtest) -> Iterator[Markup]:
    clock = backtest.clock
    is_partly_seen = clock.start > time_span(clock.table)[0]
    yield section(
        "Timeline",
        paragraph(
            "The top lane shows the incidents that you listed, filled if they were found. "
            + "Its darker part is the history that the models were fitted on. " * is_partly_seen
            + "Each other lane shows one alarm's "
            "score, with its limit as a dotted line, and is coloured while the alarm stood. Point "
            "at a coloured stretch to read its message."
        ),
        _timeline(backtest),
    )
    if backtest.outcomes:
        heads = ["From", "To", "Incident", "Outcome", "What the first alarm said"]
        rows = [_incident_row(outcome, clock) for outcome in backtest.outcomes]
        yield section("Known incidents", table(heads, rows))
    if backtest.unexplained:
        rows = [
            [
                clock.text(alarm.start),
                clock.length_text(alarm.end - alarm.start),
                f"{alarm.kind} alarm of {alarm.monitor}",
                alarm.message,
            ]
            for alarm in backtest.unexplained[:MOST_LISTED]
        ]
        more = len(backtest.unexplained) - len(rows)
        yield section(
            "Unexplained alarms",
            paragraph(
                "These match no incident that you listed. Look each one up in the shift log: it "
                "may be a false alarm, or something that nobody wrote down."
            ),
            table(["Raised", "Stood for", "Alarm", "What it said"], rows),
            paragraph(f"There are {more:,} more, which the CSV lists." * bool(more)),
        )


def _incident_row(outcome: IncidentOutcome, clock: JudgedTime) -> list[str]:
    incident, told, message = outcome.incident, "Missed", ""
    if outcome.alarms:
        alarm, lapse = outcome.alarms[0], clock.length_text(abs(outcome.delay))
        when = f"{lapse} {'before' if outcome.delay < 0 else 'after'} its start"
        told, message = f"Found {when}, by the {alarm.kind} alarm of {alarm.monitor}", alarm.message
        if others := _other_alarms(outcome):
            told += f"; then by the {listing(others)}"
    return [
        clock.text(incident.start),
        clock.text(incident.end),
        incident.description,
        told,
        message,
    ]


def settings_section(by_factor: Mapping[float, Backtest]) -> Markup:
    """The factors are relative to the present limits."""
    rows = [
        [
            "As it is" if factor == 1 else "Quieter" if factor > 1 else "Keener",
            f"{factor:g}",
            backtest.sentence(),
            _median_delay(backtest),
        ]
        for factor, backtest in sorted(by_factor.items())
    ]
    return section(
        "A quieter or a keener setting",
        paragraph(
            "The same data was replayed with all limits multiplied by a factor. To use one, set "
            "limit_factor in each monitor's table of the config, or multiply the one that is "
            "there. That needs no new fit."
        ),
        table(["Setting", "Factor", "What it would have given", "Median delay"], rows),
    )


def _median_delay(backtest: Backtest) -> str:
    if not (delays := [max(outcome.delay, 0) for outcome in backtest.outcomes if outcome.alarms]):
        return ""
    return backtest.clock.length_text(median(delays))


def _timeline(backtest: Backtest) -> Markup:
    clock = backtest.clock
    start, end = time_span(clock.table)

    def stretch(lane: int, begins: float, ends: float, style: str, hint: str) -> Markup:
        left, right = (
            PLOT_WIDTH * min(max((time - start) / (end - start or 1), 0), 1)
            for time in (begins, ends)
        )
        box = {"x": LABEL_WIDTH + left, "width": max(right - left, 2), "y": lane * (LANE + GAP)}
        return element("rect", element("title", hint), height=LANE, class_=style, **box)

    shapes, labels = [], ["Incidents"]
    for incident, alarms in backtest.outcomes:
        style, hint = ("found", "Found") if alarms else ("missed", "Missed")
        shapes.append(stretch(0, *incident[:2], style, f"{hint}: {incident.description}"))
    for run in backtest.replays:
        for number, kind in enumerate(("link", "fault")):
            if number and all(map(math.isnan, run.highest[number])):
                continue
            lane = len(labels)
            labels.append(f"{run.name}, {kind}")
            shapes += [
                stretch(lane, alarm.start, alarm.end, kind, alarm.message)
                for alarm in run.alarms
                if alarm.kind == kind
            ]
            shapes += _score_lines(run, number, lane * (LANE + GAP))
    bottom, width = len(labels) * (LANE + GAP), LABEL_WIDTH + PLOT_WIDTH
    lanes = []
    for lane, label in enumerate(labels):
        top, short = lane * (LANE + GAP), label if len(label) < 26 else f"{label[:15]}…{label[-9:]}"
        lanes.append(element("text", element("title", label), short, x=0, y=top + 18))
        box = {"x": LABEL_WIDTH, "y": top, "width": PLOT_WIDTH, "height": LANE}
        lanes.append(element("rect", class_="lane", **box))
    if clock.start > start:
        lanes.append(stretch(0, start, clock.start, "seen", "The models were fitted on this part"))
    for share, anchor in ((0, "start"), (0.5, "middle"), (1, "end")):
        when = clock.text(round(start + share * (end - start)))
        place = {"x": LABEL_WIDTH + share * PLOT_WIDTH, "y": bottom + 12}
        shapes.append(element("text", when, text_anchor=anchor, **place))
    picture = element("svg", *lanes, *shapes, viewBox=f"0 0 {width} {bottom + 18}", role="img")
    return element("div", picture, class_="wide")


def _score_lines(run: Replayed, number: int, top: int) -> list[Markup]:
    steps, pen = [], "M"
    for part, score in enumerate(run.highest[number].tolist()):
        if not math.isnan(score):
            x = LABEL_WIDTH + (part + 0.5) * PLOT_WIDTH / TIMELINE_POINTS
            steps.append(f"{pen}{x:.0f} {top + LANE * (1 - min(score / TOP_SCORE, 1)):.1f}")
        pen = "M" if math.isnan(score) and run.watched_rows > 10 * TIMELINE_POINTS else "L"
    path = "".join(steps)
    limit = f"M{LABEL_WIDTH} {top + LANE * (1 - 1 / TOP_SCORE)}h{PLOT_WIDTH}"
    return [
        element("path", d=limit, class_="limit"),
        element("path", d=path and "M" + path[1:], class_="score"),
    ]
