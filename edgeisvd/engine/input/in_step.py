"""The short way for a monitor's samples, while both sides send whole rows at the model's period.

Such samples can only pair in their order, and cannot be repeats. So they are merely noted here, and
the intake learns of many at once. Its state is then the same as if it had taken each of them.
"""

from collections.abc import Sequence

from edgeisvd.engine.input.checks import RATE_FACTOR
from edgeisvd.engine.input.intake import Intake
from edgeisvd.engine.results import Input
from edgeisvd.ingest.grid import ROUNDING
from edgeisvd.ingest.pairing.by_time import NEAR_SHARE, TimePairer
from edgeisvd.ingest.pairing.whole_samples import WholeSample, WholeSamples, whole_samples_for
from edgeisvd.ingest.sample import Sample
from edgeisvd.ingest.tags import Tags
from edgeisvd.spc.model import Model
from edgeisvd.spc.rows.operation import NO_MODE

MOST_NOTED = 100  # rows that the intake has not learnt of, and samples that one side is ahead
WIDEST = 1000  # sensors; beyond that the noted rows would cost more than they save

# The times, x, y, the mode, and each row's tags.
Block = tuple[Sequence[float], Sequence[bytes], Sequence[bytes], str, Sequence[Tags | None]]


class NotedSide:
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
        "_mode",
        "_most_ahead",
        "_near",
        "_next_tag_side",
        "_pairer",
        "_shortest",
        "_sides",
        "_tag_side",
        "_tags",
        "rows",
        "waiting",
    )

    def __init__(self, intake: Intake, model: Model, longest_step: float | None) -> None:
        assert model.period and isinstance(intake.pairer, TimePairer)
        self._intake, self._pairer = intake, intake.pairer
        rules, missing = self._pairer.rules, tuple(model.missing)
        self._sides = [
            NotedSide(whole_samples_for(tuple(side), missing)) for side in self._pairer.names
        ]
        self._shortest, self._longest = model.period / RATE_FACTOR, model.period * RATE_FACTOR
        self._longest = min(self._longest, longest_step or self._longest)
        self._near = min(rules.tolerance, NEAR_SHARE * self._shortest)
        self._most_ahead = min(MOST_NOTED, rules.max_pending)
        self._longest_wait = min(intake.patience, rules.max_wait)
        self._clocks = intake.checks.clocks if intake.checks_clocks else None
        self.rows = self.waiting = 0  # that are paired, and of those not yet taken
        self._tags, self._mode = frozenset(intake.operating.tags), NO_MODE
        # The side whose every sample has all the tags, or None if no sample has any.
        self._tag_side: int | None = None
        self._next_tag_side: int | None = None
        if self._tags:  # or the tags of y's next sample could count for this row
            self._near = min(self._near, self._shortest - model.period / 2 - 2 * ROUNDING)

    @staticmethod
    def suits(intake: Intake, model: Model) -> bool:
        if model.method != "robust":  # a classic one may leave out any row
            return False
        is_small = len(model.x_names + model.y_names) <= WIDEST and model.subgroup <= MOST_NOTED
        return is_small and isinstance(intake.pairer, TimePairer) and bool(model.period)

    def begin(self, mode: str) -> bool:
        """Return whether the last samples were in step too. `mode` is the last row's."""
        self._mode, self._tag_side = mode, self._next_tag_side
        if self._intake.has_tags_waiting:
            return False
        checks, ends = self._intake.checks, self._pairer.ends_at_rest()
        if not ends or checks.clocks.skew or checks.rate.step or any(self._intake.gone):
            return False
        steps = [step for _, step in ends] + (checks.rate.steps[-1:] or [0.0])
        if not self._shortest < min(steps) <= max(steps) < self._longest:
            return False
        if checks.rate.last_time != ends[0][0] or any(names.unused for names in checks.names):
            return False
        for side, (time, _), names in zip(self._sides, ends, checks.names, strict=True):
            side.last_time, side.width = time, len(names.usual)
        return True

    def add(self, number: int, samples: list[Sample], message: Input) -> int:
        """Note the first of a side's samples, as far as they are in step. Return how many."""
        side, others = self._sides[number], self._sides[1 - number].noted
        noted, count, clocks = side.noted, 0, self._clocks
        for sample in side.reader.read(samples) or ():
            time, place = sample[0], len(noted)
            if not self._shortest < time - side.last_time < self._longest:
                break
            if sample[3] != side.width or (self._tags and not self._keeps_mode(number, sample[4])):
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
                self.rows, self.waiting = rows + 1, self.waiting + 1
        return count

    def _keeps_mode(self, side: int, tags: Tags | None) -> bool:
        operating = self._intake.operating
        if tags and not self._tags.isdisjoint(tags):
            self._next_tag_side = side
            has_all = side == self._tag_side and self._tags <= tags.keys()
            return has_all and operating.mode(tags) == self._mode
        if side == self._tag_side:
            self._next_tag_side = None
            return False
        return self._tag_side is not None or not operating.has_tags_in_rows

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
        return self.waiting > 0 and now - self._sides[0].came[self.rows - self.waiting] > seconds

    def take(self, rows: int) -> Block:
        start, self.waiting = self.rows - self.waiting, self.waiting - rows
        x, y = self._sides
        # A strict zip would take twice as long.
        times, x_rows, _, _, x_tags = zip(*x.noted[start : start + rows])  # noqa: B905
        _, y_rows, _, _, y_tags = zip(*y.noted[start : start + rows])  # noqa: B905
        if self._tag_side is None:
            return times, x_rows, y_rows, self._mode, [self._intake.operating.held] * rows
        return times, x_rows, y_rows, self._mode, y_tags if self._tag_side else x_tags

    def end(self) -> None:
        """Tell the intake. All the rows must have been taken."""
        x, y = self._sides
        self.tell_when_heard()
        self._intake.catch_up(
            [x.noted, y.noted], [x.came, y.came], [x.rows_at_last, y.rows_at_last]
        )
        x.noted, y.noted, x.came, y.came = [], [], [], []
        self.rows = 0
