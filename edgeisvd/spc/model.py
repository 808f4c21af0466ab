"""A fitted model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from edgeisvd._files import StrPath, write_atomically
from edgeisvd._text import duration, listing, one_line
from edgeisvd.spc.assessment import described
from edgeisvd.spc.design import AnyModel, Design, joined_modes
from edgeisvd.spc.formats import pickles
from edgeisvd.spc.formats.model_file import from_stored, read_model, to_bytes
from edgeisvd.spc.monitor import Monitor
from edgeisvd.spc.rows.operation import Operation

__all__ = ["Model", "from_bytes", "load", "to_bytes", "with_modes"]


class Model(Design):
    """What is normal for two subsystems, and the limits. Made by `fit` or `load`; never changes.

    Attributes: `method`, `subgroup`, `arl0`, `lams` and their `limits`, `rank`, `patterns`, `lag`,
    `period`, `rows` (of history), `x_names`, `y_names`, `scales` (in rows), `follow`, `warnings`,
    `assessment` (None for the oldest models), `missing`, `run_when`, `warm_up`, `mode_by` and
    `modes`. With modes, the limits, patterns, scales and assessment are those of the commonest.
    """

    def monitor(self) -> Monitor:
        """Start watching a stream. Monitors of one model are independent."""
        return Monitor(self)

    def save(self, path: StrPath) -> None:
        """Write the model; a crash leaves either the old file or the whole new one."""
        write_atomically(path, to_bytes(self))

    def __getstate__(self) -> bytes:
        return to_bytes(self)

    def __setstate__(self, state: bytes | dict[str, Any]) -> None:
        if isinstance(state, bytes):
            model = from_bytes(state, "the pickled model")
        else:
            model = from_stored(Model, pickles.stored_model(state))
        vars(self).update(vars(model))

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
        if self.method == "robust":
            facts["Method"] += f"; time scales of {listing([*map(str, self.scales)])} rows"
            facts["Normal links"] += (
                ", and follow the plant slowly" if self.follow else ", and stay as they are"
            )
        facts["Faults"] = self._of_faults()
        lines = [
            *facts.items(),
            *self._operating(),
            *self._findings(),
            *(("Warning", note) for note in self.warnings),
        ]
        return "\n".join(f"{label + ':':14}{text}" for label, text in lines)

    def _of_faults(self) -> str:
        if not self._faults:
            return "not watched; a new fit by the robust method adds the fault alarm"
        if self._faults.normal_after is None:
            return "watched; a change stays a fault until the sensors return"
        rows = self._faults.normal_after * self.subgroup
        lasting = duration(rows * self.period) if self.period else f"{rows:,} rows"
        return f"watched; a change that lasts becomes normal after {lasting} at the latest"

    def _operating(self) -> list[tuple[str, str]]:
        operation, lines = self._operation, []
        if arrays := [f"{n}: {how['kind']}" for side in self._features for n, how in side.items()]:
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
        for mode, fitted in self._by_mode.items():
            if self._modes:
                lines.append(("Mode", f"{one_line(mode)}, from {fitted.rows:,} rows"))
            lines += (
                described(fitted.assessment, self.subgroup, widths) if fitted.assessment else []
            )
        return lines


def with_modes(
    modes: Mapping[str, AnyModel], operation: Operation, notes: Sequence[str]
) -> AnyModel:
    """Join the models of several modes. The notes are warnings about the history as a whole."""
    model = joined_modes(modes)
    of_modes = [
        f"in mode {one_line(name)}, {note}"
        for name, mode in model._modes.items()
        for note in mode.warnings
    ]
    return replace(model, warnings=(*notes, *of_modes), _operation=operation)


def load(path: StrPath) -> Model:
    """Read a model that `Model.save` wrote. A damaged or newer file raises `InputError`."""
    return from_bytes(Path(path).read_bytes(), str(path))


def from_bytes(sealed: bytes, name: str) -> Model:
    return read_model(Model, sealed, name)
