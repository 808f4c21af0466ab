"""What several commands share. It loads no NumPy, so that `check --machine` works without it."""

import csv
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import click

from edgeisvd._text import one_line, seconds_in
from edgeisvd.errors import InputError, nearest

F = TypeVar("F", bound=Callable[..., Any])

FILE = click.Path(dir_okay=False, path_type=Path)
POSITIVE = click.FloatRange(0, 1e12, min_open=True)

config_option = click.option(
    "-c", "--config", "config_path", type=FILE, default="edgeisvd.toml", help="The agent's config."
)


def length_of_time(
    _context: click.Context, _option: click.Parameter, given: str | None
) -> float | None:
    try:
        return None if given is None else seconds_in(given)
    except InputError as error:
        raise click.BadParameter(str(error)) from None


def column_selectors(given: Iterable[str]) -> list[str]:
    """Split lists such as 'a,motor_*,4-9'. A name with a comma stands in double quotes."""
    rows = csv.reader([" ".join(text.splitlines()) for text in given], skipinitialspace=True)
    return [name.strip() for row in rows for name in row if name.strip()]


def say(text: str) -> None:
    click.echo(one_line(text), err=True)


def progress(what: str, total: float | None = None, unit: str = "") -> Any:
    """A bar on standard error, shown only on a terminal and only for work that lasts."""
    from tqdm import tqdm

    return tqdm(
        desc=what, total=total, unit=unit, unit_scale=True, disable=None, leave=False, delay=0.3
    )


def one_monitor(names: list[str], chosen: str | None) -> str:
    if chosen is None and len(names) == 1:
        return names[0]
    if chosen not in names:
        hint = nearest(chosen or "", names) or f"; the config has {', '.join(names[:20])}"
        raise InputError((f"there is no monitor {chosen!r}" if chosen else "name a monitor") + hint)
    return str(chosen)


def check_output(path: Path, inputs: list[str | Path]) -> None:
    """Fail before the work is done, and never write over what was read."""
    if not path.absolute().parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if any(path.resolve() == Path(source).resolve() for source in inputs):
        raise InputError(f"writing {path} would destroy another file of this command")
