from collections.abc import Callable
from itertools import compress
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from edgeisvd._files import write_atomically
from edgeisvd.cli.common import (
    FILE,
    POSITIVE,
    F,
    check_output,
    column_selectors,
    length_of_time,
    one_monitor,
    progress,
    say,
)
from edgeisvd.cli.files import file_options, reading
from edgeisvd.cli.option_groups import GroupedCommand
from edgeisvd.config.reading import load_config
from edgeisvd.config.tables import AlarmRules
from edgeisvd.engine.input.operating import NO_ROW_HAS_BOTH, has_both_sides, table_blocks
from edgeisvd.engine.replay import Replay
from edgeisvd.errors import InputError
from edgeisvd.features.definitions import Features, attach, in_use, sensors_for
from edgeisvd.report.page import page
from edgeisvd.report.view import Report
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.fit.fitting import fit
from edgeisvd.spc.interface import operation_of, with_missing
from edgeisvd.spc.rows.operation import NO_MODE, Operation
from edgeisvd.spc.rows.period import usual_period
from edgeisvd.tables import Table, read_sides
from edgeisvd.tables.incidents import Incident, read_incidents, read_stretch


def _selectors(
    _context: click.Context, _option: click.Parameter, given: tuple[str, ...]
) -> list[str]:
    if not (selectors := column_selectors(given)):
        raise click.BadParameter("name at least one column")
    return selectors


def _side_option(side: str, meaning: str) -> Callable[[F], F]:
    return click.option(
        f"--{side}",
        required=True,
        multiple=True,
        metavar="COLUMNS",
        callback=_selectors,
        help=meaning,
    )


def _declared_features(path: Path | None, monitor: str | None) -> list[Features]:
    if not path:
        if monitor:
            raise InputError("--monitor needs --config")
        return [{}, {}]
    config = load_config(path)
    settings = config.monitor[one_monitor(list(config.monitor), monitor)]
    return [config.subsystem[side].features for side in (settings.x, settings.y)]


def _place(table: Table, time: float) -> str:
    """Word a row as --exclude, --from and --to take it."""
    if not table.time_kind:
        return f"row {time:.0f}"
    return "time " * (table.time_kind == "number") + table.time_text(time)


def _rows_within(stretches: list[Incident], times: Floats) -> NDArray[np.bool_]:
    within, idle = np.zeros(len(times), np.bool_), 0
    for stretch in stretches:
        inside = (times >= stretch.start) & (times <= stretch.end)
        within |= inside
        idle += not inside.any()
    if idle:
        say(f"Note: {idle:,} of the stretches to leave out hold no row of the history")
    if within.any():
        say(f"Note: left out {within.sum():,} of {len(times):,} rows, as asked")
    return within


def _history(
    table: Table, operation: Operation, method: str, left_out: list[Incident]
) -> tuple[list[Floats], dict[str, Any]]:
    """Return the rows that the agent would pair, and the arguments of `fit` that go with them."""
    rows = table.whole()
    x, y = table.split(rows)
    rows, usable = rows[:, :2].copy(), has_both_sides(x, y)
    modes: list[str | None] = [NO_MODE] * len(rows)
    if operation.tags:
        modes = [mode for block in table_blocks(table, operation) for mode in block.modes]
    if not usable.any():
        raise InputError(NO_ROW_HAS_BOTH)
    if not usable.all():
        say(f"Note: left out {(~usable).sum():,} rows in which x or y has no value at all")
        rows, x, y, modes = rows[usable], x[usable], y[usable], [*compress(modes, usable)]
    running = np.array([mode is not None for mode in modes])
    excluded = _rows_within(left_out, rows[:, 0])
    if (
        method == "classic"
        and (gaps := np.argwhere(np.isnan(np.hstack([x, y])) & (running & ~excluded)[:, None])).size
    ):
        (time, line), name = rows[gaps[0, 0]], [*table.groups[0], *table.groups[1]][gaps[0, 1]]
        where = table.place(int(line)) if line else table.time_text(time)
        raise InputError(f"{where}: {name!r} has no value, which only --method robust allows")
    by_row: dict[str, Any] = {"times": rows[:, 0]} if table.time_kind else {}
    by_row |= {"exclude": excluded, "place": lambda index: _place(table, rows[index, 0])}
    if operation.tags:
        by_row |= {"running": running, "mode": modes if operation.mode_by else None}
    return [x, y], by_row


HEADINGS = {
    "What to fit": "--x --y --output --false-alarm-every --report --verbose --help",
    "Which rows count": "--from --to --exclude --incidents --where --run-when --warm-up --mode-by",
    "The plant": "--lag --period --follow --config --monitor",
    "Reading the file (all found unless you say)": "",
    "Statistics (the defaults suit most plants)": (
        "--subgroup --arl0 --method --lam --rank --patterns --scale --seed"
    ),
}


@click.command("fit", cls=GroupedCommand, groups=HEADINGS)
@click.argument("history", nargs=-1, required=True)
@_side_option("x", "One subsystem's columns: names, patterns or numbers, as in 'a,motor_*,4-9'.")
@_side_option("y", "The other subsystem's columns.")
@click.option("-o", "--output", type=FILE, required=True, help="The model file to write.")
@click.option("--report", type=FILE, help="Also write the history's chart as an HTML file.")
@click.option("-v", "--verbose", is_flag=True, help="Also print the model's statistics.")
@click.option(
    "--exclude",
    multiple=True,
    metavar="FROM..TO",
    help="Leave out a stretch that was not normal, as in '2026-03-01 08:00..2026-03-02'. "
    "Repeatable.",
)
@click.option(
    "--incidents",
    type=FILE,
    help="Leave out the stretches in this file, which has a start and an end on each line.",
)
@click.option("-c", "--config", type=FILE, help="Make the features that this config declares.")
@click.option("--monitor", help="Whose features, if the config has several monitors.")
@click.option(
    "--run-when",
    metavar="CONDITION",
    help="Use only the rows in which the plant runs, as in 'motor_speed > 100 and state == run'.",
)
@click.option(
    "--warm-up",
    default=0,
    metavar="ROWS",
    help="Leave these out after a stop, a change of mode or a gap.",
)
@click.option(
    "--mode-by",
    metavar="COLUMN",
    help="Learn what is normal for each value of this, such as a recipe.",
)
@click.option("--subgroup", default=5, help="Rows for each point of the chart.")
@click.option(
    "--arl0",
    default=1000.0,
    help="Mean subgroups between false alarms, in place of --false-alarm-every.",
)
@click.option(
    "--false-alarm-every",
    metavar="TIME",
    callback=length_of_time,
    help="The mean time between false alarms that you can bear, such as 30d, 12h or 1y.",
)
@click.option(
    "--follow/--no-follow",
    default=True,
    help="Let the normal links follow the plant slowly, so that a lasting link becomes normal.",
)
@click.option(
    "--method",
    type=click.Choice(["robust", "classic"]),
    default="robust",
    help="'classic' is the published chart, for ideal data.",
)
@click.option("--lag", default=0, help="Rows by which y trails x, as with a transport delay.")
@click.option(
    "--lam",
    type=float,
    help="The weight of the newest subgroup.  [default: three charts; classic 0.02]",
)
@click.option("--rank", type=int, help="Patterns that the chart keeps.  [default: 3; classic 5]")
@click.option("--patterns", type=int, help="How many links are normal (J).  [default: found]")
@click.option(
    "--scale/--no-scale", default=True, help="Give each sensor unit spread; classic only."
)
@click.option(
    "--period",
    type=POSITIVE,
    metavar="SECONDS",
    help="From one row to the next, if the file has no times.",
)
@click.option("--seed", default=0, help="Of the calibration.")
@file_options
def command(
    history: tuple[str, ...],
    x: list[str],
    y: list[str],
    output: Path,
    report: Path | None,
    verbose: bool,
    exclude: tuple[str, ...],
    incidents: Path | None,
    config: Path | None,
    monitor: str | None,
    **given: Any,
) -> None:
    """Learn what is normal from a file, and write a model.

    HISTORY is a table of normal operation (CSV or the like, xlsx, Parquet, JSON Lines, a folder or
    archive of them, or - for standard input), or two: x's and then y's.

    \b
    Example:
      edgeisvd fit history.csv --x 'motor_*' --y 'flow*' --false-alarm-every 30d -o pump.model
    """
    for_fit = (
        "subgroup arl0 false_alarm_every follow method lag lam rank patterns scale period seed"
    )
    options = {
        name: given.pop(name) for name in [*for_fit.split(), "run_when", "warm_up", "mode_by"]
    }
    operation = Operation(options["run_when"], options["mode_by"])
    source = click.get_current_context().get_parameter_source("arl0")
    if options["false_alarm_every"] and source is not click.core.ParameterSource.DEFAULT:
        raise InputError("give --arl0 or --false-alarm-every, not both")
    inputs: list[str | Path] = [*history, *filter(None, [incidents, config])]
    check_output(output, inputs)
    if report:
        check_output(report, [*inputs, output])
    features = _declared_features(config, monitor)
    x, y = sensors_for(x, features[0]), sensors_for(y, features[1])
    dates_matter = any([report, given["start"], given["end"], exclude, incidents, history[1:]])
    with reading(
        given, dates_matter=dates_matter, tags=tuple(operation.tags), mode_by=operation.mode_by
    ) as how:
        table = read_sides(history, x, y, how, False, features)
        left_out = [read_stretch(text, table, how) for text in exclude]
        left_out += read_incidents(str(incidents), table, how) if incidents else []
    sides, by_row = _history(table, operation, options["method"], left_out)
    options |= by_row
    if not options["period"] and "times" in options:
        options["period"] = usual_period(options["times"])
    if options["false_alarm_every"] and not options["period"]:
        raise InputError(
            f"--false-alarm-every needs the time from one row to the next, and {history[0]} "
            "does not show it; give --period SECONDS"
        )
    with progress("fitting") as bar:

        def advance(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        model = fit(
            sides[0],
            sides[1],
            x_names=table.groups[0],
            y_names=table.groups[1],
            progress=advance,
            **options,
        )
    model = attach(with_missing(model, given["missing"]), *(used := in_use(model, features)))
    if config and not any(used):
        raise InputError(f"--config has no effect: --x and --y name none of the arrays of {config}")
    model.save(output)
    if report:
        gathered = Report()
        replay = Replay(output.stem, model, operation_of(model), table, AlarmRules(), gathered.add)
        for _ in replay:
            pass
        write_atomically(
            report, page(gathered.view(replay, f"fit on {Path(history[0]).name}")).encode()
        )
    for text in [*model.summary(verbose).splitlines(), f"{'Written:':14}{output}"]:
        say(text)
