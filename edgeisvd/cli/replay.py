import csv
import io
import sys
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import click
import msgspec

from edgeisvd._files import write_atomically
from edgeisvd._text import as_text, listing
from edgeisvd.cli.common import FILE, check_output, one_monitor, progress, say
from edgeisvd.cli.files import file_options, reading
from edgeisvd.config.loaded import operation_in_use
from edgeisvd.config.reading import load_config
from edgeisvd.config.tables import AlarmRules
from edgeisvd.engine.input.operating import NO_ROW_HAS_BOTH
from edgeisvd.engine.messages import Event
from edgeisvd.engine.replay import Replay, Stretch, wrong_rate_note
from edgeisvd.engine.scorer import Point, Quiet
from edgeisvd.errors import InputError
from edgeisvd.features.definitions import features_of
from edgeisvd.report.advisories import size_of
from edgeisvd.spc.model import load
from edgeisvd.tables import Table, read_sides

COUNT = click.IntRange(1)
STRETCHES_AT_ONCE = 20
MOST_ADVISORIES = 20


@click.command("replay")
@click.argument("model_path", metavar="MODEL", type=FILE)
@click.argument("data", nargs=-1, required=True)
@click.option("--report", type=FILE, help="Also write the chart and events as an HTML file.")
@click.option(
    "-c",
    "--config",
    type=FILE,
    help="Take the alarm rules, and any run condition, from this config.",
)
@click.option("--monitor", help="Whose rules, if the config has several monitors.")
@click.option(
    "--on-delay", type=COUNT, help="Scores above 1 in a row that raise the alarm.  [default: 1]"
)
@click.option("--off-delay", type=COUNT, help="Low scores in a row that clear it.  [default: 10]")
@click.option(
    "--deadband",
    type=click.FloatRange(0, 1, max_open=True),
    help="How far below 1 is low.  [default: up to 0.1]",
)
@click.option("--latch/--no-latch", default=None, help="Never clear an alarm.")
@file_options
def command(
    model_path: Path,
    data: tuple[str, ...],
    report: Path | None,
    config: Path | None,
    monitor: str | None,
    **given: Any,
) -> None:
    """Score a file as the agent would, and print CSV.

    DATA is one table, or x's and then y's. The columns printed are subgroup and time; then the link
    alarm's score (above 1 is a signal), alarm (1 while it is active), event and message; then mode,
    if the model has modes; and then the fault alarm's fault_score, fault, fault_event and
    fault_message, if the model has a fault detector.

    \b
    Example:
      edgeisvd replay pump.model today.csv --report today.html > scores.csv
    """
    settings, subsystems = None, []
    if config:
        tables = load_config(config)
        settings = tables.monitor[one_monitor(list(tables.monitor), monitor)]
        subsystems = [tables.subsystem[name] for name in (settings.x, settings.y)]
    rules = settings or AlarmRules()
    changes = {name: given.pop(name) for name in ("on_delay", "off_delay", "deadband", "latch")}
    rules = msgspec.structs.replace(rules, **{k: v for k, v in changes.items() if v is not None})
    model = load(model_path)
    operation = operation_in_use(model, settings)
    if report:
        check_output(report, [model_path, *data])
    given["missing"] += model.missing
    given["missing_by_group"] = [subsystem.missing for subsystem in subsystems]
    with reading(given, usual_period=model.period, tags=tuple(operation.tags)) as how:
        table = read_sides(data, model.x_names, model.y_names, how, True, features_of(model))
    if table.rows < (needed := model.subgroup + abs(model.lag)):
        raise InputError(f"{data[0]} has {table.rows} rows, and the first score needs {needed}")
    if note := wrong_rate_note(table, model):
        say(f"Note: {note}")

    if report:  # its modules are many, and bring the whole engine
        from edgeisvd.report.page import page
        from edgeisvd.report.view import Report

        gathered = Report()
    on_evidence = gathered.add if report else None
    replay = Replay(model_path.stem, model, operation, table, rules, on_evidence, subsystems)
    header = ["subgroup,time,score,alarm,event,message", *["mode"] * bool(model.modes)]
    header += ["fault_score,fault,fault_event,fault_message"] * (len(replay.alarms) > 1)
    sys.stdout.write(",".join(header) + "\n")
    with progress("scoring", table.rows // model.subgroup, " subgroups") as bar:
        bar.disable |= sys.stdout.isatty()
        stretches = iter(replay)
        while lines := _lines(replay, islice(stretches, STRETCHES_AT_ONCE)):
            sys.stdout.write("".join(lines))
            bar.update(len(lines))
    sys.stdout.flush()
    if report:
        write_atomically(
            report, page(gathered.view(replay, f"replay of {Path(data[0]).name}")).encode()
        )
    _summarise(replay)
    if not replay.counts["subgroups"]:
        why = f": {NO_ROW_HAS_BOTH}" * (replay.counts["all_missing"] == table.rows)
        raise InputError(f"no subgroup of {data[0]} could be scored{why}")


@lru_cache(64)
def _cells(*texts: str) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(map(as_text, texts))
    return line.getvalue().removesuffix("\n")


def _alarm_cells(is_active: bool, event: Event | None, mode: str = "") -> str:
    """What follows an alarm's score. Only a model with modes has the last cell."""
    told = (event.event, event.message) if event else ("", "")
    return f"{is_active:d},{_cells(*told, *[mode] * bool(mode))}"


def _score_texts(scores: Sequence[float]) -> list[str]:
    """As `repr` writes them. JSON's encoder is much quicker, and differs only in its exponents."""
    texts = msgspec.json.encode(scores)[1:-1].decode().split(",")
    pairs = zip(scores, texts, strict=False)
    return [text if 1e-4 <= score < 1e15 else repr(score) for score, text in pairs]


def _lines(replay: Replay, stretches: Iterable[Stretch]) -> list[str]:
    lines = []
    for seconds, quiet, was_active, point, events, is_active in stretches:
        if quiet:
            lines += _quiet_lines(replay.table, seconds, quiet, was_active, point)
        last = f"{point.subgroup},{replay.table.time_text(point.time)},{point.score!r},"
        last += _alarm_cells(is_active[0], events[0], point.mode)
        if len(events) > 1:
            last += f",{point.fault_score!r},{_alarm_cells(is_active[1], events[1])}"
        lines.append(last + "\n")
    return lines


def _quiet_lines(
    table: Table, seconds: list[float], quiet: Quiet, active: list[bool], point: Point
) -> list[str]:
    """Those of the subgroups before the point."""
    places, _, scores, fault_scores = zip(*quiet, strict=True)
    times = table.time_texts([seconds[place] for place in places])
    cells = range(point.subgroup - len(quiet), point.subgroup), times, _score_texts(scores)
    link = _alarm_cells(active[0], None, point.mode)
    if len(active) == 1:
        return [f"{n},{time},{score},{link}\n" for n, time, score in zip(*cells, strict=True)]
    fault = _alarm_cells(active[1], None)
    return [
        f"{n},{time},{score},{link},{fault_score},{fault}\n"
        for n, time, score, fault_score in zip(*cells, _score_texts(fault_scores), strict=True)
    ]


def _summarise(replay: Replay) -> None:
    counts = replay.counts
    say(
        f"Subgroups: {counts['subgroups']:,}; above the limit: {counts['above']:,}; "
        f"alarms: {counts['link alarms']:,}"
    )
    if raised := replay.last_raised.get("link"):
        say(f"Last alarm: {raised.message}")
    if len(replay.alarms) > 1:
        say(f"Fault alarms: {counts['fault alarms']:,}")
    if raised := replay.last_raised.get("fault"):
        say(f"Last fault alarm: {raised.message}")
    if skipped := counts["all_missing"] + counts["incomplete"]:
        say(f"Rows left out for missing values: {skipped:,}")
    for cause, text in (
        ("stopped", "while the plant was stopped"),
        ("warming_up", "while it warmed up"),
        ("unknown_mode", f"in modes that the model lacks ({listing([*replay.unknown_modes])})"),
    ):
        if counts[cause]:
            say(f"Rows left out {text}: {counts[cause]:,}")
    if wild := replay.scorer.wild_reading:
        say(
            f"Rows with wild readings, which counted as missing: {counts['wild']:,}; "
            f"the last was {wild.value:g} in {wild.name!r}"
        )
    if counts["degraded"]:
        say(f"Degraded subgroups, with too many readings missing or frozen: {counts['degraded']:,}")
    for advisory, time in list(replay.advisories.items())[:MOST_ADVISORIES]:
        size = size_of(advisory) and f" ({size_of(advisory)})"
        say(f"Advisory: {advisory.name} is {advisory.kind} at {replay.when(time)}{size}")
    if (more := len(replay.advisories) - MOST_ADVISORIES) > 0:
        say(f"There are {more:,} more advisories; --report lists them")
