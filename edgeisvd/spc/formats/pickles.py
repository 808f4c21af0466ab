"""Lets pickles of the release with model format 2 load.

They name classes by modules that have since moved, and hold a model as its objects' attributes.
This file is loaded with the package, so it imports nothing large until a pickle needs it.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar

MOVED_CLASSES = {
    "Operation": "rows.operation",
    "Diagnosis": "diagnosis.link",
    "Weight": "diagnosis.link",
}

Record = TypeVar("Record", bound=type)


class PickledPart:
    """Stands in for a class of a pickled robust model, and only keeps its attributes."""


def moved_class(name: str) -> Any:
    if name in ("Scale", "ScaleSide", "View", "LinearMap"):
        return PickledPart
    if name not in MOVED_CLASSES:
        raise AttributeError(name)
    return getattr(import_module(f"edgeisvd.spc.{MOVED_CLASSES[name]}"), name)


def register_moved_modules() -> None:
    for name in ("edgeisvd.spc.scales", "edgeisvd.spc.operation"):
        sys.modules[name] = ModuleType(name)
        vars(sys.modules[name])["__getattr__"] = moved_class


def unpickled_by_init(record: Record) -> Record:
    """For a dataclass with slots that has gained fields: an older pickle gets their defaults."""
    record.__setstate__ = lambda self, fields: record.__init__(self, *fields)  # type: ignore
    return record


def stored_model(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return what the file of a pickled model would hold."""
    from msgspec.structs import asdict

    from edgeisvd.spc.formats.model_file import PLAIN_FIELDS, stored_mode

    stored = {name: attributes[name] for name in PLAIN_FIELDS}
    stored |= {"operation": asdict(attributes["_operation"]), "features": attributes["_features"]}
    if modes := attributes["_modes"]:  # these were unpickled first, and so are converted
        return stored | {"modes": {name: stored_mode(mode) for name, mode in modes.items()}}
    for name in "lams limits _x _y _sigma0 _scales _usual_score _choices".split():
        stored[name.removeprefix("_")] = _plain(attributes[name])
    if not stored["scales"]:
        del stored["scales"]
    assessment = attributes["assessment"]
    return stored | {"assessment": assessment and assessment.stored()}


def _plain(value: Any) -> Any:
    """The parts' attributes have the names of the file's keys, but a linear map is a list there."""
    from edgeisvd.spc.arrays import pack

    if isinstance(value, tuple | list):
        return [*map(_plain, value)]
    if getattr(value, "ndim", 0):
        return pack(value)
    if not hasattr(value, "__dict__"):
        return value
    fields = {name: _plain(field) for name, field in vars(value).items()}
    return [fields["basis"], fields["gains"], fields["rest"]] if "basis" in fields else fields
