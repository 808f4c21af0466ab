import csv
import os
import sys
from datetime import UTC, datetime
from pathlib import Path

import click

from edgeisvd._text import LAST_DATE, as_text, one_line
from edgeisvd.agent.preview import stored_engines
from edgeisvd.cli.common import config_option, one_monitor, say
from edgeisvd.config.loaded import load_with_models
from edgeisvd.errors import InputError

COLUMNS = "start end description monitor event kind as user marked message".split()


def _time(seconds: float) -> str:
    if not 1e8 < seconds < LAST_DATE:  # sensors that count seconds from no date
        return f"{seconds:.15g}"
    return datetime.fromtimestamp(seconds, UTC).isoformat(" ")


@click.command("marks")
@config_option
@click.argument("monitor", required=False)
@click.option(
    "--incidents",
    is_flag=True,
    help="Only the real alarms, as the file that 'backtest', 'fit' and 'setup' read.",
)
def command(config_path: Path, monitor: str | None, incidents: bool) -> None:
    """Print the marked alarms as CSV, with who marked them and when.

    It reads the agent's state folder, whether or not the agent runs.

    \b
    Example:
      edgeisvd marks --incidents > incidents.csv
    """
    loaded = load_with_models(config_path, need_models=False)
    wanted = [one_monitor([*loaded.monitors], monitor)] if monitor else loaded.monitors
    folder = loaded.config.agent.state_dir
    if not os.access(folder, os.R_OK | os.X_OK):
        raise InputError(
            f"the agent's state folder {folder} is not there, or this user cannot read it"
        )
    marks = [
        (mark, name)
        for _, recovered in stored_engines(loaded)
        for name, live in recovered.engine.monitors.items()
        for mark in live.marks.listed
        if name in wanted and (mark.meaning == "real" or not incidents)
    ]
    writer, width = csv.writer(sys.stdout, lineterminator="\n"), 3 if incidents else len(COLUMNS)
    writer.writerow(COLUMNS[:width])
    for mark, name in sorted(marks, key=lambda found: found[0].start):
        note, user, message = (as_text(one_line(t)) for t in (mark.note, mark.user, mark.message))
        cells = [_time(mark.start), _time(mark.end), note, as_text(name), mark.event, mark.kind]
        writer.writerow([*cells, mark.meaning, user, _time(round(mark.time)), message][:width])
    if not marks:
        say(f"No alarm is marked{' as real' * incidents}")
