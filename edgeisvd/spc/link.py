"""What a model and a monitor need of a method that charts the link between the sides."""

from typing import Any, Protocol, Self

from edgeisvd._native.core import Detector
from edgeisvd.spc.arrays import Floats, Sigma0
from edgeisvd.spc.conditioning import Advisory, RunningSide, Side
from edgeisvd.spc.diagnosis.link import Diagnosis
from edgeisvd.spc.formats.snapshots import StreamSnapshot


class LinkScorer(Protocol):
    """What lies between whole subgroups and their link scores. `taken` subgroups came before."""

    sides: list[RunningSide]

    @property
    def compiled(self) -> Detector: ...

    def clear(self) -> None:
        """Forget the evidence, but not the sensors' levels or the normal links."""

    def plain_rows(self, taken: int, most: int) -> tuple[Floats, Floats, Sigma0]:
        """Return the newest rows as the chart saw them in step, and their fitted normal links."""

    def diagnose(self, taken: int, lag: int) -> Diagnosis: ...
    def link_became_normal(self, taken: int) -> bool: ...
    def common_causes(self) -> list[Advisory]: ...
    def save_into(self, state: StreamSnapshot) -> None: ...
    def restore(self, state: StreamSnapshot) -> None: ...


class LinkModel(Protocol):
    """The fitted link chart of one mode. The lambdas and limits are those of the rows in step."""

    @property
    def sides(self) -> tuple[Side, Side]: ...
    @property
    def lams(self) -> tuple[float, ...]: ...
    @property
    def limits(self) -> tuple[float, ...]: ...
    @property
    def patterns(self) -> int: ...
    @property
    def follow(self) -> bool: ...
    @property
    def spans(self) -> tuple[int, ...]: ...

    def scorer(self, subgroup: int, rank: int) -> LinkScorer: ...

    def with_limits(self, factor: float) -> Self:
        """Multiply every limit by a factor above 0."""

    def settling_subgroups(self, span: int) -> int:
        """How long an empty chart needs to show a link at this time scale, or a faster one."""

    def along_pattern(self, side: int, span: int, rows: Floats, weights: Floats) -> Floats:
        """Condition one side's rows, or means, as for the chart, and weigh each by the pattern."""

    def stored(self) -> dict[str, Any]: ...
