"""Reads the columns of all of a config's monitors from one file, in one pass."""

from collections.abc import Sequence
from dataclasses import replace

from edgeisvd.config.loaded import MonitorConfig
from edgeisvd.errors import InputError
from edgeisvd.features.definitions import Features, features_of
from edgeisvd.site.replaying import Watch
from edgeisvd.tables import ReadOptions, Table, read_sides, read_table

Side = tuple[int, Sequence[str]]  # the number of a table's group, and sensors of that group


def read_site(
    monitors: list[MonitorConfig], paths: Sequence[str], options: ReadOptions
) -> list[Watch]:
    """The monitors all have models. A single one may have a file for each side."""
    sensors: dict[str, dict[str, None]] = {}
    missing: dict[str, tuple[str | float, ...]] = {}
    features: dict[str, Features] = {}
    models = [monitor.model for monitor in monitors if monitor.model]
    for monitor, model in zip(monitors, models, strict=True):
        sides = monitor.settings.x, monitor.settings.y
        for side, (name, subsystem) in enumerate(zip(sides, monitor.subsystems, strict=True)):
            sensors.setdefault(name, {}).update(dict.fromkeys((model.x_names, model.y_names)[side]))
            missing[name] = (*missing.get(name, subsystem.missing), *model.missing)
            features[name] = features.get(name, {}) | features_of(model)[side]
    tags = dict.fromkeys(tag for monitor in monitors for tag in monitor.operation.tags)
    options = replace(
        options, usual_period=models[0].period, tags=(*tags,), missing_by_group=[*missing.values()]
    )
    groups, numbers = [[*names] for names in sensors.values()], [*sensors]
    if len(groups) == 2:
        site = read_sides(paths, groups[0], groups[1], options, True, [*features.values()])
    elif len(paths) == 1:
        arrays = {name: how for of_side in features.values() for name, how in of_side.items()}
        site = read_table(paths[0], groups, replace(options, features=arrays), True)
    else:
        raise InputError(
            "give one file with the columns of all the subsystems, or name a --monitor"
        )
    return [
        Watch(
            monitor.name,
            model,
            monitor.operation,
            monitor.settings,
            pair_table(
                site,
                (numbers.index(monitor.settings.x), model.x_names),
                (numbers.index(monitor.settings.y), model.y_names),
                monitor.operation.tags,
            ),
        )
        for monitor, model in zip(monitors, models, strict=True)
    ]


def pair_table(site: Table, x: Side, y: Side, tags: Sequence[str]) -> Table:
    table, columns = pair_layout(site, x, y, tags)
    for block in site.blocks():
        table.append(block[:, columns])
    return table


def pair_layout(site: Table, x: Side, y: Side, tags: Sequence[str]) -> tuple[Table, list[int]]:
    """Return a pair's empty table, and the site's columns that it takes.

    A tag may be a sensor of another subsystem, and then becomes a tag of the new table.
    """
    places: list[dict[str, int]] = []
    for names in (*site.groups, site.tags):
        start = 2 + sum(map(len, places))
        places.append({name: place for place, name in enumerate(names, start)})
    anywhere = {name: place for group in places for name, place in group.items()}
    other_tags = [name for name in tags if name not in (*x[1], *y[1])]
    columns = [places[group][name] for group, names in (x, y) for name in names]
    columns = [0, 1, *columns, *(anywhere[name] for name in other_tags)]
    return site.like([list(x[1]), list(y[1])], other_tags), columns
