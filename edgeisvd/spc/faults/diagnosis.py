"""What a fault is, in the plant's own terms."""

import math
from dataclasses import dataclass

from edgeisvd._text import listing, one_line


@dataclass(frozen=True, slots=True)
class FaultSensor:
    """One sensor that is not where it should be. The numbers are in the sensor's own units.

    kind: "high", "low", "noisy" or "oscillating".
    actual, expected: for "high" and "low", its reading and what that should be. For "noisy" and
        "oscillating", the standard deviation of its quick movements, now and as it should be.
    band: how far `actual` may lie from `expected` without a signal.
    """

    side: str
    name: str
    kind: str
    actual: float
    expected: float
    band: float


@dataclass(frozen=True, slots=True)
class Fault:
    """What the fault detector sees after a subgroup. With a score above 1 it is a signal.

    subgroup, start: the present subgroup, and the one in which the fault began, counted from 1.
    scope: "x" or "y" if only that side has sensors at fault, or else "both".
    sensors: the worst first. Without a signal, the one that is nearest to its limit.
    mode: the operating mode, if the model has modes.
    """

    subgroup: int
    score: float
    scope: str
    sensors: tuple[FaultSensor, ...]
    start: int
    mode: str | None = None


def sentence(fault: Fault, since: str, sides: tuple[str, str] = ("x", "y")) -> str:
    """Word a fault for an operator. `sides` are what the plant calls x and y.

    >>> flow = FaultSensor("y", "flow", "low", 31.2, 32.9, 0.6)
    >>> sentence(Fault(90, 2.8, "y", (flow,), 88), "10:24", ("the motor", "the water loop"))
    "flow is 31.2, where 32.9 is expected, since 10:24; the motor's side is normal"
    """
    worst, *others = fault.sensors
    actual, expected = _told_apart(worst.actual, worst.expected)
    name = one_line(worst.name)
    if worst.kind in ("high", "low"):
        text = f"{name} is {actual}, where {expected} is expected"
    else:
        text = f"{name} is {worst.kind}: it varies by {actual}, where {expected} is usual"
    if since:
        text += f", since {since}"
    if others:
        named = listing([f"{sensor.name} ({sensor.kind})" for sensor in others], 3)
        text += f"; {named} {'are' if len(others) > 1 else 'is'} also affected"
    if fault.scope == "both":
        return f"{text}; the fault shows on both sides"
    normal = one_line(sides[fault.scope == "x"])
    side = f"the {normal} side" if normal in ("x", "y") else f"{normal}'s side"
    return f"{text}; {side} is normal"


def _told_apart(actual: float, expected: float) -> tuple[str, str]:
    """Write both with three digits, or as many as show two digits of their difference."""
    larger, apart = max(abs(actual), abs(expected)), abs(actual - expected)
    if not 1e-4 <= larger < 1e12:
        digits = 2 + math.ceil(math.log10(larger / apart)) if 0 < apart < larger else 3
        return f"{actual:.{min(digits, 15)}g}", f"{expected:.{min(digits, 15)}g}"
    last_digit = min(
        math.floor(math.log10(larger)) - 2, math.floor(math.log10(apart or larger)) - 1
    )
    decimals = min(max(-last_digit, 0), 12)
    return f"{actual:z.{decimals}f}", f"{expected:z.{decimals}f}"
