import csv
import math
import signal
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from time import monotonic

import click

from edgeisvd._text import as_text, listing
from edgeisvd.agent.live_check import LiveCheck
from edgeisvd.cli.common import FILE, POSITIVE, config_option, one_monitor, progress, say
from edgeisvd.config.loaded import load_with_models
from edgeisvd.engine.input.operating import Row
from edgeisvd.engine.input.site_rows import Column, SiteRow, SiteRows
from edgeisvd.errors import InputError


@click.command("record")
@config_option
@click.option("--monitor", help="Record only this monitor's rows.  [default: the whole site's]")
@click.option(
    "-o", "--output", type=FILE, default="-", help="The new CSV file; - is standard output."
)
@click.option("--rows", type=click.IntRange(1), help="Stop after this many rows.")
@click.option("--seconds", type=POSITIVE, help="Stop after this long.")
def command(
    config_path: Path, monitor: str | None, output: Path, rows: int | None, seconds: float | None
) -> None:
    """Write paired live data as a CSV file for 'setup', 'fit', 'backtest' or 'feed'.

    It has a column for each sensor and tag of every subsystem. It needs no model and disturbs no
    running agent. Ctrl-C ends it, and keeps the file.
    """
    loaded = load_with_models(config_path, need_models=False)
    names = [one_monitor(list(loaded.monitors), monitor)] if monitor else list(loaded.monitors)
    if by_key := [
        name for name in names if names[1:] and loaded.monitors[name].settings.pair_by == "key"
    ]:
        raise InputError(
            f"{listing(by_key)} pairs by key, so its rows have no common time with another "
            "monitor's; name a monitor with --monitor"
        )
    if output.is_file():
        raise InputError(f"{output} exists already, and a recording never replaces a file")
    live = LiveCheck(replace(loaded, monitors={name: loaded.monitors[name] for name in names}))
    site = SiteRows({name: seen.intake for name, seen in live.monitors.items()})
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    pairs, columns, count = live.pairs(seconds or math.inf), list[Column](), 0
    next(pairs)
    say(f"Recording {listing(names)}")
    with (
        click.open_file(output, "w", "utf-8", lazy=True) as file,
        progress("recording", rows, " rows") as bar,
        suppress(KeyboardInterrupt),
    ):
        for row in _site_rows(live, pairs, site):
            if row:
                out = csv.writer(file, lineterminator="\n")
                if not columns:
                    columns = site.columns()
                    out.writerow(["time", *(as_text(name) for _, name in columns)])
                values = (row.values.get(column, "") for column in columns)
                cells = [as_text(value) if isinstance(value, str) else value for value in values]
                out.writerow([datetime.fromtimestamp(row.time, UTC).isoformat(), *cells])
                count += 1
                bar.update()
            elif count:
                file.flush()
            if count == rows:
                break
    if not count:
        raise InputError("no rows were paired; 'edgeisvd check --live' says why")
    for name, seen in live.monitors.items():
        if not seen.counts["paired"]:
            say(f"Note: {name} paired no rows; 'edgeisvd check --live' says why")
    if late := [name for side, name in site.columns() if (side, name) not in columns]:
        say(f"Note: {listing(late)} came only after the header was written, and are left out")
    sides = live.monitors[names[0]].intake.sides
    labels = {} if names[1:] else dict(zip(sides, "xy", strict=True))
    say(f"Recorded {count:,} rows; {_column_numbers(columns, labels)}")


def _site_rows(
    live: LiveCheck, pairs: Iterator[tuple[str, Row] | None], site: SiteRows
) -> Iterator[SiteRow | None]:
    """Yield None whenever there is a pause, and say what the agent would log."""
    told = 0
    with suppress(KeyboardInterrupt):
        for paired in pairs:
            for problem in islice(live.problems.values(), told, None):
                say(f"Note: {problem}")
                told += 1
            if paired:
                site.add(*paired, monotonic())
            else:
                yield from site.ready(monotonic())
                yield None
    yield from site.ready(math.inf)


def _column_numbers(columns: list[Column], labels: dict[str, str]) -> str:
    numbers: dict[str, list[int]] = {}
    for number, (side, _) in enumerate(columns, 2):
        if side:
            numbers.setdefault(labels.get(side, side), []).append(number)
    (first, span), *others = ((side, f"{n[0]}-{n[-1]}") for side, n in numbers.items())
    told = [f"{first} is columns {span}", *(f"{side} is {span}" for side, span in others)]
    return ", ".join(told[:-1]) + ", and " + told[-1]
