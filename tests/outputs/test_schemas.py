"""The published schemas. The rig checks every payload against them, and the released ones."""

import json
from importlib.resources import files
from pathlib import Path

import pytest

from edgeisvd.outputs.schemas import PAYLOADS, schema_text

RELEASED = Path(__file__).parents[1] / "fixtures" / "schemas-1"
ONLY_IF_ASKED_FOR = {"stopped", "unknown_mode"}


@pytest.mark.parametrize("name", PAYLOADS)
def test_the_files_are_those_of_the_classes(name):
    shipped = files("edgeisvd").joinpath(f"schemas/{name}.json").read_text()
    assert shipped == schema_text(name), "run: make schemas"


def promises(schema, path=""):
    """Yield the fields that a subscriber may count on, and the values that it may meet."""
    options = schema.get("anyOf", [schema])
    for one in options:
        yield from ((f"{path}.{name}", "is there") for name in one.get("required", []))
        for name, inner in one.get("properties", {}).items():
            yield from promises(inner, f"{path}.{name}")
        for key in ("items", "additionalProperties"):
            yield from promises(one[key], f"{path}[]") if key in one else []
    kinds = [one.get("enum") or one.get("type", []) for one in options]
    values = {value for kind in kinds for value in ([kind] if isinstance(kind, str) else kind)}
    yield path, frozenset(values - ONLY_IF_ASKED_FOR)


@pytest.mark.parametrize("path", sorted(RELEASED.iterdir()), ids=lambda path: path.stem)
def test_the_released_fields_keep_their_types_and_values(path):
    released = set(promises(json.loads(path.read_text())))
    assert not released - set(promises(json.loads(schema_text(path.stem))))
