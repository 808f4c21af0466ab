"""Wording shared by messages, summaries and logs."""

from collections.abc import Sequence
from datetime import UTC, datetime

FIRST_DATE, LAST_DATE = -6e10, 2.5e11  # Unix times that every zone can write as a date


def one_line(text: str) -> str:
    """Escape line breaks and terminal controls, so that users' text cannot forge output."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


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


def moment(seconds: float) -> str:
    """Word a Unix time for an operator."""
    if not 1e8 < seconds < LAST_DATE:
        return f"t = {seconds:g} s"
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
