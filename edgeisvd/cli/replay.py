import csv
import io
import sys
from collections.abc import Iterable
from functools import lru_cache
from itertools import count, islice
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
from edgeisvd.engine.replay import Replay, Stretch
from edgeisvd.errors import InputError
from edgeisvd.features.definitions import features_of
from edgeisvd.report.page import page
from edgeisvd.report.view import Report
from edgeisvd.spc.model import load
from edgeisvd.tables import read_sides

COUNT = click.IntRange(1)
STRETCHES_AT_ONCE = 20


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
@click.option("--latch/--no-latch", default=None, help="Never clear the alarm.")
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

    DATA is one table, or x's and then y's. The columns printed are subgroup, time, score (above 1
    is a signal), alarm (1 while it is active), event, message and, with modes, mode.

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
    if model.period and table.period and not 0.66 < table.period / model.period < 1.5:
        say(f"Note: the rows are {table.period:g} s apart, and the model's {model.period:g} s")

    gathered = Report()
    on_evidence = gathered.add if report else None
    replay = Replay(model_path.stem, model, operation, table, rules, on_evidence)
    sys.stdout.write(f"subgroup,time,score,alarm,event,message{',mode' * bool(model.modes)}\n")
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
def _ending(event: str, message: str, mode: str) -> str:
    """The last cells of a line. Only a model with modes has the last."""
    text = io.StringIO()
    cells = [event, as_text(message), *[as_text(mode)] * bool(mode)]
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()


def _lines(replay: Replay, stretches: Iterable[Stretch]) -> list[str]:
    lines = []
    for seconds, quiet, was_active, point, event, is_active in stretches:
        *times, time = replay.table.time_texts(
            [*(seconds[scores[0]] for scores in quiet), point.time]
        )
        usual = _ending("", "", point.mode)
        numbered = zip(count(point.subgroup - len(quiet)), times, quiet, strict=False)
        rest = f"{was_active:d},{usual}"
        lines += [
            f"{number},{text},{score!r},{rest}" for number, text, (_, _, score, _) in numbered
        ]
        own = _ending(event.event, event.message, point.mode) if event else usual
        lines.append(f"{point.subgroup},{time},{point.score!r},{is_active:d},{own}")
    return lines


def _summarise(replay: Replay) -> None:
    counts = replay.counts
    say(
        f"Subgroups: {counts['subgroups']:,}; above the limit: {counts['above']:,}; "
        f"alarms: {counts['alarms']:,}"
    )
    if replay.last_raised:
        say(f"Last alarm: {replay.last_raised.message}")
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
    for advisory, time in list(replay.advisories.items())[:20]:
        say(f"Advisory: {advisory.name} is {advisory.kind} at {replay.when(time)}")
