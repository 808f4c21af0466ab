"""One monitor's input: its sensors' names, their pairing, and whether data still flows."""

from collections import Counter

from edgeisvd._text import duration
from edgeisvd.config.loaded import MonitorConfig
from edgeisvd.engine.discovery import Discovery
from edgeisvd.engine.snapshots import IntakeSnapshot
from edgeisvd.ingest.pairing import Pair, Pairer, make_pairer
from edgeisvd.ingest.period import usual_period
from edgeisvd.ingest.sample import Sample

SHORTEST_PATIENCE = 60.0
KEPT_TIMES = 8


class Intake:
    """Makes rows from a monitor's samples, and notes when each side was last heard."""

    def __init__(self, config: MonitorConfig, counts: Counter[str], now: float) -> None:
        self._config, self._counts = config, counts
        self._period = config.model.period if config.model else None
        self._discovery = Discovery([one.sensors for one in config.subsystems])
        self.pairer: Pairer | None = None
        self.heard = [now, now, now]  # when x, y and a pair last came
        self.gone = [False, False]
        self._pair_times: list[float] = []
        names = (
            [config.model.x_names, config.model.y_names]
            if config.model
            else self._discovery.names()
        )
        if names:
            self.pairer = make_pairer(config.pairing(self._period), names, counts)

    def use_period(self, period: float | None) -> None:
        self._period = period
        if self.pairer:
            self.pairer.rules = self._config.pairing(period)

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
        self.pairer = make_pairer(self._config.pairing(None), names, self._counts)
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
        settings, period = self._config.settings, self._period or 0.0
        if settings.stale_after:
            return settings.stale_after
        if len(self._pair_times) > 3:  # so that one long step is outvoted
            period = min(usual_period(self._pair_times) or 0, 86400)
        return max(SHORTEST_PATIENCE, 10 * (settings.interval or period), settings.max_age or 0)

    def why_stale(self, now: float) -> str | None:
        sides = self._config.settings.x, self._config.settings.y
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

    @property
    def names(self) -> list[list[str]] | None:
        return [*map(list, self.pairer.names)] if self.pairer else None

    def snapshot(self) -> IntakeSnapshot:
        pairer = self.pairer.snapshot() if self.pairer else None
        return IntakeSnapshot(
            self._discovery.held, self.names, pairer, self.heard, self.gone, self._pair_times
        )

    def restore(self, state: IntakeSnapshot) -> None:
        for side, sample in state.held:
            self._discovery.add(side, sample)
        if state.names:
            self.pairer = make_pairer(self._config.pairing(self._period), state.names, self._counts)
            if state.pairer:
                self.pairer.restore(state.pairer)
        self.heard, self.gone, self._pair_times = state.heard, state.gone, state.pair_times
