import time
from collections.abc import Iterator
from heapq import merge
from math import isnan
from pathlib import Path
from typing import Any

import click

from edgeisvd.cli.common import POSITIVE, config_option, one_monitor, progress, say
from edgeisvd.cli.files import file_options, reading
from edgeisvd.config.loaded import MonitorConfig, load_with_models
from edgeisvd.errors import InputError
from edgeisvd.ingest.encode import Encoder
from edgeisvd.mqtt.session import Session
from edgeisvd.spc.rows.missing import MissingValues
from edgeisvd.tables import Table, read_sides, read_table
from edgeisvd.tables.join import of_side

Row = tuple[float, list[tuple[str, bytes]]]


def _sensors(monitors: list[MonitorConfig]) -> dict[str, list[str]]:
    """Return, for each subsystem, the sensors that its monitors need."""
    wanted: dict[str, list[str]] = {}
    for fed in monitors:
        known = (fed.model.x_names, fed.model.y_names) if fed.model else ((), ())
        for name, listed, names in zip(
            (fed.settings.x, fed.settings.y), fed.listed_sensors, known, strict=True
        ):
            if not (names or listed):
                raise InputError(
                    f"[subsystem.{name}] needs a list of sensors until a model names them"
                )
            wanted[name] = list(dict.fromkeys([*wanted.get(name, []), *(names or listed)]))
    return wanted


def _rows(
    table: Table, encoders: list[Encoder], tags: list[set[str]], period: float, on_grid: bool
) -> Iterator[Row]:
    """`tags` are those that go with each subsystem's readings."""
    start, last = time.time(), float("-inf")
    # On the agent's grid an empty cell must be no reading, as it is on a file's.
    sparse = on_grid and table.grid_end is None
    of_sensors = {  # the tags that are another subsystem's sensors, and their places
        name: (group, names.index(name))
        for name in set().union(*tags)
        for group, names in enumerate(table.groups)
        if name in names
    }
    for block in table.blocks():
        parts = [part.tolist() for part in table.split(block)]
        rows = zip(block[:, :2].tolist(), table.tag_values(block), *parts, strict=True)
        for (moment, line), values_of_tags, *sides in rows:
            moment = moment if table.time_kind else round(start + moment * period, 3)
            # The agent takes a repeated time for a repeated message.
            last = moment if moment > last else last + 0.001
            values_of_tags |= {
                n: sides[g][i] for n, (g, i) in of_sensors.items() if not isnan(sides[g][i])
            }
            key, messages = table.keys.get(int(line), repr(last)), []
            for encoder, names, side_tags, side in zip(
                encoders, table.groups, tags, sides, strict=True
            ):
                values = {
                    name: value for name, value in values_of_tags.items() if name in side_tags
                }
                values |= {n: v for n, v in zip(names, side, strict=True) if v == v or not sparse}
                messages += encoder.messages(last, key, values) if values else []
            yield last, messages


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

    DATA is one table with the columns of all the subsystems, or x's and then y's of one monitor.
    It publishes on the config's sensor topics, where everything that listens will take the file
    for real readings: use a test broker or test topics. An agent ignores rows that it has had.
    """
    loaded = load_with_models(config_path, need_models=False)
    chosen = [one_monitor(list(loaded.monitors), monitor)] if monitor else list(loaded.monitors)
    monitors = [loaded.monitors[name] for name in chosen]
    sensors = _sensors(monitors)
    encoders = [Encoder(name, loaded.config.subsystem[name]) for name in sensors]
    period = next((fed.model.period for fed in monitors if fed.model), None)
    groups = list(sensors.values())
    tags = {name: set[str]() for name in sensors}
    for fed in monitors:
        # A monitor hears only its own subsystems, so x carries what neither has as a sensor.
        carried = {*sensors[fed.settings.x], *sensors[fed.settings.y]}
        tags[fed.settings.x].update(set(fed.operation.tags) - carried)
    needed = tuple(sorted(set().union(*tags.values())))
    on_grid = all(fed.settings.pair_by == "grid" for fed in monitors)
    # Arrays are sent as their features, which the agent takes like any readings.
    features = [loaded.features(name) for name in sensors]
    every = {name: feature for arrays in features for name, feature in arrays.items()}
    # The agent knows the declared values by itself; the reader must not stumble over the words.
    declared = [
        value for fed in monitors for subsystem in fed.subsystems for value in subsystem.missing
    ]
    declared += [value for fed in monitors if fed.model for value in fed.model.missing]
    given["missing"] += tuple(MissingValues(declared).words)
    with reading(given, usual_period=period, tags=needed, features=every) as how:
        if len(data) == 1:
            streams = [(read_table(data[0], groups, how, exact=True), encoders, [*tags.values()])]
        elif len(groups) != 2:
            raise InputError("two files feed one monitor; name it with --monitor")
        elif how.key and len(data) == 2:  # the agent does the pairing
            tables = [
                read_table(path, [groups[side]], of_side(how, side, features[side]), True)
                for side, path in enumerate(data)
            ]
            streams = [
                (table, [encoder], [set(needed)])
                for table, encoder in zip(tables, encoders, strict=True)
            ]
        else:
            streams = [
                (
                    read_sides(data, groups[0], groups[1], how, True, features),
                    encoders,
                    [*tags.values()],
                )
            ]
    total = sum(table.rows for table, *_ in streams)
    rows = merge(
        *(_rows(*stream, period or 1.0, on_grid) for stream in streams), key=lambda row: row[0]
    )
    with (
        Session(loaded.config.broker, login=loaded.config.tools) as session,
        progress("feeding", total, " rows") as bar,
    ):
        start = time.monotonic()
        for number, (_, messages) in enumerate(rows):
            session.pause(start + number / rate - time.monotonic())
            for topic, payload in messages:
                session.publish(topic, payload)
            bar.update()
    say(f"Published {total:,} rows to {loaded.config.broker}")
