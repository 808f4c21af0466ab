"""What `setup` has chosen, as a file that the user can edit for the next run."""

import tomllib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import msgspec
import tomlkit
from msgspec import Meta, Struct

from edgeisvd._text import listing, one_line, seconds_in
from edgeisvd.config.reading import config_text
from edgeisvd.errors import InputError, nearest
from edgeisvd.site.choosing.export import Export
from edgeisvd.site.choosing.grouping import plain_name
from edgeisvd.spc.rows.operation import Operation

HEADING = """\
The choices of 'edgeisvd setup'. Edit them and run the same command again, and it fits the models
as this file says. Delete the file to have setup choose everything anew."""
OF_PAIRS = """\
Each pair becomes a monitor, and may have run_when, mode_by, warm_up and lag, as 'edgeisvd fit' has.
A subsystem's faults are reported by the first pair that has it. Delete all the pairs to have setup
choose them anew."""


class PairChoice(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """Two subsystems that one monitor watches."""

    x: str
    y: str
    run_when: str | None = None
    mode_by: str | None = None
    warm_up: Annotated[int, Meta(ge=0)] = 0
    lag: int = 0

    @property
    def name(self) -> str:
        return f"{self.x}-{self.y}"

    @property
    def operation(self) -> Operation:
        return Operation(self.run_when, self.mode_by, self.warm_up)


class Choices(Struct, forbid_unknown_fields=True):
    """`false_alarm_every` is for the whole site."""

    subsystems: dict[str, list[str]]
    pair: list[PairChoice] = []
    false_alarm_every: str = "30d"


def read_choices(path: Path, export: Export) -> Choices:
    try:
        choices = msgspec.convert(tomllib.loads(config_text(path.read_bytes())), Choices)
        seconds_in(choices.false_alarm_every)
        refuse_wrong_choices(choices, export)
    except (ValueError, msgspec.ValidationError) as error:
        advice = "mend it, or delete the file to have setup choose anew"
        raise InputError(f"{path}: {error}; {advice}") from None
    return choices


def refuse_wrong_choices(choices: Choices, export: Export) -> None:
    if problem := next(_problems(choices, export), None):
        raise InputError(problem)


def _problems(choices: Choices, export: Export) -> Iterator[str]:
    subsystems, numbers = choices.subsystems, export.table.groups[0]
    if len(subsystems) < 2:
        yield "a site needs at least two subsystems"
    if len({name.casefold() for name in subsystems}) < len(subsystems):
        yield "two subsystems have names that differ only in case"
    for name, sensors in subsystems.items():
        if name != plain_name(name):
            yield f"a subsystem's name may have up to 40 letters, digits and _, unlike {name!r}"
        if not sensors:
            yield f"the subsystem {name} has no sensors"
        for sensor in (sensor for sensor in sensors if sensor not in numbers):
            yield f"the file has no column of numbers named {sensor!r}{nearest(sensor, numbers)}"
    counts = Counter(sensor for sensors in subsystems.values() for sensor in sensors)
    if twice := [sensor for sensor, count in counts.items() if count > 1]:
        yield f"these columns are listed more than once: {listing(twice)}"
    for pair in choices.pair:
        for side in (side for side in (pair.x, pair.y) if side not in subsystems):
            yield f"a pair has {side!r}, which is no subsystem{nearest(side, subsystems)}"
        if pair.x == pair.y or sum({o.x, o.y} == {pair.x, pair.y} for o in choices.pair) > 1:
            yield f"the pair {pair.name} has one subsystem twice, or is listed twice"
        for tag in (tag for tag in pair.operation.tags if tag not in export.columns):
            yield f"the pair {pair.name} needs {tag!r}, which is no column of the file"


def choices_text(choices: Choices, left_out: dict[str, str]) -> str:
    def comment(text: str) -> str:
        return "".join(f"# {line}\n" for line in text.splitlines())

    def of_subsystem(name: str, sensors: list[str]) -> str:
        return tomlkit.dumps({name: tomlkit.item(sensors).multiline(True)})

    parts = [
        comment(HEADING),
        tomlkit.dumps({"false_alarm_every": choices.false_alarm_every}),
        "[subsystems]\n" + "".join(of_subsystem(*named) for named in choices.subsystems.items()),
    ]
    if left_out:
        reasons = [one_line(f"  {name}: {reason}") for name, reason in left_out.items()]
        parts.append(comment("\n".join(["These columns are left out.", *reasons])))
    parts.append(comment(OF_PAIRS) + tomlkit.dumps({"pair": msgspec.to_builtins(choices.pair)}))
    return "\n".join(parts)
