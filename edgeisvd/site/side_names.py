"""Names the subsystems of models that were fitted one by one."""

import re
from collections.abc import Iterable, Mapping
from itertools import takewhile

from edgeisvd.features.definitions import features_of
from edgeisvd.site.choosing.grouping import plain_name
from edgeisvd.spc.model import Model


def unused(name: str, used: Iterable[str]) -> str:
    taken = {*used}
    return next(
        n for n in (name, *(f"{name}_{i}" for i in range(2, len(taken) + 2))) if n not in taken
    )


def _common_start(words: Iterable[list[str]]) -> list[str]:
    same = takewhile(lambda level: len({*level}) == 1, zip(*words, strict=False))
    return [level[0] for level in same]


def _suggested(monitor: str, model: Model | None) -> list[str]:
    """Sensors called Line1.Motor.* and Line1.Loop.* give Motor and Loop."""
    sides = (model.x_names, model.y_names) if model else ((), ())
    starts = [_common_start(re.findall(r"[^\W_]+", name) for name in side) for side in sides]
    shared = len(_common_start(starts))
    return [
        plain_name("_".join(start[shared:]) or f"{monitor}_{side}")
        for start, side in zip(starts, "xy", strict=True)
    ]


def name_sides(models: Mapping[str, Model | None]) -> dict[str, list[str]]:
    """Return the names of x and y, by monitor. Sides with the same sensors are one subsystem."""
    known: dict[object, str] = {}
    names: dict[str, list[str]] = {}
    for monitor, model in models.items():
        identities: list[object] = [(monitor, "x"), (monitor, "y")]
        if model and {*model.x_names} != {*model.y_names}:
            sides = zip((model.x_names, model.y_names), features_of(model), strict=True)
            identities = [(frozenset(sensors), repr(features)) for sensors, features in sides]
        for identity, name in zip(identities, _suggested(monitor, model), strict=True):
            known[identity] = known.get(identity) or unused(name, known.values())
        names[monitor] = [known[identity] for identity in identities]
    return names
