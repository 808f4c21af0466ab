"""One monitor of the agent: takes its samples through pairing and scoring to its alarms."""

import logging
from collections import Counter

from edgeisvd.config.loaded import ModelFile, MonitorConfig, operation_in_use
from edgeisvd.engine import health
from edgeisvd.engine.alarms.alarm import Alarm
from edgeisvd.engine.alarms.marks import Marks
from edgeisvd.engine.alarms.monitor_alarms import alarms_in_use, both_alarms, model_to_score
from edgeisvd.engine.evidence.recent_rows import SharedRows
from edgeisvd.engine.evidence.recorder import Recorder
from edgeisvd.engine.feeder import Feeder
from edgeisvd.engine.input.checks import RateCheck
from edgeisvd.engine.input.intake import Intake
from edgeisvd.engine.input.operating import Row
from edgeisvd.engine.input.wrong_timing import WrongTiming
from edgeisvd.engine.learning import FitJob, Learner
from edgeisvd.engine.messages import AlarmState, Event
from edgeisvd.engine.results import Input, Results
from edgeisvd.engine.scorer import Point, Scorer
from edgeisvd.engine.state.snapshots import MonitorSnapshot, TrainingRows
from edgeisvd.engine.status import FaultStatus, MonitorStatus
from edgeisvd.features.definitions import attach, in_use
from edgeisvd.ingest.sample import Decoded
from edgeisvd.spc.conditioning import Advisory
from edgeisvd.spc.interface import findings, with_missing, with_new_modes
from edgeisvd.spc.model import Model, to_bytes
from edgeisvd.spc.rows.operation import NO_MODE


class LiveMonitor:
    """It has a scorer once it has a model. Its learner is busy until then, and to relearn."""

    def __init__(self, config: MonitorConfig, results: Results, now: float, recorders: int) -> None:
        """`recorders` is how many monitors share the memory for evidence; 0 keeps none."""
        self._recorders = recorders
        self.config, self.name, self._results = config, config.name, results
        self.counts: Counter[str] = Counter()
        self.intake = Intake(config, self.counts, now)
        self.alarm, self.fault = both_alarms(config.name, config.settings)
        self.marks = Marks()
        self.alarm.remark = self.fault.remark = self.marks.remark
        self.file_digest = config.file.digest if config.file else None  # of the model on disk
        self._use_model(config.file, {})
        self.condition = health.judge(self.intake, self.scorer, self.learner, now)
        self._advised: list[tuple[Advisory, float | None, str | None]] = []
        self._wrong_timing = WrongTiming()

    def _use_model(self, file: ModelFile | None, training: dict[str, TrainingRows]) -> None:
        model, settings = file.model if file else None, self.config.settings
        operation = operation_in_use(model, settings)
        self.model_file = file
        self.alarms = alarms_in_use(self.alarm, self.fault, settings, model)
        self.scorer: Scorer | None = None
        if model:
            self.scorer = Scorer(model_to_score(model, settings), operation, self.counts)
        self.recorder = None
        if self.scorer and self._recorders:
            self.recorder = Recorder(self.scorer, settings, self.config.subsystems, self._recorders)
        self.learner = Learner(settings, operation, model, training)
        self._feeder = self.scorer and Feeder(
            self.name, self.intake, self.scorer, self.recorder, self._results
        )
        self._must_review = True  # at the next tick, even if the samples are in step

    def receive(self, side: int, decoded: Decoded, message: Input) -> None:
        samples, feeder = decoded.samples, self._feeder
        if feeder and feeder.step:
            samples = feeder.take_in_step(side, decoded, message, self._see)
        if decoded.gone:
            self.intake.gone[side] = decoded.gone
        rows = None
        for sample in samples:
            if message.retained:
                self.intake.add_tags(sample, retained=True)
            elif rows := self.intake.add(side, sample, message.now, message.wall):
                self._take(rows, message.now)
        if rows and feeder and not self.learner.rows:
            feeder.enter_step()
            self._must_review = True

    def leave_step(self) -> None:
        """Call it before the intake, the scorer or the recorder is read in full or changed."""
        if self._feeder:
            self._feeder.leave_step()

    def tick(self, now: float, wall: float, listening: bool) -> bool:
        """Return whether anything changed. Samples cannot be overdue while nobody listens."""
        if self.is_shelved:
            self.leave_step()
        elif self._feeder and self._feeder.stays_in_step(now):
            must_review, self._must_review = self._must_review, False
            return must_review and self.review(now)
        rows = self.intake.tick(now) if listening else None
        if rows:
            self._take(rows, now)
        alarms = self.alarms.values()
        expired = [
            alarm for alarm in alarms if alarm.shelved_until and now >= alarm.shelved_until[0]
        ]
        if expired:
            self.apply("unshelve", wall, "The shelving has expired", expired)
        if self.recorder:
            self._results.evidence += self.recorder.due(now)
        return self.review(now) or bool(expired) or rows is not None

    @property
    def is_shelved(self) -> bool:
        return bool(self.alarm.shelved_until or self.fault.shelved_until)

    def _take(self, rows: list[Row], now: float) -> None:
        for row in rows:
            pair, mode, _ = row
            cause = self.learner.add(pair, mode) if self.learner.is_busy else None
            if self._feeder:
                self._score(self._feeder, row, now)
            elif cause:
                self.counts[cause] += 1
            if mode is None and self.condition.name == "ok":  # so that even a short stop shows
                self.review(now)

    def _score(self, feeder: Feeder, row: Row, now: float) -> None:
        feeder.score_row(row, now, self._see)

    def _see(self, point: Point, scorer: Scorer, now: float) -> None:
        self._results.points.append((self.name, point))
        if self.condition.name != "ok":
            self.review(now)
        self._must_review |= bool(scorer.degraded or scorer.advisories or self._advised)
        if not self._is_timing_wrong(point, scorer):
            for alarm in self.alarms.values():
                if alarm is self.fault and self._fault_must_wait(point, scorer):
                    continue
                if event := alarm.see(point, scorer):
                    self._announce([event], now)
                if alarm.raised:
                    self.marks.follow(alarm, point, scorer)
        if self.learner.rows:
            self._forget_ended_alarms()

    def _is_timing_wrong(self, point: Point, scorer: Scorer) -> bool:
        checks, alarms = self.intake.checks, self.alarms.values()
        if not (checks.rate.step or checks.clocks.skew or self._wrong_timing.had_signal):
            return False
        signals = any(alarm.score_of(point) > 1 for alarm in alarms)
        lifecycles = [alarm.lifecycle for alarm in alarms]
        return self._wrong_timing.hides(signals, checks, scorer.driver, lifecycles)

    def _fault_must_wait(self, point: Point, scorer: Scorer) -> bool:
        """The fault detector answers to a wrong rate sooner than the rate can be judged."""
        if not (point.fault_score > 1 and (period := scorer.model.period)):
            return False
        return not self.fault.stands and self.intake.checks.rate.may_be_wrong(period)

    @property
    def standing_alarms(self) -> list[str]:
        return [alarm.kind for alarm in self.alarms.values() if alarm.stands]

    def _forget_ended_alarms(self) -> None:
        """A relearn command accepts the alarms that stand; one that comes after them is new."""
        for rows in self.learner.rows.values():
            rows.accepted = [kind for kind in rows.accepted if kind in self.standing_alarms]

    def _announce(self, events: list[Event], now: float | None = None) -> None:
        self._results.events += events
        self._results.changed.add(self.name)
        if self.recorder and events and events[-1].event == "raised":
            now = max(self.intake.heard) if now is None else now
            self.recorder.begin(events[-1], self.alarms.values(), now)
            self._results.newly_raised.add(self.name)

    def end_unused_fault_alarm(self, wall: float) -> bool:
        """Call it after a change of the config or the model. Return whether an alarm has ended."""
        if self.fault.topic in self.alarms:
            return False
        why = "The new model has no fault detector"
        why = why if self.config.settings.fault_alarm else "The fault alarm was turned off"
        if events := self.fault.close(wall, why):
            self._announce(events)
        return bool(events)

    def review(self, now: float) -> bool:
        """Judge the condition anew. Return whether it or an advisory has changed."""
        if self._feeder and self._feeder.step:
            self._feeder.step.tell_when_heard()
        if self.condition.name == "stopped" and not self.intake.operating.is_stopped(
            self.intake.tags
        ):
            self.intake.heard = [now] * 3  # the sensors may have been silent, with good reason
        condition = health.judge(self.intake, self.scorer, self.learner, now)
        advised = [(advisory, advisory.size, advisory.direction) for advisory in self.advisories]
        if condition == self.condition and advised == self._advised:
            return False
        name, is_bad = condition.name, condition.name in ("stale", "degraded", "unknown_mode")
        if name != self.condition.name or (is_bad and condition != self.condition):
            text = ": ".join(filter(None, (self.name, name, condition.reason)))
            kind = f"{self.name} {name} {condition.reason * is_bad:.12}"
            self._results.log(text, logging.WARNING if is_bad else logging.INFO, kind)
        self.condition, self._advised = condition, advised
        self._results.changed.add(self.name)
        return True

    @property
    def mode(self) -> str | None:
        """The present one; None while the plant is stopped."""
        return self.intake.operating.mode(self.intake.tags)

    @property
    def mode_to_relearn(self) -> str | None:
        return self.mode if self.scorer and self.scorer.model.modes else NO_MODE

    def apply(self, action: str, wall: float, message: str, alarms: list[Alarm]) -> list[Alarm]:
        """Give these alarms an input of the lifecycle. Return those to which it means something."""
        self.leave_step()
        if action == "relearn":
            self.relearn()
        changed = []
        for alarm in alarms:
            if action == "reset" and self.scorer:
                alarm.forget_evidence(self.scorer)
            self._announce(events := alarm.apply(action, wall, self.scorer, message))
            changed += [alarm] * bool(events)
        self._forget_ended_alarms()
        return changed

    def relearn(self) -> None:
        """With modes, only the present one is learnt again."""
        self.leave_step()
        self.learner.begin(mode := self.mode_to_relearn or NO_MODE)
        self.learner.rows[mode].accepted = self.standing_alarms

    def cancel_relearning(self, message: str) -> None:
        for mode in self.learner.relearning:
            del self.learner.rows[mode]
        self._results.log(f"{self.name}: {message}", logging.INFO)

    def fit_job(self) -> FitJob | None:
        """Return the fit that is due, if one is."""
        names = self.intake.names if self.learner.rows else None
        return self.learner.job(names) if names else None

    def adopt(self, mode: str, model: Model, now: float, wall: float) -> None:
        """Go on with the model that `fit_job` gave for this mode."""
        self.leave_step()
        later, old = self.learner.take_later_rows(mode), self.scorer
        told = [f"learnt a model from {model.rows} rows"]
        told += [f"{label.lower()}: {text}" for label, text in findings(model)]
        for text in told:
            self._results.log(f"{self.name}: {text}", logging.INFO)
        for warning in model.warnings:
            self._results.log(f"{self.name}: {warning}")
        for alarm in self.alarms.values():
            if alarm.kind in later.accepted and not alarm.lifecycle.signals_outside(mode):
                message = "Reset by the relearn command, whose model is ready"
                self._announce(alarm.apply("reset", wall, old, message))
        if self.recorder:
            self._results.evidence += self.recorder.as_they_stand(complete=True)
        model = with_new_modes(self.model_file.model, model) if self.model_file and mode else model
        model = with_missing(model, old.model.missing) if old else model
        model = attach(model, *in_use(model, self.config.features))
        self._use_model(ModelFile(to_bytes(model), model), self.learner.rows)
        assert self.scorer and self._feeder
        if old and mode:
            self.scorer.take_over(old, mode)
        self.marks.teach(self.scorer)
        self.end_unused_fault_alarm(wall)
        for alarm in self.alarms.values():
            alarm.lifecycle.change_charts(model.modes, mode if old else None)
        self.intake.use_period(model.period)
        self.intake.checks.rate = RateCheck()
        for place, pair in enumerate(later.pairs):
            if place in later.restarts:
                self.scorer.interrupt()
            self._score(self._feeder, Row(pair, mode, self.intake.operating.held), now)
        if later.interrupted:
            self.scorer.interrupt()
        self.review(now)

    def fit_failed(self, mode: str, problem: str) -> None:
        self.learner.start_again(mode, problem)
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

    @property
    def is_watching(self) -> bool:
        """Whether the plant runs in a mode that the model has."""
        mode = self.mode
        return self.scorer is not None and mode is not None and self.scorer.knows(mode)

    def alarm_state(self, alarm: Alarm | None = None) -> AlarmState:
        """Of the link alarm, unless another is given."""
        return (alarm or self.alarm).state(self.condition, self.is_watching)

    def status(self) -> MonitorStatus:
        scorer, fault = self.scorer if self.is_watching else None, None
        pairer, step = self.intake.pairer, self._feeder and self._feeder.step
        if self.fault.topic in self.alarms:
            state = self.alarm_state(self.fault)
            fault = FaultStatus(state.active, state.state, self.fault.score(scorer))
        return MonitorStatus(
            active=self.alarm.active,
            state=self.alarm_state().state,
            condition=self.condition.name,
            subgroup=self.scorer.driver.count if self.scorer else 0,
            score=self.alarm.score(scorer),
            paired=self.counts["paired"] + (step.rows if step else 0),
            pending=(pairer.pending if pairer else 0) + (step.ahead if step else 0),
            dropped={cause: n for cause, n in self.counts.items() if cause != "paired"},
            learning=self.learner.progress(self.mode),
            mode=self.mode or None,
            fault=fault,
        )

    def snapshot(self, with_rows: bool) -> MonitorSnapshot:
        self.leave_step()
        return MonitorSnapshot(
            self.model_file.digest if self.model_file else None,
            self.file_digest,
            dict(self.counts),
            self.alarm.snapshot(),
            self.intake.snapshot(),
            self.scorer.snapshot() if self.scorer else None,
            self.learner.rows,
            self.condition,
            self._wrong_timing,
            self.recorder.snapshot(with_rows) if self.recorder else None,
            self.fault.snapshot(),
            self.marks.alarms,
        )

    def restore(self, state: MonitorSnapshot, now: float, shared: SharedRows) -> None:
        self.file_digest, self._wrong_timing = state.file_digest, state.wrong_timing
        self._use_model(self.model_file, state.training)
        self.counts.update(state.counts)
        self.alarm.restore(state.alarm)
        if state.fault:
            self.fault.restore(state.fault)
        if state.intake:
            self.intake.restore(state.intake)
        if state.scorer and self.scorer:
            self.scorer.restore(state.scorer)
        self.marks.alarms = state.marks
        self.marks.teach(self.scorer)
        if state.recorder and self.recorder:
            self.recorder.restore(state.recorder, shared)
        self.condition = state.condition or health.judge(
            self.intake, self.scorer, self.learner, now
        )
