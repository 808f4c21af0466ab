"""Everything that a fit decides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from edgeisvd.spc.assessment import Assessment
from edgeisvd.spc.faults.model import FaultModel
from edgeisvd.spc.link import LinkModel
from edgeisvd.spc.rows.operation import NO_MODE, Operation


@dataclass(frozen=True, eq=False)
class Design:
    """The fields of a model, apart from its methods, so that a monitor need not import those."""

    method: str
    subgroup: int
    arl0: float
    rank: int
    lag: int
    period: float | None
    rows: int
    warnings: tuple[str, ...]
    _link: LinkModel = field(repr=False)
    _usual_score: float = field(repr=False)
    _choices: dict[str, Any] = field(repr=False)  # the further arguments of `fit`, to fit again
    assessment: Assessment | None = None
    _faults: FaultModel | None = field(default=None, repr=False)
    missing: tuple[str, ...] = ()  # the values that stand for no reading, as the user typed them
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
        return self._link.sides[0].names

    @property
    def y_names(self) -> tuple[str, ...]:
        return self._link.sides[1].names

    @property
    def lams(self) -> tuple[float, ...]:
        return self._link.lams

    @property
    def limits(self) -> tuple[float, ...]:
        return self._link.limits

    @property
    def patterns(self) -> int:
        return self._link.patterns

    @property
    def follow(self) -> bool:
        return self._link.follow

    @property
    def scales(self) -> tuple[int, ...]:
        return self._link.spans


AnyModel = TypeVar("AnyModel", bound=Design)


def joined_modes(modes: Mapping[str, AnyModel]) -> AnyModel:
    """Return one model with these modes, the commonest first."""
    modes = dict(sorted(modes.items(), key=lambda item: -item[1].rows))
    rows = sum(mode.rows for mode in modes.values())
    return replace(next(iter(modes.values())), rows=rows, _modes=modes)
