"""The short way for a monitor's samples, while both sides send whole rows at the model's period.

Such samples can only pair in their order, and cannot be repeats. So they are merely noted here, and
the intake learns of many at once. Its state is then the same as if it had taken each of them.
"""

from edgeisvd.engine.input.checks import RATE_FACTOR
from edgeisvd.engine.input.intake import Intake
from edgeisvd.engine.results import Input
from edgeisvd.ingest.pairing.by_time import NEAR_SHARE, TimePairer
from edgeisvd.ingest.pairing.whole_samples import WholeSample, WholeSamples, whole_samples_for
from edgeisvd.ingest.sample import Sample
from edgeisvd.spc.model import Model

MOST_NOTED = 100  # rows that the intake has not learnt of, and samples that one side is ahead
WIDEST = 1000  # sensors; beyond that the noted rows would cost more than they save

Block = tuple[tuple[float, ...], tuple[bytes, ...], tuple[bytes, ...]]  # times, x and y


class Side:
    """The samples of x or of y that have been noted."""

    __slots__ = ("came", "last_time", "noted", "reader", "rows_at_last", "width")

    def __init__(self, reader: WholeSamples) -> None:
        self.reader = reader
        self.noted: list[WholeSample] = []
        self.came: list[float] = []
        self.last_time, self.width = 0.0, 0
        self.rows_at_last = 0  # that were paired when the last sample came


class InStep:
    """`begin` it when the intake is at rest, and `end` it before the intake is used again."""

    __slots__ = (
        "_clocks",
        "_intake",
        "_longest",
        "_longest_wait",
        "_most_ahead",
        "_near",
        "_pairer",
        "_period",
        "_shortest",
        "_sides",
        "_taken",
        "is_on",
        "rows",
    )

    def __init__(self, intake: Intake, model: Model, longest_step: float | None) -> None:
        assert model.period and isinstance(intake.pairer, TimePairer)
        self._intake, self._pairer, self._period = intake, intake.pairer, model.period
        rules, missing = self._pairer.rules, tuple(model.missing)
        self._sides = [Side(whole_samples_for(tuple(side), missing)) for side in self._pairer.names]
        self._shortest, self._longest = model.period / RATE_FACTOR, model.period * RATE_FACTOR
        self._longest = min(self._longest, longest_step or self._longest)
        self._near = min(rules.tolerance, NEAR_SHARE * self._shortest)
        self._most_ahead = min(MOST_NOTED, rules.max_pending)
        self._longest_wait = min(intake.patience, rules.max_wait)
        self._clocks = intake.checks.clocks if intake.checks_clocks else None
        self.is_on = False
        self.rows = self._taken = 0  # of the noted ones: paired, and given to the scorer

    @staticmethod
    def suits(intake: Intake, model: Model) -> bool:
        """A classic model leaves out rows, and tags can stop the plant at any row."""
        if model.method != "robust" or intake.operating.tags:
            return False
        is_small = len(model.x_names + model.y_names) <= WIDEST and model.subgroup <= MOST_NOTED
        return is_small and isinstance(intake.pairer, TimePairer) and bool(model.period)

    def begin(self) -> None:
        """Do nothing unless the last samples were in step too."""
        checks, ends = self._intake.checks, self._pairer.ends_at_rest()
        if not ends or checks.clocks.skew or checks.rate.step or any(self._intake.gone):
            return
        steps = [step for _, step in ends] + (checks.rate.steps[-1:] or [0.0])
        if not self._shortest < min(steps) <= max(steps) < self._longest:
            return
        if checks.rate.last_time != ends[0][0] or any(names.unused for names in checks.names):
            return
        for side, (time, _), names in zip(self._sides, ends, checks.names, strict=True):
            side.last_time, side.width = time, len(names.usual)
        self.is_on = True

    def add(self, number: int, samples: list[Sample], message: Input) -> int:
        """Note the first of a side's samples, as far as they are in step. Return how many."""
        side, others = self._sides[number], self._sides[1 - number].noted
        noted, count, clocks = side.noted, 0, self._clocks
        for sample in side.reader.read(samples) or ():
            time, place = sample[0], len(noted)
            if not self._shortest < time - side.last_time < self._longest:
                break
            if sample[3] != side.width:
                break
            rows = self.rows
            if place < len(others):
                if (gap := abs(time - others[place][0])) and gap >= self._near:
                    break
            elif place - rows >= self._most_ahead:
                break
            if clocks and not clocks.see_if_level(number, time - message.wall):
                break
            noted.append(sample)
            side.came.append(message.now)
            side.last_time, side.rows_at_last, count = time, rows, count + 1
            if place < len(others):
                self.rows = rows + 1
        return count

    @property
    def waiting(self) -> int:
        """The paired rows that have not been taken."""
        return self.rows - self._taken

    @property
    def ahead(self) -> int:
        """The samples that wait for a partner."""
        return sum(len(side.noted) - self.rows for side in self._sides)

    def is_overdue(self, now: float) -> bool:
        """Whether time alone may have changed something: a side is silent, or a sample too old."""
        self.tell_when_heard()
        x, y = self._sides
        first_ahead = (x.came[self.rows :] or y.came[self.rows :])[:1]
        return now - min(self._intake.heard + first_ahead) >= self._longest_wait

    def tell_when_heard(self) -> None:
        """That is all that a judgement of the monitor's condition would lack."""
        (x, y), heard = self._sides, self._intake.heard
        if x.came:
            heard[0] = x.came[-1]
        if y.came:
            heard[1] = y.came[-1]
        if rows := self.rows:
            heard[2] = max(x.came[rows - 1], y.came[rows - 1])

    def has_waited(self, now: float, seconds: float) -> bool:
        return self.waiting > 0 and now - self._sides[0].came[self._taken] > seconds

    def take(self, rows: int) -> Block:
        start, self._taken = self._taken, self._taken + rows
        x, y = self._sides
        times, x_rows, _, _ = zip(*x.noted[start : self._taken])  # noqa: B905  (strict is slow)
        _, y_rows, _, _ = zip(*y.noted[start : self._taken])  # noqa: B905
        return times, x_rows, y_rows

    def end(self) -> None:
        """Tell the intake. All the rows must have been taken."""
        x, y = self._sides
        self.tell_when_heard()
        self._intake.catch_up(
            [x.noted, y.noted], [x.came, y.came], [x.rows_at_last, y.rows_at_last]
        )
        x.noted, y.noted, x.came, y.came = [], [], [], []
        self.is_on, self.rows, self._taken = False, 0, 0
