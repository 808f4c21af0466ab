"""Operators mark alarms as normal or real, and the monitor learns from that."""

import csv
import io
import signal

import numpy as np
import pytest
from helpers import plant
from helpers.fault_plant import model
from helpers.rig import edgeisvd, until

COMMANDS = 'commands = ["acknowledge", "relearn", "mark"]'
QUIET, LASTS, STEP = 700, 300, 8


def episode(seed, kind, sensor=0):
    x, y = plant.rows((LASTS + QUIET, 0), seed=seed)
    if kind == "fault":
        y[:60, sensor] += STEP
    else:
        cause = np.random.default_rng(seed).normal(size=LASTS)
        x[:LASTS, sensor] += cause
        y[:LASTS, sensor] += cause
    return x, y


@pytest.fixture
def run(agent, tmp_path):
    model().save(tmp_path / "pump.model")
    run = agent(agent=COMMANDS)
    run.send(*plant.rows((300, 0), seed=50))
    return run


def raised_by(run, rows):
    before = len(run.events)
    run.send(*rows)
    return [event for event in run.events[before:] if event["event"] == "raised"]


@pytest.mark.parametrize("kind", ["fault", "link"])
def test_a_normal_mark_outlasts_restarts_and_a_refit_and_can_be_undone(run, kind, tmp_path):
    (event,) = raised_by(run, episode(2, kind))
    assert run.command("mark", event=event["id"], user="ann", **{"as": "normal"}).ok
    run.restart()
    assert not raised_by(run, episode(3, kind))
    model(seed=2).save(tmp_path / "pump.model")
    assert "the model has changed" in run.reload()[0]
    run.send(*plant.rows((300, 0), seed=51))
    assert not raised_by(run, episode(4, kind)) and raised_by(run, episode(5, kind, sensor=2))
    (mark,) = run.monitor.marks.listed
    assert (mark.event, mark.kind, mark.meaning, mark.user) == (event["id"], kind, "normal", "ann")
    assert run.command("unmark", event=event["id"]).ok and not run.monitor.marks.listed
    assert raised_by(run, episode(6, kind))


def test_a_normal_mark_ends_the_alarm_that_stands(run):
    x, y = episode(2, "fault")
    (event,) = raised_by(run, (x[:30], y[:30]))
    assert run.command("mark", event=event["id"], **{"as": "normal"}).state == "normal"
    assert run.events[-1]["message"].startswith("Marked as normal") and run.told[-1] == "reset"
    assert not raised_by(run, (x[30:], y[30:]))


@pytest.mark.parametrize("kind", ["fault", "link"])
def test_a_later_alarm_recalls_a_real_one(run, kind):
    raised_by(run, episode(2, kind))
    cleared = run.events[-1]["id"]
    assert run.command("mark", event=cleared, comment="fouled strainer", **{"as": "real"}).ok
    assert run.told[-1] == "acknowledged"
    (again,), (other,) = raised_by(run, episode(3, kind)), raised_by(run, episode(4, kind, 2))
    assert again["message"].endswith("; like 17 December: fouled strainer")
    assert "like" not in other["message"]


def test_refusals(run):
    (event,) = raised_by(run, episode(2, "fault"))
    assert "must be the id" in run.command("mark", event="9-0", **{"as": "real"}).error
    assert '"as"' in run.command("mark", event=event["id"]).error
    assert "no mark" in run.command("unmark", event=event["id"]).error
    run.reload(agent='commands = ["acknowledge"]')
    assert "mark is not among" in run.command("unmark", event=event["id"], id="2").error


def test_from_the_command_line_to_a_backtest_across_a_kill(site):
    model().save(site.folder / "pump.model")
    site.configure(agent=COMMANDS)
    agent, (x, y) = site.start(), episode(2, "fault")
    x, y = np.roll(x, 200, axis=0)[:400], np.roll(y, 200, axis=0)[:400]
    site.send(x, y)
    site.scored(80)
    event = until(lambda: site.scada.all("pump/fault_event"))[0]["id"]
    assert "give one of" in edgeisvd("mark", "pump", event, cwd=site.folder, expect=2).stderr
    edgeisvd("mark", "pump", event, "--real", "--note", "=leak", "--user", "bo", cwd=site.folder)
    agent.stop(signal.SIGKILL)
    (mark,) = csv.DictReader(io.StringIO(edgeisvd("marks", cwd=site.folder).stdout))
    assert [mark[key] for key in ("event", "as", "user", "description")] == [
        event,
        "real",
        "bo",
        "'=leak",
    ]
    (site.folder / "real.csv").write_text(edgeisvd("marks", "--incidents", cwd=site.folder).stdout)
    header = ",".join(["time", *plant.X_NAMES, *plant.Y_NAMES])
    table = np.column_stack([plant.START + np.arange(400), x, y])
    np.savetxt(site.folder / "data.csv", table, "%.15g", ",", header=header, comments="")
    told = edgeisvd(
        "backtest", "pump.model", "data.csv", "--incidents", "real.csv", cwd=site.folder
    )
    assert "1 of 1 incident found; 0 unexplained" in told.stderr


def test_a_model_without_patterns_keeps_a_real_mark_and_refuses_a_normal_one(agent):
    run = agent(agent=COMMANDS)
    (event,) = raised_by(run, plant.rows((200, 4.0)))
    assert "fit it again" in run.command("mark", event=event["id"], **{"as": "normal"}).error
    assert run.command("mark", event=event["id"], **{"as": "real"}).ok
    run.restart()
    assert [mark.meaning for mark in run.monitor.marks.listed] == ["real"]
