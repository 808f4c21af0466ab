"""Everything that a fit decides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from edgeisvd.spc.arrays import Sigma0
from edgeisvd.spc.assessment import Assessment
from edgeisvd.spc.conditioning import Side
from edgeisvd.spc.robust.scales import Scale
from edgeisvd.spc.rows.operation import NO_MODE, Operation


@dataclass(frozen=True, eq=False)
class Design:
    """The fields of a model, apart from its methods, so that a monitor need not import those."""

    method: str
    subgroup: int
    arl0: float
    lams: tuple[float, ...]
    rank: int
    limits: tuple[float, ...]
    lag: int
    period: float | None
    rows: int
    warnings: tuple[str, ...]
    _x: Side = field(repr=False)
    _y: Side = field(repr=False)
    _sigma0: Sigma0 = field(repr=False)
    _usual_score: float = field(repr=False)
    _choices: dict[str, Any] = field(repr=False)  # the further arguments of `fit`, to fit again
    _scales: tuple[Scale, ...] = field(default=(), repr=False)  # none if classic, or of format 1
    assessment: Assessment | None = None
    _operation: Operation = field(default=Operation(), repr=False)
    # The commonest first. The fields above are then that one's, but for `rows` and `warnings`.
    _modes: Mapping[str, "Design"] = field(default_factory=dict, repr=False)
    # x's and y's, as `edgeisvd.features` stores them.
    _features: Sequence[Mapping[str, Mapping[str, Any]]] = field(default=(), repr=False)

    @property
    def _by_mode(self) -> Mapping[str, "Design"]:
        return self._modes or {NO_MODE: self}

    @property
    def modes(self) -> tuple[str, ...]:
        return tuple(self._modes)

    @property
    def run_when(self) -> str | None:
        return self._operation.run_when

    @property
    def mode_by(self) -> str | None:
        return self._operation.mode_by

    @property
    def warm_up(self) -> int:
        return self._operation.warm_up

    @property
    def x_names(self) -> tuple[str, ...]:
        return self._x.names

    @property
    def y_names(self) -> tuple[str, ...]:
        return self._y.names

    @property
    def patterns(self) -> int:
        return self._scales[0].views[0].links if self._scales else self._sigma0[1].size

    @property
    def follow(self) -> bool:
        return any(scale.tuning["follow_rate"] > 0 for scale in self._scales)

    @property
    def scales(self) -> tuple[int, ...]:
        return tuple(scale.span for scale in self._scales) or (1,)
