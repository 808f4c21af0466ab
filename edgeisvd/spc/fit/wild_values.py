"""Finds the values in a history that no sensor can have measured, such as a PLC's 65535.

Left in, one of them would set its sensor's standard deviation, and so hide all that it measures.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeisvd._text import listing
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.fit import parameters
from edgeisvd.spc.fit.pieces import columns_of

Mask = NDArray[np.bool_]

# The digits of what devices write for "no value": the ends of a 16-bit or 32-bit integer, perhaps
# scaled by a power of ten, or a row of nines.
MARKER_DIGITS = re.compile("3276[78]|65535|214748364[78]|4294967295|9{3,}")
MOST_PLACES_TOLD = 4


class WildValue(NamedTuple):
    """`row` counts from 0 in the whole history, and `sensor` through x and then y."""

    row: int
    sensor: int
    value: float


def find_wild_values(x: Floats, y: Floats, places: NDArray[np.intp]) -> list[WildValue]:
    """Judge the rows at these places, which belong to one mode, against each other."""
    wild = np.column_stack([_wild_in(column[places]) for column in columns_of(x, y)])
    found = []
    for index in np.flatnonzero(wild.any(axis=1)):
        row = int(places[index])
        readings, sensors = np.append(x[row], y[row]), wild[index]
        # A dropped bus writes one value everywhere, also where it is not far out of range.
        sensors |= np.isin(readings, [value for value in readings[sensors] if _is_marker(value)])
        found += [WildValue(row, int(i), float(readings[i])) for i in np.flatnonzero(sensors)]
    return found


def _wild_in(column: Floats) -> Mask:
    wild, present = np.zeros(len(column), np.bool_), np.isfinite(column)
    readings = column[present]
    if len(readings) < parameters.FEWEST_READINGS:
        return wild
    middle = float(np.partition(readings, len(readings) // 2)[len(readings) // 2])
    distances = np.abs(readings / 2 - middle / 2)  # halved, so that nothing overflows
    farthest = np.sort(distances)[::-1][: int(parameters.MOST_MARKED * len(readings)) + 1]
    # A sensor that otherwise never moves has no spread to go by.
    nearer = np.where(farthest[1:] > 0, farthest[1:], max(abs(middle), 1) / 2)
    found = np.zeros(len(readings), np.bool_)
    for last in np.flatnonzero(farthest[:-1] / parameters.MARKER_GAP > nearer):
        beyond = (distances >= farthest[last]) & ~found
        found |= np.isin(readings, [*filter(_is_marker, np.unique(readings[beyond]))])
        if farthest[last] / parameters.WILD_GAP > nearer[last]:
            beyond &= ~found
            if beyond.sum() <= max(parameters.MOST_WILD * len(readings), parameters.WILD_ROWS):
                found |= _in_short_runs(beyond)
        if farthest[last] / parameters.ABSURD_GAP > max(nearer[last], abs(middle) / 2, 0.5):
            found |= beyond
    wild[present] = found
    return wild


def _is_marker(value: float) -> bool:
    # Seven digits are what survives a 32-bit float, which also rounds 2³² - 1 up.
    digits = f"{abs(value):.9e}".split("e")[0].replace(".", "").rstrip("0")
    rounded = f"{abs(value):.6e}".split("e")[0].replace(".", "").rstrip("0")
    known = MARKER_DIGITS.fullmatch(digits) or MARKER_DIGITS.fullmatch(rounded)
    return bool(known or rounded == "4294967") and abs(value) >= parameters.SMALLEST_MARKER


def _in_short_runs(flags: Mask) -> Mask:
    """A longer excursion is something that the plant did, such as a stop."""
    starts, ends = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).T
    short = flags.copy()
    short[flags] = np.repeat(ends - starts <= parameters.WILD_ROWS, ends - starts)
    return short


def without_wild_values(
    x: Floats, y: Floats, found: Sequence[WildValue], places: NDArray[np.intp], fill: bool
) -> tuple[Floats, Floats]:
    """Return copies with these values missing, or with their sensors' medians if `fill`."""
    if not found:
        return x, y
    both = np.hstack([x, y])
    rows, sensors = np.array([(wild.row, wild.sensor) for wild in found]).T
    both[rows, sensors] = np.nan
    if fill:
        affected, position = np.unique(sensors, return_inverse=True)
        both[rows, sensors] = np.nanmedian(both[np.ix_(places, affected)], axis=0)[position]
    return both[:, : x.shape[1]].copy(), both[:, x.shape[1] :].copy()


def wild_notes(
    found: Sequence[WildValue], names: Sequence[str], place: Callable[[int], str]
) -> list[str]:
    """Say where the values were, as in "65535 in amp and rpm at row 12 and row 13"."""
    if not found:
        return []
    by_value: dict[float, list[WildValue]] = {}
    for wild in sorted(found):
        by_value.setdefault(wild.value, []).append(wild)
    places = []
    for value, group in list(by_value.items())[:MOST_PLACES_TOLD]:
        sensors = [names[i] for i in sorted({wild.sensor for wild in group})]
        rows = sorted({wild.row for wild in group})
        told = [*map(place, rows[:MOST_PLACES_TOLD]), *[""] * (len(rows) - MOST_PLACES_TOLD)]
        places.append(f"{value:.10g} in {listing(sensors)} at {listing(told, MOST_PLACES_TOLD)}")
    if untold := len(by_value) - len(places):
        places.append(f"and {untold:,} more")
    note = (
        f"left out {len(found):,} wild value{'s' * (len(found) > 1)}, far from all other readings: "
        + "; ".join(places)
    )
    commonest = max(by_value, key=lambda value: len(by_value[value]))
    if _is_marker(commonest) or len(by_value[commonest]) > parameters.WILD_ROWS:
        note += f'. If {commonest:.10g} means "no reading", fit with --missing={commonest:.10g}'
    return [note]
