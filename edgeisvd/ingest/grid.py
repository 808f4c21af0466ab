"""The time grid: a row at each step, from every sensor's last reading if that is young enough."""

import math
from collections.abc import Iterator, Sequence

ROUNDING = 1e-6  # seconds

Reading = tuple[float, float]  # its time and its value


class Grid:
    """Holds the readings of several groups of sensors, for files and live data alike."""

    def __init__(self, widths: Sequence[int], interval: float, max_age: float) -> None:
        self.interval, self.max_age = interval, max_age
        self.cells: dict[int, dict[tuple[int, int], Reading]] = {}  # by step, group and position
        self._widths = widths
        self.start_over()

    def start_over(self) -> None:
        """Forget the held readings, as when the clocks were set back."""
        self.held: list[list[Reading]] = [[(-math.inf, math.nan)] * n for n in self._widths]
        self.next_step: int | None = None

    def _step_of(self, time: float) -> int:
        return math.ceil((time - ROUNDING) / self.interval)

    def add(self, group: int, time: float, readings: dict[int, float]) -> bool:
        """Return False if the readings are late for their own row. Later rows still use them."""
        own = self._step_of(time)
        step = own if self.next_step is None else max(own, self.next_step)
        cell = self.cells.setdefault(step, {})
        for position, value in readings.items():
            if cell.get((group, position), (-math.inf,))[0] <= time:
                cell[group, position] = time, value
        return step == own

    def rows_before(self, time: float) -> Iterator[tuple[float, list[list[float]] | None]]:
        """Yield each step's time and groups; None once for a stretch in which a group is empty."""
        if time == -math.inf or (self.next_step is None and not self.cells):
            return
        if self.next_step is None:
            self.next_step = min(self.cells)
        end = self._step_of(time)
        while self.next_step < end:
            for (group, position), update in self.cells.pop(self.next_step, {}).items():
                self.held[group][position] = max(self.held[group][position], update)
            moment = self.next_step * self.interval
            oldest = moment - self.max_age - ROUNDING
            groups = [[v if t >= oldest else math.nan for t, v in held] for held in self.held]
            empty = any(all(map(math.isnan, group)) for group in groups)
            self.next_step = min([end, *self.cells]) if empty else self.next_step + 1
            yield moment, None if empty else groups
