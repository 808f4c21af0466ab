"""The short cuts of `replay` change nothing that can be seen."""

import subprocess
import sys

import numpy as np

from edgeisvd.cli.replay import _score_texts

START = """
import sys
from edgeisvd.cli import cli
cli.get_command(None, "replay")
assert not {"scipy.linalg", "edgeisvd.report.view"} & {*sys.modules}
import scipy.linalg
assert scipy.linalg.cython_blas and scipy.linalg.det([[2.0]]) == 2
"""


def test_scores_are_written_as_python_writes_them():
    scores = (10 ** np.random.default_rng(0).uniform(-8, 20, 10_000)).tolist()
    scores += [0.0, 1.0, 1e-4, 1e-5, 1e15, 1e16, np.nan, np.inf]
    assert _score_texts(scores) == [*map(repr, scores)]


def test_it_starts_without_scipys_linear_algebra_which_can_still_be_imported():
    subprocess.run([sys.executable, "-c", START], check=True)
