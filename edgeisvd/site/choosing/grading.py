"""Grades each column of an export: is it a sensor worth watching, and if not, why not?"""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeisvd.site import parameters
from edgeisvd.site.choosing.movement import correlations, steps_of
from edgeisvd.spc.arrays import Floats

GOOD, FAIR, LEFT_OUT = "good", "fair", "left out"
SET_POINT_NAME = re.compile(r"(?<![a-z])(sp|set|setp|soll\w*|target)(?![a-z])|set.?point", re.I)


class Grade(NamedTuple):
    """`is_state`: it holds one value after another, and so may tell a recipe or a stop."""

    grade: str
    reason: str = ""
    is_state: bool = False


TEXT = Grade(LEFT_OUT, "it holds text", True)


def grade_columns(
    columns: Mapping[str, Floats], rows: NDArray[np.bool_] | slice = np.s_[:]
) -> dict[str, Grade]:
    """Only these rows count."""
    grades = {name: _grade(name, column[rows]) for name, column in columns.items()}
    names = [name for name, grade in grades.items() if grade.grade != LEFT_OUT]
    if len(names) > 1:
        alike = np.abs(correlations(steps_of([columns[name] for name in names], 1, rows)))
        for place, name in enumerate(names):
            for earlier in np.flatnonzero(alike[place, :place] > parameters.COPY_CORRELATION):
                if grades[names[earlier]].grade != LEFT_OUT:
                    grades[name] = Grade(LEFT_OUT, f"it is a copy of {names[earlier]}")
                    break
    return grades


def _grade(name: str, column: Floats) -> Grade:
    values = column[np.isfinite(column)]
    if not len(values):
        return Grade(LEFT_OUT, "it is empty")
    steps, distinct, present = np.diff(values), np.unique(values), len(values) / len(column)
    changes, rises = np.count_nonzero(steps), np.count_nonzero(steps > 0)
    if len(distinct) == 1:
        return Grade(LEFT_OUT, f"it is constant, at {values[0]:g}")
    one_way = max(rises, changes - rises) / changes
    if changes >= parameters.FEWEST_COUNTS and one_way >= parameters.COUNTER_SHARE:
        return Grade(LEFT_OUT, "it is a counter or a total, which only counts one way")
    if _counts_in_cycles(steps, distinct):
        return Grade(LEFT_OUT, "it is a counter, which starts again and again")
    if len(distinct) == 2:
        return Grade(LEFT_OUT, "it is a switch, with only two values", True)
    is_named = SET_POINT_NAME.search(name)
    least = parameters.LEAST_CHANGING_IF_NAMED if is_named else parameters.LEAST_CHANGING
    if changes < least * len(values):
        return Grade(LEFT_OUT, f"it is a set point or a state: it changes {changes:,} times", True)
    if present < parameters.LEAST_PRESENT:
        return Grade(LEFT_OUT, f"it has a reading in only {present:.0%} of the rows")
    if len(distinct) <= parameters.COARSE_VALUES:
        return Grade(FAIR, f"it has only {len(distinct)} different values")
    if present < 1 - parameters.SOME_GAPS:
        return Grade(FAIR, f"it is missing in {1 - present:.0%} of the rows")
    return Grade(GOOD)


def _counts_in_cycles(steps: Floats, distinct: Floats) -> bool:
    """Such as a clock's seconds, which may start again too often for the test of a total."""
    moves = steps[steps != 0]
    rises, falls = np.unique(moves[moves > 0]), moves[moves < 0]
    is_regular = len(rises) == 1 and len(falls) > 0 and bool((-falls > 1.5 * rises[0]).all())
    return is_regular and len(distinct) > 2 and len(moves) >= parameters.FEWEST_COUNTS
