"""Measurements for the docs. Run each alone, from the repository: python -m benchmarks.<name>"""

import os
import sys
from pathlib import Path
from statistics import median

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
# The benchmarks borrow the tests' oracle and rig.
sys.path.append(str(Path(__file__).parents[1] / "tests"))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


def spread(ratios) -> str:
    return f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
