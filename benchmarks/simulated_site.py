"""A simulated site with several subsystems, as a historian would export it."""

from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from edgeisvd.spc.arrays import Floats

START, PERIOD = np.datetime64("2026-01-05T00:00:00"), 60
CAUSES, CAUSE_MEMORY = 2, 0.9  # hidden causes in each subsystem, and their lag-1 autocorrelation


class SimulatedSite:
    """Tags with meaningless names, in no order, beside five columns of junk.

    Each subsystem's sensors share hidden causes, and have unit noise. The first two subsystems also
    have a normal link. `tags` has each subsystem's names.
    """

    def __init__(self, subsystems: int = 4, sensors: int = 8, seed: int = 0) -> None:
        rng = self._rng = np.random.default_rng(seed)
        count = subsystems * sensors
        names = [f"T{number}" for number in rng.choice(90_000, count + 5, replace=False) + 10_000]
        self.tags = [names[start : start + sensors] for start in range(0, count, sensors)]
        kinds = "constant", "counter", "copy", "set point", "text"
        self.junk = dict(zip(kinds, names[count:], strict=True))
        self._order = rng.permutation(names).tolist()
        self._loadings = np.zeros((subsystems * CAUSES + 1, count))
        for cause in range(subsystems * CAUSES):
            start = cause // CAUSES * sensors
            self._loadings[cause, start : start + sensors] = rng.normal(0, 1.5, sensors)
        self._loadings[-1, [0, 1, sensors, sensors + 1]] = 1
        self._levels, self._units = rng.uniform(10, 500, count), 10 ** rng.uniform(-1, 1, count)

    def readings(self, rows: int) -> dict[str, Floats]:
        """In units of each sensor's noise, so that a caller can add a fault or a link."""
        shocks = self._rng.standard_normal((rows, len(self._loadings)))
        causes = lfilter([np.sqrt(1 - CAUSE_MEMORY**2)], [1, -CAUSE_MEMORY], shocks, axis=0)
        values = causes @ self._loadings + self._rng.standard_normal((rows, len(self._levels)))
        return dict(zip((name for tags in self.tags for name in tags), values.T, strict=True))

    def time_text(self, row: int) -> str:
        return str(START + row * PERIOD).replace("T", " ")

    def write(self, path: Path, readings: dict[str, Floats], first_row: int = 0) -> None:
        values = np.column_stack([*readings.values()]) * self._units + self._levels
        rows = first_row + np.arange(len(values))
        columns = dict(zip(readings, values.T, strict=True))
        columns[self.junk["constant"]] = np.full(len(rows), 50.0)
        columns[self.junk["counter"]] = rows * 3.0
        columns[self.junk["copy"]] = values[:, 0] * 1.8 + 32
        columns[self.junk["set point"]] = 70.0 + rows // 700 % 3
        numbers = [name for name in self._order if name in columns]
        line = "%s," + "%.7g," * len(numbers) + "%s\n"
        with path.open("w", encoding="utf-8") as file:
            file.write(",".join(["time", *numbers, self.junk["text"]]) + "\n")
            for row, cells in zip(
                rows.tolist(), np.column_stack([columns[name] for name in numbers]), strict=True
            ):
                file.write(line % (self.time_text(row), *cells, ("early", "late")[row // 480 % 2]))
