"""Fits in tests simulate fewer runs than a user's, except where the limits themselves are judged.

Run as a script, it is the edgeisvd command with such fits.
"""

import sys
from contextlib import contextmanager

QUICK = 3e5, 8
COMMAND = [sys.executable, "-m", "edgeisvd"]  # as the benchmarks run it


def set_effort(effort, fewest_runs):
    """Return the former values."""
    from edgeisvd.spc.fit import calibration

    former = calibration.EFFORT, calibration.FEWEST_RUNS
    calibration.EFFORT, calibration.FEWEST_RUNS = effort, fewest_runs
    return former


shipped = None


def use_quick_fits():
    global shipped
    shipped = set_effort(*QUICK)
    COMMAND[1:] = "-P", __file__


@contextmanager
def full_effort():
    former = set_effort(*shipped)
    try:
        yield
    finally:
        set_effort(*former)


if __name__ == "__main__":
    from edgeisvd.cli import main

    if sys.argv[1:2] in (["fit"], ["run"], ["demo"]):
        use_quick_fits()
    main()
