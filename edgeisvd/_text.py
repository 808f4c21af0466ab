"""Wording shared by messages, summaries and logs."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from numbers import Real

from edgeisvd.errors import InputError

FIRST_DATE, LAST_DATE = -6e10, 2.5e11  # Unix times that every zone can write as a date
# A bare "m" is left out: it might mean minutes or months.
_UNITS = {
    name: seconds
    for names, seconds in (
        ("s sec second seconds", 1),
        ("min minute minutes", 60),
        ("h hour hours", 3600),
        ("d day days", 86400),
        ("w week weeks", 604800),
        ("month months", 2629800),
        ("y year years", 31557600),
    )
    for name in names.split()
}


def one_line(text: str) -> str:
    """Escape line breaks and terminal controls, so that users' text cannot forge output."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def as_text(cell: str) -> str:
    """Keep a spreadsheet from running a cell as a formula."""
    return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def listing(names: Sequence[str], most: int = 6) -> str:
    shown = [one_line(name) for name in names[:most]]
    if len(names) > most:
        shown.append(f"{len(names) - most} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def duration(seconds: float) -> str:
    for unit, size in (("years", 31557600), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"


def seconds_in(length: float | str) -> float:
    """Read a length of time: seconds, or a number with a unit, such as "30d" or "12 hours"."""
    seconds = math.nan
    if isinstance(length, str):
        found = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([a-z]+)", length.strip().lower())
        if found and found[2] in _UNITS:
            seconds = float(found[1]) * _UNITS[found[2]]
    elif isinstance(length, Real) and not isinstance(length, bool):
        seconds = float(length)
    if not 0 < seconds < math.inf:
        raise InputError(
            f"{length!r} is no length of time; write a number and one of s, min, h, d, w and y, "
            "such as 30d"
        )
    return seconds


def day(seconds: float, now: float) -> str:
    """Word a Unix time as "3 March", with its year if that is not the present one."""
    if not 1e8 < min(seconds, now) <= max(seconds, now) < LAST_DATE:
        return moment(seconds)
    date, today = (datetime.fromtimestamp(time, UTC) for time in (seconds, now))
    return f"{date.day} {date:%B}" + f" {date.year}" * (date.year != today.year)


def moment(seconds: float) -> str:
    """Word a Unix time for an operator."""
    if not 1e8 < seconds < LAST_DATE:
        return f"t = {seconds:g} s"
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
