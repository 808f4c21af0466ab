"""Measurements for the docs. Run each alone, from the repository: python -m benchmarks.<name>"""

import os
import sys
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
# The benchmarks borrow the tests' oracle and rig.
sys.path.append(str(Path(__file__).parents[1] / "tests"))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|" + "---|" * len(cells))
