import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import msgspec

from edgeisvd._files import write_atomically
from edgeisvd.cli.common import FILE, check_output, one_monitor, progress, say
from edgeisvd.cli.files import file_options, reading
from edgeisvd.cli.option_groups import GroupedCommand
from edgeisvd.config.loaded import MonitorConfig, load_with_models, operation_in_use
from edgeisvd.config.tables import AlarmRules
from edgeisvd.engine.replay import wrong_rate_note
from edgeisvd.errors import InputError
from edgeisvd.features.definitions import features_of
from edgeisvd.report.document import document, paragraph, section
from edgeisvd.site.backtest import Backtest, JudgedTime, judge
from edgeisvd.site.backtest_report import backtest_sections, settings_section, write_csv
from edgeisvd.site.parameters import OTHER_LIMIT_FACTORS
from edgeisvd.site.replaying import Watch, replayed
from edgeisvd.site.site_table import read_site
from edgeisvd.spc.model import load
from edgeisvd.tables import ReadOptions, read_sides
from edgeisvd.tables.incidents import Incident, read_incidents

HEADINGS = {
    "The backtest": "--config --monitor --incidents --report --help",
    "Reading the file (all found unless you say)": "",
}


@click.command("backtest", cls=GroupedCommand, groups=HEADINGS)
@click.argument("paths", metavar="[MODEL] DATA", nargs=-1, required=True)
@click.option("-c", "--config", type=FILE, help="Test this config's monitors, in place of MODEL.")
@click.option("--monitor", help="Test only this monitor of the config.")
@click.option(
    "--incidents",
    type=FILE,
    help="A file with a start, an end and perhaps a description on each line.",
)
@click.option("--report", type=FILE, help="Also write an HTML report with a timeline.")
@file_options
def command(
    paths: tuple[str, ...],
    config: Path | None,
    monitor: str | None,
    incidents: Path | None,
    report: Path | None,
    **given: Any,
) -> None:
    """Compare the alarms on a file with the incidents that you know.

    DATA is a table that the models were not fitted on. The CSV that is printed has a row for each
    incident, which is found or missed, and a row for each other alarm, which is unexplained. The
    delay is in seconds, and is negative if the alarm came before the incident's start.

    \b
    Examples:
      edgeisvd backtest pump.model later.csv --incidents incidents.csv
      edgeisvd backtest -c site/edgeisvd.toml later.csv --incidents incidents.csv --report r.html
    """
    if monitor and not config:
        raise InputError("--monitor needs --config")
    if not config and len(paths) < 2:
        raise InputError("give a model and a data file, or -c CONFIG and a data file")
    if report:
        check_output(report, [*paths, *filter(None, (config, incidents))])
    data = paths if config else paths[1:]
    with reading(given) as how:
        if config:
            watches = read_site(_monitors(config, monitor), data, how)
        else:
            watches = [_watch_of_model(Path(paths[0]), data, how)]
        known = read_incidents(str(incidents), watches[0].table, how) if incidents else []
    clock = JudgedTime.of(watches[0].table, watches[0].model.period)
    factors = (1.0, *OTHER_LIMIT_FACTORS) if report else (1.0,)
    with progress("replaying", len(watches) * len(factors), " monitors") as bar:
        by_factor = {factor: _backtest(watches, factor, known, clock, bar) for factor in factors}
    backtest = by_factor[1.0]
    if not any(run.watched_rows for run in backtest.replays):
        raise InputError(f"no subgroup of {data[0]} could be scored; 'edgeisvd replay' says why")
    write_csv(backtest, sys.stdout)
    sys.stdout.flush()
    notes = [*_notes(backtest, watches)]
    if report:
        headline = paragraph(f"{backtest.sentence()}.", "headline")
        sections = [section("Result", headline, *map(paragraph, notes))]
        sections += [*backtest_sections(backtest), settings_section(by_factor)]
        write_atomically(report, document(f"Backtest on {Path(data[0]).name}", *sections).encode())
    for note in notes:
        say(f"Note: {note}")
    say(backtest.sentence())


def _monitors(config: Path, chosen: str | None) -> list[MonitorConfig]:
    monitors = load_with_models(config).monitors
    if chosen:
        monitors = {chosen: monitors[one_monitor(list(monitors), chosen)]}
    for name in (name for name, monitor in monitors.items() if not monitor.model):
        say(f"Note: {name} is left out, because it has not yet learnt its model")
    if not (fitted := [monitor for monitor in monitors.values() if monitor.model]):
        raise InputError(f"no monitor of {config} has a model yet")
    return fitted


def _watch_of_model(path: Path, data: Sequence[str], how: ReadOptions) -> Watch:
    model = load(path)
    operation, missing = operation_in_use(model, None), how.missing + model.missing
    how = replace(how, usual_period=model.period, tags=tuple(operation.tags), missing=missing)
    table = read_sides(data, model.x_names, model.y_names, how, True, features_of(model))
    return Watch(path.stem, model, operation, AlarmRules(), table)


def _backtest(
    watches: list[Watch], factor: float, known: list[Incident], clock: JudgedTime, bar: Any
) -> Backtest:
    replays = []
    for watch in watches:
        rules = msgspec.structs.replace(watch.rules, limit_factor=watch.rules.limit_factor * factor)
        replays.append(replayed(replace(watch, rules=rules)))
        bar.update()
    return judge(replays, known, clock)


def _notes(backtest: Backtest, watches: list[Watch]) -> Iterator[str]:
    clock = backtest.clock
    if outside := backtest.outside:
        yield (
            f"The data runs from {clock.text(clock.start)} to {clock.text(clock.end)}. Incidents "
            f"outside it do not count: {len(outside):,}, the first at "
            f"{clock.text(outside[0].start)}."
        )
    for run, watch in zip(backtest.replays, watches, strict=True):
        if (share := run.watched_rows / watch.table.rows) < 0.9:
            yield (
                f"{run.name} watched {share:.0%} of the rows. The plant was stopped, warming up or "
                "in an unknown mode in the others, or they had no readings."
            )
        if note := wrong_rate_note(watch.table, watch.model):
            yield f"For {run.name}, {note}."
