"""A fitted model and its file."""

import math
from pathlib import Path

import numpy as np

from edgeisvd._files import StrPath, seal, unseal, write_atomically
from edgeisvd._text import duration, listing
from edgeisvd.errors import InputError
from edgeisvd.spc.arrays import number_in, pack, unpack, whole_number
from edgeisvd.spc.conditioning import Side
from edgeisvd.spc.design import Design
from edgeisvd.spc.monitor import Monitor

FORMAT_VERSION = 1


class Model(Design):
    """What is normal for two subsystems, and the limits. Made by `fit` or `load`; never changes.

    Attributes: `method`, `subgroup`, `arl0`, `lams` and their `limits`, `rank`, `patterns`, `lag`,
    `period`, `rows` (of history), `x_names`, `y_names` and `warnings`.
    """

    def monitor(self) -> Monitor:
        """Start watching a stream. Monitors of one model are independent."""
        return Monitor(self)

    def save(self, path: StrPath) -> None:
        """Write the model; a crash leaves either the old file or the whole new one."""
        write_atomically(path, to_bytes(self))

    def summary(self) -> str:
        """Describe the model for an engineer."""
        between = f"{self.arl0:,.0f} subgroups ({self.arl0 * self.subgroup:,.0f} rows)"
        history = f"{self.rows:,} rows"
        if self.period:
            between = f"{duration(self.arl0 * self.subgroup * self.period)}, which is {between}"
            history += f", one every {duration(self.period)}"
        charts = zip(self.limits, self.lams, strict=True)
        facts = {
            "x": f"{listing(self.x_names)} ({len(self.x_names)} in all)",
            "y": f"{listing(self.y_names)} ({len(self.y_names)} in all)",
            "History": history + (f"; y trails x by {self.lag} rows" if self.lag else ""),
            "Method": f"{self.method}, subgroups of {self.subgroup}, rank {self.rank}",
            "Normal links": f"{self.patterns} between x and y; these raise no alarm",
            "Limit": ", ".join(f"{limit:.4g} at lambda {lam:g}" for limit, lam in charts),
            "False alarms": f"on average one every {between}",
        }
        lines = [f"{label + ':':14}{text}" for label, text in facts.items()]
        return "\n".join(lines + [f"{'Warning:':14}{note}" for note in self.warnings])


def load(path: StrPath) -> Model:
    """Read a model that `Model.save` wrote. A damaged or newer file raises `InputError`."""
    return from_bytes(Path(path).read_bytes(), str(path))


def to_bytes(model: Model) -> bytes:
    plain = "method subgroup arl0 lams rank limits lag period rows warnings"
    content = {name: getattr(model, name) for name in plain.split()}
    content |= {"x": model._x.stored(), "y": model._y.stored()}
    content |= {"usual_score": model._usual_score, "choices": model._choices}
    return seal("model", FORMAT_VERSION, content | {"sigma0": [pack(a) for a in model._sigma0]})


def from_bytes(sealed: bytes, name: str) -> Model:
    stored = unseal("model", FORMAT_VERSION, sealed, name)
    try:
        x, y = Side.from_stored(stored["x"]), Side.from_stored(stored["y"])
        u0, w, v0 = stored["sigma0"]
        sigma0 = unpack(u0, len(x.names), -1), unpack(w, -1), unpack(v0, len(y.names), -1)
        model = Model(
            method=str(stored["method"]),
            subgroup=whole_number("subgroup", stored["subgroup"], 1),
            arl0=number_in("arl0", stored["arl0"], 0),
            lams=tuple(number_in("lam", lam, 0, 1) for lam in stored["lams"]),
            rank=whole_number("rank", stored["rank"], 1),
            limits=tuple(number_in("limit", limit, 0) for limit in stored["limits"]),
            lag=whole_number("lag", stored["lag"], -(10**6)),
            period=stored["period"] and number_in("period", stored["period"], 0),
            rows=whole_number("rows", stored["rows"], 1),
            warnings=tuple(map(str, stored["warnings"])),
            _x=x,
            _y=y,
            _sigma0=sigma0,
            _usual_score=float(stored["usual_score"]),
            _choices=dict(stored["choices"]),
        )
        total = sum(np.sum(part) for part in (*sigma0, x.settings, y.settings))
        if len(model.lams) != len(model.limits) or not math.isfinite(total):
            raise ValueError("its numbers do not fit together")
        model.monitor()
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"{name} is damaged: {error}") from None
    return model
