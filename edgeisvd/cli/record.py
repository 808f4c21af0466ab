import csv
import math
import signal
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import click

from edgeisvd._text import as_text
from edgeisvd.agent.live_check import LiveCheck
from edgeisvd.cli.common import FILE, POSITIVE, config_option, one_monitor, progress, say
from edgeisvd.config.loaded import load_with_models
from edgeisvd.errors import InputError


@click.command("record")
@config_option
@click.option("--monitor", help="Whose rows, if the config has several monitors.")
@click.option(
    "-o", "--output", type=FILE, default="-", help="The new CSV file; - is standard output."
)
@click.option("--rows", type=click.IntRange(1), help="Stop after this many rows.")
@click.option("--seconds", type=POSITIVE, help="Stop after this long.")
def command(
    config_path: Path, monitor: str | None, output: Path, rows: int | None, seconds: float | None
) -> None:
    """Write paired live data as a CSV file that 'fit' reads.

    It needs no model and disturbs no running agent. Ctrl-C ends it, and keeps the file.
    """
    loaded = load_with_models(config_path, need_models=False)
    name = one_monitor(list(loaded.monitors), monitor)
    if output.is_file():
        raise InputError(f"{output} exists already, and a recording never replaces a file")
    live = LiveCheck(replace(loaded, monitors={name: loaded.monitors[name]}))
    seen, count, told = live.monitors[name], 0, 0
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    pairs = live.pairs(seconds or math.inf)
    next(pairs)
    say(f"Recording {name}")
    with (
        click.open_file(output, "w", "utf-8", lazy=True) as file,
        progress("recording", rows, " rows") as bar,
        suppress(KeyboardInterrupt),
    ):
        for row in pairs:
            for problem in islice(live.problems.values(), told, None):
                say(f"Note: {problem}")
                told += 1
            if row:
                out, sensors = csv.writer(file, lineterminator="\n"), seen.names(0) + seen.names(1)
                tags = [name for name in seen.intake.operating.tags if name not in sensors]
                if count == 0:
                    out.writerow(["time", *map(as_text, sensors + tags)])
                time, x, y, _ = row.pair
                readings = ["" if math.isnan(v) else v for v in memoryview(x + y).cast("d")]
                values = [(row.tags or {}).get(name, "") for name in tags]
                texts = [as_text(value) if isinstance(value, str) else value for value in values]
                out.writerow([datetime.fromtimestamp(time, UTC).isoformat(), *readings, *texts])
                count += 1
                bar.update()
            elif count:
                file.flush()
            if count == rows:
                break
    if not count:
        raise InputError("no rows were paired; 'edgeisvd check --live' says why")
    p, q = len(seen.names(0)), len(seen.names(1))
    say(f"Recorded {count:,} rows; x is columns 2-{p + 1}, and y is {p + 2}-{p + q + 1}")
