"""A fitted model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from edgeisvd._files import StrPath, write_atomically
from edgeisvd._text import one_line
from edgeisvd.spc.design import AnyModel, Design, joined_modes
from edgeisvd.spc.formats import pickles
from edgeisvd.spc.formats.model_file import from_stored, read_model, to_bytes
from edgeisvd.spc.monitor import Monitor
from edgeisvd.spc.rows.operation import Operation
from edgeisvd.spc.summary import summary_lines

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

    def summary(self, verbose: bool = True) -> str:
        """Describe the model for an engineer. With `verbose=False` the statistics are left out."""
        return "\n".join(f"{label + ':':14}{text}" for label, text in summary_lines(self, verbose))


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
