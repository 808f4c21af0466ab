"""A model as the bytes of its file."""

import math
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import asdict

from edgeisvd._files import seal, unseal
from edgeisvd.errors import InputError
from edgeisvd.spc.arrays import number_in, whole_number
from edgeisvd.spc.assessment import Assessment
from edgeisvd.spc.classic.model import SingleViewModel
from edgeisvd.spc.design import AnyModel, Design, joined_modes
from edgeisvd.spc.faults.model import FaultModel
from edgeisvd.spc.formats.upgrades import upgrade_model
from edgeisvd.spc.robust.model import RobustModel
from edgeisvd.spc.rows.operation import Operation
from edgeisvd.spc.rows.stream import Stream

FORMAT_VERSION = 3
PLAIN_FIELDS = "method subgroup arl0 rank lag period rows warnings".split()


def to_bytes(model: Design) -> bytes:
    content = {
        "operation": asdict(model._operation),
        "features": model._features,
        "missing": model.missing,
    }
    if model._modes:
        modes = {name: stored_mode(mode) for name, mode in model._modes.items()}
        content |= {"warnings": model.warnings, "modes": modes}
    else:
        content |= stored_mode(model)
    return seal("model", FORMAT_VERSION, content)


def stored_mode(model: Design) -> dict[str, Any]:
    content = {name: getattr(model, name) for name in PLAIN_FIELDS} | model._link.stored()
    content["x"] = content.get("x", {}) | {"names": model.x_names}
    content["y"] = content.get("y", {}) | {"names": model.y_names}
    content["assessment"] = model.assessment and model.assessment.stored()
    content["faults"] = model._faults and model._faults.stored()
    return content | {"usual_score": model._usual_score, "choices": model._choices}


def read_model(kind: type[AnyModel], sealed: bytes, name: str) -> AnyModel:
    """Raises `InputError` if the bytes are damaged, or of a later release."""
    stored = unseal("model", FORMAT_VERSION, sealed, name)
    try:
        return from_stored(kind, stored)
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, StopIteration) as error:
        raise InputError(f"{name} is damaged: {error}") from None


def from_stored(kind: type[AnyModel], stored: dict[str, Any]) -> AnyModel:
    upgrade_model(stored)
    if "modes" in stored:
        model = joined_modes(
            {str(name): _mode(kind, mode) for name, mode in stored["modes"].items()}
        )
    else:
        model = _mode(kind, stored)
    return replace(
        model,
        warnings=tuple(map(str, stored["warnings"])),
        missing=tuple(map(str, stored["missing"])),
        _operation=msgspec.convert(stored["operation"], Operation),
        _features=msgspec.convert(stored["features"], list[dict[str, dict[str, Any]]]),
    )


def _mode(kind: type[AnyModel], stored: dict[str, Any]) -> AnyModel:
    x_names, y_names = (tuple(map(str, stored[side]["names"])) for side in "xy")
    chart = RobustModel if "scales" in stored else SingleViewModel
    model = kind(
        method=str(stored["method"]),
        subgroup=whole_number("subgroup", stored["subgroup"], 1),
        arl0=number_in("arl0", stored["arl0"], 0),
        rank=whole_number("rank", stored["rank"], 1),
        lag=whole_number("lag", stored["lag"], -(10**6)),
        period=stored["period"] and number_in("period", stored["period"], 0),
        rows=whole_number("rows", stored["rows"], 1),
        warnings=tuple(map(str, stored["warnings"])),
        assessment=stored["assessment"] and Assessment.from_stored(stored["assessment"]),
        _link=chart.from_stored(stored, x_names, y_names),
        _faults=stored["faults"]
        and FaultModel.from_stored(stored["faults"], len(x_names), len(y_names)),
        _usual_score=float(stored["usual_score"]),
        _choices=dict(stored["choices"]),
    )
    total = sum(np.sum(side.settings) for side in model._link.sides)
    if len(model.lams) != len(model.limits) or not math.isfinite(total):
        raise ValueError("its numbers do not fit together")
    Stream(model)  # the compiled parts check their tables' sizes
    return model
