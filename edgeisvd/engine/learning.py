"""Collects the rows for a monitor's new model, and says how to fit it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import asdict, replace

from edgeisvd.config.tables import MonitorSettings
from edgeisvd.engine.sampling import FEWEST_ROWS, history_length, is_in_sample, thin
from edgeisvd.engine.scorer import has_gaps
from edgeisvd.engine.state.snapshots import TrainingRows
from edgeisvd.engine.status import LearningProgress
from edgeisvd.ingest.pairing import Pair
from edgeisvd.spc.interface import METHOD_OPTIONS, fit_options, history_rows
from edgeisvd.spc.model import Model
from edgeisvd.spc.rows.operation import MOST_MODES, NO_MODE, Operation
from edgeisvd.spc.rows.period import usual_period

MOST_AT_ONCE = 8  # modes whose rows are being collected


@dataclass(frozen=True)
class FitJob:
    """All that a fit needs. It shares nothing that changes."""

    names: list[list[str]]
    mode: str
    pairs: list[Pair]
    restarts: list[int]
    options: dict[str, Any]

    def run(self) -> Model:
        from edgeisvd.spc.fit.fitting import fit

        # Each restart gets a stopped row before it, as a file would have.
        places = np.insert(np.arange(len(self.pairs)), self.restarts, self.restarts)
        running = np.insert(np.ones(len(self.pairs), np.bool_), self.restarts, False)
        times, *sides, _ = zip(*self.pairs, strict=True)
        x, y = (np.frombuffer(b"".join(side)).reshape(len(times), -1)[places] for side in sides)
        return fit(
            x,
            y,
            x_names=self.names[0],
            y_names=self.names[1],
            times=np.array(times)[places],
            period=usual_period(times),
            running=running if self.restarts or self.options["run_when"] else None,
            mode=[self.mode] * len(places) if self.mode else None,
            workers=1,
            **self.options,
        )


def _options(settings: MonitorSettings, old: Model | None) -> dict[str, Any]:
    """What the config sets, and for the rest what the old model had."""
    keys = ("subgroup", "arl0", "false_alarm_every", "method", "follow")
    given = {key: value for key in keys if (value := getattr(settings, key)) is not None}
    if old and old.modes:  # all modes of a model share these
        given |= {"subgroup": old.subgroup, "method": old.method}
    outdated: list[str] = []
    if settings.arl0 or settings.false_alarm_every:
        outdated += ["arl0", "false_alarm_every"]
    if old and given.get("method", old.method) != old.method:
        outdated += METHOD_OPTIONS
    kept = fit_options(old) if old else {}
    return {key: value for key, value in kept.items() if key not in outdated} | given


class Learner:
    """Collects a history for each mode that needs one.

    Rows beyond the wanted ones wait, so the time that a fit takes changes no score.
    """

    def __init__(
        self,
        settings: MonitorSettings,
        operation: Operation,
        old: Model | None,
        rows: dict[str, TrainingRows],
    ) -> None:
        self.rows, self._old, self._learn = rows, old, settings.learn
        self._options = _options(settings, old) | asdict(operation)
        del self._options["longest_step"]
        self._needs_all = self._options.get("method") == "classic"
        self._known = set(old.modes or [NO_MODE]) if old else set()
        self._finds_modes = bool(settings.learn and operation.mode_by)
        if not old and not operation.mode_by:
            rows.setdefault(NO_MODE, TrainingRows())
        for mode, history in rows.items():  # the config may have changed since they were collected
            if history.skipped and self.wanted(mode) - history.skipped < FEWEST_ROWS // 2:
                history.skipped = max(self.wanted(mode) - len(history.pairs), 0)
            if self._needs_all and any(map(has_gaps, history.pairs)):
                kept = np.flatnonzero([not has_gaps(pair) for pair in history.pairs])
                history.restarts = np.searchsorted(kept, history.restarts).tolist()
                history.pairs = [history.pairs[place] for place in kept]

    @property
    def is_busy(self) -> bool:
        return bool(self.rows or self._finds_modes)

    @property
    def relearning(self) -> list[str]:
        """The modes that a command has asked for, or that cannot be learnt otherwise."""
        return [m for m in self.rows if self._old and (m in self._known or not self._finds_modes)]

    def has_room_for(self, mode: str) -> bool:
        return mode in self._known or len(self._known) < MOST_MODES

    def begin(self, mode: str) -> None:
        unasked = [name for name in self.rows if name not in self.relearning]
        if len(unasked) >= MOST_AT_ONCE:
            del self.rows[min(unasked, key=lambda name: self.rows[name].seen)]
        self.rows[mode] = TrainingRows()

    def wanted(self, mode: str) -> int:
        return self._learn or (history_rows(self._old, mode) if self._old else 1)

    def progress(self, mode: str | None) -> LearningProgress | None:
        """Of this mode, or else of the one that has come furthest."""
        if mode is None or mode not in self.rows:
            if not self.rows:
                return None if self._old else LearningProgress(0, self.wanted(NO_MODE))
            mode = max(self.rows, key=lambda name: self.rows[name].seen)
        return LearningProgress(min(self.rows[mode].seen, self.wanted(mode)), self.wanted(mode))

    def add(self, pair: Pair, mode: str | None) -> str | None:
        """Return why the row cannot be used, if so."""
        for other, rows in self.rows.items():
            rows.interrupted |= other != mode
        if mode is None:
            return "stopped"
        if mode not in self.rows:
            if not self._finds_modes or mode in self._known or not self.has_room_for(mode):
                return None
            self.begin(mode)
        rows = self.rows[mode]
        if self._needs_all and has_gaps(pair):
            return "incomplete"
        if rows.seen >= self.wanted(mode):
            if rows.is_full:
                rows.interrupted = True
                return "overflow"
        elif not is_in_sample(rows):
            rows.skipped, rows.interrupted = rows.skipped + 1, True
            return None
        if rows.interrupted:
            rows.restarts.append(len(rows.pairs))
        rows.pairs.append(pair)
        rows.interrupted = False
        return None

    def job(self, names: list[list[str]]) -> FitJob | None:
        """Return the fit that is due, if one is."""
        for mode, rows in self.rows.items():
            if rows.seen >= (wanted := self.wanted(mode)) and self.has_room_for(mode):
                length = history_length(rows, wanted)
                restarts = [place for place in rows.restarts if place < length]
                return FitJob(names, mode, rows.pairs[:length], restarts, self._options)
        return None

    def halve(self, mode: str) -> None:
        """Make the mode's history a smaller sample, if it is long enough for that."""
        for _ in range(3):
            thin(self.rows[mode], self.wanted(mode))

    def take_later_rows(self, mode: str) -> TrainingRows:
        """End the mode's history, and return what has come since it was full."""
        rows = self.rows.pop(mode)
        length = history_length(rows, self.wanted(mode))
        restarts = [place - length for place in rows.restarts if place >= length]
        unsampled = {"skipped": 0, "share": 1.0, "stretch": 0, "is_full": False, "fits_begun": 0}
        return replace(rows, pairs=rows.pairs[length:], restarts=restarts, **unsampled)

    def start_again(self, mode: str, failure: str) -> None:
        self.rows[mode] = replace(self.take_later_rows(mode), failure=failure)
