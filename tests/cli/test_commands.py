"""The commands that need no broker."""

import csv
import gzip
import os
import subprocess
import sys

import pytest
from helpers import plant
from helpers.rig import COMMAND, edgeisvd, free_port

from edgeisvd import fit, load
from edgeisvd.cli import COMMANDS


@pytest.fixture
def today(tmp_path):
    x, y = plant.rows((100,), (100, 4.0), (700,))
    lines = [",".join(map(str, [plant.START + i, *x[i], *y[i]])) for i in range(len(x))]
    (tmp_path / "today.csv").write_text(
        "\n".join([",".join(["ts", *plant.X_NAMES, *plant.Y_NAMES]), *lines])
    )
    return tmp_path / "today.csv", x, y


def replayed(*arguments):
    return list(csv.DictReader(edgeisvd("replay", *arguments).stdout.splitlines()))


@pytest.mark.parametrize("command", COMMANDS)
def test_help(command):
    assert f"Usage: edgeisvd {command}" in edgeisvd(command, "--help").stdout


def test_fit_gives_the_librarys_model_and_a_summary(today, tmp_path):
    path, x, y = today
    done = edgeisvd(
        "fit", path, "--x", "current,s*,heat", "--y", "5-8", "--arl0", 60, "-o", tmp_path / "m"
    )
    assert "one every 5 minutes" in done.stderr and "seems to contain a change" in done.stderr
    assert load(tmp_path / "m").limits == fit(x, y, arl0=60).limits and not done.stdout


def test_fit_takes_a_time_between_false_alarms(today, tmp_path):
    line = f"fit {today[0]} --x 2-4 --y 5-8 --false-alarm-every 30d --no-follow -o m"
    summary = edgeisvd(*line.split(), cwd=tmp_path).stderr
    model = load(tmp_path / "m")
    assert (model.arl0, model.follow) == (30 * 86400 / 5, False)
    assert "one every 30 days" in summary and "Weakest link" in summary


def test_replay_applies_the_alarm_rules(today, tmp_path):
    path, x, y = today
    rows = replayed(plant.MODEL, path)
    assert list(rows[0])[:4] == ["subgroup", "time", "score", "alarm"]
    assert rows[0]["time"] == "2025-12-17 19:33:24+00:00"
    assert {int(r["subgroup"]): float(r["score"]) for r in rows} == plant.expected_scores(x, y)
    alarms = "".join(row["alarm"] for row in rows)
    assert (
        alarms.index("1") == next(i for i, r in enumerate(rows) if float(r["score"]) > 1)
        and alarms[-1] == "0"
    )
    config = plant.write_config(tmp_path, monitor="latch = true")
    latched = "".join(
        row["alarm"] for row in replayed(plant.MODEL, path, "-c", config, "--on-delay", 3)
    )
    assert latched == ("0" * (alarms.index("1") + 2)).ljust(len(rows), "1")


def test_replay_reads_a_pipe(today):
    piped = subprocess.run(
        [*COMMAND, "replay", plant.MODEL, "-"],
        input=gzip.compress(today[0].read_bytes()),
        capture_output=True,
    )
    assert piped.stdout.decode() == edgeisvd("replay", plant.MODEL, today[0]).stdout


def test_a_name_cannot_become_a_formula(today, tmp_path):
    path, x, y = today
    names = [f"={name}" for name in plant.X_NAMES]
    path.write_text(path.read_text().replace(",".join(plant.X_NAMES), ",".join(names)))
    fit(x[400:], y[400:], arl0=300, x_names=names, y_names=plant.Y_NAMES).save(tmp_path / "m")
    assert next(
        row["message"] for row in replayed(tmp_path / "m", path) if row["event"]
    ).startswith("'=")


@pytest.mark.parametrize(
    "line,status,cause",
    [
        ("fit absent.csv --x a --y b -o m", 2, "absent.csv: No such file"),
        ("fit today.csv --x curent --y flow -o m", 2, "did you mean 'current'"),
        ("fit today.csv --x heat --y flow -o today.csv", 2, "would destroy"),
        ("fit today.csv --x heat --y flow -o no/m", 2, "no folder"),
        ("fit today.csv --x heat --y flow -o m --lam 7", 2, "lam must"),
        ("replay today.csv today.csv", 2, "not an edgeisvd model"),
        ("replay pump.model pump.model", 2, "pump.model"),
        ("replay pump.model today.csv --encoding rot13", 2, "unknown"),
        ("run -c today.csv", 2, "not valid TOML"),
        ("run --shard 2/2", 2, "too few monitors"),
        ("init pump.model", 2, "exists already"),
        ("init pump.model -o new.toml --id a/b", 2, "level of a topic"),
        ("status", 1, "cannot connect"),
        ("feed today.csv", 1, "cannot connect"),
    ],
)
def test_failures_are_one_plain_line(today, tmp_path, line, status, cause):
    plant.write_config(tmp_path, free_port())
    lines = edgeisvd(*line.split(), expect=status, cwd=tmp_path).stderr.splitlines()
    (error,) = [one for one in lines if not one.startswith("Note:")]
    assert cause in error


@pytest.mark.parametrize(
    "dialect,pair_by", [("json", "time"), ("number", "grid"), ("sparkplug", "time")]
)
def test_init_writes_a_config_that_passes(tmp_path, dialect, pair_by):
    edgeisvd("init", plant.MODEL, "--format", dialect, "--pair-by", pair_by, cwd=tmp_path)
    assert "edgeisvd.toml: ok" in edgeisvd("check", cwd=tmp_path).stderr


@pytest.mark.parametrize(
    "numpy,advice",
    [
        ("import os, signal; os.kill(os.getpid(), signal.SIGILL)", "processor lacks"),
        ("raise ImportError('libopenblas.so.0: cannot open shared object file')", "apt install"),
    ],
)
def test_a_numpy_that_cannot_run_is_explained(tmp_path, numpy, advice):
    (tmp_path / "numpy.py").write_text(numpy)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    assert advice in edgeisvd("check", "--machine", expect=1, env=environment, cwd=tmp_path).stderr
