"""Fits in tests simulate fewer runs than a user's, except where the limits themselves are judged.

Run as a script, it is the edgeisvd command with such fits.
"""

import sys

QUICK = {"EFFORT": 3e5, "FEWEST_RUNS": 8}
COMMAND = [sys.executable, "-m", "edgeisvd"]  # as the benchmarks run it


def use_quick_fits():
    """Return the shipped values of the constants that this changes."""
    from edgeisvd.spc.fit import calibration

    shipped = {name: getattr(calibration, name) for name in QUICK}
    vars(calibration).update(QUICK)
    COMMAND[1:] = "-P", __file__
    return shipped


if __name__ == "__main__":
    from edgeisvd.cli import main

    if sys.argv[1:2] in (["fit"], ["run"], ["demo"], ["setup"]):
        use_quick_fits()
    main()
