"""MQTT topic filters."""

from collections.abc import Iterable
from itertools import zip_longest


def filter_problem(pattern: str) -> str | None:
    levels = pattern.split("/")
    if not pattern or not pattern.isprintable() or len(pattern.encode()) > 65535:
        return "is empty, too long or holds a control character"
    if "#" in levels[:-1] or any(
        len(level) > 1 and ("+" in level or "#" in level) for level in levels
    ):
        return "has a wildcard out of place: + stands for a whole level, and # for the last ones"
    if levels[0] == "$share":
        return "is a shared subscription, which would part x from y; use --shard instead"
    return None


def has_wildcard(pattern: str) -> bool:
    return "+" in pattern or "#" in pattern


def wildcards_of(pattern: str, topic: str) -> list[str] | None:
    """Return what each wildcard stands for, or None if the topic does not match."""
    wanted, levels, found = pattern.split("/"), topic.split("/"), list[str]()
    if topic.startswith("$") and wanted[0] in ("+", "#"):
        return None
    for position, level in enumerate(wanted):
        if level == "#":
            return [*found, "/".join(levels[position:])]
        if position == len(levels) or level not in ("+", levels[position]):
            return None
        if level == "+":
            found.append(levels[position])
    return found if len(wanted) == len(levels) else None


def overlap(pattern: str, other: str) -> bool:
    """Whether some topic matches both filters."""
    for a, b in zip_longest(pattern.split("/"), other.split("/")):
        if "#" in (a, b):
            return True
        if a is None or b is None or not (a == b or "+" in (a, b)):
            return False
    return True


def without_overlap(patterns: Iterable[str]) -> list[str]:
    """Drop filters that another covers, since a broker may send one copy for each."""
    unique = list(dict.fromkeys(patterns))
    wide = [pattern for pattern in unique if has_wildcard(pattern)]

    def covers(outer: str, inner: str) -> bool:
        tail_fits = outer.endswith("#") or not inner.endswith("#")
        return outer != inner and tail_fits and wildcards_of(outer, inner) is not None

    return [
        pattern
        for pattern in unique
        if not any(covers(other, pattern) and not covers(pattern, other) for other in wide)
    ]
