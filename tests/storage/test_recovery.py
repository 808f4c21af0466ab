"""Crashes, with and without an edit, on real files but without a broker."""

import json

import pytest
from helpers import plant
from helpers.crashable import Crashable

from edgeisvd._background import Wakeup
from edgeisvd.agent.fits import MOST_ATTEMPTS, BackgroundFits
from edgeisvd.engine.learning import FitJob
from edgeisvd.engine.monitor import LiveMonitor


@pytest.fixture
def run(tmp_path):
    agent = Crashable(plant.write_config(tmp_path, agent=plant.COMMANDS))
    yield agent
    agent.durable.close()


def test_the_journal_is_replayed_under_its_own_config(run, tmp_path):
    run.send(*plant.rows((100, 4.0)))
    run.command("acknowledge", event=run.alarm.id)
    before = run.alarm
    plant.write_config(tmp_path, agent="", monitor="on_delay = 7")
    run.crash()
    assert run.alarm == before and [e["event"] for e in run.heard] == ["raised", "acknowledged"]


def test_a_disable_survives_a_crash_and_a_new_model(run, tmp_path):
    run.send(*plant.rows((100, 4.0)))
    run.command("disable")
    plant.other_model().save(tmp_path / "pump.model")
    run.crash()
    assert run.alarm.state == "out_of_service"
    assert run.command("enable").state == "unacknowledged"


def test_a_monitor_removed_after_a_crash_is_closed_once(run):
    run.send(*plant.rows((100, 4.0)))
    run.config.write_text(run.config.read_text().replace("monitor.pump", "monitor.other"))
    run.crash()
    run.crash()
    assert [event["event"] for event in run.heard] == ["raised", "reset"]


def test_the_counts_of_dropped_messages_survive_a_crash(run):
    for payload in (b"{", b"\xff", bytes(5 << 20)):
        run.publish("plant/motor", payload)
    run.send(*plant.rows((3,)))
    run.publish("plant/motor", b"[1, 2, 3]", retained=True)
    run.publish("plant/nothing", b"1")
    before = run.engine.router.status()
    assert before["motor"].dropped == {"malformed": 2, "too_large": 1, "retained": 1}
    assert max(path.stat().st_size for path in run.config.parent.glob("state/journal*")) < 3000
    run.crash()
    assert (run.engine.router.status(), run.engine.router.counts) == (before, {"unknown_topic": 1})


def test_an_error_of_ours_in_a_replay_damages_no_checkpoint(run, monkeypatch, caplog):
    run.send(*plant.rows((100, 4.0)))
    run.durable.checkpoint()
    run.send(*plant.rows((1,)))
    run.command("shelve")
    monkeypatch.setattr(LiveMonitor, "receive", lambda *_: None + 1)
    run.crash()
    assert not run.durable.health.damaged and "could not be replayed" in caplog.text
    assert (run.alarm.state, run.monitor.status().subgroup) == ("shelved", 20)


def test_a_late_confirmation_does_not_revive_a_removed_reader(run):
    outbox = run.durable.outbox
    outbox.configure(10, ["broker", "upstream"])
    run.command("reset", id="1")
    on_its_way = outbox.next_for("upstream")
    outbox.configure(10, ["broker"])
    outbox.mark_delivered("upstream", on_its_way)
    run.command("reset", id="2")
    assert outbox.status().waiting == 0 and json.loads(on_its_way.payload) == run.heard[0]


@pytest.fixture
def full_learner(tmp_path):
    agent = Crashable(plant.write_config(tmp_path, monitor="learn = 100"))
    agent.send(*plant.rows((110,)))
    yield agent
    agent.durable.close()


def test_an_unexpected_error_in_a_fit_does_not_recur(full_learner, monkeypatch):
    monkeypatch.setattr(FitJob, "run", lambda _: 1 / 0)
    fits = BackgroundFits(full_learner.durable, Wakeup())
    while full_learner.monitor.fit_job():
        fits.maintain()
    full_learner.crash()
    full_learner.wait(1)
    assert "10 % of 100 rows" in full_learner.alarm.reason
    assert "ZeroDivisionError" in full_learner.alarm.reason


def test_a_fit_in_which_the_agent_always_dies_is_given_up(full_learner, monkeypatch):
    monkeypatch.setattr("edgeisvd.agent.fits.FitProcess", lambda *_: None)
    for _ in range(MOST_ATTEMPTS + 1):
        assert full_learner.monitor.fit_job()
        BackgroundFits(full_learner.durable, Wakeup()).maintain()
        full_learner.crash()
    full_learner.wait(1)
    assert not full_learner.monitor.fit_job() and "enough memory" in full_learner.alarm.reason
