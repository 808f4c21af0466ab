from pathlib import Path
from typing import Any

import click
from msgspec.structs import replace

from edgeisvd._files import write_atomically
from edgeisvd._text import listing, seconds_in
from edgeisvd.cli.common import FILE, POSITIVE, column_selectors, progress, say
from edgeisvd.cli.files import file_options, reading
from edgeisvd.cli.option_groups import GroupedCommand
from edgeisvd.config.page_secret import USUAL_NAME, make_secret
from edgeisvd.config.reading import parse_config
from edgeisvd.errors import InputError
from edgeisvd.site import parameters
from edgeisvd.site.choosing.choices import Choices, choices_text, read_choices
from edgeisvd.site.choosing.export import Export
from edgeisvd.site.config_file import earlier_config, fill_in
from edgeisvd.site.pair_fits import Progress
from edgeisvd.site.setup import Site, set_up
from edgeisvd.site.setup_report import conclusion, report_text
from edgeisvd.spc.interface import with_missing
from edgeisvd.spc.model import to_bytes
from edgeisvd.storage.model_files import save_with_backup
from edgeisvd.tables import read_every_column
from edgeisvd.tables.incidents import read_incidents
from edgeisvd.tables.layouts.columns import ColumnNames

MOST_TOLD = 12  # subsystems, and columns that are left out; the report has all
HEADINGS = {
    "The site": "--output --subsystem --incidents --false-alarm-every --period --help",
    "Reading the file (all found unless you say)": "",
}


@click.command("setup", cls=GroupedCommand, groups=HEADINGS)
@click.argument("history")
@click.option(
    "-o",
    "--output",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    default="site",
    help="The folder for the config, the models and the report.",
)
@click.option(
    "--subsystem",
    "subsystems",
    multiple=True,
    metavar="NAME=COLUMNS",
    help="A subsystem and its columns, as in 'motor=motor_*,speed,4-9'. Repeatable. If you give "
    "two or more, only those are watched.  [default: found]",
)
@click.option(
    "--incidents",
    type=FILE,
    help="A file with a start, an end and perhaps a description on each line. These stretches are "
    "not learnt as normal, and the backtest looks for them.",
)
@click.option(
    "--false-alarm-every",
    metavar="TIME",
    help="How seldom the whole site may raise a false alarm, as in 7d or 1y.  [default: 30d]",
)
@click.option(
    "--period",
    type=POSITIVE,
    metavar="SECONDS",
    help="From one row to the next, if the file has no times.",
)
@file_options
def command(
    history: str,
    folder: Path,
    subsystems: tuple[str, ...],
    incidents: Path | None,
    false_alarm_every: str | None,
    period: float | None,
    **given: Any,
) -> None:
    """Turn one export of normal operation into a backtested site.

    It grades the columns, groups them into subsystems, and fits a model for pairs of them. The
    folder gets edgeisvd.toml, the models, report.html and choices.toml. Edit choices.toml and run
    the same command again to change what was chosen.

    \b
    Example:
      edgeisvd setup history.csv -o site --incidents incidents.csv
    """
    if false_alarm_every:
        seconds_in(false_alarm_every)
    config_path, choices_path = folder / "edgeisvd.toml", folder / "choices.toml"
    config = earlier_config(_text_of(config_path), str(config_path))
    with reading(given) as how:
        table = read_every_column(history, how)
        known = read_incidents(str(incidents), table, how) if incidents else []
    if false_alarm_every and not (period or table.period):
        raise InputError(
            f"--false-alarm-every needs the time from one row to the next, and {history} does not "
            "show it; give --period SECONDS"
        )
    export = Export(table, known, period or table.period)
    if (rows := int(export.normal.sum())) < parameters.FEWEST_ROWS:
        raise InputError(
            f"{history} has {rows} rows{' outside the incidents' * bool(known)}, and setup needs "
            f"at least {parameters.FEWEST_ROWS}"
        )
    if subsystems or not choices_path.exists():
        choices = Choices(_given_subsystems(subsystems, export))
    else:
        choices = read_choices(choices_path, export)
        say(f"Using the choices in {choices_path}; delete that file to have them made anew")
    choices = replace(choices, false_alarm_every=false_alarm_every or choices.false_alarm_every)
    folder.mkdir(parents=True, exist_ok=True)
    say(f"Read {table.rows:,} rows of {len(export.grades):,} columns")
    site = _set_up_with_progress(export, choices)

    config_text = fill_in(config, site, by_key=bool(how.key))
    try:
        page = parse_config(config_text, folder.absolute()).http
    except InputError as error:
        raise InputError(
            f"{config_path}: {error}; mend it, or delete it to get a new one"
        ) from None
    for name, model in site.models.items():
        save_with_backup(folder / f"{name}.model", to_bytes(with_missing(model, how.missing)))
    _write_keeping_the_old(choices_path, choices_text(site.choices, site.left_out))
    if page and page.secret_file == folder.absolute() / USUAL_NAME:
        make_secret(page.secret_file)
    _write_keeping_the_old(config_path, config_text)
    title = f"Setup from {Path(history).name}"
    write_atomically(folder / "report.html", report_text(site, title, folder).encode())
    _tell(site, folder)


def _text_of(path: Path) -> str | None:
    try:
        return path.read_text("utf-8-sig") if path.exists() else None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text; mend it, or delete it") from None


def _write_keeping_the_old(path: Path, text: str) -> None:
    if path.exists() and (old := path.read_bytes()) != text.encode():
        write_atomically(path.with_name(f"{path.name}.bak"), old)
    write_atomically(path, text.encode())


def _given_subsystems(given: tuple[str, ...], export: Export) -> dict[str, list[str]]:
    """A pattern or a range passes over junk, but a column that is named outright is used."""
    columns, sensors = ColumnNames(export.table.header), {*export.sensors}
    subsystems: dict[str, list[str]] = {}
    for text in given:
        name, _, selectors = (part.strip() for part in text.partition("="))
        if not name or not selectors:
            raise InputError(
                f"write --subsystem as NAME=COLUMNS, such as 'motor=motor_*', not {text!r}"
            )

        def blame(_line: int | None, problem: str, name: str = name) -> InputError:
            return InputError(f"--subsystem {name}: {problem}")

        chosen = subsystems.setdefault(name, [])
        for selector in column_selectors([selectors]):
            found = [columns.names[place] for place in columns.find(selector, False, blame)]
            is_outright = bool(columns.called(selector))
            chosen += [n for n in found if n not in chosen and (is_outright or n in sensors)]
        if not chosen:
            raise blame(None, "none of its columns is a sensor; name one outright to use it anyway")
    return subsystems


def _set_up_with_progress(export: Export, choices: Choices) -> Site:
    with progress("", 0, " fits") as bar:

        def expect(fits: int, purpose: str) -> None:
            if fits and bar.disable:
                say(f"{purpose.capitalize()}: {fits} fit{'s' * (fits > 1)}")
            elif fits:
                bar.set_description(purpose)
                bar.reset(fits)

        return set_up(export, choices, Progress(expect, bar.update))


def _tell(site: Site, folder: Path) -> None:
    subsystems, left_out = site.choices.subsystems, site.left_out
    for name, reason in [*left_out.items()][:MOST_TOLD]:
        say(f"Left out {name}: {reason}")
    if len(left_out) > MOST_TOLD:
        say(f"Left out {len(left_out) - MOST_TOLD:,} more columns, which the report lists")
    for name, sensors in [*subsystems.items()][:MOST_TOLD]:
        say(f"Subsystem {name}: {listing(sensors)}")
    for text in (*site.decisions, "", *conclusion(site)):
        say(text)
    say(f"Open {folder / 'report.html'} for the details, and for what to do next.")
