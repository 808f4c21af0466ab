"""All that the engine may use of a model and a monitor, beyond what the library makes public."""

import math
from typing import Any

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.model import Model
from edgeisvd.spc.monitor import Monitor
from edgeisvd.spc.snapshots import StreamSnapshot

METHOD_OPTIONS = ("lam", "rank", "patterns", "scale")  # those of `fit` that suit one method only


class SubgroupMonitor(Monitor):
    """A monitor that is fed one subgroup of checked rows at a time, and can be stored."""

    @property
    def subgroups(self) -> int:
        """How many it has scored."""
        return self._count

    @property
    def rows_needed(self) -> int:
        """For the next score. The first needs more if one side trails."""
        return self._design.subgroup + self._to_skip

    def score(self, x: Floats, y: Floats) -> tuple[float, bool]:
        """Return the score of `rows_needed` rows, and whether they were degraded."""
        (score,), (degraded,) = self._take(x, y)
        return score, degraded

    def clear_chart(self) -> None:
        """Forget the evidence, but not the sensors' levels, the normal links or the count."""
        self._charts.clear()

    def snapshot(self) -> StreamSnapshot:
        return self._snapshot()

    def restore(self, snapshot: StreamSnapshot) -> None:
        self._restore(snapshot)


def usual_score(model: Model) -> float:
    """The median score of normal operation."""
    return model._usual_score


def settling_subgroups(model: Model, scale: int) -> int:
    """How long an empty chart needs to show a link at this time scale, or a faster one."""
    memories = [one.span / min(one.views[0].lams) for one in model._scales if one.span <= scale]
    return math.ceil(max(memories, default=1 / min(model.lams)))


def fit_options(model: Model) -> dict[str, Any]:
    """The arguments of `fit` that would make a model like this one from another history."""
    options = {"subgroup": model.subgroup, "method": model.method} | model._choices
    return options if options.get("false_alarm_every") else options | {"arl0": model.arl0}


def findings(model: Model) -> list[tuple[str, str]]:
    """The summary's lines on what the user is getting, as labels and texts."""
    return model._findings()
