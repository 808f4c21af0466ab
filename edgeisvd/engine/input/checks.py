"""Notices input that would pass for a change in the plant: wrong clocks, rates and names.

Each check is its own snapshot.
"""

from collections.abc import Collection, Sequence, Set

import numpy as np
from msgspec import Struct, field

from edgeisvd._text import duration, listing
from edgeisvd.errors import nearest

LEAST_SKEW = 0.75  # seconds; less could be any network's delay
SKEW_TURNS = 12
SUSPECT_STEPS = 4  # as many as the first subgroup has
RATE_STEPS, RATE_FACTOR, RATE_SHARE = 20, 1.7, 0.8
BURST_STEP = 0.01  # seconds between the arrivals of a backlog's messages, at the most
ABSENT_ROWS, KEPT_UNUSED = 20, 200


def name_hint(name: str, others: Collection[str]) -> str:
    """Say what a sensor that does not arrive may be called, if any of the others is like it."""
    if parts := sorted(other for other in others if other.startswith(name + ".")):
        return (
            f" (it comes as several sensors, {listing(parts)}; rename one to {name!r}, "
            "or fit again: see Upgrade in docs/deployment.md)"
        )
    return nearest(name, others)


def _are_both_far(lead: float, other: float) -> bool:
    return min(lead, other) > LEAST_SKEW or max(lead, other) < -LEAST_SKEW


class ClockCheck(Struct):
    """Compares how far each side's times are ahead of their arrival, whenever the sides take turns.

    A side that sends in batches is level with the other at least after each batch.
    """

    ahead: list[float | None] = field(default_factory=lambda: [None, None])
    last_side: int = 0
    leads: list[float] = []  # of x over y
    skew: float = 0.0  # that lead, while it is too large
    may_be_delay: bool = False  # the leading side agrees with our own clock

    def see(self, side: int, ahead: float, tolerance: float, period: float) -> None:
        x, y = self.ahead
        if side != self.last_side and x is not None and y is not None:
            self.leads.append(x - y)
            del self.leads[:-SKEW_TURNS]
            if self.skew or (len(self.leads) > 1 and _are_both_far(x - y, self.leads[-2])):
                self.judge(tolerance, period, SKEW_TURNS)
        self.ahead[side], self.last_side = ahead, side

    def see_if_level(self, side: int, ahead: float) -> bool:
        """The same, unless a skew could be found. Return whether the sample was seen."""
        if side != self.last_side:
            x, y = self.ahead
            if x is None or y is None or len(leads := self.leads) < SKEW_TURNS:
                return False
            if abs(lead := x - y) > LEAST_SKEW and _are_both_far(lead, leads[-1]):
                return False
            leads.append(lead)
            del leads[0]
            self.last_side = side
        self.ahead[side] = ahead
        return True

    def judge(self, tolerance: float, period: float, fewest: int) -> None:
        limit, (x, y) = max(tolerance, LEAST_SKEW), self.ahead
        if self.skew:
            if min(lead / self.skew for lead in self.leads) < 0.5:
                self.skew = 0.0
        elif x is not None and y is not None and len(leads := self.leads or [x - y]) >= fewest:
            least = min(leads, key=abs)
            may_be_delay = abs(max(x, y)) < abs(least) / 2
            limit = max(limit, period + 1) if may_be_delay else limit
            if min(leads) > limit or max(leads) < -limit:
                self.skew, self.may_be_delay = least, may_be_delay

    def problem(self, sides: Sequence[str]) -> str | None:
        if not self.skew:
            return None
        leader, follower = sides if self.skew > 0 else sides[::-1]
        size = float(f"{abs(self.skew):.3g}" if abs(self.skew) < 100 else round(abs(self.skew)))
        told = f"the sides' clocks differ by about {duration(size)}, with {leader}'s ahead"
        if self.may_be_delay:
            return (
                f"{told}; set {follower}'s clock, or its clock_offset: to {size:.15g}, or to 0 if "
                "its messages merely come late"
            )
        return f"{told}; set the clocks, or {leader}'s clock_offset to {-size:.15g}"


class RateCheck(Struct):
    """Compares the steps between rows with the model's period. Irregular steps prove nothing."""

    last_time: float | None = None
    steps: list[float] = []
    step: float = 0.0  # the usual one, while it is wrong

    def see(self, time: float, period: float) -> None:
        last, self.last_time = self.last_time, time
        step = 0.0 if last is None else abs(time - last)
        if step and not step < BURST_STEP < period / 10:
            self.steps.append(step)
            del self.steps[:-RATE_STEPS]
            if self.step or not period / RATE_FACTOR < step < period * RATE_FACTOR:
                self.judge(period, RATE_STEPS // 2)

    def may_be_wrong(self, period: float) -> bool:
        """Whether the last few steps were all too short or all too long."""
        steps = self.steps[-SUSPECT_STEPS:]
        return len(steps) == SUSPECT_STEPS and (
            max(steps) * RATE_FACTOR <= period or min(steps) >= RATE_FACTOR * period
        )

    def judge(self, period: float, fewest: int) -> None:
        if len(self.steps) >= fewest:
            shorter = sum(step * RATE_FACTOR <= period for step in self.steps)
            longer = sum(step >= RATE_FACTOR * period for step in self.steps)
            share = max(shorter, longer) / len(self.steps)
            if share < 0.5:
                self.step = 0.0
            elif share >= RATE_SHARE and not self.step:
                self.step = float(np.median(self.steps))

    def problem(self, period: float | None) -> str | None:
        if not (self.step and period):
            return None
        return (
            f"rows come every {duration(self.step)}, but the model was fitted on one every "
            f"{duration(period)}; fit it at this rate, or pair on a grid with interval = {period:g}"
        )


class NameCheck(Struct):
    """Finds the sensors of one side that have never arrived, or that seem to have been renamed."""

    complete_at: int | None = None  # the row at which a sample last had all of them
    arrived_at: dict[str, int] = {}
    usual: list[str] = []  # the names in that sample
    # Other names, from the samples that had only some. It is stored under an older name.
    unused: dict[str, None] = field(default_factory=dict, name="strangers")

    def see(self, names: Set[str], needed: frozenset[str], row: int) -> None:
        if needed <= names:
            self.complete_at = row
            if len(names) != len(self.usual) or self.unused:
                self.usual, self.unused = list(names), {}
            return
        for name in names:
            if name in needed:
                self.arrived_at[name] = row
            elif len(self.unused) < KEPT_UNUSED:
                self.unused[name] = None

    def problem(self, needed: Sequence[str], source: str, row: int, rows: int) -> str | None:
        """`rows` is how long a sensor may stay away."""
        if row - (self.complete_at or 0) < rows:
            return None
        newcomers = [name for name in self.unused if name not in self.usual]
        never = self.complete_at is None
        absent = [name for name in needed if row - self.arrived_at.get(name, 0) >= rows]
        if never:
            absent = [name for name in needed if name not in self.arrived_at]
        if not absent or not (never or newcomers):
            return None
        hint = name_hint(absent[0], newcomers)
        if newcomers and not hint:
            hint = f" (unused names: {listing(newcomers)})"
        verb = "has" if len(absent) == 1 else "have"
        how = "never arrived" if never else "stopped arriving"
        return f"{listing(absent)} {verb} {how} from {source}{hint}"


class InputChecks(Struct):
    """All checks of one monitor."""

    clocks: ClockCheck = field(default_factory=ClockCheck)
    rate: RateCheck = field(default_factory=RateCheck)
    names: list[NameCheck] = field(default_factory=lambda: [NameCheck(), NameCheck()])
    rows: int = 0  # paired while the plant was not stopped
