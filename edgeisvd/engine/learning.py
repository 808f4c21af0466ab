"""Commissioning: finds out which sensors there are, collects rows, and fits a model on them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from edgeisvd.ingest.pairing import Pair
from edgeisvd.ingest.period import usual_period
from edgeisvd.ingest.sample import Sample
from edgeisvd.spc.arrays import default_names
from edgeisvd.spc.model import Model

ROUNDS = 3  # every known sensor reports this often, or one of them ten times as often
MOST_HELD = 10_000
MOST_SENSORS = 20_000


class Discovery:
    """Holds the first samples until no new sensor turns up."""

    def __init__(self, given: Sequence[Sequence[str]]) -> None:
        self._given = given
        self._heard: list[dict[str, int]] = [{}, {}]
        self.held: list[tuple[int, Sample]] = []

    def add(self, side: int, sample: Sample) -> None:
        self.held.append((side, sample))
        del self.held[: -min(MOST_HELD, 20 * MOST_HELD // len(sample.values) + 1)]
        heard, values = self._heard[side], sample.values
        for name in values if isinstance(values, dict) else default_names("xy"[side], len(values)):
            if name in heard or len(heard) < MOST_SENSORS:
                heard[name] = heard.get(name, 0) + 1

    def names(self) -> list[list[str]] | None:
        for given, heard in zip(self._given, self._heard, strict=True):
            counts = heard.values() or [0]
            if not given and min(counts) < ROUNDS and max(counts) < 10 * ROUNDS:
                return None
        return [list(given or heard) for given, heard in zip(self._given, self._heard, strict=True)]


@dataclass(eq=False)
class Lesson:
    """Rows beyond the wanted ones wait, so the time that a fit takes changes no score."""

    names: list[list[str]]
    wanted: int
    options: dict[str, Any]
    pairs: list[Pair] = field(default_factory=list)
    failure: str = ""

    @property
    def is_full(self) -> bool:
        return len(self.pairs) >= self.wanted

    def add(self, pair: Pair) -> bool:
        has_room = len(self.pairs) < self.wanted + 10 * MOST_HELD
        if has_room:
            self.pairs.append(pair)
        return has_room

    def fit(self) -> Model:
        """Runs beside the monitors, on one thread."""
        from edgeisvd.spc.fit.fitting import fit

        times, x, y = zip(*self.pairs[: self.wanted], strict=True)
        rows = [np.frombuffer(b"".join(side)).reshape(self.wanted, -1) for side in (x, y)]
        return fit(
            rows[0],
            rows[1],
            x_names=self.names[0],
            y_names=self.names[1],
            period=usual_period(times),
            workers=1,
            **self.options,
        )

    def snapshot(self) -> list[Any]:
        return [self.names, self.wanted, self.options, self.pairs, self.failure]

    @classmethod
    def restored(cls, state: list[Any]) -> "Lesson":
        names, wanted, options, pairs, failure = state
        return cls(names, wanted, options, [Pair(*pair) for pair in pairs], failure)
