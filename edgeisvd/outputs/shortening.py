"""Shorter forms of our JSON messages, for a broker that takes only small ones.

Each form still fits its schema, and the state, ids and times are always whole.
"""

from collections.abc import Iterator
from typing import Any

import msgspec

# Fields that a schema does not require.
OPTIONAL = "description advice scale leader delay mode became_normal common_causes".split()
TEXTS = ("message", "reason", "text", "error", "comment", "config_problem")


def shorter_forms(payload: bytes) -> Iterator[bytes]:
    fields: dict[str, Any] = msgspec.json.decode(payload)

    def cut(names: tuple[str, ...], length: int) -> bytes:
        for name in names:
            if isinstance(value := fields.get(name), str):
                fields[name] = value if len(value) <= length else value[: length - 3] + "..."
            elif isinstance(value, list):
                fields[name] = value[:length]
            elif isinstance(value, dict):
                fields[name] = dict([*value.items()][:length])
        return msgspec.json.encode(fields)

    yield cut(("subsystems",), 0)
    yield cut(("description", "advice"), 100)
    yield cut(("x", "y", "sensors"), 3)
    yield cut(("monitors", "dropped", "refused_topics"), 0)
    fields = {name: value for name, value in fields.items() if name not in OPTIONAL}
    yield cut(TEXTS, 200)
    yield cut(("x", "y", "sensors"), 0)
    yield cut(TEXTS, 80)
    fields = {name: value for name, value in fields.items() if name not in ("outputs", "unsent")}
    yield cut(TEXTS, 20)
    if "online" in fields:
        yield msgspec.json.encode({"online": fields["online"]})
