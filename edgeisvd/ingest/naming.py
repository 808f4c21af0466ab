"""Gives each reading the name that the model knows it by."""

import re
from typing import Any, TypeVar

from edgeisvd.ingest.dialects import Subsystem, at_path
from edgeisvd.ingest.sample import MOST_NAME_LENGTH, MOST_VALUES, BadMessage

T = TypeVar("T")

PLACEHOLDER = re.compile(r"\{([^{}]+)\}")


def _refuse_if_too_long(names: int, added: int) -> None:
    if names * added > 64 * MOST_VALUES:
        raise BadMessage("its readings' names would take too much memory", "too_large")


def named(
    values: dict[str, T],
    subsystem: Subsystem,
    topic: str,
    wildcards: list[str],
    record: Any = None,
    prefix: str = "",
) -> dict[str, T]:
    """Apply the subsystem's `name` template, or else the prefix, and then its `rename` table."""
    if subsystem.name:
        known = {"topic": topic} | {str(i): text for i, text in enumerate(wildcards, 1)}

        def filling(name: str) -> str:
            return str(known.get(name, at_path(record, name)))[:MOST_NAME_LENGTH]

        around = [
            PLACEHOLDER.sub(lambda found: filling(found[1]), part)
            for part in subsystem.name.split("{field}")
        ]
        _refuse_if_too_long(len(values), sum(map(len, around)))
        values = {field.join(around): value for field, value in values.items()}
    elif prefix:
        _refuse_if_too_long(len(values), len(prefix))
        values = {prefix + field: value for field, value in values.items()}
    if subsystem.rename:
        values = {subsystem.rename.get(name, name): value for name, value in values.items()}
    return values


def topic_name(topic: str, wildcards: list[str]) -> str:
    """The name of a value that comes alone on its topic."""
    return "/".join(filter(None, wildcards)) or topic.rpartition("/")[2]
