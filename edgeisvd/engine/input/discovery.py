"""Finds out which sensors a monitor without a model has."""

from collections.abc import Sequence

from edgeisvd.ingest.sample import Sample
from edgeisvd.spc.arrays import default_names

ROUNDS = 3  # every known sensor reports this often, or one of them ten times as often
MOST_HELD = 10_000
MOST_SENSORS = 20_000


class Discovery:
    """Holds the first samples until no new sensor turns up."""

    def __init__(self, given: Sequence[Sequence[str]], mode_by: str | None) -> None:
        self._given, self._mode_by = given, mode_by
        self._heard: list[dict[str, int]] = [{}, {}]
        self.held: list[tuple[int, Sample]] = []

    def add(self, side: int, sample: Sample) -> None:
        self.held.append((side, sample))
        del self.held[: -min(MOST_HELD, 20 * MOST_HELD // len(sample.values) + 1)]
        heard, values = self._heard[side], sample.values
        for name in values if isinstance(values, dict) else default_names("xy"[side], len(values)):
            if name != self._mode_by and (name in heard or len(heard) < MOST_SENSORS):
                heard[name] = heard.get(name, 0) + 1

    def names(self) -> list[list[str]] | None:
        for given, heard in zip(self._given, self._heard, strict=True):
            counts = heard.values() or [0]
            if not given and min(counts) < ROUNDS and max(counts) < 10 * ROUNDS:
                return None
        sides = zip(self._given, self._heard, strict=True)
        return [
            [name for name in given or heard if name != self._mode_by] for given, heard in sides
        ]
