"""Scores a stream of rows against a model, in fixed memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgeisvd._core import Bank
from edgeisvd.errors import InputError
from edgeisvd.spc.arrays import Floats, as_rows, one_row, pack, same_length, unpack
from edgeisvd.spc.conditioning import Advisory, RunningSide
from edgeisvd.spc.design import Design
from edgeisvd.spc.diagnosis import Diagnosis, diagnose

LEAST_USABLE = 0.66  # of a side's sensors; with fewer, a subgroup is degraded
RECALLED_ROWS = 500  # how far back a diagnosis can look
VALUES_AT_ONCE = 1 << 18


@dataclass(frozen=True, slots=True, eq=False)
class Points:
    """One entry for each finished subgroup. `subgroup` counts from 1.

    `score` is the statistic over its limit. `degraded` marks subgroups in which more than a third
    of a side's readings were missing or frozen, so that a low score proves little.
    """

    subgroup: NDArray[np.int64]
    score: Floats
    degraded: NDArray[np.bool_]

    @property
    def alarm(self) -> NDArray[np.bool_]:
        """Where the score is above 1."""
        return self.score > 1

    def __len__(self) -> int:
        return len(self.score)


class Monitor:
    """Watches one stream. Made by `model.monitor()`.

    How the rows are split among calls changes no score. An alarm resets nothing.

    >>> from edgeisvd import fit
    >>> from edgeisvd.sim import Process
    >>> plant = Process(6, 6, touched=1, seed=3)
    >>> monitor = fit(*plant.sample(2000), arl0=200).monitor()
    >>> len(monitor.update_many(*plant.sample(203, link=3.0)))
    40
    >>> monitor.diagnose().x[0].name == f"x{abs(plant.u).argmax() + 1}"
    True
    """

    def __init__(self, model: Design) -> None:
        self._design = model
        self.reset()

    def reset(self) -> None:
        """Forget the stream."""
        design = self._design
        p, q, m = len(design.x_names), len(design.y_names), design.subgroup
        self._sides = RunningSide(design._x), RunningSide(design._y)
        self._least_usable = [LEAST_USABLE * m * int(side.watched.sum()) for side in self._sides]
        self._bank = Bank(p, q, m, design.lams, design.rank, design._sigma0)
        self._limits = np.array(design.limits)
        self._waiting = [np.empty((0, p)), np.empty((0, q))]
        self._to_skip = abs(design.lag)  # the trailing side's first rows have no partner
        self._recalled = max(min(RECALLED_ROWS, (1 << 20) // (p + q)) // m, 20)
        self._recent = [np.zeros((self._recalled * m, width), np.float32) for width in (p, q)]
        self._chunk = max(VALUES_AT_ONCE // ((p + q) * m), 1) * m
        self._count = 0

    def update(self, x: Any, y: Any) -> Points:
        """Take one row of each side. The result is empty until a subgroup is full."""
        return self.update_many(one_row(x, "x"), one_row(y, "y"))

    def update_many(self, x: Any, y: Any) -> Points:
        """Take any number of rows; those left over wait for the next call.

        Data frames are matched by column name. NaN is a missing reading for a robust model.
        Input that cannot be used raises `ValueError` and changes nothing.
        """
        x, y = as_rows(x, "x", self._design.x_names), as_rows(y, "y", self._design.y_names)
        same_length(x, y)
        first = self._count + 1
        scores, degraded = self._take(x, y)
        return Points(
            np.arange(first, self._count + 1, dtype=np.int64),
            np.array(scores, dtype=np.float64),
            np.array(degraded, dtype=np.bool_),
        )

    def diagnose(self) -> Diagnosis:
        """Explain the newest score."""
        if not self._count:
            raise InputError("there is nothing to diagnose before the first full subgroup")
        factors = [self._bank._factors(member) for member in range(len(self._limits))]
        scores = np.array([s[0] for _, s, _ in factors]) / self._limits
        u, _, v = factors[int(scores.argmax())]
        m = self._design.subgroup
        rows = np.arange(max(self._count - self._recalled, 0) * m, self._count * m)
        x, y = (recent[rows % len(recent)].astype(np.float64) for recent in self._recent)
        return diagnose(self._design, x, y, u[:, 0], v[:, 0], self._count, float(scores.max()))

    def advisories(self) -> list[Advisory]:
        """List the single sensors that are unlike their history now. A classic model has none."""
        if not self._count:
            return []
        return self._sides[0].advisories("x") + self._sides[1].advisories("y")

    def _take(self, x: Floats, y: Floats) -> tuple[list[float], list[bool]]:
        design, rows = self._design, [x, y]
        classic = design._x.tuning is None
        if classic:
            self._refuse_unusable(x, y)
        if skipped := min(self._to_skip, len(x)):
            rows[design.lag > 0] = rows[design.lag > 0][skipped:]
            self._to_skip -= skipped
        x, y = (
            np.concatenate([waiting, new]) if len(waiting) else new
            for waiting, new in zip(self._waiting, rows, strict=True)
        )
        ready = min(len(x), len(y)) // design.subgroup * design.subgroup
        scores: list[float] = []
        degraded: list[bool] = []
        for start in range(0, ready, self._chunk):
            end = min(start + self._chunk, ready)
            self._score(x[start:end], y[start:end], scores, degraded)
        self._waiting = [x[ready:].copy(), y[ready:].copy()]
        return scores, degraded

    def _refuse_unusable(self, x: Floats, y: Floats) -> None:
        for running, raw in zip(self._sides, (x, y), strict=True):
            usable = np.abs(running.apply(raw)[0]) < 1e100
            if not usable.all():
                row, column = np.unravel_index(usable.argmin(), usable.shape)
                raise InputError(
                    f"{running.side.names[column]!r} is {raw[row, column]} in row {row + 1}, and "
                    "a classic model takes no missing (NaN), infinite or overflowing value"
                )

    def _score(self, x: Floats, y: Floats, scores: list[float], degraded: list[bool]) -> None:
        m = self._design.subgroup
        x, x_gain, x_usable = self._sides[0].apply(x)
        y, y_gain, y_usable = self._sides[1].apply(y)
        statistics = self._bank._update_rows(x, y, x_gain, y_gain)
        scores += map(max, (statistics / self._limits).tolist())
        if x_usable is None or y_usable is None:
            degraded += [False] * len(statistics)
            x, y = np.clip(x, -1e30, 1e30), np.clip(y, -1e30, 1e30)  # recalled as float32
        else:
            left, right = x_usable.tolist(), y_usable.tolist()
            degraded += [
                sum(left[row : row + m]) < self._least_usable[0]
                or sum(right[row : row + m]) < self._least_usable[1]
                for row in range(0, len(x), m)
            ]
        self._count += len(statistics)
        for recent, new in zip(self._recent, (x, y), strict=True):
            new = new[-len(recent) :]
            start = (self._count * m - len(new)) % len(recent)
            fits = min(len(new), len(recent) - start)
            recent[start : start + fits] = new[:fits]
            if fits < len(new):
                recent[: len(new) - fits] = new[fits:]

    def _snapshot(self) -> dict[str, Any]:
        return {
            "count": self._count,
            "to_skip": self._to_skip,
            "bank": pack(self._bank._get_state()),
            "sides": [pack(side.state) for side in self._sides],
            "waiting": [pack(rows) for rows in self._waiting],
            "recent": [pack(rows) for rows in self._recent],
        }

    def _restore(self, state: dict[str, Any]) -> None:
        self._count, self._to_skip = int(state["count"]), int(state["to_skip"])
        self._bank._set_state(unpack(state["bank"], -1))
        for i, side in enumerate(self._sides):
            side.state[:] = unpack(state["sides"][i], len(side.state))
            self._waiting[i] = unpack(state["waiting"][i], -1, len(side.side.names))
            self._recent[i][:] = unpack(state["recent"][i], *self._recent[i].shape)
