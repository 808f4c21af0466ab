"""One monitor's input: its sensors' names, their pairing, its tags, and what is wrong with it."""

from collections import Counter
from collections.abc import Sequence

from edgeisvd._text import duration, listing
from edgeisvd.config.loaded import MonitorConfig
from edgeisvd.engine.input.checks import ABSENT_ROWS, RATE_STEPS, InputChecks
from edgeisvd.engine.input.discovery import Discovery
from edgeisvd.engine.input.operating import OperatingState, Row
from edgeisvd.engine.state.snapshots import IntakeSnapshot
from edgeisvd.errors import nearest
from edgeisvd.ingest.grid import ROUNDING
from edgeisvd.ingest.pairing import Pair, Pairer, make_pairer
from edgeisvd.ingest.pairing.by_time import TimePairer
from edgeisvd.ingest.pairing.whole_samples import WholeSample
from edgeisvd.ingest.sample import Sample, without_missing
from edgeisvd.ingest.tags import TagLog, Tags
from edgeisvd.spc.rows.missing import MissingValues
from edgeisvd.spc.rows.operation import NO_MODE
from edgeisvd.spc.rows.period import usual_period

SHORTEST_PATIENCE = 60.0
KEPT_TIMES = 8


class Intake:
    """Makes rows from a monitor's samples, and notes when each side was last heard."""

    def __init__(self, config: MonitorConfig, counts: Counter[str], now: float) -> None:
        self._config, self._counts, model = config, counts, config.model
        self.sides = config.settings.x, config.settings.y
        self.pairer: Pairer | None = None
        self.heard = [now, now, now]  # when x, y and a pair last came
        self.gone: list[bool | str] = [False, False]
        self.operating, self._tags = OperatingState(config.operation), TagLog()
        self.checks = InputChecks()
        self._discovery = Discovery(config.listed_sensors, config.operation.mode_by)
        self._missing = MissingValues(model.missing) if model and model.missing else None
        self._pair_times: list[float] = []
        self._by_key = config.settings.pair_by == "key"
        vouched_for = any(subsystem.clock_offset == 0 for subsystem in config.subsystems)
        self.checks_clocks = not (self._by_key or vouched_for)
        self.use_period(model.period if model else None)
        if names := [model.x_names, model.y_names] if model else self._discovery.names():
            self._use_names(names)

    def _use_names(self, names: Sequence[Sequence[str]]) -> Pairer:
        self.pairer = make_pairer(self._rules, names, self._counts)
        self._needed = [frozenset(side) for side in names]
        self.operating.use_sensors(names)
        return self.pairer

    def use_period(self, period: float | None) -> None:
        self._period, self._rules = period, (rules := self._config.pairing(period))
        self.tolerance = rules.interval if rules.by == "grid" else rules.tolerance
        self._tag_slack = min(rules.tolerance, (period or 1) / 2) * (rules.by == "time") + ROUNDING
        if self.pairer:
            self.pairer.rules = rules

    def add(self, side: int, sample: Sample, now: float, wall: float) -> list[Row] | None:
        if self._missing is not None:  # another monitor's model may take these for readings
            sample = without_missing(sample, self._missing)
        pairer, values = self.pairer, sample.values
        if sample.tags and self.add_tags(sample):
            # A message that only has tags says nothing of the sensors, or of their clock.
            known = self._needed[side] if pairer else ()
            if isinstance(values, dict) and all(
                n in sample.tags and n not in known for n in values
            ):
                return None
        if not values:  # it has only another monitor's tags
            return None
        if pairer:
            names = values.keys() if isinstance(values, dict) else self._needed[side]
            self.checks.names[side].see(names, self._needed[side], self.checks.rows)
        pairs = pairer.add(side, sample, now) if pairer else self._discover(side, sample, now)
        if pairs is None:
            return None
        self.heard[side], self.gone[side] = now, False
        if self.checks_clocks:
            self.checks.clocks.see(side, sample.time - wall, self.tolerance, self._period or 1)
        return self._rows(pairs, now) if pairs else []

    def catch_up(
        self, sides: list[list[WholeSample]], came: list[list[float]], rows_at_last: list[int]
    ) -> None:
        """Take the samples that `InStep` has noted, with the times at which they came."""
        assert isinstance(self.pairer, TimePairer) and self._period
        self.pairer.catch_up(sides, came)
        checks, rows = self.checks, min(map(len, sides))
        for side in (side for side in (0, 1) if sides[side]):
            checks.names[side].complete_at = checks.rows + rows_at_last[side]
        if self.operating.tags:
            self._catch_up_with_tags(sides, rows)
        if rows:
            self._counts["paired"] += rows
            checks.rows += rows
            if rows > RATE_STEPS:
                checks.rate.last_time = sides[0][rows - RATE_STEPS - 1][0]
            for time, *_ in sides[0][max(rows - RATE_STEPS, 0) : rows]:
                checks.rate.see(time, self._period)

    def _catch_up_with_tags(self, sides: list[list[WholeSample]], rows: int) -> None:
        """The last row's tags stand for those of the rows before it."""
        for samples in sides:
            for time, *_, tags in samples[max(rows - 1, 0) :]:
                self.add_tags(Sample(time, None, {}, tags))
        if rows:
            (time, x, *_), (_, y, *_) = (samples[rows - 1] for samples in sides)
            self._mode_of(Pair(time, x, y))

    @property
    def has_tags_waiting(self) -> bool:
        return bool(self._tags.by_time)

    def add_tags(self, sample: Sample, retained: bool = False) -> bool:
        """Return whether the sample has any of this monitor's."""
        if retained and self._missing is not None:
            sample = without_missing(sample, self._missing)
        tags = {n: value for n, value in (sample.tags or {}).items() if n in self.operating.tags}
        if tags:
            of_tags = Sample(sample.time, sample.key, {}, tags)
            self._tags.add(of_tags, self._by_key, self._rules.max_pending + 1, retained)
        return bool(tags)

    def _discover(self, side: int, sample: Sample, now: float) -> list[Pair]:
        self._discovery.add(side, sample)
        if not (names := self._discovery.names()):
            return []
        pairer, held, self._discovery.held = self._use_names(names), self._discovery.held, []
        return [pair for waiting in held for pair in pairer.add(*waiting, now) or []]

    def tick(self, now: float) -> list[Row] | None:
        pairs = self.pairer.tick(now) if self.pairer else None
        return None if pairs is None else self._rows(pairs, now)

    def finish(self, now: float) -> list[Row]:
        return self._rows(self.pairer.finish() if self.pairer else [], now)

    def _rows(self, pairs: list[Pair], now: float) -> list[Row]:
        rows: list[Row] = []
        checks, operating = self.checks, self.operating
        for pair in pairs:
            self.heard[2] = now
            self._counts["paired"] += 1
            if operating.tags:
                rows.append(Row(pair, self._mode_of(pair), dict(operating.held)))
            else:
                rows.append(Row(pair, NO_MODE))
            if rows[-1].mode is None and operating.is_stopped(operating.held):
                checks.rate.last_time = None  # a stopped machine may well report more slowly
                continue
            checks.rows += 1
            if not self._period:
                self._pair_times = [*self._pair_times, pair.time][-KEPT_TIMES:]
            elif not self._by_key:
                checks.rate.see(pair.time, self._period)
        return rows

    def _mode_of(self, pair: Pair) -> str | None:
        newest = self._tags.newest
        for name, value in self.operating.in_row(pair).items():  # a list of values names no tag
            if name not in newest or newest[name][0] < pair.time:
                newest[name] = pair.time, value
        return self.operating.mode_of_row(pair, self._tags.changes_for(pair, self._tag_slack))

    @property
    def names(self) -> list[list[str]] | None:
        return [*map(list, self.pairer.names)] if self.pairer else None

    @property
    def tags(self) -> Tags:
        """Their newest values, even if no row has been paired since."""
        return {name: value for name, (_, value) in self._tags.newest.items()}

    @property
    def absent_tags(self) -> list[str]:
        return [name for name in self.operating.tags if name not in self._tags.newest]

    def timing_problem(self) -> str | None:
        return self.checks.clocks.problem(self.sides) or self.checks.rate.problem(self._period)

    def judge_timing_now(self) -> None:
        """From the little that has come so far, for a check that listens only briefly."""
        if self.checks_clocks:
            self.checks.clocks.judge(self.tolerance, self._period or 1, 1)
        if self._period:
            self.checks.rate.judge(self._period, 3)

    def naming_problem(self, rows: int = ABSENT_ROWS) -> str | None:
        """Name a sensor or a tag that has not come within so many rows."""
        checks = self.checks
        for check, needed, side in zip(checks.names, self.names or [], self.sides, strict=False):
            heard = check.arrived_at or check.unused
            if heard and (problem := check.problem(needed, side, checks.rows, rows)):
                return problem
        if checks.rows >= max(rows, 1) and (absent := self.absent_tags):
            others = [name for check in checks.names for name in (*check.usual, *check.unused)]
            return f"the tag {listing(absent)} has never arrived{nearest(absent[0], others)}"
        return None

    @property
    def patience(self) -> float:
        settings, period = self._config.settings, self._period or 0.0
        if settings.stale_after:
            return settings.stale_after
        if len(self._pair_times) > 3:  # so that one long step is outvoted
            period = min(usual_period(self._pair_times) or 0, 86400)
        hold = self.pairer.longest_hold if self.pairer else 0
        return max(SHORTEST_PATIENCE, 10 * (settings.interval or period), hold)

    def why_stale(self, now: float) -> str | None:
        for name, gone in zip(self.sides, self.gone, strict=True):
            if gone:
                return f"{name} {gone if isinstance(gone, str) else 'has gone offline'}"
        silence, least = now - min(self.heard), self._config.settings.stale_after
        if silence <= (least or SHORTEST_PATIENCE) or silence <= (patience := self.patience):
            return None
        heard = zip(self.sides, self.heard, strict=False)
        if silent := [name for name, last in heard if now - last > patience]:
            return f"no usable data from {' or '.join(silent)} for over {duration(patience)}"
        return f"data arrives, but none has paired for over {duration(patience)}"

    def snapshot(self) -> IntakeSnapshot:
        return IntakeSnapshot(
            self._discovery.held,
            self.names,
            self.pairer.snapshot() if self.pairer else None,
            self.heard,
            self.gone,
            self._pair_times,
            self._tags,
            self.operating.held,
            self.checks,
        )

    def restore(self, state: IntakeSnapshot) -> None:
        for side, sample in state.held:
            self._discovery.add(side, sample)
        if state.names:
            pairer = self._use_names(state.names)
            if state.pairer:
                pairer.restore(state.pairer)
        self.heard, self.gone, self._pair_times = state.heard, state.gone, state.pair_times
        self._tags, self.operating.held, self.checks = state.tags, state.held_tags, state.checks
        if not self.checks_clocks:
            self.checks.clocks.skew = 0.0
