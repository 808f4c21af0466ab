"""A fitted model and its file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import asdict

from edgeisvd._files import StrPath, seal, unseal, write_atomically
from edgeisvd._text import duration, listing, one_line
from edgeisvd.errors import InputError
from edgeisvd.spc.arrays import number_in, pack, unpack, whole_number
from edgeisvd.spc.assessment import Assessment, described
from edgeisvd.spc.conditioning import Side
from edgeisvd.spc.design import Design
from edgeisvd.spc.monitor import Monitor
from edgeisvd.spc.robust.scales import Scale
from edgeisvd.spc.rows.operation import Operation
from edgeisvd.spc.rows.stream import Stream

FORMAT_VERSION = 2


class Model(Design):
    """What is normal for two subsystems, and the limits. Made by `fit` or `load`; never changes.

    Attributes: `method`, `subgroup`, `arl0`, `lams` and their `limits`, `rank`, `patterns`, `lag`,
    `period`, `rows` (of history), `x_names`, `y_names`, `scales` (in rows), `follow`, `warnings`,
    `assessment` (None for a model of format 1), `run_when`, `warm_up`, `mode_by` and `modes`.
    With modes, the limits, patterns, scales and assessment are those of the commonest.
    """

    def monitor(self) -> Monitor:
        """Start watching a stream. Monitors of one model are independent."""
        return Monitor(self)

    def save(self, path: StrPath) -> None:
        """Write the model; a crash leaves either the old file or the whole new one."""
        write_atomically(path, to_bytes(self))

    def summary(self) -> str:
        """Describe the model for an engineer."""
        history = f"{self.rows:,} rows"
        if self.period:
            history += f", one every {duration(self.period)}"
        charts = zip(self.limits, self.lams, strict=True)
        facts = {
            "x": f"{listing(self.x_names)} ({len(self.x_names)} in all)",
            "y": f"{listing(self.y_names)} ({len(self.y_names)} in all)",
            "History": history + (f"; y trails x by {self.lag} rows" if self.lag else ""),
            "Method": f"{self.method}, subgroups of {self.subgroup}, rank {self.rank}",
            "Normal links": f"{self.patterns} between x and y; these raise no alarm",
            "Limit": ", ".join(f"{limit:.4g} at lambda {lam:g}" for limit, lam in charts),
        }
        if self._scales:
            facts["Method"] += f"; time scales of {listing([*map(str, self.scales)])} rows"
            facts["Normal links"] += (
                ", and follow the plant slowly" if self.follow else ", and stay as they are"
            )
        lines = [
            *facts.items(),
            *self._operating(),
            *self._findings(),
            *(("Warning", note) for note in self.warnings),
        ]
        return "\n".join(f"{label + ':':14}{text}" for label, text in lines)

    def _operating(self) -> list[tuple[str, str]]:
        operation, lines = self._operation, []
        if arrays := [f"{n}: {one['kind']}" for side in self._features for n, one in side.items()]:
            lines.append(("Features", one_line("; ".join(arrays))))
        if operation.run_when:
            lines.append(("Runs when", one_line(operation.run_when)))
        if operation.warm_up:
            lines.append(("Warm-up", f"{operation.warm_up:,} rows after a stop, switch or gap"))
        if self._modes:
            by = f" by {one_line(operation.mode_by)}" if operation.mode_by else ""
            lines.append(("Modes", f"{len(self._modes)}{by}; the limit above is the first's"))
        return lines

    def _findings(self) -> list[tuple[str, str]]:
        """What the user is getting, as labels and texts."""
        between = f"{self.arl0:,.0f} subgroups ({self.arl0 * self.subgroup:,.0f} rows)"
        if self.period:
            between = f"{duration(self.arl0 * self.subgroup * self.period)}, which is {between}"
        widths = len(self.x_names), len(self.y_names)
        lines = [("False alarms", f"on average one every {between}")]
        for mode, own in self._by_mode.items():
            if self._modes:
                lines.append(("Mode", f"{one_line(mode)}, from {own.rows:,} rows"))
            lines += described(own.assessment, self.subgroup, widths) if own.assessment else []
        return lines


def with_modes(modes: Mapping[str, Design], operation: Operation, notes: Sequence[str]) -> Model:
    """Join the models of several modes. The notes are doubts about the history as a whole."""
    modes = dict(sorted(modes.items(), key=lambda one: -one[1].rows))
    own = [f"in mode {one_line(m)}, {note}" for m, one in modes.items() for note in one.warnings]
    commonest = next(iter(modes.values()))
    assert isinstance(commonest, Model)
    return replace(
        commonest,
        rows=sum(one.rows for one in modes.values()),
        warnings=(*notes, *own),
        _operation=operation,
        _modes=modes,
    )


def load(path: StrPath) -> Model:
    """Read a model that `Model.save` wrote. A damaged or newer file raises `InputError`."""
    return from_bytes(Path(path).read_bytes(), str(path))


def to_bytes(model: Design) -> bytes:
    content = _stored(model) | {"operation": asdict(model._operation)}
    if any(model._features):
        content["features"] = model._features
    if model._modes:
        content["modes"] = {mode: _stored(one) for mode, one in model._modes.items()}
    return seal("model", FORMAT_VERSION, content)


def _stored(model: Design) -> dict[str, Any]:
    if model._modes:
        return {"warnings": model.warnings}
    plain = "method subgroup arl0 rank lag period rows warnings"
    content = {name: getattr(model, name) for name in plain.split()}
    content |= {"x": {"names": model.x_names}, "y": {"names": model.y_names}}
    content |= {"usual_score": model._usual_score, "choices": model._choices}
    content["assessment"] = model.assessment and model.assessment.stored()
    if model._scales:
        content["scales"] = [scale.stored() for scale in model._scales]
    else:  # the whole of format 1
        content["x"] |= model._x.stored()
        content["y"] |= model._y.stored()
        content |= {"lams": model.lams, "limits": model.limits}
        content["sigma0"] = [pack(part) for part in model._sigma0]
    return content


def chart_fields(scales: tuple[Scale, ...]) -> dict[str, Any]:
    """A robust model shows the view of the rows as they come as its own chart."""
    first, view = scales[0], scales[0].views[0]
    fields = {"lams": view.lams, "limits": view.limits, "_sigma0": view.sigma0}
    return fields | {"_x": first.x.first, "_y": first.y.first, "_scales": scales}


def _stored_chart_fields(stored: dict[str, Any]) -> dict[str, Any]:
    x_names, y_names = (tuple(map(str, stored[side]["names"])) for side in "xy")
    if "scales" in stored:
        return chart_fields(
            tuple(Scale.from_stored(one, x_names, y_names) for one in stored["scales"])
        )
    u0, w, v0 = stored["sigma0"]
    return {
        "lams": tuple(number_in("lam", lam, 0, 1) for lam in stored["lams"]),
        "limits": tuple(number_in("limit", limit, 0) for limit in stored["limits"]),
        "_sigma0": (unpack(u0, len(x_names), -1), unpack(w, -1), unpack(v0, len(y_names), -1)),
        "_x": Side.from_stored(stored["x"], x_names),
        "_y": Side.from_stored(stored["y"], y_names),
    }


def _from_stored(stored: dict[str, Any]) -> Model:
    assessment = stored.get("assessment")
    model = Model(
        method=str(stored["method"]),
        subgroup=whole_number("subgroup", stored["subgroup"], 1),
        arl0=number_in("arl0", stored["arl0"], 0),
        rank=whole_number("rank", stored["rank"], 1),
        lag=whole_number("lag", stored["lag"], -(10**6)),
        period=stored["period"] and number_in("period", stored["period"], 0),
        rows=whole_number("rows", stored["rows"], 1),
        warnings=tuple(map(str, stored["warnings"])),
        _usual_score=float(stored["usual_score"]),
        _choices=dict(stored["choices"]),
        assessment=assessment and Assessment.from_stored(assessment),
        **_stored_chart_fields(stored),
    )
    total = sum(np.sum(part) for part in (*model._sigma0, model._x.settings, model._y.settings))
    if len(model.lams) != len(model.limits) or not math.isfinite(total):
        raise ValueError("its numbers do not fit together")
    Stream(model)
    return model


def from_bytes(sealed: bytes, name: str) -> Model:
    stored = unseal("model", FORMAT_VERSION, sealed, name)
    try:
        operation = msgspec.convert(stored.get("operation", {}), Operation)
        features = msgspec.convert(stored.get("features", []), list[dict[str, dict[str, Any]]])
        if "modes" not in stored:
            return replace(_from_stored(stored), _operation=operation, _features=features)
        modes = {str(mode): _from_stored(one) for mode, one in stored["modes"].items()}
        model = with_modes(modes, operation, [])
        return replace(model, warnings=tuple(stored["warnings"]), _features=features)
    except (KeyError, TypeError, ValueError, IndexError, StopIteration) as error:
        raise InputError(f"{name} is damaged: {error}") from None
