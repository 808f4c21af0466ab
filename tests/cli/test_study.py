"""The paper's study."""

import pytest
from click.testing import CliRunner
from helpers.rig import edgeisvd

from edgeisvd.cli.study import command
from edgeisvd.sim import study


def test_the_first_setup_is_near_the_independent_reference():
    setup = study.SETUPS[0]
    assert study.find_limit(setup, 16, seed=0) == pytest.approx(0.3766, rel=0.03)
    assert study.run_lengths(setup, 0.3766, 1.0, 100, seed=0).mean() == pytest.approx(18, rel=0.1)


def test_the_command_prints_every_setup_and_draws(tmp_path, monkeypatch):
    monkeypatch.setattr("edgeisvd.cli.study.QUICK_RUNS", (4, 3, 4))
    for name, value in (("ARL0", 20), ("CASE_HISTORY", 1000)):
        monkeypatch.setattr(study, name, value)
    lines = CliRunner().invoke(command, ["--quick", "-o", tmp_path]).stdout.splitlines()
    assert [line.split("|")[1].strip() for line in lines[2:20]] == sorted("123456789" * 2)
    assert "Case study" in lines[21]
    for name in ("run-lengths.png", "case-study.png"):
        assert (tmp_path / name).read_bytes()[1:4] == b"PNG"


@pytest.mark.long
def test_the_quick_study_is_near_the_independent_reference(tmp_path):
    lines = edgeisvd("study", "--quick", "-o", tmp_path).stdout.splitlines()
    rows = {int(c[1]): c for line in lines[2:20] if "dense" not in line and (c := line.split("|"))}
    assert len(rows) == len(study.SETUPS) and "Case study" in lines[-1]
    for setup, limit, arl in ((1, 0.3766, 18.0), (3, 0.6543, 13.1), (9, 0.4653, 24.2)):
        assert float(rows[setup][3]) == pytest.approx(limit, rel=0.02)
        assert float(rows[setup][5].split()[0]) == pytest.approx(arl, rel=0.1)
    assert all(
        (tmp_path / n).read_bytes()[1:4] == b"PNG" for n in ("run-lengths.png", "case-study.png")
    )
