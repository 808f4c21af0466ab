"""One monitor's input: its sensors' names, their pairing, and whether data still flows."""

from collections import Counter
from typing import Any

from edgeisvd._text import duration
from edgeisvd.config.loaded import MonitorPlan
from edgeisvd.engine.learning import Discovery
from edgeisvd.ingest.pairing import Pair, Pairer, make_pairer
from edgeisvd.ingest.period import usual_period
from edgeisvd.ingest.sample import Sample

SHORTEST_PATIENCE = 60.0
KEPT_TIMES = 8


class Intake:
    def __init__(self, plan: MonitorPlan, counts: Counter[str], now: float) -> None:
        self._plan, self._counts = plan, counts
        self._period = plan.model.period if plan.model else None
        self._discovery = Discovery([one.sensors for one in plan.subsystems])
        self.pairer: Pairer | None = None
        self.heard = [now, now, now]  # when x, y and a pair last came
        self.gone = [False, False]
        self._pair_times: list[float] = []
        names = [plan.model.x_names, plan.model.y_names] if plan.model else self._discovery.names()
        if names:
            self.pairer = make_pairer(plan.pairing(self._period), names, counts)

    def use_period(self, period: float | None) -> None:
        self._period = period
        if self.pairer:
            self.pairer.rules = self._plan.pairing(period)

    def add(self, side: int, sample: Sample, now: float) -> list[Pair] | None:
        pairs = (
            self.pairer.add(side, sample, now) if self.pairer else self._discover(side, sample, now)
        )
        if pairs is not None:
            self.heard[side], self.gone[side] = now, False
        return self._noted(pairs, now) if pairs else pairs

    def _discover(self, side: int, sample: Sample, now: float) -> list[Pair]:
        self._discovery.add(side, sample)
        if not (names := self._discovery.names()):
            return []
        self.pairer = make_pairer(self._plan.pairing(None), names, self._counts)
        held, self._discovery.held = self._discovery.held, []
        return [pair for one in held for pair in self.pairer.add(*one, now) or []]

    def tick(self, now: float) -> list[Pair] | None:
        pairs = self.pairer.tick(now) if self.pairer else None
        return self._noted(pairs, now) if pairs else pairs

    def _noted(self, pairs: list[Pair], now: float) -> list[Pair]:
        self.heard[2] = now
        self._counts["paired"] += len(pairs)
        if not self._period:
            self._pair_times = [*self._pair_times, *(pair.time for pair in pairs)][-KEPT_TIMES:]
        return pairs

    @property
    def patience(self) -> float:
        settings, period = self._plan.settings, self._period or 0.0
        if settings.stale_after:
            return settings.stale_after
        if len(self._pair_times) > 3:  # so that one long step is outvoted
            period = min(usual_period(self._pair_times) or 0, 86400)
        return max(SHORTEST_PATIENCE, 10 * (settings.interval or period), settings.max_age or 0)

    def why_stale(self, now: float) -> str | None:
        sides = self._plan.settings.x, self._plan.settings.y
        if any(self.gone):
            return f"{sides[self.gone.index(True)]} has gone offline"
        if now - min(self.heard) <= (patience := self.patience):
            return None
        silent = [
            name for name, last in zip(sides, self.heard, strict=False) if now - last > patience
        ]
        if silent:
            return f"no usable data from {' or '.join(silent)} for over {duration(patience)}"
        return f"data arrives, but none has paired for over {duration(patience)}"

    def snapshot(self) -> dict[str, Any]:
        return {
            "held": self._discovery.held,
            "names": self.pairer and self.pairer.names,
            "pairer": self.pairer and self.pairer.snapshot(),
            "heard": self.heard,
            "gone": self.gone,
            "pair_times": self._pair_times,
        }

    def restore(self, state: dict[str, Any]) -> None:
        for side, sample in state["held"]:
            self._discovery.add(side, Sample(*sample))
        if state["names"]:
            self.pairer = make_pairer(
                self._plan.pairing(self._period), state["names"], self._counts
            )
            self.pairer.restore(state["pairer"])
        self.heard, self.gone = list(state["heard"]), list(state["gone"])
        self._pair_times = list(state["pair_times"])
