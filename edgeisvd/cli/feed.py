import time
from collections.abc import Iterator
from heapq import merge
from pathlib import Path
from typing import Any

import click

from edgeisvd.cli.common import POSITIVE, config_option, one_monitor, progress, say
from edgeisvd.cli.files import file_options, reading
from edgeisvd.config.loaded import LoadedConfig, load_with_models
from edgeisvd.errors import InputError
from edgeisvd.ingest.encode import Encoder
from edgeisvd.ingest.tables import Table, read_sides, read_table
from edgeisvd.mqtt.session import Session

Row = tuple[float, list[tuple[str, bytes]]]


def _sensors(loaded: LoadedConfig, monitor: str | None) -> dict[str, list[str]]:
    """Return, for each subsystem, the sensors that its monitors need."""
    if monitor:
        one_monitor(list(loaded.monitors), monitor)
    wanted: dict[str, list[str]] = {}
    for one in (one for one in loaded.monitors.values() if monitor in (None, one.name)):
        known = (one.model.x_names, one.model.y_names) if one.model else ((), ())
        for name, subsystem, names in zip(
            (one.settings.x, one.settings.y), one.subsystems, known, strict=True
        ):
            if not (names or subsystem.sensors):
                raise InputError(
                    f"[subsystem.{name}] needs a list of sensors until a model names them"
                )
            wanted[name] = list(
                dict.fromkeys([*wanted.get(name, []), *(names or subsystem.sensors)])
            )
    return wanted


def _rows(table: Table, encoders: list[Encoder], period: float) -> Iterator[Row]:
    start, last = time.time(), float("-inf")
    for block in table.blocks():
        parts = [part.tolist() for part in table.split(block)]
        for (moment, line), *sides in zip(block[:, :2].tolist(), *parts, strict=True):
            moment = moment if table.time_kind else round(start + moment * period, 3)
            # The agent takes a repeated time for a repeated message.
            last = moment if moment > last else last + 0.001
            key = table.keys.get(int(line), repr(last))
            yield (
                last,
                [
                    message
                    for encoder, names, values in zip(encoders, table.groups, sides, strict=True)
                    for message in encoder.messages(
                        last, key, dict(zip(names, values, strict=True))
                    )
                ],
            )


@click.command("feed")
@config_option
@click.argument("data", nargs=-1, required=True)
@click.option("--monitor", help="Feed only this monitor's subsystems.")
@click.option(
    "--rate",
    type=POSITIVE,
    default=1000,
    help="Rows a second. A broker drops what its queue cannot hold.",
)
@file_options
def command(
    config_path: Path, data: tuple[str, ...], monitor: str | None, rate: float, **given: Any
) -> None:
    """Publish a file as the sensors would, to try an agent.

    It publishes on the config's sensor topics, where everything that listens will take the file
    for real readings: use a test broker or test topics. An agent ignores rows that it has had.
    """
    loaded = load_with_models(config_path, need_models=False)
    sensors = _sensors(loaded, monitor)
    encoders = [Encoder(name, loaded.config.subsystem[name]) for name in sensors]
    period = next((one.model.period for one in loaded.monitors.values() if one.model), None)
    groups = list(sensors.values())
    with reading(given, usual_period=period) as how:
        if len(data) == 1:
            streams = [(read_table(data[0], groups, how, exact=True), encoders)]
        elif len(groups) != 2:
            raise InputError("two files feed one monitor; name it with --monitor")
        elif how.key and len(data) == 2:  # the agent does the pairing
            tables = [
                read_table(path, [names], how, exact=True)
                for path, names in zip(data, groups, strict=True)
            ]
            streams = [(table, [encoder]) for table, encoder in zip(tables, encoders, strict=True)]
        else:
            streams = [(read_sides(data, groups[0], groups[1], how, exact=True), encoders)]
    total = sum(table.rows for table, _ in streams)
    rows = merge(*(_rows(*stream, period or 1.0) for stream in streams), key=lambda row: row[0])
    with Session(loaded.config.broker) as session, progress("feeding", total, " rows") as bar:
        start = time.monotonic()
        for number, (_, messages) in enumerate(rows):
            session.pause(start + number / rate - time.monotonic())
            for topic, payload in messages:
                session.publish(topic, payload)
            bar.update()
    say(f"Published {total:,} rows to {loaded.config.broker}")
