"""The time grid: a row at each step, from every sensor's last reading if that is young enough."""

import math
from collections.abc import Iterator, Sequence

ROUNDING = 1e-6  # seconds
STEPS_HELD = 10  # of its own, for which a reading holds by default
FIRST_HOLD, LONGEST_HOLD = 1000, 10_000  # intervals; the first is until a sensor's step is known

Reading = tuple[float, float]  # its time and its value


class Grid:
    """Holds the readings of several groups of sensors, for files and live data alike.

    Without a `max_age`, each sensor has its own, from its last three steps.
    """

    def __init__(self, widths: Sequence[int], interval: float, max_age: float | None) -> None:
        self.interval, self.max_age = interval, max_age
        self.cells: dict[int, dict[tuple[int, int], Reading]] = {}  # by step, group and position
        self._widths = widths
        self.start_over()

    def start_over(self) -> None:
        """Forget the held readings, as when the clocks were set back."""
        self.held: list[list[Reading]] = [[(-math.inf, math.nan)] * n for n in self._widths]
        self.next_step: int | None = None
        self.steps: list[list[list[float]]] = [[[] for _ in range(n)] for n in self._widths]

    def _age(self, steps: list[float]) -> float:
        if self.max_age is not None:
            return self.max_age
        if not steps:
            return max(min(FIRST_HOLD * self.interval, 3600), STEPS_HELD * self.interval)
        usual = max(sorted(steps)[(len(steps) - 1) // 2], self.interval)
        return min(STEPS_HELD * usual, LONGEST_HOLD * self.interval)

    @property
    def oldest_allowed(self) -> float:
        return max(self._age(steps) for group in self.steps for steps in group)

    @property
    def usual_age(self) -> float:
        """The greatest `max_age` among the sensors whose step is known."""
        known = (self._age(steps) for group in self.steps for steps in group if steps)
        return self.max_age or max(known, default=STEPS_HELD * self.interval)

    def _hold(self, cell: dict[tuple[int, int], Reading]) -> None:
        learns_steps, never = self.max_age is None, math.inf
        for (group, position), reading in cell.items():
            held = self.held[group]
            step = reading[0] - held[position][0]
            if step > 0 or reading > held[position]:
                held[position] = reading
            if learns_steps and 0 < step < never:
                steps = self.steps[group][position]
                steps.append(step)
                del steps[:-3]

    def _step_of(self, time: float) -> int:
        return math.ceil((time - ROUNDING) / self.interval)

    def add(self, group: int, time: float, readings: dict[int, float]) -> bool:
        """Return False if the readings are late for their own row. Later rows still use them."""
        due_step = self._step_of(time)
        step = due_step if self.next_step is None else max(due_step, self.next_step)
        cell = self.cells.setdefault(step, {})
        for position, value in readings.items():
            if (sensor := (group, position)) not in cell or cell[sensor][0] <= time:
                cell[sensor] = time, value
        return step == due_step

    def rows_before(self, time: float) -> Iterator[tuple[float, list[list[float]] | None]]:
        """Yield each step's time and groups; None once for a stretch in which a group is empty."""
        if time == -math.inf or (self.next_step is None and not self.cells):
            return
        if self.next_step is None:
            self.next_step = min(self.cells)
        end, age_of = self._step_of(time), self._age
        least_age = STEPS_HELD * self.interval if self.max_age is None else self.max_age
        while self.next_step < end:
            self._hold(self.cells.pop(self.next_step, {}))
            moment = self.next_step * self.interval
            now = moment - ROUNDING
            groups = [
                [
                    value if now - time <= least_age or now - time <= age_of(steps) else math.nan
                    for (time, value), steps in zip(*group, strict=True)
                ]
                for group in zip(self.held, self.steps, strict=True)
            ]
            empty = any(all(map(math.isnan, group)) for group in groups)
            self.next_step = min([end, *self.cells]) if empty else self.next_step + 1
            yield moment, None if empty else groups
