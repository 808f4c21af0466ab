"""Watches live traffic as the agent would, and says for each sensor what became of it."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from time import monotonic, time

from edgeisvd._text import duration, listing, one_line
from edgeisvd._values import as_name
from edgeisvd.config.loaded import LoadedConfig, MonitorConfig
from edgeisvd.engine.input.checks import name_hint
from edgeisvd.engine.input.intake import Intake
from edgeisvd.engine.input.operating import Row
from edgeisvd.engine.results import Input, Results
from edgeisvd.engine.router import Router
from edgeisvd.errors import nearest
from edgeisvd.ingest.sample import Decoded, Sample
from edgeisvd.mqtt.session import Session
from edgeisvd.mqtt.subscriber import NOTHING_DELIVERED
from edgeisvd.spc.arrays import default_names

PERIODS_NEEDED = 2  # listening may begin in the middle of a row
CAUSES = {
    "no_key": "samples have no key; see key_path",
    "wrong_length": "lists of values differ in length from the model's sensors",
    "no_known_sensor": "samples hold none of the model's sensors",
    "duplicate": "samples repeat an earlier time or key; are the time stamps too coarse?",
    "late": "samples came too late",
    "all_missing": "samples hold only missing values",
    "unmatched": "samples found no partner",
    "no_fresh_reading": "grid steps had no reading younger than max_age",
}


@dataclass
class SideSeen:
    """What has come of one side's sensors, by name."""

    arrived: Counter[str] = field(default_factory=Counter)
    missing: Counter[str] = field(default_factory=Counter)
    paired: Counter[str] = field(default_factory=Counter)
    last: Sample | None = None
    clock_ahead: float = 0.0


class MonitorCheck:
    """Pairs one monitor's samples, and counts them sensor by sensor."""

    def __init__(self, config: MonitorConfig) -> None:
        self.config, self.counts = config, Counter[str]()
        self.intake = Intake(config, self.counts, monotonic())
        self._rows: list[Row] = []
        self.sides = SideSeen(), SideSeen()

    @property
    def period(self) -> float:
        """The seconds between rows, as far as the config or the model tells; or else 0."""
        model = self.config.model
        return self.config.settings.interval or (model and model.period) or 0.0

    def names(self, side: int) -> list[str]:
        pairer = self.intake.pairer
        return list(pairer.names[side] if pairer else self.sides[side].arrived)

    def receive(self, side: int, decoded: Decoded, message: Input) -> None:
        for sample in decoded.samples:
            if message.retained:
                self.intake.add_tags(sample, retained=True)
            else:
                self._count(side, sample)
                self._rows += self.intake.add(side, sample, message.now, message.wall) or []

    def _count(self, side: int, sample: Sample) -> None:
        seen, values = self.sides[side], sample.values
        seen.last, seen.clock_ahead = sample, sample.time - time()
        if isinstance(values, list):
            names = self.names(side) or default_names("xy"[side], len(values))
            values = dict(zip(names, values, strict=True)) if len(names) == len(values) else {}
        seen.arrived.update(values.keys())
        seen.missing.update(name for name, value in values.items() if math.isnan(value))

    def new_pairs(self, more: list[Row] | None) -> list[Row]:
        """Count and return the pairs since the last call, and these."""
        rows, self._rows = self._rows + (more or []), []
        for pair, _, _ in rows:
            for side, row in enumerate((pair.x, pair.y)):
                cells = zip(self.names(side), memoryview(row).cast("d"), strict=True)
                self.sides[side].paired.update(
                    name for name, value in cells if not math.isnan(value)
                )
        return rows

    def sensor_problem(self, side: int, name: str) -> str | None:
        """Return why the sensor does not reach the chart, or None if it does."""
        seen = self.sides[side]
        if not seen.arrived[name]:
            unused = set(seen.arrived).difference(self.names(side))
            hint = f"; unused names: {listing(sorted(unused))}" if unused else ""
            hint = self._now_left_out(side, name) or name_hint(name, unused) or hint
            return f"never arrived{hint}"
        if seen.missing[name] == seen.arrived[name]:
            return "arrives, but always as missing or of bad quality"
        return None if seen.paired[name] else f"arrives, but never pairs: {self._why_unpaired()}"

    def _now_left_out(self, side: int, name: str) -> str:
        """Earlier releases took these for sensors."""
        kind, path = self.config.subsystems[side].format, name.replace("/", ".").split(".")
        no_sensors = {"thin-edge": {"properties"}, "zigbee2mqtt": {"set", "get", "bridge"}}
        told = " (it is no reading; fit again without it: see Upgrade in docs/deployment.md)"
        return told * bool(no_sensors.get(kind, set()).intersection(path))

    def timing_and_tags(self) -> tuple[list[str], bool]:
        """Return the report's lines on these, and whether all is well with them."""
        intake, model = self.intake, self.config.model
        intake.judge_timing_now()
        problems = [*filter(None, [intake.timing_problem()])]
        names = [name for seen in self.sides for name in seen.arrived]
        problems += [f"the tag {t} never arrived{nearest(t, names)}" for t in intake.absent_tags]
        lines = [f"the tag {tag} is {as_name(value)}" for tag, value in intake.tags.items()]
        if intake.operating.is_stopped(intake.tags):
            lines.append("so the plant is stopped")
        elif model and (mode := intake.operating.mode(intake.tags)) and mode not in model.modes:
            lines.append(f"the model has no mode {mode}, but {listing(model.modes, 32)}")
        return lines + problems, not problems

    def sensor_lines(self, side: int) -> tuple[list[str], bool]:
        """Return a line for each sensor of a side, and whether all of them reach the chart."""
        seen, names, label = self.sides[side], self.names(side), "xy"[side]
        if not seen.last:
            which = listing(names, 3) or "its sensors"
            return [f"{label} {which} never arrived"], False
        width = max(map(len, names), default=0)
        problems = {name: self.sensor_problem(side, name) for name in names}
        lines = [
            f"{label} {name:{width}}  arrived {seen.arrived[name]:<5} "
            f"paired {seen.paired[name]:<5} {problem or 'ok'}"
            for name, problem in problems.items()
        ]
        return lines, not any(problems.values())

    def _why_unpaired(self) -> str:
        settings, (x, y) = self.config.settings, self.sides
        if not (x.last and y.last):
            return f"nothing usable came from {settings.y if x.last else settings.x}"
        if not self.intake.pairer:
            return "too few messages came to tell which sensors there are; listen for longer"
        if settings.pair_by == "key":
            return f"no key came from both sides; the last were {x.last.key!r} and {y.last.key!r}"
        apart = f"the sides' clocks differ by about {duration(abs(x.clock_ahead - y.clock_ahead))}"
        if settings.pair_by == "grid":
            return f"{apart}, and max_age is {self.intake.pairer.longest_hold:g} s"
        gap = duration(abs(x.last.time - y.last.time))
        tolerance = self.intake.pairer.rules.tolerance
        return f"{apart}; their last samples lie {gap} apart, and the tolerance is {tolerance:g} s"


class LiveCheck:
    """Listens beside any agent, with the agent's own routing and pairing."""

    def __init__(self, loaded: LoadedConfig) -> None:
        self.monitors = {name: MonitorCheck(config) for name, config in loaded.monitors.items()}
        self._loaded, self._results = loaded, Results()
        self._router = Router(loaded, self.monitors, self._results)
        self.problems: dict[str, str] = {}  # what the agent would log, by its kind

    def pairs(self, seconds: float) -> Iterator[tuple[str, Row] | None]:
        """Listen, and yield each pair with its monitor; None now and then, to show progress."""
        config = self._loaded.config
        with Session(config.broker, self._router.filters, config.tools) as session:
            deadline = monotonic() + seconds
            yield None
            while (left := deadline - monotonic()) > 0:
                for message in session.messages(min(left, 0.25)):
                    self._router.route(
                        Input(
                            monotonic(),
                            time(),
                            message.topic,
                            message.payload,
                            retained=message.retain,
                        )
                    )
                self._router.tick(monotonic())
                self._note_problems()
                for name, monitor in self.monitors.items():
                    rows = monitor.new_pairs(monitor.intake.tick(monotonic()))
                    yield from ((name, row) for row in rows)
                yield None
        longest_wait = max(side.reorder_timeout for side in self._loaded.subsystems.values())
        self._router.tick(monotonic() + longest_wait)
        self._note_problems()
        for name, monitor in self.monitors.items():
            yield from (
                (name, row) for row in monitor.new_pairs(monitor.intake.finish(monotonic()))
            )

    def _note_problems(self) -> None:
        self.problems |= {line.kind or line.text: line.text for line in self._results.log_lines}
        self._results.clear_all_but_events()

    @property
    def seconds_needed(self) -> float:
        """How long it takes until every monitor can have paired a whole row."""
        return max(
            PERIODS_NEEDED * monitor.period + monitor.config.settings.settle
            for monitor in self.monitors.values()
        )

    def findings(self, seconds: float) -> tuple[list[str], bool]:
        """Return the lines of a report on so many seconds, and whether all arrives and pairs."""
        lines, all_well, statuses = [], True, self._router.status()
        silent = {name for name, status in statuses.items() if not status.received}
        for name, status in statuses.items():
            if name not in silent:
                dropped = "".join(
                    f", {count} {cause.replace('_', ' ')}"
                    for cause, count in (status.dropped | status.noted).items()
                )
                topics = listing(self._loaded.subsystems[name].topics)
                lines.append(f"subsystem {name}: {status.received} messages on {topics}{dropped}")
                all_well &= not status.noted.keys() & {"same_name", "unread_time"}
        lines += self._silence_lines([name for name in statuses if name in silent], seconds)
        lines += self.problems.values()
        unheard = [name for name, m in self.monitors.items() if silent.issuperset(m.intake.sides)]
        if unheard:
            lines.append(f"monitor{'s' * (len(unheard) > 1)} {listing(unheard)}: 0 rows paired")
        for name, monitor in self.monitors.items():
            if name in unheard:
                continue
            lines.append(f"monitor {name}: {monitor.counts['paired']} rows paired")
            lines += [
                f"  {monitor.counts[c]} {text}" for c, text in CAUSES.items() if monitor.counts[c]
            ]
            for told, is_sound in (monitor.timing_and_tags(), *map(monitor.sensor_lines, (0, 1))):
                lines += [f"  {line}" for line in told]
                all_well &= is_sound
            all_well &= monitor.counts["paired"] > 0
        return [one_line(line) for line in lines], all_well and not unheard

    def _silence_lines(self, silent: list[str], seconds: float) -> list[str]:
        """Blame the topics or the broker only if a message was due within the time."""
        periods = dict.fromkeys(silent, 0.0)
        for monitor in self.monitors.values():
            for side in periods.keys() & monitor.intake.sides:
                periods[side] = max(periods[side], monitor.period)
        slow = [name for name in silent if periods[name] > seconds]
        overdue = [name for name in silent if name not in slow]
        lines = []
        if overdue:
            lines += [
                f"subsystem {name}: 0 messages on {listing(self._loaded.subsystems[name].topics)}"
                for name in overdue
            ]
            lines.append(f"  {NOTHING_DELIVERED}")
        if slow:
            lines.append(
                f"no message came from {listing(slow)}, but none was due: rows come only every "
                f"{duration(max(periods[name] for name in slow))}"
            )
        return lines
