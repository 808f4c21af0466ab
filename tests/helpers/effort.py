"""Fits in tests simulate fewer runs than a user's, except where the limits themselves are judged.

Run as a script, it is the edgeisvd command with such fits.
"""

import sys
from importlib import import_module

QUICK = {"calibration": {"EFFORT": 1e5, "FEWEST_RUNS": 8}, "parameters": {"TRIALS": 3}}
COMMAND = [sys.executable, "-m", "edgeisvd"]  # as the benchmarks run it


def use_quick_fits():
    """Return the shipped values of the constants that this changes, by their full names."""
    shipped = {}
    for name, constants in QUICK.items():
        module = import_module(f"edgeisvd.spc.fit.{name}")
        shipped |= {f"{module.__name__}.{key}": getattr(module, key) for key in constants}
        vars(module).update(constants)
    COMMAND[1:] = "-P", __file__
    return shipped


if __name__ == "__main__":
    from edgeisvd.cli import main
    from edgeisvd.cli.quick_start import load_core

    if sys.argv[1:2] in (["fit"], ["run"], ["demo"], ["setup"]):
        load_core()
        use_quick_fits()
    main()
