"""Collects the rows for a monitor's new model, and says how to fit it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from edgeisvd.config.tables import MonitorSettings
from edgeisvd.engine.scorer import has_gaps
from edgeisvd.engine.snapshots import TrainingRows
from edgeisvd.engine.status import LearningProgress
from edgeisvd.ingest.pairing import Pair
from edgeisvd.ingest.period import usual_period
from edgeisvd.spc.interface import METHOD_OPTIONS, fit_options
from edgeisvd.spc.model import Model

MOST_WAITING = 100_000  # rows, while a fit runs


@dataclass(frozen=True)
class FitJob:
    """All that a fit needs. It shares nothing that changes, so another thread can run it."""

    names: list[list[str]]
    pairs: list[Pair]
    options: dict[str, Any]

    def run(self) -> Model:
        from edgeisvd.spc.fit.fitting import fit

        times, *sides = zip(*self.pairs, strict=True)
        x, y = (np.frombuffer(b"".join(side)).reshape(len(times), -1) for side in sides)
        x_names, y_names = self.names
        period = usual_period(times)
        return fit(x, y, x_names=x_names, y_names=y_names, period=period, workers=1, **self.options)


def _options(settings: MonitorSettings, old: Model | None) -> dict[str, Any]:
    """What the config sets, and for the rest what the old model had."""
    keys = ("subgroup", "arl0", "false_alarm_every", "method", "follow")
    given = {key: value for key in keys if (value := getattr(settings, key)) is not None}
    outdated: list[str] = []
    if settings.arl0 or settings.false_alarm_every:
        outdated += ["arl0", "false_alarm_every"]
    if old and settings.method not in (None, old.method):
        outdated += METHOD_OPTIONS
    kept = fit_options(old) if old else {}
    return {key: value for key, value in kept.items() if key not in outdated} | given


class Learner:
    """Collects a history. Later rows wait, so the time that a fit takes changes no score."""

    def __init__(self, settings: MonitorSettings, old: Model | None, rows: TrainingRows) -> None:
        self.rows, self._options = rows, _options(settings, old)
        self._wanted = settings.learn or (old.rows + abs(old.lag) if old else 1)
        self._needs_all = self._options.get("method") == "classic"
        if self._needs_all:  # the method may have changed since they were collected
            rows.pairs = [pair for pair in rows.pairs if not has_gaps(pair)]

    @property
    def progress(self) -> LearningProgress:
        return LearningProgress(min(len(self.rows.pairs), self._wanted), self._wanted)

    @property
    def is_full(self) -> bool:
        return len(self.rows.pairs) >= self._wanted

    @property
    def waiting(self) -> list[Pair]:
        return self.rows.pairs[self._wanted :]

    def add(self, pair: Pair) -> str | None:
        """Return why the row cannot be used, if so."""
        if self._needs_all and has_gaps(pair):
            return "incomplete"
        if len(self.rows.pairs) >= self._wanted + MOST_WAITING:
            return "overflow"
        self.rows.pairs.append(pair)
        return None

    def job(self, names: list[list[str]]) -> FitJob:
        return FitJob(names, self.rows.pairs[: self._wanted], self._options)

    def start_again(self, failure: str) -> None:
        self.rows = TrainingRows(self.waiting, failure, accepts_alarm=self.rows.accepts_alarm)
