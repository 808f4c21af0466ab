"""Watches live traffic as the agent would, and says for each sensor what became of it."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from time import monotonic, time

from paho.mqtt.client import MQTTMessage

from edgeisvd._text import duration, listing, one_line
from edgeisvd.config.loaded import MonitorPlan, Plan
from edgeisvd.engine.intake import Intake
from edgeisvd.engine.results import Output
from edgeisvd.engine.router import Router
from edgeisvd.errors import nearest
from edgeisvd.ingest.pairing import Pair
from edgeisvd.ingest.sample import Sample
from edgeisvd.mqtt.session import Session
from edgeisvd.spc.arrays import default_names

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
    arrived: Counter[str] = field(default_factory=Counter)
    missing: Counter[str] = field(default_factory=Counter)
    paired: Counter[str] = field(default_factory=Counter)
    last: Sample | None = None
    clock_ahead: float = 0.0


class Trial:
    def __init__(self, plan: MonitorPlan) -> None:
        self.plan, self.counts = plan, Counter[str]()
        self.intake = Intake(plan, self.counts, monotonic())
        self.sides = SideSeen(), SideSeen()

    def names(self, side: int) -> list[str]:
        pairer = self.intake.pairer
        return list(pairer.names[side] if pairer else self.sides[side].arrived)

    def add(self, side: int, sample: Sample) -> list[Pair]:
        seen, values = self.sides[side], sample.values
        seen.last, seen.clock_ahead = sample, sample.time - time()
        if isinstance(values, list):
            names = self.names(side) or default_names("xy"[side], len(values))
            values = dict(zip(names, values, strict=True)) if len(names) == len(values) else {}
        seen.arrived.update(values.keys())
        seen.missing.update(name for name, value in values.items() if math.isnan(value))
        return self.noted(self.intake.add(side, sample, monotonic()))

    def noted(self, pairs: list[Pair] | None) -> list[Pair]:
        for pair in pairs or []:
            for side, row in enumerate((pair.x, pair.y)):
                cells = zip(self.names(side), memoryview(row).cast("d"), strict=True)
                self.sides[side].paired.update(
                    name for name, value in cells if not math.isnan(value)
                )
        return pairs or []

    def verdict(self, side: int, name: str) -> str | None:
        """Return why the sensor does not reach the chart, or None if it does."""
        seen = self.sides[side]
        if not seen.arrived[name]:
            strangers = set(seen.arrived).difference(self.names(side))
            hint = f"; unused names: {listing(sorted(strangers))}" if strangers else ""
            return f"never arrived{nearest(name, strangers) or hint}"
        if seen.missing[name] == seen.arrived[name]:
            return "arrives, but always as missing or of bad quality"
        return None if seen.paired[name] else f"arrives, but never pairs: {self._why_unpaired()}"

    def _why_unpaired(self) -> str:
        settings, (x, y) = self.plan.settings, self.sides
        if not (x.last and y.last):
            return f"nothing usable came from {settings.y if x.last else settings.x}"
        if not self.intake.pairer:
            return "too few messages came to tell which sensors there are; listen for longer"
        if settings.pair_by == "key":
            return f"no key came from both sides; the last were {x.last.key!r} and {y.last.key!r}"
        apart = f"the sides' clocks differ by about {duration(abs(x.clock_ahead - y.clock_ahead))}"
        if settings.pair_by == "grid":
            return f"{apart}, and max_age is {self.intake.pairer.rules.max_age:g} s"
        gap = duration(abs(x.last.time - y.last.time))
        tolerance = self.intake.pairer.rules.tolerance
        return f"{apart}; their last samples lie {gap} apart, and the tolerance is {tolerance:g} s"


class Survey:
    def __init__(self, plan: Plan) -> None:
        self._out = Output()
        self._plan, self._router = plan, Router(plan.subsystems, self._out)
        self._problems: dict[str | None, str] = {}
        self.trials = [Trial(one) for one in plan.monitors]

    def pairs(self, seconds: float) -> Iterator[Pair | None]:
        """Listen, and yield each pair; None now and then, so that the caller can show progress."""
        with Session(self._plan.config.broker, self._router.filters) as session:
            deadline = monotonic() + seconds
            yield None
            while (left := deadline - monotonic()) > 0:
                for message in session.messages(min(left, 0.25)):
                    yield from self._take(message)
                for trial in self.trials:
                    yield from trial.noted(trial.intake.tick(monotonic()))
                yield None
        for trial in self.trials:
            yield from trial.noted(trial.intake.pairer.finish() if trial.intake.pairer else [])

    def _take(self, message: MQTTMessage) -> Iterator[Pair]:
        for name, decoded in self._router.decode(
            message.topic, bytes(message.payload), message.retain, time()
        ):
            for trial in self.trials:
                for side, own in enumerate((trial.plan.settings.x, trial.plan.settings.y)):
                    for sample in decoded.samples if own == name else []:
                        yield from trial.add(side, sample)
        self._problems |= {kind: text for _, text, kind in self._out.notes}
        self._out.notes.clear()

    def findings(self) -> tuple[list[str], bool]:
        """Return the report's lines, and whether every sensor arrives and pairs."""
        lines, all_well = [], True
        for name, status in self._router.status_payload().items():
            dropped = "".join(
                f", {n} {cause.replace('_', ' ')}" for cause, n in status["dropped"].items()
            )
            topics = listing(self._plan.subsystems[name].topics)
            lines.append(f"subsystem {name}: {status['received']} messages on {topics}{dropped}")
        lines += self._problems.values()
        for trial in self.trials:
            lines.append(f"monitor {trial.plan.name}: {trial.counts['paired']} rows paired")
            lines += [
                f"  {trial.counts[c]} {text}" for c, text in CAUSES.items() if trial.counts[c]
            ]
            all_well &= trial.counts["paired"] > 0
            for side, seen in enumerate(trial.sides):
                width = max(map(len, trial.names(side)), default=0)
                for name in trial.names(side):
                    all_well &= (problem := trial.verdict(side, name)) is None
                    tally = f"arrived {seen.arrived[name]:<5} paired {seen.paired[name]:<5}"
                    lines.append(f"  {'xy'[side]} {name:{width}}  {tally} {problem or 'ok'}")
        return [one_line(line) for line in lines], all_well
