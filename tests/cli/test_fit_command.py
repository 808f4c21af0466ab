"""What `edgeisvd fit` tells an engineer, and the stretches that it leaves out."""

import re

import numpy as np
import pytest
from helpers.rig import edgeisvd

from edgeisvd import load
from edgeisvd.sim import Process

FIT = "fit h.csv --x a,b --y c,d --method classic --arl0 50 -o m".split()


def write_history(folder, dated=True):
    """A day of minutes, with a link from 16:40 on and a wild row at 01:00."""
    x, y = Process(2, 2, seed=3).sample(1440)
    y[1000:, 0] = 0.9 * x[1000:, 0] + 0.4 * y[1000:, 0]
    x[60] = 65535
    times = [f"2026-03-01 {row // 60:02}:{row % 60:02}:00," * dated for row in range(1440)]
    lines = [t + ",".join(map(str, row)) for t, row in zip(times, np.hstack([x, y]), strict=True)]
    (folder / "h.csv").write_text("\n".join(["time," * dated + "a,b,c,d", *lines]))


@pytest.mark.parametrize("dated,wild", [(True, "2026-03-01 01:00:00"), (False, "row 61")])
def test_a_warning_names_a_stretch_as_exclude_takes_it(tmp_path, dated, wild):
    write_history(tmp_path, dated)
    told = edgeisvd(*FIT, "--from", "2026-03-01 00:10" if dated else 11, cwd=tmp_path).stderr
    assert f"65535 in a and b at {wild}." in told and "lambda" not in told
    stretch = re.search("--exclude '(.*)'", told)[1]
    told = edgeisvd(*FIT, "--exclude", stretch, "--missing", "n/a", "-v", cwd=tmp_path).stderr
    assert "contain a change" not in told and "lambda" in told
    model = load(tmp_path / "m")
    assert 970 < model.rows < 1030 and model.missing == ("n/a",)


def test_incidents_are_left_out_and_one_outside_the_history_is_noted(tmp_path):
    write_history(tmp_path)
    (tmp_path / "i.csv").write_text(
        "start,end,what\n2026-03-01 02:00,2026-03-01 02:59:30,trip\n2025-01-01,2025-01-02,old\n"
    )
    more = "--incidents", "i.csv", "--exclude", "2026-03-01 20:00.."
    told = edgeisvd(*FIT, *more, cwd=tmp_path).stderr
    assert load(tmp_path / "m").rows == 1440 - 60 - 240
    assert "1 of the stretches to leave out" in told and "left out 300 of 1,440 rows" in told
    assert "FROM..TO" in edgeisvd(*FIT, "--exclude", "noon", cwd=tmp_path, expect=2).stderr


def test_the_help_shows_each_option_once_under_a_heading():
    text = edgeisvd("fit", "--help").stdout
    options = re.findall(r"^  (?:-\w, )?(--[\w-]+)", text, re.MULTILINE)
    assert len(options) == len(set(options)) > 35 and "Options:" not in text
    assert text.index("--exclude") < text.index("--timezone") < text.index("Statistics")
