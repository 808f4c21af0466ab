"""Gives one monitor's rows to its scorer and its recorder: singly, or by subgroups when in step."""

from collections.abc import Callable, Sequence

from edgeisvd.engine.evidence.recorder import Recorder
from edgeisvd.engine.input.in_step import MOST_NOTED, InStep
from edgeisvd.engine.input.intake import Intake
from edgeisvd.engine.input.operating import Row
from edgeisvd.engine.results import Input, Results
from edgeisvd.engine.scorer import Point, Scorer
from edgeisvd.ingest.sample import Decoded, Sample
from edgeisvd.ingest.tags import Tags

LONGEST_WAIT = 10.0  # seconds of a row for its subgroup, after which a wild reading is told

OnPoint = Callable[[Point, Scorer, float], None]  # with the time on the agent's clock


class Feeder:
    """Rows wait only while they can bring no point. No result depends on when they are scored."""

    def __init__(
        self,
        name: str,
        intake: Intake,
        scorer: Scorer,
        recorder: Recorder | None,
        results: Results,
    ) -> None:
        self._name, self._intake, self._results = name, intake, results
        self._scorer, self._recorder = scorer, recorder
        self.step: InStep | None = None  # while the samples are in step
        self._idle_step: InStep | None = None
        self._rows_due = 1  # fewer can bring neither a point nor the end of some evidence

    def enter_step(self) -> None:
        """Call it after a row was scored. It does nothing unless the samples are in step."""
        scorer = self._scorer
        if scorer.driver.left_out or (mode := scorer.driver.gate.mode) is None:
            return
        if not self._idle_step and InStep.suits(self._intake, scorer.model):
            self._idle_step = InStep(self._intake, scorer.model, scorer.longest_step)
        if self._idle_step and self._idle_step.begin(mode):
            self.step = self._idle_step

    def leave_step(self) -> None:
        """Bring the intake, the scorer and the recorder up to date."""
        if step := self.step:
            self._score_waiting(step)
            step.end()
            self.step = None

    def take_in_step(
        self, side: int, decoded: Decoded, message: Input, on_point: OnPoint
    ) -> list[Sample]:
        """Return the samples that the intake must take, since they are not in step."""
        step, samples = self.step, decoded.samples
        assert step
        noted = 0 if decoded.gone or message.retained else step.add(side, samples, message)
        if step.waiting >= self._rows_due:
            while step.waiting >= self._rows_due:
                if point := self._score(*step.take(self._rows_due)):
                    on_point(point, self._scorer, message.now)
                self._stop_where_evidence_ends()
            if step.rows >= MOST_NOTED:
                self.leave_step()
                self.enter_step()
        if noted and noted == len(samples):
            return []
        self.leave_step()
        return samples[noted:]

    def stays_in_step(self, now: float) -> bool:
        """For a tick. If it does, time alone has changed nothing in the intake or the recorder."""
        if step := self.step:
            if step.is_overdue(now) or (self._recorder and self._recorder.is_recording):
                self.leave_step()
            elif step.has_waited(now, LONGEST_WAIT):
                self._score_waiting(step)
        return self.step is not None

    def _score_waiting(self, step: InStep) -> None:
        if step.waiting:
            self._score(*step.take(step.waiting))

    def score_row(self, row: Row, now: float, on_point: OnPoint) -> None:
        time, x, y, _ = row.pair
        if point := self._score((time,), (x,), (y,), row.mode, (row.tags,)):
            on_point(point, self._scorer, now)
        self._stop_where_evidence_ends()

    def _stop_where_evidence_ends(self) -> None:
        if self._recorder and self._recorder.is_recording:
            self._rows_due = min(self._rows_due, self._recorder.rows_wanted)

    def _score(
        self,
        times: Sequence[float],
        x: Sequence[bytes],
        y: Sequence[bytes],
        mode: str | None,
        tags: Sequence[Tags | None],
    ) -> Point | None:
        """Take rows that have no gap between them. Only the last one may end a subgroup."""
        scorer, recorder, rows = self._scorer, self._recorder, len(times)
        if mode != scorer.driver.gate.mode:
            self._rows_due = 1  # each mode has its own unfinished subgroup
        _, _, point = scorer.take(b"".join(x), b"".join(y), times, 0, rows, mode)
        if recorder:
            self._results.evidence += recorder.add(times, x, y, mode, tags, point)
        if scorer.wild_reading:
            (sensor, value), scorer.wild_reading = scorer.wild_reading, None
            text = f"{self._name}: {sensor!r} read {value:g}, which is wild and counts as missing"
            self._results.log(text, kind=f"{self._name} wild")
        self._rows_due = scorer.model.subgroup if point else max(self._rows_due - rows, 1)
        return point
