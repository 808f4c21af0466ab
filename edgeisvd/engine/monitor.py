"""One monitor of the agent: takes its samples through pairing and scoring to its alarm."""

import logging
from collections import Counter

from edgeisvd.config.loaded import ModelFile, MonitorConfig
from edgeisvd.engine import health
from edgeisvd.engine.alarm import Alarm
from edgeisvd.engine.intake import Intake
from edgeisvd.engine.learning import FitJob, Learner
from edgeisvd.engine.messages import AlarmState, Event
from edgeisvd.engine.results import Results
from edgeisvd.engine.scorer import Scorer
from edgeisvd.engine.snapshots import MonitorSnapshot, TrainingRows
from edgeisvd.engine.status import MonitorStatus
from edgeisvd.ingest.pairing import Pair
from edgeisvd.ingest.sample import Decoded
from edgeisvd.spc.conditioning import Advisory
from edgeisvd.spc.interface import findings
from edgeisvd.spc.model import Model, to_bytes


class LiveMonitor:
    """It has a scorer once it has a model, and a learner until then or while it relearns."""

    def __init__(self, config: MonitorConfig, results: Results, now: float) -> None:
        self.config, self.name, self._results = config, config.name, results
        self.counts: Counter[str] = Counter()
        self.intake = Intake(config, self.counts, now)
        self.alarm = Alarm(config.name, config.settings)
        self.model_file = config.file  # the model in use
        self.file_digest = config.file.digest if config.file else None  # of the one on disk
        self.scorer = Scorer(config.model, self.counts) if config.model else None
        self.learner = None if self.scorer else self._new_learner(TrainingRows())
        self.condition = health.judge(self.intake, self.scorer, self.learner, now)
        self._advised: list[Advisory] = []

    def _new_learner(self, rows: TrainingRows) -> Learner:
        return Learner(self.config.settings, self.scorer.model if self.scorer else None, rows)

    def receive(self, side: int, decoded: Decoded, now: float) -> None:
        if decoded.gone:
            self.intake.gone[side] = True
        for sample in decoded.samples:
            if pairs := self.intake.add(side, sample, now):
                self._take(pairs, now)

    def tick(self, now: float, wall: float, listening: bool) -> bool:
        """Return whether anything changed. Samples cannot be overdue while nobody listens."""
        pairs = self.intake.tick(now) if listening else None
        if pairs:
            self._take(pairs, now)
        expired = self.alarm.shelved_until is not None and now >= self.alarm.shelved_until[0]
        if expired:
            self.apply("unshelve", wall, "The shelving has expired")
        return self.review(now) or expired or pairs is not None

    def _take(self, pairs: list[Pair], now: float) -> None:
        if self.learner:
            for cause in filter(None, map(self.learner.add, pairs)):
                if not self.scorer:  # or the row is still of use
                    self.counts[cause] += 1
        if self.scorer:
            self._score(self.scorer, pairs, now)

    def _score(self, scorer: Scorer, pairs: list[Pair], now: float) -> None:
        for pair in pairs:
            if point := scorer.add(pair):
                self._results.points.append((self.name, point))
                if self.condition.name != "ok":
                    self.review(now)
                if event := self.alarm.see(point, scorer):
                    self._announce([event])
                if self.learner and not self.alarm.stands:
                    self.learner.rows.accepts_alarm = False  # the next alarm is a new one

    def _announce(self, events: list[Event]) -> None:
        self._results.events += events
        self._results.changed.add(self.name)

    def review(self, now: float) -> bool:
        """Judge the condition anew. Return whether it or an advisory has changed."""
        condition = health.judge(self.intake, self.scorer, self.learner, now)
        if condition == self.condition and self.advisories == self._advised:
            return False
        if (name := condition.name) != self.condition.name:
            level = logging.WARNING if name in ("stale", "degraded") else logging.INFO
            text = ": ".join(filter(None, (self.name, name, condition.reason)))
            self._results.log(text, level, self.name + name)
        self.condition, self._advised = condition, self.advisories
        self._results.changed.add(self.name)
        return True

    def apply(self, action: str, wall: float, message: str) -> bool:
        """Carry out an input of the lifecycle. Return False if it means nothing in this state."""
        if action == "reset" and self.scorer:
            self.scorer.clear_chart()
        if action == "relearn":
            self.relearn()
        self._announce(events := self.alarm.apply(action, wall, self.scorer, message))
        if self.learner and not self.alarm.stands:
            self.learner.rows.accepts_alarm = False
        return bool(events)

    def relearn(self) -> None:
        self.learner = self._new_learner(TrainingRows(accepts_alarm=self.alarm.stands))

    def cancel_relearning(self, message: str) -> None:
        self.learner = None
        self._results.log(f"{self.name}: {message}", logging.INFO)

    def fit_job(self) -> FitJob | None:
        """Return the fit that is due, if one is."""
        if self.learner and self.learner.is_full and (names := self.intake.names):
            return self.learner.job(names)
        return None

    def adopt(self, model: Model, now: float, wall: float) -> None:
        """Go on with the model that `fit_job` gave."""
        assert self.learner
        learner, self.learner = self.learner, None
        if learner.rows.accepts_alarm:
            self.apply("reset", wall, "Reset by the relearn command, whose model is ready")
        self.alarm.lifecycle.change_chart()
        self.model_file, self.scorer = ModelFile(to_bytes(model), model), Scorer(model, self.counts)
        self.intake.use_period(model.period)
        self._results.log(f"{self.name}: learnt a model from {model.rows} rows", logging.INFO)
        for label, text in findings(model):
            self._results.log(f"{self.name}: {label.lower()}: {text}", logging.INFO)
        for warning in model.warnings:
            self._results.log(f"{self.name}: {warning}")
        self._score(self.scorer, learner.waiting, now)
        self.review(now)

    def fit_failed(self, problem: str) -> None:
        assert self.learner
        self.learner.start_again(problem)
        text = f"{self.name}: collecting rows again, since {problem}"
        self._results.log(text, kind=self.name + "fit")

    @property
    def unsaved(self) -> ModelFile | None:
        """A learnt model that is not yet in its file."""
        file = self.model_file
        return file if file and file.digest != self.file_digest else None

    @property
    def advisories(self) -> list[Advisory]:
        return list(self.scorer.advisories) if self.scorer else []

    def alarm_state(self) -> AlarmState:
        return self.alarm.state(self.condition, self.scorer is not None)

    def status(self) -> MonitorStatus:
        return MonitorStatus(
            active=self.alarm.active,
            state=self.alarm_state().state,
            condition=self.condition.name,
            subgroup=self.scorer.monitor.subgroups if self.scorer else 0,
            score=self.scorer.score if self.scorer else None,
            paired=self.counts["paired"],
            pending=self.intake.pairer.pending if self.intake.pairer else 0,
            dropped={cause: n for cause, n in self.counts.items() if cause != "paired"},
            learning=self.learner.progress if self.learner else None,
        )

    def snapshot(self) -> MonitorSnapshot:
        return MonitorSnapshot(
            self.model_file.digest if self.model_file else None,
            self.file_digest,
            dict(self.counts),
            self.alarm.snapshot(),
            self.intake.snapshot(),
            self.scorer.snapshot() if self.scorer else None,
            self.learner.rows if self.learner else None,
            self.condition,
        )

    def restore(self, state: MonitorSnapshot, now: float) -> None:
        self.file_digest = state.file_digest
        self.counts.update(state.counts)
        self.alarm.restore(state.alarm)
        if state.intake:
            self.intake.restore(state.intake)
        if state.scorer and self.scorer:
            self.scorer.restore(state.scorer)
        if state.training:
            self.learner = self._new_learner(state.training)
        self.condition = state.condition or health.judge(
            self.intake, self.scorer, self.learner, now
        )
