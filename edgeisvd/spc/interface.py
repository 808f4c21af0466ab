"""All that the engine may use of a model and a monitor, beyond what the library makes public."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from edgeisvd.spc.formats.snapshots import MonitorMemory
from edgeisvd.spc.model import Model, with_modes
from edgeisvd.spc.monitor import Monitor
from edgeisvd.spc.rows.operation import Operation

METHOD_OPTIONS = ("lam", "rank", "patterns", "scale")  # those of `fit` that suit one method only


class SubgroupMonitor(Monitor):
    """A monitor that is fed one subgroup of checked rows at a time, and can be stored."""

    @property
    def subgroups(self) -> int:
        """How many it has scored."""
        return self._count

    @property
    def can_diagnose(self) -> bool:
        """Whether the chart of the newest score is still there."""
        return self._newest is not None

    def chart_age(self, mode: str) -> int:
        """The subgroups that the mode's present charts have seen."""
        return self._stream(mode).count

    def rows_needed(self, mode: str) -> int:
        """For the mode's next score. The first needs more if one side trails."""
        return self._stream(mode).rows_needed

    def score(self, mode: str, x: bytes, y: bytes) -> tuple[float, bool] | None:
        """Return the score of `rows_needed` rows of doubles, and whether they were degraded.

        None means that they are too large for a classic model's units, and were not taken.
        """
        subgroups = self._stream(mode).subgroups
        if not subgroups.take_packed(x, y):
            return None
        self._count_scores(mode)
        return subgroups.score, subgroups.degraded

    def score_while_quiet(
        self, mode: str, x: bytes, y: bytes, row: int, most: int
    ) -> tuple[list[float], bool]:
        """As `score` for `most` subgroups from this row on, but stop after a signal or a degraded
        one. Return their scores, and whether the last was degraded."""
        subgroups = self._stream(mode).subgroups
        if scores := subgroups.take_while_quiet(x, y, row, most):
            self._count_scores(mode, len(scores))
        return scores, subgroups.degraded

    def normal_links_shown(self, rows: int) -> float:
        """The share of the normal links that the newest rows show; 1 if there are none."""
        if not (stream := self._newest):
            return 1.0
        x, y, (u0, w, v0) = stream.charts.plain_rows(stream.count, rows)
        return float(((x @ u0) * (y @ v0)).mean(axis=0) @ w / (w @ w)) if w.any() else 1.0

    def clear_chart(self) -> None:
        """Forget the evidence, but not the sensors' levels, the normal links or the count."""
        for stream in self._streams.values():
            stream.charts.clear()

    def start_over(self) -> None:
        """Forget all but the count."""
        for stream in self._streams.values():
            stream.start_over()

    def snapshot(self) -> MonitorMemory:
        return self._snapshot()

    def restore(self, snapshot: MonitorMemory) -> None:
        self._restore(snapshot)


def operation_of(model: Model) -> Operation:
    return model._operation


def stored_features(model: Model) -> Any:
    return model._features


def with_features(model: Model, stored: Any) -> Model:
    return replace(model, _features=stored)


def with_missing(model: Model, markers: Iterable[str]) -> Model:
    return replace(model, missing=tuple(markers))


def usual_score(model: Model, mode: str) -> float:
    """The median score of normal operation."""
    return model._by_mode[mode]._usual_score


def settling_subgroups(model: Model, mode: str, span: int) -> int:
    """How long an empty chart needs to show a link at this time scale, or a faster one."""
    return model._by_mode[mode]._link.settling_subgroups(span)


def history_rows(model: Model, mode: str) -> int:
    """The rows that the mode was fitted on, or else the commonest mode."""
    modes = model._by_mode
    return modes.get(mode, next(iter(modes.values()))).rows + abs(model.lag)


def fit_options(model: Model) -> dict[str, Any]:
    """The arguments of `fit` that would make a model like this one from another history."""
    options = {"subgroup": model.subgroup, "method": model.method} | model._choices
    return options if options.get("false_alarm_every") else options | {"arl0": model.arl0}


def with_new_modes(old: Model, new: Model) -> Model:
    """Return the old model, with the new one's modes added or put in place of its own."""
    added = {name: replace(mode, period=old.period) for name, mode in new._modes.items()}
    model = with_modes({**old._modes, **added}, old._operation, [])
    assert isinstance(model, Model)
    return replace(model, missing=old.missing)


def findings(model: Model) -> list[tuple[str, str]]:
    """The summary's lines on what the user is getting, as labels and texts."""
    return model._findings()
