"""Scores the rows as they come, in step."""

import numpy as np

from edgeisvd._native.core import Bank, SingleView
from edgeisvd.spc.arrays import Floats, Sigma0, pack, recalled_subgroups, unpack, unpack_into
from edgeisvd.spc.conditioning import Advisory, RunningSide, Side
from edgeisvd.spc.diagnosis.link import Diagnosis, describe, refine
from edgeisvd.spc.formats.snapshots import StreamSnapshot


class SingleViewCharts:
    """The `LinkScorer` of a model with a single view."""

    def __init__(
        self,
        sides: tuple[Side, Side],
        lams: tuple[float, ...],
        limits: tuple[float, ...],
        sigma0: Sigma0,
        subgroup: int,
        rank: int,
    ) -> None:
        p, q, m = len(sides[0].names), len(sides[1].names), subgroup
        self._subgroup, self._sigma0 = m, sigma0
        self.sides = [*map(RunningSide, sides)]
        self._bank = Bank(p, q, m, lams, rank, sigma0)
        self._limits = np.array(limits)
        recalled = recalled_subgroups(p + q, m) * m
        self._recent = [np.zeros((recalled, width), np.float32) for width in (p, q)]
        self.compiled = SingleView(self._bank, self._limits, self.sides, self._recent)

    def clear(self) -> None:
        self._bank.reset()

    def diagnose(self, taken: int, lag: int) -> Diagnosis:
        factors = [self._bank._factors(member) for member in range(len(self._limits))]
        scores = np.array([s[0] for _, s, _ in factors]) / self._limits
        u, _, v = factors[int(scores.argmax())]
        x, y, _ = self.plain_rows(taken, len(self._recent[0]))
        change = refine(x, y, u[:, 0], v[:, 0], self._sigma0, self._subgroup)
        names = [side.side.names for side in self.sides]
        return describe(names, change, taken, float(scores.max()), None, lag)

    def plain_rows(self, taken: int, most: int) -> tuple[Floats, Floats, Sigma0]:
        end = taken * self._subgroup
        rows = np.arange(max(end - min(most, len(self._recent[0])), 0), end)
        x, y = (recent[rows % len(recent)].astype(np.float64) for recent in self._recent)
        return x, y, self._sigma0

    def link_became_normal(self, taken: int) -> bool:
        return False

    def common_causes(self) -> list[Advisory]:
        return []

    def save_into(self, state: StreamSnapshot) -> None:
        state.bank = pack(self._bank._get_state())
        state.sides = [pack(side.state) for side in self.sides]
        state.recent = [pack(rows) for rows in self._recent]

    def restore(self, state: StreamSnapshot) -> None:
        self._bank._set_state(unpack(state.bank, -1))
        for i, side in enumerate(self.sides):
            unpack_into(side.state, state.sides[i])
            unpack_into(self._recent[i], state.recent[i])
