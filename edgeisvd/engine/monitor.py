"""One monitor of the agent: its intake, its lesson or chart, its alarm and its condition."""

import logging
from collections import Counter
from dataclasses import asdict
from typing import Any

from edgeisvd.config.loaded import MonitorPlan, digest
from edgeisvd.engine.alarm import Alarm, Payload
from edgeisvd.engine.intake import Intake
from edgeisvd.engine.learning import Lesson
from edgeisvd.engine.results import Output
from edgeisvd.engine.scorer import Scorer, has_gaps
from edgeisvd.ingest.pairing import Pair
from edgeisvd.ingest.sample import Sample
from edgeisvd.spc.conditioning import COMMON_CAUSE, Advisory
from edgeisvd.spc.model import Model, from_bytes, to_bytes


class Watch:
    def __init__(self, plan: MonitorPlan, out: Output, now: float) -> None:
        self.plan, self.name, self._out = plan, plan.name, out
        self.counts: Counter[str] = Counter()
        self.intake = Intake(plan, self.counts, now)
        self.alarm = Alarm(plan.name, plan.settings, self._announce)
        self.scorer = Scorer(plan.model, self.counts) if plan.model else None
        self.lesson: Lesson | None = None
        self.unsaved: bytes | None = None  # a learnt model that is not yet in its file
        self.file_digest = plan.model_digest
        self._advised: list[Advisory] = []
        self.condition = self._judge(now)

    def _announce(self, event: Payload) -> None:
        self._out.events.append(event)
        self._out.changed.add(self.name)

    def add(self, side: int, sample: Sample, now: float) -> None:
        if pairs := self.intake.add(side, sample, now):
            self._take(pairs, now)

    def _take(self, pairs: list[Pair], now: float) -> None:
        scorer = self.scorer
        if self.lesson or not scorer:
            self._collect(pairs)
            return
        for pair in pairs:
            if point := scorer.add(pair):
                self._out.points.append((self.name, point))
                if self.condition[0] != "ok":
                    self._review(now)
                self.alarm.see(point, scorer)

    def _collect(self, pairs: list[Pair]) -> None:
        if not self.lesson:
            assert self.intake.pairer
            settings = self.plan.settings
            options = {
                "subgroup": settings.subgroup,
                "arl0": settings.arl0,
                "false_alarm_every": settings.false_alarm_every,
                "method": settings.method,
                "follow": settings.follow,
            }
            self.lesson = Lesson(
                [*map(list, self.intake.pairer.names)], settings.learn or 0, options
            )
        for pair in pairs:
            if self.lesson.options["method"] == "classic" and has_gaps(pair):
                self.counts["incomplete"] += 1
            elif not self.lesson.add(pair):
                self.counts["overflow"] += 1

    def tick(self, now: float, wall: float, listening: bool) -> bool:
        """Return whether anything changed. Samples cannot be overdue while nobody listens."""
        pairs = self.intake.tick(now) if listening else None
        if pairs:
            self._take(pairs, now)
        expired = self.alarm.shelved_until is not None and now >= self.alarm.shelved_until[0]
        if expired:
            self.alarm.apply("unshelve", wall, self.scorer, "The shelving has expired")
        return self._review(now) or expired or pairs is not None

    def _review(self, now: float) -> bool:
        condition, advised = self._judge(now), self.advisories
        if condition == self.condition and advised == self._advised:
            return False
        if condition[0] != self.condition[0]:
            level = logging.WARNING if condition[0] in ("stale", "degraded") else logging.INFO
            self._out.note(
                ": ".join(filter(None, (self.name, *condition))), level, self.name + condition[0]
            )
        self.condition, self._advised = condition, advised
        self._out.changed.add(self.name)
        return True

    def _judge(self, now: float) -> tuple[str, str]:
        if reason := self.intake.why_stale(now):
            return "stale", reason
        if self.lesson and self.lesson.is_full:
            return "learning", "fitting the model"
        if self.lesson or not self.scorer:
            rows, wanted = self.progress
            failure = self.lesson.failure if self.lesson else ""
            return "learning", f"{rows * 20 // wanted * 5} % of {wanted} rows collected{failure}"
        if self.scorer.degraded:
            return "degraded", "too many readings are missing or frozen"
        return ("ok", "") if self.scorer.monitor._count else ("waiting", "no full subgroup yet")

    @property
    def progress(self) -> tuple[int, int]:
        if self.lesson:
            return min(len(self.lesson.pairs), self.lesson.wanted), self.lesson.wanted
        return 0, self.plan.settings.learn or 1

    def reset(self, wall: float, message: str) -> None:
        if self.scorer:
            self.scorer.monitor._charts.clear()
        self.alarm.start_over(wall, self.scorer, message)

    def relearn(self, wall: float, message: str) -> None:
        assert self.scorer
        old = self.scorer.model
        options = {"subgroup": old.subgroup, "arl0": old.arl0, "method": old.method} | old._choices
        if options.get("false_alarm_every"):
            del options["arl0"]  # it came from that, and the period may have changed
        names = [list(old.x_names), list(old.y_names)]
        self.lesson = Lesson(names, self.plan.settings.learn or old.rows + abs(old.lag), options)
        self.reset(wall, message)

    def adopt(self, model: Model, now: float) -> None:
        assert self.lesson
        waiting, self.lesson = self.lesson.pairs[self.lesson.wanted :], None
        self.unsaved, self.scorer = to_bytes(model), Scorer(model, self.counts)
        self.intake.use_period(model.period)
        self._out.note(f"{self.name}: learnt a model from {model.rows} rows", logging.INFO)
        for label, text in model._findings():
            self._out.note(f"{self.name}: {label.lower()}: {text}", logging.INFO)
        for warning in model.warnings:
            self._out.note(f"{self.name}: {warning}")
        self._take(waiting, now)
        self._review(now)

    def learn_again(self, problem: str) -> None:
        assert self.lesson
        old, failure = self.lesson, f"; the last fit failed: {problem}"
        self.lesson = Lesson(old.names, old.wanted, old.options, old.pairs[old.wanted :], failure)
        self._out.note(
            f"{self.name}: collecting rows again, since {problem}", kind=self.name + "fit"
        )

    def alarm_payload(self) -> Payload:
        return self.alarm.payload(*self.condition)

    @property
    def advisories(self) -> list[Advisory]:
        return list(self.scorer.advisories) if self.scorer else []

    def advisory_payload(self) -> Payload:
        """Common causes have a list of their own, since subscribers know only four kinds."""
        causes: dict[str, list[str]] = {}
        for one in self.advisories:
            if one.kind == COMMON_CAUSE:
                causes.setdefault(one.side, []).append(one.name)
        return {
            "sensors": [asdict(one) for one in self.advisories if one.kind != COMMON_CAUSE],
            "common_causes": [{"side": side, "sensors": names} for side, names in causes.items()],
        }

    def status_payload(self) -> Payload:
        last = self.scorer.points(1) if self.scorer else []
        learning = self.lesson or not self.scorer
        return {
            "active": self.alarm.active,
            "state": self.alarm_payload()["state"],
            "condition": self.condition[0],
            "subgroup": last[0].subgroup if last else 0,
            "score": last[0].score if last else None,
            "paired": self.counts["paired"],
            "pending": self.intake.pairer.pending if self.intake.pairer else 0,
            "dropped": {cause: n for cause, n in self.counts.items() if cause != "paired"},
            "learning": dict(zip(("rows", "of"), self.progress, strict=True)) if learning else None,
        }

    def snapshot(self) -> dict[str, Any]:
        return {
            "identity": self.plan.identity,
            "file": self.file_digest,
            "unsaved": self.unsaved,
            "counts": dict(self.counts),
            "intake": self.intake.snapshot(),
            "alarm": self.alarm.snapshot(),
            "scorer": self.scorer and self.scorer.snapshot(),
            "lesson": self.lesson and self.lesson.snapshot(),
            "condition": self.condition,
        }

    def restore(self, state: dict[str, Any]) -> bool:
        """Return False if the state is of another model or config; only the alarm is then kept."""
        self.alarm.restore(state["alarm"])
        unsaved = state["unsaved"]
        files = [state["file"], *([digest(unsaved)] if unsaved else [])]
        if state["identity"] != self.plan.identity or self.file_digest not in files:
            return False
        if unsaved:
            self.unsaved = unsaved
            self.scorer = Scorer(from_bytes(unsaved, "the learnt model"), self.counts)
            self.intake.use_period(self.scorer.model.period)
        self.counts.update(state["counts"])
        self.intake.restore(state["intake"])
        if self.scorer:
            self.scorer.restore(state["scorer"])
        self.lesson = state["lesson"] and Lesson.restored(state["lesson"])
        self.condition = tuple(state["condition"])
        return True
